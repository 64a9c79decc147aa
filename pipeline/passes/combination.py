"""One solution from the forward and the backward one of the same epoch.

Both hold this epoch's measurements, and the errors that last on either side of it, so they are correlated to an unknown
degree. The position is weighted as if they were not, and its covariance holds whatever the correlation is:

    x = K₁ x₁ + K₂ x₂          K₁ = C₂ (C₁ + C₂)⁻¹          K₂ = I − K₁
    C = K₁ C₁ K₁ᵀ / ω + K₂ C₂ K₂ᵀ / (1 − ω)

That is the bound behind covariance intersection (Julier and Uhlmann, 1997), and ω gives it the least trace. Two equal
solutions keep their covariance, so no epoch counts twice.
"""

from dataclasses import replace
from math import degrees, isnan, radians, sqrt

import numpy as np

from cognss.pipeline import kinds
from cognss.pipeline.arrays import Floats
from cognss.pipeline.cadence import TICK_NS
from cognss.pipeline.geodesy import enu_axes, to_geodetic
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.solution import Solution, Status

FIXES_CHI_SQUARED, FIXES_APART_M = 16.3, 0.15
"""Two fixes disagree beyond either: one chance in 1,000, and what counts as a wrong fix. In the recordings of
docs/accuracy.md, right ones reach 14 and 0.148 m, with a base that is 20 km away and up to 30 s old."""
FLOAT_CHI_SQUARED = 40.0
"""A float position contradicts a fix beyond this. Against right fixes, those of the recordings reach 21."""
FLOATS_CHI_SQUARED = 11.3
"""Two float positions that lie further apart, one chance in 100, have their covariance widened."""
TIGHTER_FIX = 1.5
"""In 99.6% of the recordings' epochs, the backward fix is less than so many times tighter than the forward one."""
CONTRADICTED = "the forward and backward passes disagree"

_SAME_EPOCH_S = TICK_NS / SECOND_NS / 2
_RANKS = {status: rank for rank, status in enumerate(Status)}


def combined(forward: Solution, backward: Solution, notices: Notices) -> Solution:
    """Its time, and its counts of what was found in the data, are the forward pass's."""
    if _RANKS[backward.status] <= _RANKS[Status.SINGLE] or backward.covariance_enu_m2 is None:
        return forward
    backward = replace(backward, time_ns=forward.time_ns)
    if _RANKS[forward.status] <= _RANKS[Status.SINGLE] or forward.covariance_enu_m2 is None:
        return backward
    backward.slips = forward.slips
    better, other = sorted((forward, backward), key=lambda each: (-_RANKS[each.status], each.sd_3d_m))
    own_m2, other_m2 = better.covariance_enu_m2, other.covariance_enu_m2
    assert own_m2 is not None and other_m2 is not None
    axes = enu_axes(radians(better.lat_deg), radians(better.lon_deg))
    apart_m, weight = axes @ np.subtract(other.ecef_m, better.ecef_m), np.linalg.inv(own_m2 + other_m2)
    misfit, velocity_m_s = float(apart_m @ weight @ apart_m), _velocity_m_s(forward, backward)
    better = replace(better, velocity_enu_m_s=velocity_m_s)
    if better.status is Status.FIXED and _contradicts(other, misfit, apart_m):
        notices.count(kinds.PASSES_DISAGREE)
        # Either may be the right one: the mean and covariance of an even mixture.
        mixed_m2 = (own_m2 + other_m2) / 2 + np.outer(apart_m, apart_m) / 4
        return _moved(replace(better, status=Status.FLOAT, reason=CONTRADICTED), apart_m / 2 @ axes, mixed_m2)
    if better.status is Status.FIXED and other.status is not Status.FIXED:
        return better
    if better.status is Status.FIXED and _adds_nothing(backward, forward):
        return replace(forward, velocity_enu_m_s=velocity_m_s)
    gain = own_m2 @ weight
    parts_m2 = [(np.eye(3) - gain) @ own_m2 @ (np.eye(3) - gain).T, gain @ other_m2 @ gain.T]
    sizes_m = [sqrt(part_m2.trace()) for part_m2 in parts_m2]
    covariance_m2 = sum(sizes_m) * (parts_m2[0] / sizes_m[0] + parts_m2[1] / sizes_m[1])
    return _moved(better, gain @ apart_m @ axes, covariance_m2 * max(misfit / FLOATS_CHI_SQUARED, 1.0))


def _contradicts(other: Solution, misfit: float, apart_m: Floats) -> bool:
    if other.status is Status.FIXED:
        return misfit > FIXES_CHI_SQUARED or float(apart_m @ apart_m) > FIXES_APART_M**2
    return misfit > FLOAT_CHI_SQUARED


def _adds_nothing(backward: Solution, forward: Solution) -> bool:
    """Two fixes against the same epoch of the base differ only in their weights, unless one holds more integers."""
    same_base = backward.reference == forward.reference and max(backward.age_s, forward.age_s) < _SAME_EPOCH_S
    return same_base and backward.sd_3d_m * TIGHTER_FIX > forward.sd_3d_m


def _velocity_m_s(forward: Solution, backward: Solution) -> tuple[float, float, float]:
    """Their mean, since each lags behind a manoeuvre in its own direction."""
    one, other = forward.velocity_enu_m_s, backward.velocity_enu_m_s
    if isnan(one[0]) or isnan(other[0]):
        return other if isnan(one[0]) else one
    return (one[0] + other[0]) / 2, (one[1] + other[1]) / 2, (one[2] + other[2]) / 2


def _moved(solution: Solution, step_ecef_m: Floats, covariance_enu_m2: Floats) -> Solution:
    """Changes `solution`, whose gain from cooperation stays what it was."""
    ecef_m, sd_3d_m = solution.ecef_m + step_ecef_m, sqrt(covariance_enu_m2.trace())
    (x_m, y_m, z_m), (lat_rad, lon_rad, solution.height_m) = ecef_m.tolist(), to_geodetic(ecef_m)
    solution.ecef_m, solution.lat_deg, solution.lon_deg = (x_m, y_m, z_m), degrees(lat_rad), degrees(lon_rad)
    solution.sd_3d_alone_m *= sd_3d_m / solution.sd_3d_m
    solution.covariance_enu_m2, solution.sd_3d_m = (covariance_enu_m2 + covariance_enu_m2.T) / 2, sd_3d_m
    return solution
