"""What earlier epochs say about one user's float ambiguities, and about its position if it is at rest.

This is an information filter that only ever takes in the likelihood of single epochs, and never tells the pool what it
holds, so nothing is counted twice. An epoch enters with the weight of the independent part of its errors.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.linalg import solve_symmetric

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
            right[i] -= column[i] * evidence / pivot
            for j in range(size):
                matrix[i, j] -= column[i] * column[j] / pivot


@compiled
def forget(matrix: Floats, right: Floats, unknown: int) -> None:
    direction = np.zeros(len(right))
    direction[unknown] = 1.0
    eliminate(matrix, right, direction)
    right[unknown] = 0.0
    for i in range(len(right)):
        matrix[i, unknown] = matrix[unknown, i] = 0.0


@compiled
def recall(memory: Normals, rows: Records) -> Normals:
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


def _as_normals(values: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    right, matrix = solve_symmetric(covariance, values)
    return matrix, right


class Update:
    """One epoch's estimate of the position and the float ambiguities, beside the memory's `prior` for the same.

    With `pinned`, known integers had a say in that position; else it is the code's.
    """

    def __init__(self, prior: Normals, values: Floats, covariance: Floats, pinned: bool) -> None:
        self.prior, self._values, self._covariance, self.pinned = prior, values, covariance, pinned
        self.position_variance_m2 = float(covariance[0, 0] + covariance[1, 1] + covariance[2, 2])
        self.base_share = 0.0
        """How much of that variance is the base's noise."""
        self.rows: Records | None = None
        """A copy of the rows, if they are to be adjusted again for the long run."""
        self.jumps = 0
        """Ambiguities that no longer agreed with their past."""
        self.innovations: tuple[Floats, Floats] | None = None
        """How far this epoch pulls each ambiguity from the memory, weighted, and the variance of that."""
        self.remembered_shares: Floats | None = None
        """How much of what is known of each ambiguity is the memory's."""

    @property
    def position_m2(self) -> Floats:
        """The covariance of the position by this epoch alone."""
        return self._covariance[:3, :3].copy()

    @cached_property
    def _normals(self) -> tuple[Floats, Floats]:
        return _as_normals(self._values, self._covariance)

    def combine(self) -> tuple[Floats, Floats]:
        """The estimate with the prior, less each unknown whose w-test says that it has jumped."""
        prior = self.prior
        if not prior.matrix.any():
            return self._values, self._covariance.copy()
        matrix, right = self._normals
        while True:
            values, covariance = solve_symmetric(matrix + prior.matrix, right + prior.right)
            misfit, known = prior.right - prior.matrix @ values, prior.matrix.diagonal()
            variance = known - np.einsum("ij,ij->i", prior.matrix @ covariance, prior.matrix)
            self.innovations = self.innovations or (misfit[3:], variance[3:])
            squares = misfit**2 / np.maximum(variance, 1e-6 * known + 1e-9)
            worst = int(squares.argmax())
            if not squares[worst] > JUMP_SIGMAS**2:
                self.remembered_shares = (np.maximum(known, 0.0) / (known + matrix.diagonal()))[3:]
                return values, covariance
            for unknown in range(3) if worst < 3 else (worst,):
                forget(prior.matrix, prior.right, unknown)
            self.jumps += worst >= 3

    def remember(self, kept: float, phase_weight: float, code_weight: float, at_rest: bool) -> Normals:
        """The next memory: the share `kept` of the prior, and this epoch for what its code and its phase are worth."""
        matrix, right = (phase_weight * part for part in self._normals)
        if not self.pinned:
            # The position is all that the code adds, so its weight can differ from that of the rest.
            position_matrix, position_right = _as_normals(self._values[:3], self.position_m2)
            matrix[:3, :3] += (code_weight - phase_weight) * position_matrix
            right[:3] += (code_weight - phase_weight) * position_right
        return self._add(kept, matrix, right, at_rest)

    def remember_instead(self, kept: float, values: Floats, covariance: Floats, at_rest: bool) -> Normals:
        """The same, with another estimate from this epoch, at its full weight."""
        return self._add(kept, *_as_normals(values, covariance), at_rest)

    def _add(self, kept: float, matrix: Floats, right: Floats, at_rest: bool) -> Normals:
        memory = Normals(kept * self.prior.matrix + matrix, kept * self.prior.right + right, self.prior.arcs)
        if not np.isfinite(memory.right).all():
            return no_memory()
        for axis in range(0 if at_rest else 3):
            forget(memory.matrix, memory.right, axis)
        return memory


def release_datum(memory: Normals, arcs: Ints) -> None:
    """The pivot of these ambiguities is gone: keep their differences and forget their common level."""
    direction = np.zeros(len(memory.right))
    direction[3:] = (memory.arcs[:, None] == arcs).any(axis=1)
    eliminate(memory.matrix, memory.right, direction)
