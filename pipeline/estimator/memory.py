"""What earlier epochs say about one user's float ambiguities, and about its position if it is at rest.

This is an information filter that only ever takes in the likelihood of single epochs, and never tells the pool what it
holds, so nothing is counted twice. An epoch enters with the weight of the independent part of its errors.
"""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Ints, Records
from pipeline.compiled import compiled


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


def release_datum(memory: Normals, arcs: Ints) -> None:
    """The pivot of these ambiguities is gone: keep their differences and forget their common level."""
    direction = np.zeros(len(memory.right))
    direction[3:] = (memory.arcs[:, None] == arcs).any(axis=1)
    eliminate(memory.matrix, memory.right, direction)
