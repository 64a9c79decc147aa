"""Small dense kernels. At our sizes, under a hundred rows, plain loops beat a call into LAPACK."""

from math import sqrt

import numpy as np

from pipeline.arrays import Floats
from pipeline.compiled import compiled


@compiled
def cholesky_in_place(matrix: Floats) -> bool:
    """Replace a symmetric matrix, given by its lower triangle, with L. False if it is singular."""
    size = len(matrix)
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = total / matrix[j, j]
            elif total > 1e-13 * matrix[i, i]:
                matrix[i, i] = sqrt(total)
            else:
                return False
        for j in range(i + 1, size):
            matrix[i, j] = 0.0
    return True


@compiled
def solve_lower_in_place(lower: Floats, right: Floats) -> None:
    """Replace the matrix `right` with L⁻¹ `right`."""
    for i in range(len(lower)):
        row = right[i]
        for j in range(i):
            factor, earlier = lower[i, j], right[j]
            if factor != 0:
                for k in range(len(row)):
                    row[k] -= factor * earlier[k]
        scale = 1 / lower[i, i]
        for k in range(len(row)):
            row[k] *= scale


@compiled
def solve_symmetric(matrix: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """The solution and the inverse; NaN if the matrix is singular. Only its lower triangle is read."""
    size = len(vector)
    lower, root = matrix.copy(), np.zeros((size, size))
    solution, inverse = np.zeros(size), np.zeros((size, size))
    for i in range(size):
        root[i, i] = 1.0
    if not cholesky_in_place(lower):
        return np.full(size, np.nan), np.full((size, size), np.nan)
    solve_lower_in_place(lower, root)
    for k in range(size):
        for i in range(k + 1):
            for j in range(k + 1):
                inverse[i, j] += root[k, i] * root[k, j]
    for i in range(size):
        for j in range(size):
            solution[i] += inverse[i, j] * vector[j]
    return solution, inverse


@compiled
def median(values: Floats, count: int) -> float:
    """Of the first `count` values, which it sorts; zero of none. numba's own takes seconds to compile."""
    for i in range(1, count):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return 0.5 * (values[(count - 1) // 2] + values[count // 2]) if count else 0.0
