"""Weighted least squares for one user, given the errors c that it shares with others, in a form that is cheap to share.

With L Lᵀ = Gᵀ W G and B = L⁻¹ Gᵀ W, what the user says about c is M = W − Bᵀ B. If c is ĉ with covariance C,

    x̂ = L⁻ᵀ B (y − S ĉ)          Cov(x̂) = L⁻ᵀ (I + B S C Sᵀ Bᵀ) L⁻¹

which is this user's part of the joint estimate and of its Cramér-Rao bound (docs/method.md). The unknowns are in the
order clocks, common errors, position, float ambiguities, so the last rows of L and B serve for the last two. The
clocks are missing where W eliminates them.
"""

from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled, inner, threaded
from cognss.pipeline.estimator.adjustment.weights import Weights, weigh, weight_between, weights_of
from cognss.pipeline.estimator.linalg import SINGULAR_SHARE, cholesky_in_place, dot, solve_lower_in_place
from cognss.pipeline.estimator.rows import GRADIENT, TROPOSPHERE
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
    weights: Weights
    lower: Floats
    """L. Empty if the unknowns cannot all be determined."""
    whitened: Floats
    """B, unknowns × rows."""
    values_m: Floats
    """y, less the known integers and the bulk of the clocks."""
    slots: Ints
    """S: each row's entry among the shared errors."""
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
    slots = np.empty(count, np.uint64)
    for i in range(count):
        row = rows[i]
        clocks, slots[i] = max(clocks, row.clock + 1), row.slot
        floats += row.floating and with_floats
    weights, is_by_clock = weights_of(rows, errors, clocks, alone, with_floats)
    # A row of G has the dense columns, a one for its clock, and its wavelength for its ambiguity if that is unknown.
    dense, dense_at = _dense_columns(rows, errors), 0 if is_by_clock else clocks
    position_at = dense_at + len(dense) - 3
    size = position_at + 3 + floats
    whitened, normal = np.zeros((size, count)), np.zeros((size, size))
    for k in range(len(dense)):
        weigh(weights, dense[k], whitened[dense_at + k])
        for j in range(k + 1):
            normal[dense_at + k, dense_at + j] = dot(whitened[dense_at + k], dense[j])
    if dense_at:
        _weigh_clocks(rows, weights, dense_at, position_at + 3, whitened, normal)
    if floats:
        _weigh_ambiguities(rows, weights, position_at + 3, whitened, normal)
    for k in range(position_at + 3):
        unused_clock = k < dense_at and normal[k, k] == 0
        normal[k, k] += position_weight if k >= position_at else 1.0 if k >= dense_at or unused_clock else 0.0
    is_regular = cholesky_in_place(normal)
    for axis in range(3):
        # What the clocks leave of a coordinate may be rounding error alone.
        whole, at = 0.0, position_at + axis
        for i in range(count):
            whole += weights.terms[0, i] * dense[len(dense) - 3 + axis, i] ** 2
        is_regular &= not is_by_clock or normal[at, at] ** 2 > SINGULAR_SHARE * whole
    if is_regular:
        solve_lower_in_place(normal, whitened)
    else:
        normal = np.empty((0, 0))
    return Fit(weights, normal, whitened, _reduced_values(rows, clocks), slots, position_at)


@inner
def _dense_columns(rows: Records, errors: Floats) -> Floats:
    """Without those of common errors that no row has."""
    dense, first = np.empty((DENSE_COLUMNS, len(rows))), COMMON_ERRORS
    for i in range(len(rows)):
        row = rows[i]
        dense[0, i], dense[1, i] = errors[TROPOSPHERE] * row.wet_mapping, errors[GRADIENT] * row.ionosphere
        dense[2, i], dense[3, i] = row.bias_m * (row.kind == PHASE), row.bias_m * (row.kind == CODE)
        for axis in range(3):
            dense[COMMON_ERRORS + axis, i] = row.design[axis]
    for k in range(COMMON_ERRORS - 1, -1, -1):
        if dot(dense[k], dense[k]) != 0:
            first -= 1
            for i in range(len(rows) if first != k else 0):
                dense[first, i] = dense[k, i]
    return dense[first:]


@inner
def _weigh_clocks(
    rows: Records, weights: Weights, dense_at: int, floats_at: int, weighted: Floats, normal: Floats
) -> None:
    """Their lines of Gᵀ W, and their part of Gᵀ W G. The blocks are satellites."""
    for i in range(len(rows)):
        clock, block = rows[i].clock, weights.blocks[i]
        for j in range(weights.edges[block], weights.edges[block + 1]):
            weight = weight_between(weights.terms, i, j)
            weighted[clock, j] += weight
            normal[clock, rows[j].clock] += weight
        for k in range(dense_at, floats_at):
            normal[k, clock] += weighted[k, i]


