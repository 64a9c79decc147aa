"""Tests of a user's rows: Baarda's w-statistics, outlier weighting, and the variance factor of each kind."""

from math import sqrt
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.estimator.adjustment.least_squares import (
    Fit,
    Shared,
    adjust,
    back_substitute,
    corrected_values,
    lines_by_slot,
    weighted_residuals,
)
from cognss.pipeline.estimator.adjustment.weights import weigh, weighted_variances
from cognss.pipeline.estimator.robust import variance_factor
from cognss.pipeline.estimator.rows import clock_count, is_doubtful
from cognss.pipeline.estimator.tracks import CODE, PHASE

OUTLIER_SIGMAS = 3.5
"""One false alarm in 2,000 rows, near Baarda's own level."""
MOST_MASKED = 5
"""Gross errors that are sought before a large variance factor is believed. Each costs one adjustment."""
LEAST_REDUNDANCY = 1e-4
"""Below this a residual is rounding error."""
GROSS_SIGMAS, LASTING_SIGMAS = 8.0, 3.0
"""A code is reported as biased if it is so far off once, or so far off in its recent mean square. Chance is neither."""
CONFLICT_SIGMAS, CONFLICT_CYCLES = 3.0, 0.05
"""Wrong integers leave most phases off by a tenth of a cycle. Right ones leave 1 σ, a fiftieth of a cycle."""

CROWD = 16.0
"""Where a place knows each shared error so many times better than a user does, M C M is under 1 / 16 of M. Its
diagonal terms then give w to 3%, in a fiftieth of the time.
"""

Count = TypeVar("Count", int, Ints)


class Phases(NamedTuple, Generic[Count]):
    """Of one user, or by user."""

    floats: Count
    fixable: Count
    """Of the floats."""
    fixed: Count
    """Double differences with a sound integer."""
    doubtful: Count


