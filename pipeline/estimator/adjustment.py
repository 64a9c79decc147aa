"""Weighted least squares for one user, given the base's noise n, in a form that is cheap to share.

With L Lᵀ = Gᵀ W G and B = L⁻¹ Gᵀ W, what the user says about n is M = W − Bᵀ B. If n is n̂ with covariance C,

    x̂ = L⁻ᵀ B (y − S n̂)          Cov(x̂) = L⁻ᵀ (I + B S C Sᵀ Bᵀ) L⁻¹

which is this user's part of the joint estimate and of its Cramér-Rao bound (docs/method.md). The unknowns are in the
order clocks, common errors, position, float ambiguities, so the last rows of L and B serve for the last two.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Records
from pipeline.compiled import compiled
from pipeline.estimator.dense import cholesky_in_place, solve_lower_in_place
from pipeline.estimator.rows import COMMON_ERRORS


class Fit(NamedTuple):
    weights: Floats
    """3 × rows: w, u and v of W = diag(w) − u uᵀ − v vᵀ, the last two within each satellite's rows."""
    lower: Floats
    """L. Empty if the unknowns cannot all be determined."""
    whitened: Floats
    """B, unknowns × rows."""
    values_m: Floats
    """y, less the known integers and the bulk of the clocks."""
    position_at: int
    """The place of the position among the unknowns."""


@compiled
def block_end(rows: Records, start: int) -> int:
    """The end of the satellite's rows that begin at `start`."""
    end = start + 1
    while end < len(rows) and rows[end].satellite == rows[start].satellite:
        end += 1
    return end


@compiled
def adjust(rows: Records, position_weight: float, alone: bool, with_floats: bool) -> Fit:
    """Factor the user's normal equations.

    `position_weight` is the inverse variance of a known position. `alone` counts the base's noise as the user's own.
    Without `with_floats` the phases of unknown ambiguity are left out; they say nothing about anything else.
    """
    count, clocks, floats = len(rows), 0, 0
    for row in rows:
        clocks = max(clocks, row.clock + 1)
        floats += row.floating and with_floats
    weights, values_m = _weights(rows, alone, with_floats), _reduced_values(rows, clocks)
    position_at = clocks + COMMON_ERRORS
    size = position_at + 3 + floats
    whitened, normal = np.zeros((size, count)), np.zeros((size, size))
    columns, column = np.full(count, -1), position_at + 3
    for i in range(count):
        row = rows[i]
        whitened[row.clock, i] = 1.0
        for error in range(COMMON_ERRORS):
            whitened[clocks + error, i] = row.common_m[error]
        for axis in range(3):
            whitened[position_at + axis, i] = row.design[axis]
        if row.floating and with_floats:
            columns[i], whitened[column, i] = column, row.wavelength_m
            column += 1
    apply_weights(rows, weights, whitened)
    # Gᵀ W G from the few entries that each row of G has.
    for k in range(size):
        for i in range(count):
            entry, row = whitened[k, i], rows[i]
            if entry != 0:
                normal[k, row.clock] += entry
                for error in range(COMMON_ERRORS):
                    normal[k, clocks + error] += entry * row.common_m[error]
                for axis in range(3):
                    normal[k, position_at + axis] += entry * row.design[axis]
                if columns[i] >= 0:
                    normal[k, columns[i]] += entry * row.wavelength_m
    for k in range(clocks):
        if normal[k, k] == 0:
            normal[k, k] = 1.0
    for k in range(clocks, position_at):
        normal[k, k] += 1.0
    for k in range(position_at, position_at + 3):
        normal[k, k] += position_weight
    if not cholesky_in_place(normal):
        return Fit(weights, np.empty((0, 0)), whitened, values_m, position_at)
    solve_lower_in_place(normal, whitened)
    return Fit(weights, normal, whitened, values_m, position_at)


@compiled
def _reduced_values(rows: Records, clocks: int) -> Floats:
    """A clock may be 300 km, and would cost the millimetres their digits."""
    values_m, bulk_m = np.empty(len(rows)), np.full(clocks, np.nan)
    for i in range(len(rows)):
        row = rows[i]
        values_m[i] = row.value_m if row.floating else row.value_m - row.wavelength_m * row.integer
        if not row.floating and np.isnan(bulk_m[row.clock]):
            bulk_m[row.clock] = values_m[i]
    for i in range(len(rows)):
        if not np.isnan(bulk_m[rows[i].clock]):
            values_m[i] -= bulk_m[rows[i].clock]
    return values_m


