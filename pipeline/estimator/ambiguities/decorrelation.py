"""Integer transformations that decorrelate ambiguities, which may begin from an earlier one.

Teunissen, "The least-squares ambiguity decorrelation adjustment", Journal of Geodesy 70 (1995). The order of the steps
is that of Lenstra, Lenstra and Lovász (1982).
"""

from math import erf, exp, log, sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints
from cognss.pipeline.compiled import compiled, inner

SINGULAR_VARIANCE = 1e-14
"""In cycles². Below this, rounding errors decide."""
LARGEST_TERM = 1e8
"""Of Z Q Zᵀ, in cycles². Rounding then stays far below a phase's 10⁻⁴. Only garbage needs more, and starts cold."""


class Decorrelated(NamedTuple):
    """z = Z a with Cov(z) = L D Lᵀ, for an integer matrix Z whose inverse is integer too."""

    lower: Floats
    variances: Floats
    """D: the variance of each z given those before it, in cycles²."""
    forward: Floats
    """Z."""
    basis: Floats
    """Z⁻ᵀ, so that `a = z @ basis`."""


class Transformation(NamedTuple):
    """Z and Z⁻ᵀ, with a name for the ambiguity of each column."""

    names: Ints
    forward: Floats
    basis: Floats


NO_TRANSFORMATION = Transformation(np.empty(0, np.int64), np.empty((0, 0)), np.empty((0, 0)))


def decorrelate(covariance: Floats) -> Decorrelated:
    decorrelated = factor(covariance, NO_TRANSFORMATION)
    reduce(decorrelated)
    return decorrelated


@inner
def bootstrap_success_rate(variances: Floats) -> float:
    """∏ (2Φ(1 / 2σᵢ) − 1), a lower bound on the chance that the search is right (Teunissen 1998)."""
    rate = 1.0
    for variance in variances:
        rate *= erf(1 / sqrt(8 * variance))
    return rate


@inner
def log_product(variances: Floats) -> float:
    total = 0.0
    for variance in variances:
        total += log(variance)
    return total


@inner
def best_success_rate(variances: Floats) -> float:
    """What no decorrelation can exceed: that with all D equal to the squared ADOP (Teunissen 2000)."""
    return float(erf(1 / sqrt(8 * exp(log_product(variances) / len(variances)))) ** len(variances))


@compiled
def factor(covariance: Floats, start: Transformation) -> Decorrelated:
    """Before any reduction, from Z = `start` unless that is empty. Its columns must be those of `covariance`."""
    size, is_cold = len(covariance), len(start.names) == 0
    if not is_cold:
        covariance = np.dot(np.dot(start.forward, covariance), start.forward.T)
    lower, variances, order = _factor_smallest_first(covariance)
    forward, basis = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        if is_cold:
            forward[i, order[i]] = basis[i, order[i]] = 1.0
        for j in range(0 if is_cold else size):
            forward[i, j], basis[i, j] = start.forward[order[i], j], start.basis[order[i], j]
    return Decorrelated(lower, variances, forward, basis)


@compiled
def reduce(decorrelated: Decorrelated) -> None:
    lower, variances, forward, basis = decorrelated
    k = 0
    while k < len(lower) - 1:
        link = lower[k + 1, k] - np.rint(lower[k + 1, k])
        if variances[k + 1] + link**2 * variances[k] < 0.999 * variances[k]:
            # Reducing the whole row keeps the entries of L, and so the rounding errors, small.
            _reduce_row(k + 1, lower, forward, basis)
            _swap(k, lower, variances, forward, basis)
            k = max(k - 1, 0)
        else:
            k += 1
    for i in range(1, len(lower)):
        _reduce_row(i, lower, forward, basis)


@inner
def carry_over(earlier: Transformation, names: Ints, largest_variance: float) -> Transformation:
    """A start for the ambiguities `names`. Those that are new are left as they are; empty if there is none.

    Euclid's algorithm on the rows leaves an ambiguity that has gone in one row only. Without that row and its column,
    Z is still integer with an integer inverse.
    """
    size, count, limit = len(earlier.names), 0, sqrt(LARGEST_TERM / max(largest_variance, 1.0))
    is_same = size == len(names)
    for k in range(size if is_same else 0):
        is_same &= names[k] == earlier.names[k]
    if is_same and _is_small(earlier.forward, earlier.basis, limit):
        return earlier
    forward, basis, columns = earlier.forward.copy(), earlier.basis.copy(), np.empty(size, np.int64)
    is_kept, is_new = np.full(size, True), np.full(len(names), True)
    for column in range(size):
        columns[column] = -1
        for k in range(len(names)):
            if names[k] == earlier.names[column]:
                columns[column], is_new[k], count = k, False, count + 1
    is_sound = count > 0 and _is_small(forward, basis, limit)
    for column in range(size):
        if is_sound and columns[column] < 0:
            is_kept[_isolate(column, is_kept, forward, basis)] = False
            is_sound = _is_small(forward, basis, limit)
    wanted = len(names) if is_sound else 0
    result = Transformation(names[:wanted], np.zeros((wanted, wanted)), np.zeros((wanted, wanted)))
    if not is_sound:
        return result
    row = 0
    for i in range(size):
        for column in range(size if is_kept[i] else 0):
            if columns[column] >= 0:
                result.forward[row, columns[column]] = forward[i, column]
                result.basis[row, columns[column]] = basis[i, column]
        row += is_kept[i]
    for k in range(wanted):
        if is_new[k]:
            result.forward[row, k] = result.basis[row, k] = 1.0
            row += 1
    return result


@inner
def _is_small(forward: Floats, basis: Floats, limit: float) -> bool:
    """False of NaN too."""
    small, ahead, back = 0, forward.reshape(forward.size), basis.reshape(basis.size)
    for i in range(len(ahead)):
        small += (abs(ahead[i]) < limit) & (abs(back[i]) < LARGEST_TERM)
    return small == forward.size


@inner
def _isolate(column: int, is_kept: np.ndarray, forward: Floats, basis: Floats) -> int:
    """Returns the one kept row that still has this column."""
    while True:
        pivot, least, rows = 0, np.inf, 0
        for i in range(len(forward)):
            if is_kept[i] and forward[i, column] != 0:
                rows += 1
                if abs(forward[i, column]) < least:
                    pivot, least = i, abs(forward[i, column])
        if rows <= 1:
            return pivot
        for i in range(len(forward)):
            if is_kept[i] and i != pivot and forward[i, column] != 0:
                _subtract(np.rint(forward[i, column] / forward[pivot, column]), pivot, i, forward, basis)


@inner
def _subtract(multiple: float, j: int, i: int, forward: Floats, basis: Floats) -> None:
    """zᵢ ← zᵢ − `multiple` zⱼ."""
    for column in range(len(forward)):
        forward[i, column] -= multiple * forward[j, column]
    for column in range(len(forward)):
        basis[j, column] += multiple * basis[i, column]


@inner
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


@inner
def _reduce_row(i: int, lower: Floats, forward: Floats, basis: Floats) -> None:
    """Integer Gauss transforms zᵢ ← zᵢ − round(Lᵢⱼ) zⱼ."""
    for j in range(i - 1, -1, -1):
        multiple = np.rint(lower[i, j])
        if multiple != 0:
            for column in range(j + 1):
                lower[i, column] -= multiple * lower[j, column]
            _subtract(multiple, j, i, forward, basis)


@inner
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
