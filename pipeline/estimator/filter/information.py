"""What earlier epochs say about one user's float ambiguities, and about its position if it is at rest.

This is an information filter that only ever takes in the likelihood of single epochs, and never tells the pool what it
holds, so nothing is counted twice. An epoch enters with the weight of the independent part of its errors.
"""

from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled, inner, threaded
from cognss.pipeline.estimator.linalg import dot, solve_symmetric

JUMP_SIGMAS = 4.5
"""With 50 ambiguities tested at each epoch, one false alarm in 3,000 epochs."""


class Normals(NamedTuple):
    """Normal equations in the position (3) and then the ambiguities of `arcs`, in cycles."""

    matrix: Floats
    right: Floats
    arcs: Ints


def no_memory() -> Normals:
    return Normals(np.zeros((3, 3)), np.zeros(3), np.empty(0, np.int64))


@compiled
def eliminate(matrix: Floats, right: Floats, direction: Floats) -> None:
    """Forget all that is known along `direction`, in place: the Schur complement of a free shift."""
    size = len(right)
    column, pivot, evidence, scale = np.zeros(size), 0.0, 0.0, 0.0
    for j in range(size):
        if direction[j] != 0:
            scale += matrix[j, j] * direction[j] ** 2
            for i in range(size):
                column[i] += matrix[j, i] * direction[j]
    for i in range(size):
        pivot += column[i] * direction[i]
        evidence += right[i] * direction[i]
    if pivot > 1e-10 * scale and pivot > 1e-9:
        for i in range(size):
            share = column[i] / pivot
            right[i] -= share * evidence
            for j in range(size):
                matrix[i, j] -= share * column[j]


@compiled
def forget(matrix: Floats, right: Floats, unknown: int) -> None:
    direction = np.zeros(len(right))
    direction[unknown] = 1.0
    eliminate(matrix, right, direction)
    right[unknown] = 0.0
    for i in range(len(right)):
        matrix[i, unknown] = matrix[unknown, i] = 0.0


@inner
def _recall(memory: Normals, rows: Records) -> Normals:
    """The memory in terms of the floating `rows`: given the integers known by now, and without the arcs that ended."""
    matrix, right, remembered = memory.matrix.copy(), memory.right.copy(), len(memory.arcs)
    places, integers = np.full(3 + remembered, -1), np.full(3 + remembered, np.nan)
    arcs, floats = np.empty(len(rows), np.int64), 0
    for axis in range(3):
        places[axis] = axis
    for row in rows:
        if row.wavelength_m == 0:
            continue
        for k in range(remembered):
            if memory.arcs[k] == row.arc:
                if row.floating:
                    places[3 + k] = 3 + floats
                else:
                    integers[3 + k] = row.integer
        if row.floating:
            arcs[floats] = row.arc
            floats += 1
    for k in range(3, 3 + remembered):
        if places[k] < 0 and np.isnan(integers[k]):
            forget(matrix, right, k)
    new_matrix, new_right = np.zeros((3 + floats, 3 + floats)), np.zeros(3 + floats)
    for i in range(3 + remembered):
        if places[i] >= 0:
            new_right[places[i]] = right[i]
            for j in range(3 + remembered):
                if places[j] >= 0:
                    new_matrix[places[i], places[j]] = matrix[i, j]
                elif not np.isnan(integers[j]):
                    new_right[places[i]] -= matrix[i, j] * integers[j]
    return Normals(new_matrix, new_right, arcs[:floats].copy())


class Update:
    """One epoch's estimate of the position and the float ambiguities of `rows`, joined with the `memory`.

    With `pinned`, known integers had a say in that position; else it is the code's.
    """

    def __init__(self, memory: Normals, rows: Records, values: Floats, covariance: Floats, pinned: bool) -> None:
        self.pinned, self._values, self._covariance = pinned, values, covariance
        self.position_m2 = covariance[:3, :3]
        """The covariance of the position by this epoch alone."""
        self.position_variance_m2 = covariance.item(0, 0) + covariance.item(1, 1) + covariance.item(2, 2)
        self.base_share = 0.0
        """How much of that variance is the base's noise."""
        self.rows: Records | None = None
        """A copy of the rows, if they are to be adjusted again for the long run."""
        self._prior, self._normals, joined, self.has_past, self.jumps, by_ambiguity = _combine(
            *memory, rows, values, covariance
        )
        """`jumps` are ambiguities that no longer agreed with their past."""
        self.values, self.covariance = joined
        self.misfits, self.misfit_variances, self.remembered_shares = by_ambiguity
        """How far this epoch pulls each ambiguity from the memory, weighted; the variance of that; and how much of
        what is known of it is the memory's. Empty without a past.
        """

    def remember(self, kept: float, phase_weight: float, code_weight: float, at_rest: bool) -> Normals:
        """The next memory: the share `kept` of the prior, and this epoch for what its code and its phase are worth."""
        # The position is all that the code adds, so its weight can differ from that of the rest.
        extra = 0.0 if self.pinned else code_weight - phase_weight
        return self._added(kept, self._normals, phase_weight, extra, at_rest)

    def remember_instead(self, kept: float, values: Floats, covariance: Floats, at_rest: bool) -> Normals:
        """The same, with another estimate from this epoch, at its full weight."""
        return self._added(kept, solve_symmetric(covariance, values), 1.0, 0.0, at_rest)

    def _added(self, kept: float, own: tuple[Floats, Floats], weight: float, extra: float, at_rest: bool) -> Normals:
        matrix, right, arcs = self._prior
        matrix, right, is_finite = _add(
            matrix, right, kept, *own, weight, self._values, self._covariance, extra, at_rest
        )
        return Normals(matrix, right, arcs) if is_finite else no_memory()