@inner
def screen(
    rows: Records, errors: Floats, position_weight: float
) -> tuple[Fit, tuple[Floats, Floats], tuple[float, float], Phases[int]]:
    """Solve the user alone, weighing down outliers worst first.

    Also gives its position with a root of the covariance, and the variance factors of code and phase that remain.
    """
    nothing, remaining = Shared(np.empty(0), np.empty((0, 0))), len(rows) // 2
    position = nothing.mean_m, nothing.covariance_m2
    code_factor = phase_factor = 1.0
    strict, excesses_m2 = 0, np.empty(len(rows))
    for i in range(len(rows)):
        strict, excesses_m2[i] = strict + (rows[i].kind == CODE), rows[i].excess_m2
    strict = min(strict // 4, MOST_MASKED) + 1
    while True:
        fit = adjust(rows, errors, position_weight, True, False)
        if len(fit.lower) == 0:
            break
        code_factor, phase_factor, suspect = standardize(rows, fit, nothing, nothing.mean_m, 0.0, 0.0)
        remaining -= 1
        if code_factor > 1 and strict > 0:
            # A few large errors smear over the rest, and look like more noise. First try to find them.
            strict -= 1
            weigh_down_worst(rows, 1.0, phase_factor)
            if strict == 0:
                for i in range(len(rows)):
                    rows[i].excess_m2 = excesses_m2[i]
            continue
        if remaining < 0 or not suspect:
            position = back_substitute(fit, nothing, nothing.covariance_m2)
            break
        weigh_down_worst(rows, code_factor, phase_factor)
    return fit, position, (code_factor, phase_factor), _count_phases(rows)


@inner
def standardize(
    rows: Records, fit: Fit, shared: Shared, information: Floats, code_trust: float, phase_trust: float
) -> tuple[float, float, bool]:
    """Fill in each row's `residual` w = sᵢ / √Var(sᵢ) and `precision` Var(sᵢ), with s = M (y − S ĉ).

    Var(s) is M alone, M − M C M for a user inside the pool and M + M C M for one outside it.
    `information` is the diagonal of the place's A; if it is empty, the user is never taken for one of a crowd.
    Returns the variance factors of code and phase, and whether there is an outlier.
    """
    weights, trusts = fit.weights.terms[0], (code_trust, phase_trust)
    residuals, precisions = weighted_residuals(fit, corrected_values(fit, shared))
    spreads, is_in_crowd = np.zeros(len(rows)), len(information) > 0
    for i in range(len(rows) if is_in_crowd else 0):
        if precisions[i] > LEAST_REDUNDANCY * weights[i]:
            slot = fit.slots[i]
            is_in_crowd &= CROWD * precisions[i] <= information[slot]
            spreads[i] = precisions[i] ** 2 * min(shared.covariance_m2[slot, slot], 1 / information[slot])
    if len(shared.mean_m) and not is_in_crowd:
        spreads = _shared_variances(fit, shared.covariance_m2)
    for i in range(len(rows)):
        row = rows[i]
        precision = precisions[i] + (1 - 2 * trusts[row.kind]) * spreads[i]
        if weights[i] > 0 and min(precision, precisions[i]) > LEAST_REDUNDANCY * weights[i]:
            row.precision, row.residual = precision, residuals[i] / sqrt(precision)
        else:
            row.precision = row.residual = 0.0
    code_factor, phase_factor = _variance_factor(rows, CODE), _variance_factor(rows, PHASE)
    return code_factor, phase_factor, _worst(rows, code_factor, phase_factor) >= 0


@inner
def _shared_variances(fit: Fit, covariance_m2: Floats) -> Floats:
    """The diagonal of M C M = W C W − 2 Bᵀ B C W + Bᵀ (B C Bᵀ) B."""
    whitened, slots, count = fit.whitened, fit.slots, len(fit.slots)
    by_slot, result = lines_by_slot(whitened, slots, len(covariance_m2)), np.zeros(count)
    spread = np.dot(by_slot, covariance_m2)
    back = np.dot(np.dot(spread, by_slot.T), whitened)
    line, weighted = np.empty(count), np.empty(count)
    for k in range(len(whitened)):
        for i in range(count):
            line[i] = spread[k, slots[i]]
        weigh(fit.weights, line, weighted)
        for i in range(count):
            result[i] += whitened[k, i] * (back[k, i] - 2 * weighted[i])
    weighted_variances(fit.weights, slots, covariance_m2, result)
    return result


@inner
def _variance_factor(rows: Records, kind: int) -> float:
    squares, count, redundancy = np.empty(len(rows)), 0, 0.0
    for row in rows:
        if row.kind == kind and row.precision > 0:
            squares[count] = row.residual**2
            count += 1
            redundancy += row.precision * (row.variance_m2 + row.excess_m2 + row.base_variance_m2)
    return variance_factor(squares, count, min(redundancy, count))


@inner
def _worst(rows: Records, code_factor: float, phase_factor: float) -> int:
    """The worst outlier, or -1."""
    worst, largest, factors = -1, OUTLIER_SIGMAS**2, (code_factor, phase_factor)
    for i in range(len(rows)):
        if rows[i].residual ** 2 > largest * factors[rows[i].kind]:
            worst, largest = i, rows[i].residual ** 2 / factors[rows[i].kind]
    return worst


@compiled
def weigh_down_worst(rows: Records, code_factor: float, phase_factor: float) -> None:
    """Widen the worst outlier's variance by its squared bias."""
    worst = _worst(rows, code_factor, phase_factor)
    if worst < 0:
        return
    row = rows[worst]
    row.excess_m2 += row.residual**2 / row.precision
    # Rows that cannot be told from the worst one share the blame, so that the covariance shows the doubt.
    for other in rows:
        if other.excess_m2 == 0 and other.residual**2 > 0.999 * row.residual**2 and other.kind == row.kind:
            other.excess_m2 = other.residual**2 / other.precision


@inner
def conflict(rows: Records) -> float:
    """Σ w² of the known phases, if they disagree as a whole with the last test; else zero.

    A row counts for 5 σ at most in that judgement, so that one outlier does not condemn the rest.
    """
    total = capped = cycles2 = count = 0.0
    for row in rows:
        if row.kind == PHASE and row.precision > 0:
            square = row.residual**2
            total, capped, count = total + square, capped + min(square, 25.0), count + 1
            cycles2 += square * row.variance_m2 / row.wavelength_m**2
    return total if capped > CONFLICT_SIGMAS**2 * count and cycles2 > CONFLICT_CYCLES**2 * count else 0.0


@inner
def _count_phases(rows: Records) -> Phases[int]:
    floats = fixable = fixed = doubtful = 0
    has_pivot = np.zeros(clock_count(rows), np.bool_)
    for row in rows:
        if row.kind != PHASE:
            continue
        if row.floating:
            floats += 1
            fixable += row.fixable
        elif is_doubtful(row):
            doubtful += 1
        else:
            fixed += has_pivot[row.clock]
            has_pivot[row.clock] = True
    return Phases(floats, fixable, fixed, doubtful)


@inner
def count_outliers(tracks: Records, rows: Records) -> int:
    """One receiver's measurements that were left out or weighted down."""
    count = 0
    for track in tracks:
        count += track.wild
    for row in rows:
        count += row.excess_m2 > 0 or row.mean_square > LASTING_SIGMAS**2
    return count


@compiled
def biased_satellites(tracks: Records, rows: Records) -> Ints:
    """Those of one receiver whose code is wild, or a gross or a lasting outlier."""
    satellites, count = np.empty(len(rows) + len(tracks), np.int64), 0
    for track in tracks:
        satellites[count] = track.satellite
        count += track.wild
    for row in rows:
        gross = row.excess_m2 > GROSS_SIGMAS**2 * (row.variance_m2 + row.base_variance_m2)
        if row.kind == CODE and (gross or row.mean_square > LASTING_SIGMAS**2):
            satellites[count] = row.satellite
            count += 1
    return satellites[:count]
