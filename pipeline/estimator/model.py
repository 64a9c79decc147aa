"""From a user's tracks to the rows of its linear model, with the errors that differencing leaves behind."""

from math import hypot, sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records, blank_records
from cognss.pipeline.atmosphere import ionosphere_mapping
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.noise import ATMOSPHERE, FACTOR, SLOPE
from cognss.pipeline.estimator.rows import ANTENNA, CODE, DETOUR, GRADIENT, PHASE, ROW, TROPOSPHERE
from cognss.pipeline.estimator.smoothing import IONOSPHERE_RATE_M_S
from cognss.pipeline.estimator.tracks import is_by_channel
from cognss.pipeline.signals import L1_HZ, LIGHT_M_S, SATELLITE_COUNT

L1_WAVELENGTH_M = LIGHT_M_S / L1_HZ
# Standard deviations at the zenith, per metre between base and user, before anything is learnt.
IONOSPHERE_PER_M = 1.0e-6
GRADIENT_TO_IONOSPHERE = 1.3
"""A gradient of the ionosphere delays all satellites alike, by this multiple of what differs among them."""
TROPOSPHERE_PER_M = 0.15e-6
TROPOSPHERE_PER_HEIGHT_M = 0.5e-5
RANGE_PER_M = 0.15e-6
PHASE_CENTRE_M = 0.01
"""Without a calibration, an antenna's phase centres in the upper and the lower band differ this much in height."""
UPPER_BAND_M = 0.2
NEGLIGIBLE_M = 0.01, 0.0002
"""Beside code alone, and beside phase. Leaving smaller errors out keeps the weights diagonal, which is faster."""
STRONG_DBHZ = 42.0
DETOUR_SIGMAS = 0.7
"""Weak signals came round or through something: their codes are all too long, by this share of their noise."""
BAND_CORRELATION = 0.2
"""Of code errors between a satellite's bands, when its signals are strong; five times that when they are weak."""
CALM_UNREST = 2.0
"""A track whose recent mean square residual is above this has its variance raised to match."""


class Separation(NamedTuple):
    """Standard deviations of what differs between base and user, and how far the noise model is doubted."""

    ionosphere_m: float
    """On L1, at the zenith."""
    gradient: float
    """The part of the ionosphere that all satellites share, as a multiple of that."""
    troposphere_m: float
    slant_m: float
    """Orbit error and uneven troposphere, at the zenith."""
    ageing_scale: float
    """Multiplies each track's own figure."""
    hedged: bool
    """Allow for phase centres, detours, errors that bands share, and restless tracks."""


def separation(distance_m: float, height_m: float, cells: Floats, hedged: bool) -> Separation:
    scale = sqrt(cells.item(1, ATMOSPHERE, FACTOR))
    return Separation(
        IONOSPHERE_PER_M * distance_m * sqrt(cells.item(0, ATMOSPHERE, FACTOR)),
        GRADIENT_TO_IONOSPHERE * sqrt(cells.item(0, SLOPE, FACTOR) / cells.item(0, ATMOSPHERE, FACTOR)),
        hypot(TROPOSPHERE_PER_M * distance_m, TROPOSPHERE_PER_HEIGHT_M * height_m),
        RANGE_PER_M * distance_m * scale,
        scale,
        hedged,
    )


@compiled
def expect_phase_noise(tracks: Records, ageing_factor: float, doubled: bool) -> None:
    """The variance against which slips are judged."""
    for track in tracks:
        base_m2 = track.variance_m2[PHASE] if doubled else track.base_variance_m2[PHASE]
        track.phase_variance_m2 = track.variance_m2[PHASE] + base_m2 + ageing_factor * track.ageing_m**2


def build_rows(
    tracks: Records, base: Records, slots: Ints, apart: Separation, with_phase: bool, doubled: bool, least_sine: float
) -> Records:
    """`slots` numbers the base's measurements in the order of their first use; its last entry counts them.

    `doubled` stands for a base that cannot be told from the user yet, and is taken to be as noisy.
    """
    kinds = 2 if with_phase else 1
    rows = blank_records(kinds * len(tracks), ROW)
    return rows[: _fill_rows(rows, tracks, base, slots, *apart, kinds, doubled, least_sine)]


