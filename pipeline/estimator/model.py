"""From a user's tracks to the rows of its linear model, with the errors that differencing leaves behind."""

from math import hypot, sqrt
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Ints, Records
from pipeline.atmosphere import ionosphere_mapping
from pipeline.compiled import compiled
from pipeline.estimator.rows import CODE, PHASE, ROW
from pipeline.estimator.smoothing import IONOSPHERE_RATE_M_S
from pipeline.signals import L1_HZ, LIGHT_M_S

L1_WAVELENGTH_M = LIGHT_M_S / L1_HZ
# Standard deviations at the zenith, per metre between base and user, before anything is learnt.
IONOSPHERE_PER_M = 1.5e-6
TROPOSPHERE_PER_M = 0.7e-6
TROPOSPHERE_PER_HEIGHT_M = 3e-5
RANGE_PER_M = 0.2e-6
AGEING_M_PER_ROOT_S = 0.002
"""Satellite clocks wander off the base's last measurement like a random walk."""
AGEING_M_S = 0.0003
CALM_UNREST = 2.0
"""A track whose recent mean square residual is above this has its variance raised to match."""


class Separation(NamedTuple):
    """Standard deviations of what differs between base and user."""

    ionosphere_m: float
    """On L1, at the zenith."""
    troposphere_m: float
    slant_m: float
    """Orbit error and uneven troposphere, at the zenith."""
    ageing_m: float


def separation(
    distance_m: float, height_m: float, age_s: float, ionosphere_factor: float, range_factor: float
) -> Separation:
    scale = sqrt(range_factor)
    return Separation(
        IONOSPHERE_PER_M * distance_m * sqrt(ionosphere_factor),
        hypot(TROPOSPHERE_PER_M * distance_m, TROPOSPHERE_PER_HEIGHT_M * height_m),
        RANGE_PER_M * distance_m * scale,
        hypot(AGEING_M_PER_ROOT_S * sqrt(age_s), AGEING_M_S * age_s) * scale,
    )


@compiled
def expect_phase_noise(tracks: Records, ageing_m: float, doubled: bool) -> None:
    """The variance against which slips are judged."""
    for track in tracks:
        base_m2 = track.variance_m2[PHASE] if doubled else track.base_variance_m2[PHASE]
        track.phase_variance_m2 = track.variance_m2[PHASE] + base_m2 + ageing_m**2


@compiled
def build_rows(
    tracks: Records, base: Records, slots: Ints, apart: Separation, with_phase: bool, doubled: bool, least_sine: float
) -> Records:
    """`slots` numbers the base's measurements in the order of their first use; its last entry counts them.

    `doubled` stands for a base that cannot be told from the user yet, and is taken to be as noisy.
    """
    kinds = 2 if with_phase else 1
    rows, count = np.zeros(kinds * len(tracks), ROW), 0
    groups, group_count = np.empty(len(tracks), np.int64), 0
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
        range_m = sqrt((apart.slant_m * track.wet_mapping) ** 2 + apart.ageing_m**2)
        for kind in range(kinds):
            if np.isnan(track.value_m[kind]):
                continue
            row = rows[count]
            count += 1
            row.kind, row.track, row.satellite, row.clock = kind, t, track.satellite, kinds * group + kind
            for axis in range(3):
                row.design[axis] = track.design[axis]
            row.troposphere_m, row.range_m = apart.troposphere_m * track.wet_mapping, range_m
            row.value_m, row.ionosphere_m = track.value_m[kind], ionosphere_m
            row.modelled_m2 = track.variance_m2[kind] * (2.0 if doubled else 1.0)
            row.base_variance_m2 = 0.0 if doubled else track.base_variance_m2[kind]
            if kind == CODE:
                row.modelled_m2 *= track.smoothing_gain
            else:
                row.value_m -= track.wavelength_m * track.offset_cycles
                row.ionosphere_m, row.wavelength_m, row.arc = -ionosphere_m, track.wavelength_m, track.arc
                row.floating, row.fixable, row.integer = not track.held, track.fixable, track.integer
            row.variance_m2 = row.modelled_m2 * max(track.unrest[kind] / CALM_UNREST, 1.0)
            b = track.base_track
            if b < 0:
                continue
            if kind == CODE:
                row.variance_m2 += (2 * IONOSPHERE_RATE_M_S * (track.smoothing_lag_s - base[b].smoothing_lag_s)) ** 2
            if slots[b, kind] < 0:
                slots[b, kind] = slots[-1, 0]
                slots[-1, 0] += 1
            row.slot = slots[b, kind]
    return rows[:count]


@compiled
def widen(rows: Records, code_surge: float, phase_surge: float) -> None:
    """Raise the user's own variances so that each kind's total grows by its surge."""
    surges = (code_surge, phase_surge)
    for row in rows:
        row.variance_m2 += (surges[row.kind] - 1) * (row.variance_m2 + row.base_variance_m2)
        row.excess_m2 = 0.0
