"""Weighted least squares for one user, given the errors c that it shares with others, in a form that is cheap to share.

With L Lᵀ = Gᵀ W G and B = L⁻¹ Gᵀ W, what the user says about c is M = W − Bᵀ B. If c is ĉ with covariance C,

    x̂ = L⁻ᵀ B (y − S ĉ)          Cov(x̂) = L⁻ᵀ (I + B S C Sᵀ Bᵀ) L⁻¹

which is this user's part of the joint estimate and of its Cramér-Rao bound (docs/method.md). The unknowns are in the
order clocks, common errors, position, float ambiguities, so the last rows of L and B serve for the last two.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.estimator.linalg import cholesky_in_place, dot, solve_lower_in_place
from cognss.pipeline.estimator.rows import GRADIENT, IONOSPHERE, TROPOSPHERE, range_variance_m2
from cognss.pipeline.estimator.tracks import CODE, PHASE

COMMON_ERRORS = 4
"""Unknowns with a prior of one that all rows share: troposphere, ionospheric gradient, and a bias of each kind."""
DENSE_COLUMNS = COMMON_ERRORS + 3


class Shared(NamedTuple):
    """S ĉ and S C Sᵀ for the users at one place, by slot."""

    mean_m: Floats
    covariance_m2: Floats


NOTHING_SHARED = Shared(np.empty(0), np.empty((0, 0)))
"""For a user that is solved alone."""


class Fit(NamedTuple):
    weights: Floats
    """3 × rows: w, u and v of W = diag(w) − u uᵀ − v vᵀ, the last two within each satellite's rows."""
    blocks: Ints
    """Where each satellite's rows begin, and then where the last ends. Only that end if u and v are negligible."""
    lower: Floats
    """L. Empty if the unknowns cannot all be determined."""
    whitened: Floats
    """B, unknowns × rows."""
    values_m: Floats
    """y, less the known integers and the bulk of the clocks."""
    position_at: int
    """The place of the position among the unknowns."""


@compiled
def adjust(rows: Records, errors: Floats, position_weight: float, alone: bool, with_floats: bool) -> Fit:
    """Factor the user's normal equations.

    `errors` are those that it does not share, and with `alone` the base's noise is its own too. `position_weight` is
    the inverse variance of a known position.
    Without `with_floats` the phases of unknown ambiguity are left out; they say nothing about anything else.
    """
    count, clocks, floats = len(rows), 0, 0
    for row in rows:
        clocks = max(clocks, row.clock + 1)
        floats += row.floating and with_floats
    position_at = clocks + COMMON_ERRORS
    size = position_at + 3 + floats
    # A row of G has the dense columns, a one for its clock, and its wavelength for its ambiguity if that is unknown.
    dense, ambiguities, column = np.empty((DENSE_COLUMNS, count)), np.empty(count, np.int64), position_at + 3
    for i in range(count):
        row = rows[i]
        dense[0, i], dense[1, i] = errors[TROPOSPHERE] * row.wet_mapping, errors[GRADIENT] * row.ionosphere
        dense[2, i], dense[3, i] = row.bias_m * (row.kind == PHASE), row.bias_m * (row.kind == CODE)
        for axis in range(3):
            dense[COMMON_ERRORS + axis, i] = row.design[axis]
        ambiguities[i] = column if row.floating and with_floats else -1
        column += row.floating and with_floats
    weights, blocks = _weights(rows, errors, alone, with_floats)
    whitened, normal = np.zeros((size, count)), np.zeros((size, size))
    for k in range(DENSE_COLUMNS):
        weigh(weights, blocks, dense[k], whitened[clocks + k])
        for j in range(k + 1):
            normal[clocks + k, clocks + j] = dot(whitened[clocks + k], dense[j])
    _weigh_sparse_columns(rows, ambiguities, weights, blocks, whitened, normal)
    for i in range(count):
        for k in range(clocks, clocks + DENSE_COLUMNS):
            normal[k, rows[i].clock] += whitened[k, i]
            if ambiguities[i] >= 0:
                normal[ambiguities[i], k] += whitened[k, i] * rows[i].wavelength_m
    for k in range(position_at + 3):
        unused_clock = k < clocks and normal[k, k] == 0
        normal[k, k] += position_weight if k >= position_at else 1.0 if k >= clocks or unused_clock else 0.0
    if cholesky_in_place(normal):
        solve_lower_in_place(normal, whitened)
    else:
        normal = np.empty((0, 0))
    return Fit(weights, blocks, normal, whitened, _reduced_values(rows, clocks), position_at)