@inner
def _weigh_ambiguities(rows: Records, weights: Weights, floats_at: int, weighted: Floats, normal: Floats) -> None:
    """The same for the floating rows."""
    places, first = np.empty(len(rows), np.int64), floats_at
    for i in range(len(rows)):
        places[i], first = first, first + rows[i].floating
    for i in range(len(rows)):
        if rows[i].floating:
            at, wavelength_m, block = places[i], rows[i].wavelength_m, weights.blocks[i]
            for k in range(floats_at):
                normal[at, k] = weighted[k, i] * wavelength_m
            for j in weights.members[weights.edges[block] : weights.edges[block + 1]]:
                weighted[at, j] = weight_between(weights.terms, i, j) * wavelength_m
                if rows[j].floating:
                    normal[at, places[j]] = weighted[at, j] * rows[j].wavelength_m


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
def corrected_values(fit: Fit, shared: Shared) -> Floats:
    """y − S ĉ."""
    values_m = fit.values_m.copy()
    if len(shared.mean_m):
        for i in range(len(values_m)):
            values_m[i] -= shared.mean_m[fit.slots[i]]
    return values_m


@compiled
def weighted_residuals(fit: Fit, values_m: Floats) -> tuple[Floats, Floats]:
    """M y, and the diagonal of M."""
    terms, whitened = fit.weights.terms, fit.whitened
    residuals, diagonal = np.empty(len(values_m)), np.empty(len(values_m))
    weigh(fit.weights, values_m, residuals)
    for i in range(len(values_m)):
        diagonal[i] = terms[0, i] - terms[1, i] ** 2 - terms[2, i] ** 2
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
    terms, start, end = fit.weights.terms, fit.weights.edges[block], fit.weights.edges[block + 1]
    precision = first = second = 0.0
    for i in range(start, end):
        precision += terms[0, i] * pattern[i] ** 2
        first, second = first + terms[1, i] * pattern[i], second + terms[2, i] * pattern[i]
    precision -= first**2 + second**2
    for k in range(len(fit.whitened)):
        projection = 0.0
        for i in range(start, end):
            projection += fit.whitened[k, i] * pattern[i]
        precision -= projection**2
    return precision


@inner
def back_substitute(fit: Fit, shared: Shared, gains: Floats) -> tuple[Floats, Floats]:
    """The position and the float ambiguities, and L⁻ᵀ. The zeroed `gains`, unless empty, get K = L⁻ᵀ B S."""
    at, size, slots = fit.position_at, len(fit.lower) - fit.position_at, gains.shape[1]
    values_m, lower = corrected_values(fit, shared), fit.lower
    root, result = np.zeros((size, size)), np.empty(size)
    for k in range(size - 1, -1, -1):
        result[k], root[k, k] = dot(fit.whitened[at + k], values_m), 1.0
        for i in range(len(values_m) if slots else 0):
            gains[k, fit.slots[i]] = fit.whitened[at + k, i]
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


@compiled
def estimate(fit: Fit, shared: Shared) -> tuple[Floats, Floats]:
    """The position and the float ambiguities, with their covariance, from all users' data of this epoch."""
    values, root = back_substitute(fit, shared, np.empty((0, 0)))
    if not len(shared.mean_m):
        return values, np.dot(root, root.T)
    by_slot = lines_by_slot(fit.whitened[fit.position_at :], fit.slots, len(shared.mean_m))
    middle = np.dot(np.dot(by_slot, shared.covariance_m2), by_slot.T)
    for i in range(len(middle)):
        middle[i, i] += 1.0
    return values, np.dot(np.dot(root, middle), root.T)


@inner
def lines_by_slot(lines: Floats, slots: Ints, slot_count: int) -> Floats:
    """`lines` S."""
    by_slot = np.zeros((len(lines), slot_count))
    for k in range(len(lines)):
        for i in range(len(slots)):
            by_slot[k, slots[i]] = lines[k, i]
    return by_slot


@threaded
def solve(
    rows: Records, errors: Floats, position_weight: float, alone: bool, with_floats: bool, shared: Shared
) -> tuple[Floats, Floats]:
    """`adjust` and `estimate`. NaN if the unknowns cannot all be determined."""
    fit = adjust(rows, errors, position_weight, alone, with_floats)
    if len(fit.lower):
        return estimate(fit, shared)
    size = len(fit.whitened) - fit.position_at
    return np.full(size, np.nan), np.full((size, size), np.nan)