@compiled
def _add(
    old_matrix: Floats,
    old_right: Floats,
    kept: float,
    own_right: Floats,
    own_matrix: Floats,
    weight: float,
    values: Floats,
    covariance: Floats,
    extra: float,
    at_rest: bool,
) -> tuple[Floats, Floats, bool]:
    """The weighted sum, with `extra` times the position that `values` begin with. Also whether it is finite."""
    size, total = len(old_right), 0.0
    matrix, right, position_m2 = np.empty((size, size)), np.empty(size), np.empty((3, 3))
    for i in range(size):
        right[i] = kept * old_right[i] + weight * own_right[i]
        for j in range(size):
            matrix[i, j] = kept * old_matrix[i, j] + weight * own_matrix[i, j]
    if extra:
        for i in range(3):
            for j in range(3):
                position_m2[i, j] = covariance[i, j]
        position_right, position_matrix = solve_symmetric(position_m2, values[:3])
        for i in range(3):
            right[i] += extra * position_right[i]
            for j in range(3):
                matrix[i, j] += extra * position_matrix[i, j]
    for value in right:
        total += value
    for axis in range(0 if at_rest else 3):
        forget(matrix, right, axis)
    return matrix, right, isfinite(total)


@threaded
def _combine(
    old_matrix: Floats, old_right: Floats, old_arcs: Ints, rows: Records, values: Floats, covariance: Floats
) -> tuple[Any, ...]:
    """The estimate with the prior, less each unknown whose w-test says that it has jumped. See `Update`."""
    matrix, right, arcs = _recall(Normals(old_matrix, old_right, old_arcs), rows)
    own_right, own_matrix = solve_symmetric(covariance, values)
    size, has_past, jumps, passes = len(right), False, 0, 0
    for i in range(size):
        has_past |= matrix[i, i] != 0
    count, total_matrix, total_right = size - 3 if has_past else 0, np.empty((size, size)), np.empty(size)
    misfits, variances, shares = np.empty(count), np.empty(count), np.empty(count)
    while has_past:
        for i in range(size):
            total_right[i] = own_right[i] + right[i]
            for j in range(size):
                total_matrix[i, j] = own_matrix[i, j] + matrix[i, j]
        values, covariance = solve_symmetric(total_matrix, total_right)
        pulled, worst, largest = np.dot(matrix, covariance), -1, JUMP_SIGMAS**2
        for i in range(size):
            misfit, known = right[i] - dot(matrix[i], values), matrix[i, i]
            variance = known - dot(pulled[i], matrix[i])
            if misfit**2 > largest * max(variance, 1e-6 * known + 1e-9):
                worst, largest = i, misfit**2 / max(variance, 1e-6 * known + 1e-9)
            if i >= 3:
                shares[i - 3] = max(known, 0.0) / (known + own_matrix[i, i])
                if passes == 0:
                    misfits[i - 3], variances[i - 3] = misfit, variance
        if worst < 0:
            break
        for unknown in range(0 if worst < 3 else worst, max(worst + 1, 3)):
            forget(matrix, right, unknown)
        jumps, passes = jumps + (worst >= 3), passes + 1
    prior = matrix, right, arcs
    return prior, (own_right, own_matrix), (values, covariance), has_past, jumps, (misfits, variances, shares)


def release_datum(memory: Normals, arcs: Ints) -> None:
    """The pivot of these ambiguities is gone: keep their differences and forget their common level."""
    direction = np.zeros(len(memory.right))
    direction[3:] = (memory.arcs[:, None] == arcs).any(axis=1)
    eliminate(memory.matrix, memory.right, direction)
