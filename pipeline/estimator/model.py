"""From a user's tracks to the rows of its linear model, with the errors that differencing leaves behind."""

from math import hypot, inf, sqrt
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Ints, Records
from pipeline.atmosphere import ionosphere_mapping
from pipeline.compiled import compiled
from pipeline.estimator.rows import ANTENNA, CODE, DETOUR, PHASE, ROW, TROPOSPHERE
from pipeline.estimator.smoothing import IONOSPHERE_RATE_M_S
from pipeline.signals import L1_HZ, LIGHT_M_S, SATELLITE_COUNT

L1_WAVELENGTH_M = LIGHT_M_S / L1_HZ
# Standard deviations at the zenith, per metre between base and user, before anything is learnt.
IONOSPHERE_PER_M = 1.5e-6
TROPOSPHERE_PER_M = 0.2e-6
TROPOSPHERE_PER_HEIGHT_M = 1e-5
RANGE_PER_M = 0.2e-6
PHASE_CENTRE_M = 0.01
"""Without a calibration, an antenna's phase centres in the upper and the lower band differ this much in height."""
UPPER_BAND_M = 0.2
NEGLIGIBLE_M = 0.01, 0.0002
"""Beside code alone, and beside phase. Leaving smaller errors out keeps the weights diagonal, which is faster."""
STRONG_DBHZ = 42.0
DETOUR_SIGMAS = 0.7
"""Weak signals came round or through something, so their codes are all too long together, by this share of their noise."""
BAND_CORRELATION = 0.2
"""Of code errors between a satellite's bands, when its signals are strong; four times that when they are weak."""
CALM_UNREST = 2.0
"""A track whose recent mean square residual is above this has its variance raised to match."""


class Separation(NamedTuple):
    """Standard deviations of what differs between base and user."""

    ionosphere_m: float
    """On L1, at the zenith."""
    troposphere_m: float
    slant_m: float
    """Orbit error and uneven troposphere, at the zenith."""
    ageing_scale: float
    """Multiplies each track's own figure."""
    antenna_m: float
    detour: float
    band_correlation: float
    calm_unrest: float


def separation(
    distance_m: float, height_m: float, ionosphere_factor: float, range_factor: float, hedged: bool
) -> Separation:
    scale = sqrt(range_factor)
    return Separation(
        IONOSPHERE_PER_M * distance_m * sqrt(ionosphere_factor),
        hypot(TROPOSPHERE_PER_M * distance_m, TROPOSPHERE_PER_HEIGHT_M * height_m),
        RANGE_PER_M * distance_m * scale,
        scale,
        *((PHASE_CENTRE_M, DETOUR_SIGMAS, BAND_CORRELATION, CALM_UNREST) if hedged else (0.0, 0.0, 0.0, inf)),
    )


@compiled
def expect_phase_noise(tracks: Records, ageing_scale: float, doubled: bool) -> None:
    """The variance against which slips are judged."""
    for track in tracks:
        base_m2 = track.variance_m2[PHASE] if doubled else track.base_variance_m2[PHASE]
        track.phase_variance_m2 = track.variance_m2[PHASE] + base_m2 + (ageing_scale * track.ageing_m) ** 2


def build_rows(
    tracks: Records, base: Records, slots: Ints, apart: Separation, with_phase: bool, doubled: bool, least_sine: float
) -> Records:
    """`slots` numbers the base's measurements in the order of their first use; its last entry counts them.

    `doubled` stands for a base that cannot be told from the user yet, and is taken to be as noisy.
    """
    kinds = 2 if with_phase else 1
    rows = np.zeros(kinds * len(tracks), ROW)
    return rows[: _fill_rows(rows, tracks, base, slots, apart, kinds, doubled, least_sine)]


@compiled
def _fill_rows(
    rows: Records,
    tracks: Records,
    base: Records,
    slots: Ints,
    apart: Separation,
    kinds: int,
    doubled: bool,
    least_sine: float,
) -> int:
    count, negligible_m = 0, NEGLIGIBLE_M[kinds - 1]
    groups, group_count = np.empty(len(tracks), np.int64), 0
    bands, upper_share = np.zeros(SATELLITE_COUNT, np.int64), 0.0
    for track in tracks:
        bands[track.satellite] += 1
        upper_share += (track.wavelength_m < UPPER_BAND_M) / len(tracks)
    for t in range(len(tracks)):
        track = tracks[t]
        if not track.sin_elevation > least_sine:
            continue
        group = 0
        while group < group_count and groups[group] != track.group:
            group += 1
        groups[group], group_count = track.group, max(group_count, group + 1)
        ionosphere_m = apart.ionosphere_m * ionosphere_mapping(track.sin_elevation)
        ionosphere_m *= (track.wavelength_m / L1_WAVELENGTH_M) ** 2
        range_m = sqrt((apart.slant_m * track.wet_mapping) ** 2 + (apart.ageing_scale * track.ageing_m) ** 2)
        ionosphere_m, range_m = ionosphere_m * (ionosphere_m > negligible_m), range_m * (range_m > negligible_m)
        weakness = min((STRONG_DBHZ - track.strength_dbhz) / 10, 1.0) if track.strength_dbhz < STRONG_DBHZ else 0.0
        for kind in range(kinds):
            if np.isnan(track.value_m[kind]):
                continue
            row = rows[count]
            count += 1
            row.kind, row.track, row.satellite, row.clock = kind, t, track.satellite, kinds * group + kind
            for axis in range(3):
                row.design[axis] = track.design[axis]
            row.common_m[TROPOSPHERE], row.range_m = apart.troposphere_m * track.wet_mapping, range_m
            row.value_m, row.ionosphere_m = track.value_m[kind], ionosphere_m
            row.modelled_m2 = track.variance_m2[kind] * (2.0 if doubled else 1.0)
            row.base_variance_m2 = 0.0 if doubled else track.base_variance_m2[kind]
            if kind == CODE:
                row.common_m[DETOUR] = apart.detour * weakness * sqrt(row.modelled_m2)
                row.modelled_m2 *= track.smoothing_gain
            else:
                row.value_m -= track.wavelength_m * track.offset_cycles
                row.ionosphere_m, row.wavelength_m, row.arc = -ionosphere_m, track.wavelength_m, track.arc
                row.common_m[ANTENNA] = (
                    apart.antenna_m * track.sin_elevation * ((track.wavelength_m < UPPER_BAND_M) - upper_share)
                )
                row.confirmed = track.confirmed_s > 0
                row.floating, row.fixable, row.integer = not track.held, track.fixable, track.integer
            row.variance_m2 = row.modelled_m2 * max(track.unrest[kind] / apart.calm_unrest, 1.0)
            if kind == CODE:
                row.variance_m2 *= 1 + (bands[track.satellite] - 1) * apart.band_correlation * (1 + 3 * weakness)
            b = track.base_track
            if b < 0:
                continue
            if kind == CODE:
                row.variance_m2 += (2 * IONOSPHERE_RATE_M_S * (track.smoothing_lag_s - base[b].smoothing_lag_s)) ** 2
            if slots[b, kind] < 0:
                slots[b, kind] = slots[-1, 0]
                slots[-1, 0] += 1
            row.slot = slots[b, kind]
    return count


@compiled
def widen(rows: Records, code_surge: float, phase_surge: float) -> None:
    """Raise the user's own variances so that each kind's total grows by its surge."""
    surges = (code_surge, phase_surge)
    for row in rows:
        row.variance_m2 += (surges[row.kind] - 1) * (row.variance_m2 + row.base_variance_m2)
        row.excess_m2 = 0.0