@compiled
def _fill_rows(
    rows: Records,
    tracks: Records,
    base: Records,
    slots: Ints,
    ionosphere_m: float,
    gradient: float,
    troposphere_m: float,
    slant_m: float,
    ageing_scale: float,
    hedged: bool,
    kinds: int,
    doubled: bool,
    least_sine: float,
) -> int:
    count, negligible_m = 0, NEGLIGIBLE_M[kinds - 1]
    groups, group_count = np.empty(len(tracks), np.int64), 0
    for t in range(len(tracks)):
        track = tracks[t]
        if not track.sin_elevation > least_sine:
            continue
        group = 0
        while group < group_count and groups[group] != track.group:
            group += 1
        groups[group], group_count = track.group, max(group_count, group + 1)
        delay_m = ionosphere_m * ionosphere_mapping(track.sin_elevation) * (track.wavelength_m / L1_WAVELENGTH_M) ** 2
        range_m = sqrt((slant_m * track.wet_mapping) ** 2 + (ageing_scale * track.ageing_m) ** 2)
        for kind in range(kinds):
            if np.isnan(track.value_m[kind]):
                continue
            row = rows[count]
            count += 1
            row.kind, row.track, row.satellite, row.clock = kind, t, track.satellite, kinds * group + kind
            for axis in range(3):
                row.design[axis] = track.design[axis]
            row.common_m[TROPOSPHERE] = troposphere_m * track.wet_mapping
            row.ionosphere_m, row.range_m = delay_m * (delay_m > negligible_m), range_m * (range_m > negligible_m)
            row.value_m, row.modelled_m2 = track.value_m[kind], track.variance_m2[kind] * (2.0 if doubled else 1.0)
            row.base_variance_m2 = 0.0 if doubled else track.base_variance_m2[kind]
            if kind == CODE:
                row.modelled_m2 *= track.smoothing_gain
            else:
                row.value_m -= track.wavelength_m * track.offset_cycles
                row.ionosphere_m, row.wavelength_m, row.arc = -row.ionosphere_m, track.wavelength_m, track.arc
                row.floating, row.fixable, row.integer = not track.held, track.fixable, track.integer
                row.confirmed, row.by_channel = track.confirmed_s > 0, is_by_channel(track)
            row.common_m[GRADIENT] = gradient * row.ionosphere_m
            row.variance_m2, b = row.modelled_m2, track.base_track
            if b < 0:
                continue
            if kind == CODE:
                row.variance_m2 += (2 * IONOSPHERE_RATE_M_S * (track.smoothing_lag_s - base[b].smoothing_lag_s)) ** 2
            if slots[b, kind] < 0:
                slots[b, kind] = slots[-1, 0]
                slots[-1, 0] += 1
            row.slot = slots[b, kind]
    if hedged:
        _hedge(rows[:count], tracks)
    return count


@compiled
def _hedge(rows: Records, tracks: Records) -> None:
    """Add the errors that residuals hardly show."""
    bands, upper_share = np.zeros(SATELLITE_COUNT, np.int8), 0.0
    for track in tracks:
        bands[track.satellite] += 1
        upper_share += (track.wavelength_m < UPPER_BAND_M) / len(tracks)
    for row in rows:
        track = tracks[row.track]
        row.variance_m2 *= max(track.unrest[row.kind] / CALM_UNREST, 1.0)
        if row.kind == PHASE:
            upper = track.wavelength_m < UPPER_BAND_M
            row.common_m[ANTENNA] = PHASE_CENTRE_M * track.sin_elevation * (upper - upper_share)
            continue
        weakness = min((STRONG_DBHZ - track.strength_dbhz) / 10, 1.0) if track.strength_dbhz < STRONG_DBHZ else 0.0
        row.weakness, row.common_m[DETOUR] = (
            weakness,
            DETOUR_SIGMAS * weakness * sqrt(row.modelled_m2 / track.smoothing_gain),
        )
        row.variance_m2 *= 1 + (bands[track.satellite] - 1) * BAND_CORRELATION * (1 + 4 * weakness)


@compiled
def widen(rows: Records, code_surge: float, phase_surge: float) -> None:
    """Raise the user's own variances so that each kind's total grows by its surge."""
    surges = (code_surge, phase_surge)
    for row in rows:
        row.variance_m2 += (surges[row.kind] - 1) * (row.variance_m2 + row.base_variance_m2)
        row.excess_m2 = 0.0