@inner
def _weigh_sparse_columns(
    rows: Records, ambiguities: Ints, weights: Floats, blocks: Ints, weighted: Floats, normal: Floats
) -> None:
    """The lines of Gᵀ W for clocks and ambiguities, and their part of Gᵀ W G."""
    block = 0
    for i in range(len(rows)):
        block, start, end = block_of(blocks, block, i)
        clock, ambiguity, wavelength_m = rows[i].clock, ambiguities[i], rows[i].wavelength_m
        for j in range(start, end):
            weight = weight_between(weights, i, j)
            weighted[clock, j] += weight
            normal[clock, rows[j].clock] += weight
            if ambiguity >= 0:
                weighted[ambiguity, j] = weight * wavelength_m
                normal[ambiguity, rows[j].clock] += weight * wavelength_m
                if ambiguities[j] >= 0:
                    normal[ambiguity, ambiguities[j]] = weight * wavelength_m * rows[j].wavelength_m


@inner
def _reduced_values(rows: Records, clocks: int) -> Floats:
    """A clock may be 300 km, and would cost the millimetres their digits."""
    values_m, bulk_m = np.empty(len(rows)), np.zeros(clocks)
    for i in range(len(rows)):
        row = rows[i]
        values_m[i] = row.value_m if row.floating else row.value_m - row.wavelength_m * row.integer
        if not row.floating:
            bulk_m[row.clock] = values_m[i]
    for i in range(len(rows)):
        values_m[i] -= bulk_m[rows[i].clock]
    return values_m


@inner
def _weights(rows: Records, errors: Floats, alone: bool, with_floats: bool) -> tuple[Floats, Ints]:
    """Invert diag + p pᵀ + q qᵀ per satellite, for ionosphere and range, by the Sherman-Morrison formula twice."""
    count, satellites, largest = len(rows), 0, 0.0
    weights, blocks = np.zeros((3, count)), np.empty(count + 1, np.int64)
    p, q = np.empty(count), np.empty(count)
    for i in range(count):
        row = rows[i]
        if with_floats or not row.floating:
            weights[0, i] = 1 / (row.variance_m2 + row.excess_m2 + (row.base_variance_m2 if alone else 0.0))
        p[i], q[i] = (
            errors[IONOSPHERE] * row.ionosphere,
            sqrt(range_variance_m2(row.wet_mapping, row.wander_m2_s, errors)),
        )
        largest = max(largest, abs(p[i]), q[i])
        blocks[satellites] = i
        satellites += i == 0 or row.satellite != rows[i - 1].satellite
    if largest == 0:
        satellites = 0
    blocks[satellites] = count
    for block in range(satellites):
        pp, pq, qq = 1.0, 0.0, 1.0
        for i in range(blocks[block], blocks[block + 1]):
            pp += weights[0, i] * p[i] ** 2
            pq += weights[0, i] * p[i] * q[i]
            qq += weights[0, i] * q[i] ** 2
        first_scale, shared, second_scale = 1 / sqrt(pp), pq / pp, 1 / sqrt(qq - pq * pq / pp)
        for i in range(blocks[block], blocks[block + 1]):
            weights[1, i] = weights[0, i] * p[i] * first_scale
            weights[2, i] = weights[0, i] * (q[i] - p[i] * shared) * second_scale
    return weights, blocks[: satellites + 1]


@inner
def block_of(blocks: Ints, block: int, row: int) -> tuple[int, int, int]:
    """The block of a row, given that of the row before, and the range of the rows that W ties to it."""
    if len(blocks) == 1:
        return 0, row, row + 1
    block += row >= blocks[block + 1]
    return block, blocks[block], blocks[block + 1]


@inner
def weight_between(weights: Floats, i: int, j: int) -> float:
    """An entry of W, for two rows of one block."""
    return float((weights[0, i] if i == j else 0.0) - weights[1, i] * weights[1, j] - weights[2, i] * weights[2, j])