@compiled
def _weights(rows: Records, alone: bool, with_floats: bool) -> Floats:
    """Invert diag + p pᵀ + q qᵀ per satellite, by the Sherman-Morrison formula twice."""
    weights = np.zeros((3, len(rows)))
    start = 0
    while start < len(rows):
        end = block_end(rows, start)
        pp, pq, qq = 1.0, 0.0, 1.0
        for i in range(start, end):
            row = rows[i]
            if with_floats or not row.floating:
                weight = 1 / (row.variance_m2 + row.excess_m2 + (row.base_variance_m2 if alone else 0.0))
                weights[0, i] = weight
                pp += weight * row.ionosphere_m**2
                pq += weight * row.ionosphere_m * row.range_m
                qq += weight * row.range_m**2
        first_scale, second_scale = 1 / sqrt(pp), 1 / sqrt(qq - pq * pq / pp)
        for i in range(start, end):
            row = rows[i]
            weights[1, i] = weights[0, i] * row.ionosphere_m * first_scale
            weights[2, i] = weights[0, i] * (row.range_m - row.ionosphere_m * pq / pp) * second_scale
        start = end
    return weights


@compiled
def apply_weights(rows: Records, weights: Floats, vectors: Floats) -> None:
    """Replace each row of `vectors` with W times it."""
    start = 0
    while start < len(rows):
        end = block_end(rows, start)
        for k in range(len(vectors)):
            first = second = 0.0
            for i in range(start, end):
                first += weights[1, i] * vectors[k, i]
                second += weights[2, i] * vectors[k, i]
            for i in range(start, end):
                vectors[k, i] = weights[0, i] * vectors[k, i] - weights[1, i] * first - weights[2, i] * second
        start = end


@compiled
def corrected_values(rows: Records, fit: Fit, base_noise_m: Floats) -> Floats:
    """y − S n̂. An empty n̂ stands for a user that is solved alone."""
    values_m = fit.values_m.copy()
    if len(base_noise_m):
        for i in range(len(rows)):
            values_m[i] -= base_noise_m[rows[i].slot]
    return values_m


@compiled
def weighted_residuals(rows: Records, fit: Fit, values_m: Floats) -> Floats:
    """M y."""
    result = values_m.copy()
    apply_weights(rows, fit.weights, result.reshape((1, len(result))))
    for k in range(len(fit.whitened)):
        line, projection = fit.whitened[k], 0.0
        for i in range(len(rows)):
            projection += line[i] * values_m[i]
        for i in range(len(rows)):
            result[i] -= projection * line[i]
    return result


@compiled
def spread_to_slots(rows: Records, lines: Floats, slots: int) -> Floats:
    """`lines` S."""
    spread = np.zeros((len(lines), slots))
    for i in range(len(rows)):
        slot = rows[i].slot
        for k in range(len(lines)):
            spread[k, slot] = lines[k, i]
    return spread


@compiled
def likelihood(rows: Records, fit: Fit, base_noise_m: Floats, base_covariance_m2: Floats) -> tuple[Floats, Floats]:
    """Normal matrix and right side of the position and the float ambiguities, from all users' data of this epoch."""
    at, size = fit.position_at, len(fit.lower) - fit.position_at
    values_m, lines = corrected_values(rows, fit, base_noise_m), fit.whitened[at:]
    # [Lᵀ, B (y − S n̂)], whitened once more by the Cholesky factor of I + B S C Sᵀ Bᵀ.
    system = np.zeros((size, size + 1))
    for k in range(size):
        projection = 0.0
        for i in range(len(rows)):
            projection += lines[k, i] * values_m[i]
        system[k, size] = projection
        for j in range(k, size):
            system[k, j] = fit.lower[at + j, at + k]
    if len(base_noise_m):
        spread = spread_to_slots(rows, lines, len(base_noise_m))
        widening = np.dot(np.dot(spread, base_covariance_m2), spread.T)
        for k in range(size):
            widening[k, k] += 1.0
        cholesky_in_place(widening)
        solve_lower_in_place(widening, system)
    product = np.dot(system.T, system)
    normal, right = np.empty((size, size)), np.empty(size)
    for k in range(size):
        right[k] = product[size, k]
        for j in range(size):
            normal[k, j] = product[k, j]
    return normal, right
