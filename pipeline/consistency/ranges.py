"""A rough position from one epoch's codes, with a clock for each group and an error of the time tag.

A tag that is off by δ moves each range by its rate times δ, which no clock takes up. This is the coarse-time
navigation of van Diggelen's "A-GPS" (2009), chapter 4.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.consistency.groups import number_groups
from cognss.pipeline.geodesy import EARTH_RATE_RAD_S
from cognss.pipeline.signals import LIGHT_M_S, SATELLITE_COUNT, SATELLITES_PER_SYSTEM, SYSTEMS

WILD_CODE_M = 200.0
"""More than the ionosphere and most reflections. A code that misses the fit by more is left out of it."""
CODE_ERROR_M = 5.0
"""The least that is assumed, since the ionosphere is not modelled."""

# Columns of the lines: four partial derivatives, the code less its range, and whether the fit uses it.
RATE_M_S, VALUE_M, USED = 3, 4, 5
TAG = 3
"""The place of δ, in seconds, after the three coordinates."""

_SYSTEM_COUNT = len(SYSTEMS)
_LINEAR_WITHIN_M = 3_000.0
"""Over this distance a range departs from its tangent by 0.2 m."""
_SAME_INSTANT_M = 300.0
"""A satellite's codes that agree so well left it within a microsecond, in which its range changes by 1 mm."""
_MOST_STEPS = 12
_ZENITH_DELAY_M = 2.4
_TAG_PRIOR_M2_S2 = 1e-2
"""Keeps the equations regular when too few satellites tell δ."""


class Fit(NamedTuple):
    is_found: bool
    spare_satellites: int
    """Beyond those that a position and the clocks need. Negative if there are too few to try."""
    tag_step_s: float
    """What the codes would add to δ."""
    tag_sigma_s: float
    lines: Floats
    """One for each row. Values are about the fitted position, and NaN without a code or an orbit."""


def fit_ranges(rows: Records, states: Floats, tag_s: float, estimate: Floats) -> Fit:
    """Moves the position in `estimate`, and leaves its δ. `tag_s` counts from the time of the states."""
    return Fit(*fit(rows, states, tag_s, estimate))


@compiled
def fit(rows: Records, states: Floats, tag_s: float, estimate: Floats) -> tuple[bool, int, float, float, Floats]:
    places, group_count = number_groups(rows)
    lines, steps, wild = np.full((len(rows), 6), 1.0), 0, 0
    while True:
        _linearize(rows, states, tag_s, estimate, lines)
        spare = _spare_satellites(rows, lines)
        if spare < 0 or steps == _MOST_STEPS:
            return False, max(spare, 0) if wild else spare, np.nan, np.inf, lines
        step, cofactors, means = _solve(lines, places, group_count)
        worst, worst_m, sum_m2, used = _misfits(lines, places, step, means)
        # Wild codes are judged with δ free, so that a wrong tag does not pass for many of them.
        length_m2 = 0.0
        for axis in range(3):
            held_m = step[axis] - cofactors[axis, TAG] * step[TAG] / cofactors[TAG, TAG]
            estimate[axis] += held_m
            length_m2 += held_m**2
            for line in lines:
                line[VALUE_M] -= line[axis] * held_m
        if not length_m2 < 1e20:
            return False, spare, np.nan, np.inf, lines
        if length_m2 > _LINEAR_WITHIN_M**2:
            steps += 1
        elif worst_m <= WILD_CODE_M:
            sigma_m = max(CODE_ERROR_M, sqrt(sum_m2 / max(used - group_count - 4, 1)))
            return True, spare, step[TAG], sigma_m * sqrt(cofactors[TAG, TAG]), lines
        elif wild >= used or spare < 2:
            return False, spare, step[TAG], np.inf, lines
        else:
            lines[worst, USED], steps, wild = 0.0, 0, wild + 1


