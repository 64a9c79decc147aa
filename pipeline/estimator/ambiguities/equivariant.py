"""A position between float and fixed: the best integer-equivariant estimate (Teunissen 2003), from two candidates.

It is the mean of the positions that all integer vectors z give, each weighted by the density of the float ambiguities
at z. Beyond the two nearest vectors, that sum is taken as an integral, and its position is the float one. So is that of
the case that the model is wrong and no integers apply. Densities are Student's, as in `validation`.
"""

from math import exp, lgamma, log, pi
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats

FREEDOM = 4.0
"""Fewer than `validation` believes, since nothing else checks these integers."""
ODDS_OF_NO_INTEGERS = 2.0
LEAST_FLOAT_SHARE, SHARE_PER_RIVAL = 0.002, 0.1
"""Of the covariance. These three are tuned on cold starts, for ellipsoids that hold their share of the errors."""


class Rivals(NamedTuple):
    """The two nearest integer vectors of a search."""

    shifts_m: Floats
    """2 × 3: how far each moves the float position."""
    fixed_m2: Floats
    """The position's covariance given either."""
    distances: tuple[float, float]
    """Squared, in units of the covariance."""
    size: int
    log_determinant: float


def weigh_rivals(float_m: Floats, float_m2: Floats, rivals: Rivals) -> tuple[Floats, Floats]:
    """A position and its covariance, from the float ones."""
    size = rivals.size
    log_peak = (
        lgamma((FREEDOM + size) / 2) - lgamma(FREEDOM / 2) - (size * log(FREEDOM * pi) + rivals.log_determinant) / 2
    )
    densities = [
        exp(min(log_peak - (FREEDOM + size) / 2 * log(1 + each / FREEDOM), 100.0)) for each in rivals.distances
    ]
    farther = _chance_beyond(rivals.distances[1], size)
    weights = np.array([*densities, farther + ODDS_OF_NO_INTEGERS])
    weights /= weights.sum()
    shifts_m = np.zeros((3, 3))
    shifts_m[:2] = rivals.shifts_m
    mean_m = weights @ shifts_m
    shifts_m -= mean_m
    float_share = min(weights[2] + LEAST_FLOAT_SHARE + SHARE_PER_RIVAL * weights[1], 1.0)
    fixed_m2 = rivals.fixed_m2 * max((FREEDOM + rivals.distances[0]) / (FREEDOM + size - 2), 1.0)
    within_m2 = (1 - float_share) * fixed_m2 + float_share * float_m2
    return float_m + mean_m, within_m2 + shifts_m.T * weights @ shifts_m


def _chance_beyond(distance: float, size: int) -> float:
    """The tail of Student's distribution: the incomplete beta function Iₓ(ν / 2, size / 2), a finite sum for even ν."""
    x = FREEDOM / (FREEDOM + distance)
    term, within = (1 - x) ** (size / 2), 0.0
    for k in range(int(FREEDOM / 2)):
        within, term = within + term, term * x * (size / 2 + k) / (k + 1)
    return 1 - within
