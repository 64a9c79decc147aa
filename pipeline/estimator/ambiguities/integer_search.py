"""Integer least squares by the LAMBDA method: decorrelate, then search.

The shrinking search is that of Schnorr and Euchner (1994).
"""

from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.ambiguities.decorrelation import bootstrap_success_rate, decorrelate

MAX_SEARCH_STEPS = 20_000
"""Bounds the time of one search. A model that needs more is too weak to pass validation."""


class Candidates(NamedTuple):
    integers: Floats
    """The best and the second best vector."""
    distances: Floats
    """Their (a − â)ᵀ Q⁻¹ (a − â); infinite if the search gave up."""
    success_rate: float


def integer_least_squares(estimate: Floats, covariance: Floats, max_steps: int = MAX_SEARCH_STEPS) -> Candidates:
    """The two integer vectors nearest to `estimate` in the metric of `covariance`."""
    reduced = decorrelate(covariance)
    found, distances = search(reduced.forward @ estimate, reduced.lower, reduced.variances, max_steps)
    return Candidates(found @ reduced.basis, distances, bootstrap_success_rate(reduced.variances))


@compiled
def search(estimate: Floats, lower: Floats, variances: Floats, max_steps: int) -> tuple[Floats, Floats]:
    """The two z with the least Σ (ẑᵢ|ᵢ₋₁ − zᵢ)² / Dᵢ, depth first and nearest integer first."""
    size = len(estimate)
    found, distances = np.zeros((2, size)), np.full(2, np.inf)
    centre, trial, step = np.empty(size), np.empty(size), np.empty(size)
    miss, above = np.empty(size), np.zeros(size)
    level, entering = 0, True
    for _ in range(max_steps):
        if entering:
            conditional = estimate[level]
            for j in range(level):
                conditional -= lower[level, j] * miss[j]
            centre[level], trial[level] = conditional, np.rint(conditional)
            step[level] = 1.0 if conditional >= trial[level] else -1.0
        else:
            trial[level] += step[level]
            step[level] = -step[level] - np.sign(step[level])
        miss[level] = centre[level] - trial[level]
        distance = above[level] + miss[level] ** 2 / variances[level]
        entering = False
        if not distance < distances[1]:
            if level == 0:
                return found, distances
            level -= 1
        elif level < size - 1:
            level, entering = level + 1, True
            above[level] = distance
        else:
            place = 0 if distance < distances[0] else 1
            for j in range(size):
                found[1, j] = found[0, j]
                found[place, j] = trial[j]
            distances[1] = distances[0]
            distances[place] = distance
    return found, np.full(2, np.inf)