@inner
def weigh(weights: Floats, blocks: Ints, vector: Floats, result: Floats) -> None:
    """result = W vector."""
    for i in range(len(vector)):
        result[i] = weights[0, i] * vector[i]
    for block in range(len(blocks) - 1):
        first = second = 0.0
        for i in range(blocks[block], blocks[block + 1]):
            first += weights[1, i] * vector[i]
            second += weights[2, i] * vector[i]
        for i in range(blocks[block], blocks[block + 1]):
            result[i] -= weights[1, i] * first + weights[2, i] * second


@inner
def corrected_values(rows: Records, fit: Fit, shared: Shared) -> Floats:
    """y − S ĉ."""
    values_m = fit.values_m.copy()
    if len(shared.mean_m):
        for i in range(len(rows)):
            values_m[i] -= shared.mean_m[rows[i].slot]
    return values_m


@compiled
def weighted_residuals(fit: Fit, values_m: Floats) -> tuple[Floats, Floats]:
    """M y, and the diagonal of M."""
    weights, whitened = fit.weights, fit.whitened
    residuals, diagonal = np.empty(len(values_m)), np.empty(len(values_m))
    weigh(weights, fit.blocks, values_m, residuals)
    for i in range(len(values_m)):
        diagonal[i] = weights[0, i] - weights[1, i] ** 2 - weights[2, i] ** 2
    for k in range(len(whitened)):
        projection = 0.0
        for i in range(len(values_m)):
            projection += whitened[k, i] * values_m[i]
        for i in range(len(values_m)):
            residuals[i] -= projection * whitened[k, i]
            diagonal[i] -= whitened[k, i] ** 2
    return residuals, diagonal


@inner
def block_precision(fit: Fit, block: int, pattern: Floats) -> float:
    """pᵀ M p, for the part p of `pattern` that lies in one satellite's rows."""
    start, end = fit.blocks[block], fit.blocks[block + 1]
    precision = first = second = 0.0
    for i in range(start, end):
        precision += fit.weights[0, i] * pattern[i] ** 2
        first, second = first + fit.weights[1, i] * pattern[i], second + fit.weights[2, i] * pattern[i]
    precision -= first**2 + second**2
    for k in range(len(fit.whitened)):
        projection = 0.0
        for i in range(start, end):
            projection += fit.whitened[k, i] * pattern[i]
        precision -= projection**2
    return precision


@compiled
def back_substitute(rows: Records, fit: Fit, shared: Shared, gains: Floats) -> tuple[Floats, Floats]:
    """The position and the float ambiguities, and L⁻ᵀ. The zeroed `gains`, unknowns × slots, get K = L⁻ᵀ B S."""
    at, size, slots = fit.position_at, len(fit.lower) - fit.position_at, len(shared.mean_m)
    values_m, lower = corrected_values(rows, fit, shared), fit.lower
    root, result = np.zeros((size, size)), np.empty(size)
    for k in range(size - 1, -1, -1):
        result[k], root[k, k] = dot(fit.whitened[at + k], values_m), 1.0
        for i in range(len(rows) if slots else 0):
            gains[k, rows[i].slot] = fit.whitened[at + k, i]
        for j in range(k + 1, size):
            factor = lower[at + j, at + k]
            result[k] -= factor * result[j]
            for i in range(slots):
                gains[k, i] -= factor * gains[j, i]
            for i in range(size):
                root[k, i] -= factor * root[j, i]
        scale = 1 / lower[at + k, at + k]
        result[k] *= scale
        for i in range(slots):
            gains[k, i] *= scale
        for i in range(size):
            root[k, i] *= scale
    return result, root


def estimate(rows: Records, fit: Fit, shared: Shared) -> tuple[Floats, Floats]:
    """The position and the float ambiguities, with their covariance, from all users' data of this epoch."""
    gains = np.zeros((len(fit.lower) - fit.position_at, len(shared.mean_m)))
    values, root = back_substitute(rows, fit, shared, gains)
    covariance = root @ root.T
    if len(shared.mean_m):
        covariance += gains @ shared.covariance_m2 @ gains.T
    return values, covariance


def solve(
    rows: Records, errors: Floats, position_weight: float, alone: bool, with_floats: bool, shared: Shared
) -> tuple[Floats, Floats]:
    """`adjust` and `estimate`. NaN if the unknowns cannot all be determined."""
    fit = adjust(rows, errors, position_weight, alone, with_floats)
    if len(fit.lower):
        return estimate(rows, fit, shared)
    size = len(fit.whitened) - fit.position_at
    return np.full(size, np.nan), np.full((size, size), np.nan)
