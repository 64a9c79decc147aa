"""Tests of a user's rows: Baarda's w-statistics, outlier weighting, and a check of the noise as a whole."""

from math import sqrt

import numpy as np

from cognss.pipeline.arrays import Floats, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.adjustment import Fit, adjust, corrected_values, estimate, weighted_residuals
from cognss.pipeline.estimator.dense import median
from cognss.pipeline.estimator.rows import CODE, PHASE

OUTLIER_SIGMAS = 3.5
DOUBTFUL_INTEGER_CYCLES = 0.3
"""A known phase that is an outlier by this much may have the wrong integer."""
MEDIAN_OF_CHI_SQUARED = 0.4549
MOST_MASKED = 5
LEAST_REDUNDANCY = 1e-4

Screened = tuple[Fit, float, tuple[float, float], tuple[int, int, int, int, float]]
"""A fit, the 3D variance of the position alone, what is left of both surges, and the counts of phases."""


@compiled
def standardize(
    rows: Records, fit: Fit, base_noise_m: Floats, base_precisions: Floats, code_trust: float, phase_trust: float
) -> tuple[float, float, bool]:
    """Fill in each row's `residual` w = sᵢ / √Var(sᵢ) and `precision` Var(sᵢ), with s = M (y − S n̂).

    Var(s) is M alone, M − M C M for a user inside the pool and M + M C M for one outside it. The diagonal of M C M is
    taken as Mᵢᵢ Wᵢᵢ / (1 / R_b + Σ Wᵢᵢ), which is exact for equal skies, and costs no product with C.
    `base_precisions` is the diagonal of Λ. Returns the surges of code and phase, and whether there is an outlier.
    """
    weights, trusts = fit.weights, (code_trust, phase_trust)
    residuals, precisions = weighted_residuals(fit, corrected_values(rows, fit, base_noise_m))
    for i in range(len(rows)):
        row, precision = rows[i], precisions[i]
        if not (weights[0, i] > 0 and precision > LEAST_REDUNDANCY * weights[0, i]):
            row.precision = row.residual = 0.0
            continue
        if len(base_noise_m):
            weight, trust = weights[0, i] - weights[1, i] ** 2 - weights[2, i] ** 2, trusts[row.kind]
            prior = 1 / max(row.base_variance_m2, 1e-30)
            known = prior + max(base_precisions[row.slot] - prior, trust * precision) * weight / precision
            precision *= 1 + (1 - 2 * trust) * weight / known
        row.precision, row.residual = precision, residuals[i] / sqrt(precision)
    code_surge, phase_surge = _surge(rows, int(CODE)), _surge(rows, int(PHASE))
    return code_surge, phase_surge, _worst(rows, code_surge, phase_surge) >= 0


@compiled
def _surge(rows: Records, kind: int) -> float:
    """By what factor most rows of a kind exceed their variance; 1 unless that is significant."""
    squares, count, redundancy = np.empty(len(rows)), 0, 0.0
    for row in rows:
        if row.kind == kind and row.precision > 0:
            squares[count] = row.residual**2
            count += 1
            redundancy += row.precision * (row.variance_m2 + row.excess_m2 + row.base_variance_m2)
    return significant_factor(squares, count, min(redundancy, count))


@compiled
def significant_factor(squares: Floats, count: int, freedom: float) -> float:
    """The variance that the median of the first `count` squares shows, if that is clearly above one; else 1."""
    factor = median(squares, count) / MEDIAN_OF_CHI_SQUARED
    # A variance estimated from a median of ν squares has a relative variance of 5.4 / ν.
    return factor if freedom > 0 and factor > 1 + 4 * sqrt(5.4 / freedom) else 1.0


@compiled
def _worst(rows: Records, code_scale: float, phase_scale: float) -> int:
    """The worst outlier, or -1. The scales multiply the variances."""
    worst, largest, scales = -1, OUTLIER_SIGMAS**2, (code_scale, phase_scale)
    for i in range(len(rows)):
        if rows[i].residual ** 2 > largest * scales[rows[i].kind]:
            worst, largest = i, rows[i].residual ** 2 / scales[rows[i].kind]
    return worst


@compiled
def weigh_down_worst(rows: Records, code_scale: float, phase_scale: float) -> None:
    """Widen the worst outlier's variance by its squared bias."""
    worst = _worst(rows, code_scale, phase_scale)
    if worst < 0:
        return
    row = rows[worst]
    row.excess_m2 += row.residual**2 / row.precision
    # Rows that cannot be told from the worst one share the blame, so that the covariance shows the doubt.
    for other in rows:
        if other.excess_m2 == 0 and other.residual**2 > 0.999 * row.residual**2 and other.kind == row.kind:
            other.excess_m2 = other.residual**2 / other.precision


@compiled
def _count_phases(rows: Records) -> tuple[int, int, int, int, float]:
    """Float ambiguities, the fixable ones of those, sound fixed double differences, and doubtful integers.

    Last comes the mean square of the known phases' residuals.
    """
    squares, tested = 0.0, 0
    floats = fixable = fixed = doubtful = 0
    has_pivot = np.zeros(2 * len(rows), np.bool_)
    for row in rows:
        if row.kind != PHASE:
            continue
        if row.precision > 0:
            squares, tested = squares + (OUTLIER_SIGMAS**2 if row.excess_m2 > 0 else row.residual**2), tested + 1
        if row.floating:
            floats += 1
            fixable += row.fixable
        elif row.excess_m2 > (DOUBTFUL_INTEGER_CYCLES * row.wavelength_m) ** 2:
            doubtful += 1
        else:
            fixed += has_pivot[row.clock]
            has_pivot[row.clock] = True
    return floats, fixable, fixed, doubtful, squares / max(tested, 1)


@compiled
def screen(rows: Records, position_weight: float, pooled: bool) -> Screened:
    """Solve the user alone, weighing down outliers worst first. With `pooled`, the fit is the one for the pool."""
    nothing, remaining, alone_m2 = np.empty(0), len(rows) // 2, np.nan
    code_surge = phase_surge = 1.0
    yes, no = remaining >= 0, remaining < 0  # Literals would compile `adjust` once more for each use.
    strict, excesses_m2 = 0, np.empty(len(rows))
    for i in range(len(rows)):
        strict, excesses_m2[i] = strict + (rows[i].kind == CODE), rows[i].excess_m2
    strict = min(strict // 4, MOST_MASKED) + 1
    while True:
        fit = adjust(rows, position_weight, yes, no)
        if len(fit.lower) == 0:
            break
        code_surge, phase_surge, suspect = standardize(rows, fit, nothing, nothing, 0.0, 0.0)
        remaining -= 1
        if code_surge > 1 and strict > 0:
            # A few large errors smear over the rest, and look like more noise. First try to find them.
            strict -= 1
            weigh_down_worst(rows, 1.0, phase_surge)
            if strict == 0:
                for i in range(len(rows)):
                    rows[i].excess_m2 = excesses_m2[i]
            continue
        if remaining < 0 or not suspect:
            covariance_m2 = estimate(rows, fit, nothing, np.empty((0, 0)))[1]
            alone_m2 = covariance_m2[0, 0] + covariance_m2[1, 1] + covariance_m2[2, 2]
            if pooled:
                fit = adjust(rows, position_weight, no, no)
            break
        weigh_down_worst(rows, code_surge, phase_surge)
    return fit, alone_m2, (code_surge, phase_surge), _count_phases(rows)
