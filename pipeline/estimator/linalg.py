"""Small dense kernels. At our sizes, under a hundred rows, plain loops beat a call into LAPACK."""

from math import sqrt

import numpy as np

from cognss.pipeline.arrays import Floats
from cognss.pipeline.compiled import compiled, inner

SMALL = 12
"""Up to this size, setting up a vectorized loop costs more than it saves."""
SINGULAR_SHARE = 1e-13
"""Of what was known of an unknown, so little can remain by rounding alone."""


@inner
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@inner
def is_sparse(line: Floats) -> bool:
    """Whether skipping its zeros beats a matrix product, which does a term about four times faster than a loop."""
    used = 0
    for i in range(len(line)):
        used += line[i] != 0
    return 4 * used < len(line)


@inner
def cholesky_in_place(matrix: Floats) -> bool:
    """Replace a symmetric matrix, given by its lower triangle, with L. False if it is singular."""
    size = len(matrix)
    for j in range(size):
        total = matrix[j, j]
        for k in range(j):
            total -= matrix[j, k] ** 2
        if not total > SINGULAR_SHARE * matrix[j, j]:
            return False
        matrix[j, j] = sqrt(total)
        scale = 1 / matrix[j, j]
        for below in range(size - j - 1):
            i = np.uint64(j + 1 + below)
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j], matrix[j, i] = total * scale, 0.0
    return True


@inner
def solve_lower_in_place(lower: Floats, right: Floats) -> None:
    """Replace the matrix `right` with L⁻¹ `right`."""
    columns, line = right.shape[1], np.empty(right.shape[1])
    used = np.empty(len(lower) + 3, np.uint64)
    factors = np.empty(len(lower) + 3)
    for i in range(len(lower)):
        count = 0
        for j in range(i):
            used[count], factors[count] = j, lower[i, j]
            count += lower[i, j] != 0
        scale = 1 / lower[i, i]
        if not count:
            for k in range(columns):
                right[i, k] *= scale
            continue
        for j in range(3):
            used[count + j], factors[count + j] = i, 0.0
        for k in range(columns):
            line[k] = right[i, k]
        # Four earlier lines at a time, since storing the sum costs more than the arithmetic.
        for j in range(0, count, 4):
            a, b, c, d = used[j], used[j + 1], used[j + 2], used[j + 3]
            fa, fb, fc, fd = factors[j], factors[j + 1], factors[j + 2], factors[j + 3]
            for k in range(columns):
                line[k] -= fa * right[a, k] + fb * right[b, k] + fc * right[c, k] + fd * right[d, k]
        for k in range(columns):
            right[i, k] = line[k] * scale


@compiled
def solve_symmetric(matrix: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """The solution and the inverse; NaN if the matrix is singular. Only its lower triangle is read."""
    size = len(vector)
    lower, root, solution = matrix.copy(), np.zeros((size, size)), np.empty(size)
    if not cholesky_in_place(lower):
        return np.full(size, np.nan), np.full((size, size), np.nan)
    if size > SMALL:
        for i in range(size):
            root[i, i] = 1.0
        solve_lower_in_place(lower, root)
        inverse = np.dot(root.T, root)
    else:
        inverse = _invert_small(lower, root)
    for i in range(size):
        solution[i] = dot(inverse[i], vector)
    return solution, inverse


@inner
def _invert_small(lower: Floats, root: Floats) -> Floats:
    """(L Lᵀ)⁻¹ in the place of L, with `root` to hold L⁻¹."""
    size = len(lower)
    for i in range(size):
        root[i, i] = 1 / lower[i, i]
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total -= lower[i, k] * root[k, j]
            root[i, j] = total * root[i, i]
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(i, size):
                total += root[k, i] * root[k, j]
            lower[i, j] = lower[j, i] = total
    return lower
