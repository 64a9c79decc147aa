"""What the users at one place say about the errors that they share there: A = Σ Sᵀ M S and b = Σ Sᵀ M y."""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.adjustment.least_squares import Fit, weighted_residuals
from cognss.pipeline.estimator.linalg import is_sparse

Trust = tuple[float, float]
"""The share, from 0 to 1, of a user's code and phase information that enters the pool."""

FULL_TRUST: Trust = (1.0, 1.0)


class Normals(NamedTuple):
    matrix: Floats
    right: Floats


def summed(enter_users: Callable[[Floats, Floats, Floats], int], slots: int, most_lines: int) -> Normals:
    """`enter_users` takes the last three arguments of `enter`. The dense lines of all are summed in one product."""
    matrix, right, lines = np.zeros((slots, slots)), np.zeros(slots), np.empty((most_lines, slots))
    lines = lines[: enter_users(matrix, right, lines)]
    matrix -= lines.T @ lines
    return Normals(matrix, right)


@compiled
def enter(
    rows: Records, fit: Fit, code_trust: float, phase_trust: float, matrix: Floats, right: Floats, lines: Floats
) -> int:
    """Sum up Sᵀ W S, Sᵀ M y and the sparse lines of B S. Lay the others into `lines`, and return their number.

    Code and phase may be trusted differently because M hardly couples them: phase weighs 10,000 times more.
    """
    residuals, (terms, _, members, edges) = weighted_residuals(fit, fit.values_m)[0], fit.weights
    by_kind, scales, slots = (sqrt(code_trust), sqrt(phase_trust)), np.empty(len(rows)), fit.slots
    for i in range(len(rows)):
        scales[i] = by_kind[rows[i].kind]
        right[slots[i]] += scales[i] ** 2 * residuals[i]
        matrix[slots[i], slots[i]] += scales[i] ** 2 * terms[0, i]
    used, values, others = np.empty(len(rows), np.uint64), np.empty(len(rows)), np.empty(len(rows))
    for at in range(len(rows)):
        i = members[at]
        used[at], values[at], others[at] = slots[i], scales[i] * terms[1, i], scales[i] * terms[2, i]
    for block in range(len(edges) - 1):
        start, end = np.uint64(edges[block]), np.uint64(edges[block + 1])
        for a in range(start, end):
            line, value, other = matrix[used[a]], values[a], others[a]
            for b in range(start, end):
                line[used[b]] -= value * values[b] + other * others[b]
    laid = 0
    for k in range(len(fit.whitened)):
        if is_sparse(fit.whitened[k]):
            count = 0
            for i in range(len(rows)):
                used[count], values[count] = slots[i], scales[i] * fit.whitened[k, i]
                count += values[count] != 0
            for i in range(count):
                for j in range(count):
                    matrix[used[i], used[j]] -= values[i] * values[j]
            continue
        for slot in range(lines.shape[1]):
            lines[laid, slot] = 0.0
        for i in range(len(rows)):
            lines[laid, slots[i]] = scales[i] * fit.whitened[k, i]
        laid += 1
    return laid