@inner
def _linearize(rows: Records, states: Floats, tag_s: float, estimate: Floats, lines: Floats) -> None:
    radius_m = sqrt(estimate[0] ** 2 + estimate[1] ** 2 + estimate[2] ** 2)
    for n in range(len(rows)):
        line, state, code_m = lines[n], states[rows[n].satellite], rows[n].code_m
        if n and rows[n].satellite == rows[n - 1].satellite and abs(code_m - rows[n - 1].code_m) < _SAME_INSTANT_M:
            for column in range(VALUE_M):
                line[column] = lines[n - 1, column]
            line[VALUE_M] = lines[n - 1, VALUE_M] + (code_m - rows[n - 1].code_m)
            line[USED] *= not np.isnan(line[VALUE_M])
            continue
        sent_s = tag_s + estimate[TAG] - code_m / LIGHT_M_S - state[9]
        for axis in range(3):
            line[axis] = estimate[axis] - state[axis] - sent_s * (state[3 + axis] + sent_s * state[6 + axis] / 2)
        distance_m = sqrt(line[0] ** 2 + line[1] ** 2 + line[2] ** 2)
        turn_m = EARTH_RATE_RAD_S / LIGHT_M_S * (line[1] * estimate[0] - line[0] * estimate[1])
        line[RATE_M_S] = sine = 0.0
        for axis in range(3):
            line[axis] /= distance_m
            line[RATE_M_S] -= line[axis] * (state[3 + axis] + sent_s * state[6 + axis])
            sine -= line[axis] * estimate[axis] / max(radius_m, 1.0)
        range_m = distance_m + turn_m + _ZENITH_DELAY_M / max(sine, 0.05) - LIGHT_M_S * (state[9] + sent_s * state[10])
        line[VALUE_M] = code_m - range_m
        if not abs(line[VALUE_M]) < 1e13:
            line[VALUE_M], line[USED] = np.nan, 0.0


@inner
def _spare_satellites(rows: Records, lines: Floats) -> int:
    is_seen, spare = np.zeros(SATELLITE_COUNT + _SYSTEM_COUNT, np.bool_), -3
    for n in range(len(rows)):
        if lines[n, USED]:
            satellite = rows[n].satellite
            system = SATELLITE_COUNT + satellite // SATELLITES_PER_SYSTEM
            spare += (0 if is_seen[satellite] else 1) - (0 if is_seen[system] else 1)
            is_seen[satellite] = is_seen[system] = True
    return spare


@inner
def _solve(lines: Floats, places: Ints, group_count: int) -> tuple[Floats, Floats, Floats]:
    """The step and its cofactors. Taking each group's means out of its lines eliminates its clock."""
    means, normal, step = np.zeros((group_count, 6)), np.zeros((5, 5)), np.zeros(4)
    line, sums = np.empty(5), np.zeros((4, 5))
    for n in range(len(lines)):
        if lines[n, USED]:
            for column in range(6):
                means[places[n], column] += lines[n, column]
    for mean in means:
        for column in range(5):
            mean[column] /= max(mean[USED], 1.0)
    for n in range(len(lines)):
        if lines[n, USED]:
            for column in range(5):
                line[column] = lines[n, column] - means[places[n], column]
            for i in range(4):
                for j in range(i, 5):
                    sums[i, j] += line[i] * line[j]
    for i in range(4):
        for j in range(i, 5):
            normal[i, j] = normal[j, i] = sums[i, j]
    normal[TAG, TAG] += _TAG_PRIOR_M2_S2
    for pivot in range(4):  # Gauss-Jordan in place, which leaves the inverse, and the solution in the last column.
        scale, normal[pivot, pivot] = 1 / normal[pivot, pivot], 1.0
        for j in range(5):
            normal[pivot, j] *= scale
        for i in range(4):
            if i != pivot:
                factor, normal[i, pivot] = normal[i, pivot], 0.0
                for j in range(5):
                    normal[i, j] -= factor * normal[pivot, j]
    for i in range(4):
        step[i] = normal[i, VALUE_M]
    return step, normal, means


@inner
def _misfits(lines: Floats, places: Ints, step: Floats, means: Floats) -> tuple[int, float, float, int]:
    """The worst line and its residual, the sum of squares, and the number of lines."""
    worst, worst_m, sum_m2, used = 0, 0.0, 0.0, 0
    for n in range(len(lines)):
        if lines[n, USED]:
            residual_m = lines[n, VALUE_M] - means[places[n], VALUE_M]
            for column in range(4):
                residual_m -= (lines[n, column] - means[places[n], column]) * step[column]
            sum_m2, used = sum_m2 + residual_m**2, used + 1
            if abs(residual_m) > worst_m:
                worst, worst_m = n, abs(residual_m)
    return worst, worst_m, sum_m2, used


@inner
def fit_velocity(lines: Floats) -> tuple[float, float]:
    """The speed and the worst residual, if the values of a `fit` are replaced by the rates beyond the satellites'."""
    places = np.zeros(len(lines), np.int64)
    for line in lines:
        line[RATE_M_S], line[USED] = 0.0, not np.isnan(line[VALUE_M])
    velocity_m_s, _, means = _solve(lines, places, 1)
    speed_m_s = sqrt(velocity_m_s[0] ** 2 + velocity_m_s[1] ** 2 + velocity_m_s[2] ** 2)
    return speed_m_s, _misfits(lines, places, velocity_m_s, means)[1]
