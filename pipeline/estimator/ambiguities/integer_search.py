"""Integer least squares by the LAMBDA method: decorrelate, then search.

Teunissen, "The least-squares ambiguity decorrelation adjustment", Journal of Geodesy 70 (1995);
the shrinking search is that of Schnorr and Euchner (1994).
"""

from math import erf, sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats
from cognss.pipeline.compiled import compiled

MAX_SEARCH_STEPS = 20_000
"""Bounds the time of one search. A model that needs more is too weak to pass validation."""
SINGULAR_VARIANCE = 1e-14
"""In cycles². Below this, rounding errors decide."""


class Decorrelated(NamedTuple):
    """z = Z a with Cov(z) = L D Lᵀ, for an integer matrix Z whose inverse is integer too."""

    lower: Floats
    variances: Floats
    """D: the variance of each z given those before it, in cycles²."""
    forward: Floats
    """Z."""
    basis: Floats
    """Z⁻ᵀ, so that `a = z @ basis`."""


class Candidates(NamedTuple):
    integers: Floats
    """The best and the second best vector."""
    distances: Floats
    """Their (a − â)ᵀ Q⁻¹ (a − â); infinite if the search gave up."""
    success_rate: float


def integer_least_squares(estimate: Floats, covariance: Floats, max_steps: int = MAX_SEARCH_STEPS) -> Candidates:
    """The two integer vectors nearest to `estimate` in the metric of `covariance`."""
    reduced = Decorrelated(*decorrelate(covariance))
    found, distances = search(reduced.forward @ estimate, reduced.lower, reduced.variances, max_steps)
    return Candidates(found @ reduced.basis, distances, bootstrap_success_rate(reduced.variances))


@compiled
def bootstrap_success_rate(variances: Floats) -> float:
    """∏ (2Φ(1 / 2σᵢ) − 1), a lower bound on the chance that the search is right (Teunissen 1998)."""
    rate = 1.0
    for variance in variances:
        rate *= erf(1 / sqrt(8 * variance))
    return rate


@compiled
def decorrelate(covariance: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The fields of `Decorrelated`."""
    size = len(covariance)
    lower, variances, order = _factor_smallest_first(covariance)
    forward, basis = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        forward[i, order[i]] = basis[i, order[i]] = 1.0
    k = 0
    while k < size - 1:
        link = lower[k + 1, k] - np.rint(lower[k + 1, k])
        if variances[k + 1] + link**2 * variances[k] < 0.999 * variances[k]:
            # Reducing the whole row keeps the entries of L, and so the rounding errors, small.
            _reduce_row(k + 1, lower, forward, basis)
            _swap(k, lower, variances, forward, basis)
            k = max(k - 1, 0)
        else:
            k += 1
    for i in range(1, size):
        _reduce_row(i, lower, forward, basis)
    return lower, variances, forward, basis


@compiled
def _factor_smallest_first(covariance: Floats) -> tuple[Floats, Floats, np.ndarray]:
    """L D Lᵀ with the smallest conditional variance taken next, which saves most of the swaps."""
    size = len(covariance)
    lower, variances, remaining = np.zeros((size, size)), np.empty(size), np.empty(size)
    order, scaled = np.empty(size, np.int64), np.empty(size)
    for i in range(size):
        order[i], remaining[i] = i, covariance[i, i]
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if remaining[i] < remaining[best]:
                best = i
        order[k], order[best] = order[best], order[k]
        remaining[k], remaining[best] = remaining[best], remaining[k]
        for j in range(k):
            lower[k, j], lower[best, j] = lower[best, j], lower[k, j]
            scaled[j] = lower[k, j] * variances[j]
        variances[k], lower[k, k] = max(remaining[k], SINGULAR_VARIANCE), 1.0
        for i in range(k + 1, size):
            total = covariance[order[i], order[k]]
            for j in range(k):
                total -= lower[i, j] * scaled[j]
            lower[i, k] = total / variances[k]
            remaining[i] -= total * lower[i, k]
    return lower, variances, order


@compiled
def _reduce_row(i: int, lower: Floats, forward: Floats, basis: Floats) -> None:
    """Integer Gauss transforms zᵢ ← zᵢ − round(Lᵢⱼ) zⱼ."""
    for j in range(i - 1, -1, -1):
        multiple = np.rint(lower[i, j])
        if multiple != 0:
            for column in range(j + 1):
                lower[i, column] -= multiple * lower[j, column]
            for column in range(len(lower)):
                forward[i, column] -= multiple * forward[j, column]
                basis[j, column] += multiple * basis[i, column]


@compiled
def _swap(k: int, lower: Floats, variances: Floats, forward: Floats, basis: Floats) -> None:
    """Exchange zₖ and zₖ₊₁."""
    link = lower[k + 1, k]
    first = variances[k + 1] + link**2 * variances[k]
    new_link, kept = link * variances[k] / first, variances[k + 1] / first
    variances[k], variances[k + 1], lower[k + 1, k] = first, variances[k] * kept, new_link
    for j in range(k):
        lower[k, j], lower[k + 1, j] = lower[k + 1, j], lower[k, j]
    for i in range(k + 2, len(lower)):
        left, right = lower[i, k], lower[i, k + 1]
        lower[i, k], lower[i, k + 1] = left * new_link + right * kept, left - link * right
    for j in range(len(lower)):
        forward[k, j], forward[k + 1, j] = forward[k + 1, j], forward[k, j]
        basis[k, j], basis[k + 1, j] = basis[k + 1, j], basis[k, j]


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
