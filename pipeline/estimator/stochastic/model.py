"""From users' tracks to the rows of their linear models. docs/method.md says what each allowance earns."""

from math import sqrt

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints, Record, Records
from cognss.pipeline.atmosphere import ionosphere_mapping
from cognss.pipeline.compiled import compiled, inner, threaded
from cognss.pipeline.estimator.corrections import slot_of
from cognss.pipeline.estimator.measurements.slips import IONOSPHERE_RATE_M_S
from cognss.pipeline.estimator.rows import AGE, DRIFT, Rows
from cognss.pipeline.estimator.tracks import CODE, PHASE, Tracks, clear, is_by_channel
from cognss.pipeline.signals import L1_HZ, LIGHT_M_S, SATELLITE_COUNT

PHASE_CENTRE_M = 0.01
"""Without a calibration, two antennas' phase centres differ this much in height between the upper and lower bands."""
UPPER_BAND_M = 0.2
"""Wavelengths under this are L1's and its neighbours'."""
STRONG_DBHZ = 42.0
"""Under an open sky, few signals above 20° are weaker. A signal 10 dB below counts as wholly weak."""
DETOUR_SIGMAS = 0.7
"""Weak signals came round or through something: their codes are all too long, by this share of their noise."""
BAND_CORRELATION = 0.2
"""Of code errors between a satellite's bands, when its signals are strong; five times that when they are weak."""
USUAL_MEAN_SQUARE = 2.0
"""A signal whose recent mean square residual is above this has its variance raised to match."""


@inner
def ionosphere_factor(sin_elevation: float, wavelength_m: float, kind: int) -> float:
    factor: float = ionosphere_mapping(sin_elevation) * (wavelength_m * L1_HZ / LIGHT_M_S) ** 2
    return factor if kind == CODE else -factor


@compiled
def phase_variances_m2(tracks: Tracks, variances: Records, corrections: Records, errors: Floats) -> Floats:
    """2 × tracks: the noise of both receivers, and that with the ageing. `errors` is receivers × ERROR_SIZES."""
    result = np.zeros((2, len(tracks.records)))
    for r in range(len(tracks.receivers)):
        for t in range(tracks.receivers[r].start, tracks.receivers[r].end):
            ageing_m2 = errors[r, AGE] * corrections[tracks.records[t].correction].wander_m2_s + errors[r, DRIFT] ** 2
            result[0, t] = variances[t].modelled_m2[PHASE] + variances[t].other_m2[PHASE]
            result[1, t] = result[0, t] + ageing_m2
    return result


@compiled
def claim_slots(tracks: Tracks, slots: Ints, kinds: int, least_sine: float) -> None:
    """Give each measurement that `fill_rows` will use its entry among the shared errors. Threads cannot share this."""
    for receiver in tracks.receivers:
        for track in tracks.records[receiver.start : receiver.end]:
            for kind in range(kinds if track.sin_elevation > least_sine else 0):
                if not np.isnan(track.value_m[kind]):
                    slot_of(slots, track.correction, kind)


@threaded
def fill_rows(
    first: int,
    last: int,
    rows: Rows,
    tracks: Tracks,
    variances: Records,
    corrections: Records,
    slots: Ints,
    with_allowances: Bools,
    kinds: int,
    least_sine: float,
) -> None:
    """Fill `rows` with code, and with two `kinds` phase too. Ambiguities are left to `Holding`.

    `slots` is that of the `Corrections`, after `claim_slots`. `with_allowances` is by receiver.
    """
    for r in range(first, last):
        start, end = tracks.receivers[r].start, tracks.receivers[r].end
        own_rows, own_tracks, count = rows.records[2 * start : 2 * end], tracks.records[start:end], 0
        clear(own_rows[: kinds * len(own_tracks)])
        groups, group_count = np.empty(end - start, np.int64), 0
        for t in range(end - start):
            track, group = own_tracks[t], 0
            if not track.sin_elevation > least_sine:
                continue
            while group < group_count and groups[group] != track.group:
                group += 1
            groups[group], group_count = track.group, max(group_count, group + 1)
            for kind in range(kinds):
                if not np.isnan(track.value_m[kind]):
                    row = own_rows[count]
                    _fill_row(row, track, variances[start + t], corrections[track.correction], kind)
                    row.track, row.clock, row.slot = t, kinds * group + kind, slots[track.correction, kind]
                    count += 1
        rows.counts[r] = count
        if with_allowances[r]:
            _add_allowances(own_rows[:count], own_tracks)


@inner
def _fill_row(row: Record, track: Record, variance: Record, correction: Record, kind: int) -> None:
    row.kind, row.satellite, row.correction, row.value_m = kind, track.satellite, track.correction, track.value_m[kind]
    for axis in range(3):
        row.design[axis] = track.design[axis]
    row.ionosphere = ionosphere_factor(track.sin_elevation, track.wavelength_m, kind)
    row.wet_mapping, row.wander_m2_s = track.wet_mapping, correction.wander_m2_s
    row.base_variance_m2, row.mean_square = variance.other_m2[kind], variance.mean_square[kind]
    row.variance_m2 = row.modelled_m2 = variance.modelled_m2[kind] * (track.smoothing_gain if kind == CODE else 1.0)
    if kind == CODE:
        # Code and carrier part at twice the ionosphere's rate. That cancels between receivers that lag alike.
        row.variance_m2 += (2 * IONOSPHERE_RATE_M_S * (track.smoothing_lag_s - correction.smoothing_lag_s)) ** 2
    else:
        row.wavelength_m, row.arc, row.by_channel = track.wavelength_m, track.arc, is_by_channel(track)


@inner
def _add_allowances(rows: Records, tracks: Records) -> None:
    """For the errors that residuals hardly show."""
    bands, upper_share = np.zeros(SATELLITE_COUNT, np.int8), 0.0
    for track in tracks:
        bands[track.satellite] += 1
        upper_share += (track.wavelength_m < UPPER_BAND_M) / len(tracks)
    for row in rows:
        track = tracks[row.track]
        row.variance_m2 *= max(row.mean_square / USUAL_MEAN_SQUARE, 1.0)
        if row.kind == PHASE:
            row.bias_m = PHASE_CENTRE_M * track.sin_elevation * ((track.wavelength_m < UPPER_BAND_M) - upper_share)
            continue
        row.weakness = min((STRONG_DBHZ - track.strength_dbhz) / 10, 1.0) if track.strength_dbhz < STRONG_DBHZ else 0.0
        row.bias_m = DETOUR_SIGMAS * row.weakness * sqrt(row.modelled_m2 / track.smoothing_gain)
        row.variance_m2 *= 1 + (bands[track.satellite] - 1) * BAND_CORRELATION * (1 + 4 * row.weakness)
