"""Which of a user's float ambiguities may be taken as integers.

Unless a constant says otherwise, it is tuned for the most fixes with none wrong on the recordings and the cold starts
of docs/accuracy.md. Odds and chances are natural logarithms.
"""

from math import cos, exp, inf, lgamma, log, log1p, nan, pi, sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints
from cognss.pipeline.compiled import inner
from cognss.pipeline.estimator.ambiguities.decorrelation import (
    SINGULAR_VARIANCE,
    Transformation,
    best_success_rate,
    bootstrap_success_rate,
    carry_over,
    factor,
    log_product,
    reduce,
)
from cognss.pipeline.estimator.ambiguities.integer_search import MAX_SEARCH_STEPS, search
from cognss.pipeline.estimator.linalg import dot, solve_lower_in_place

LEAST_SUCCESS_RATE = 0.5
"""Below this the best vector is more likely wrong than right."""
LOG_ODDS_FOR_ALL = 4.5
"""Of the best vector against the second: 90 to 1."""
LOG_ODDS_FOR_WEAKNESS = 3.0
"""Times the failure rate, on top: in a weak model the best vector has more rivals than the second."""
LOG_ODDS_FOR_WAITING, WAITING_FAILURE_RATE, WAITING_SIZE = 2.0, 0.05, 8
"""More again where a filter is searched epoch after epoch, and may pass by chance: in full from that failure rate, and
up to so many ambiguities; none for twice as many. Without them, 2 of 48 runs of eight satellites under a base's
lasting noise fix wrongly.
"""
LOG_ODDS_FOR_PART, LOG_ODDS_FOR_LEFT_OUT = 7.5, 4.0
"""Trying one subset after another gives a wrong vector more chances, the more so the larger the share left out.

Without the second, 3 of 180 simulated cold starts at 30 km fix wrongly.
"""
LOG_ODDS_TO_KEEP = 2.5
"""For integers that passed at the last epoch."""
LOG_RARITY, LOG_RARITY_TO_KEEP = 6.0, 3.5
"""Ambiguities with random fractions fit so well once in 400 searches, and once in 33."""
RARITY_PER_SUBSET, LOG_RARITY_FOR_PART = 1.0, 6.0
"""A subset that was chosen because it fits must be that much rarer, by the number of such subsets, up to a limit."""
NOISE_CONFIDENCE = 10.0
"""The degrees of freedom with which the stated noise is believed."""
WORST_FIT = 4.0
"""The residual test: the best vector's distance per ambiguity."""
POOR_FIT = 1.5
"""From here on, an assumption of the model is more likely wrong than the noise unlucky."""
SELF_EVIDENT = 40
"""So many phases confirm each other whatever the code says."""
LOG_ODDS_OF_THE_REST = -1.0
"""Without this test of a subset, the recording `laos` has 13 wrong fixes."""


class Floating(NamedTuple):
    """Float ambiguities, in cycles."""

    estimate: Floats
    covariance: Floats
    arcs: Ints
    earlier: Floats
    """The integers that passed at the last epoch, and NaN for the rest."""
    by_channel: Bools
    """GLONASS's FDMA ambiguities, which may be biased all together, and are the first to go."""
    candidates: Ints
    """Those that may be fixed, best first."""
    filtered: bool
    """It is a filter's, which will be searched again at the next epoch."""


class Trial(NamedTuple):
    """One search. Without a second vector, only `subset` and `success_rate` say anything."""

    subset: Ints
    integers: Floats
    """2 × subset: the best and the second vector."""
    distances: tuple[float, float]
    """Theirs, squared, in units of the covariance."""
    success_rate: float
    log_determinant: float
    log_odds: float
    log_rarity: float
    """Minus the log of the chance that ambiguities with random fractions would fit some integers as well."""
    misfit: float
    """The best vector's distance per ambiguity; about one if the noise model is right."""
    transformation: Transformation
    lower: Floats
    variances: Floats
    scale: float
    """On the covariance that was searched."""


@inner
def try_subset(floating: Floating, subset: Ints, scale: float, start: Transformation, reported: bool) -> Trial:
    """Search, with `scale` on the covariance, if the model is strong enough.

    One that cannot become so is not even decorrelated, unless its success rate is to be `reported`.
    """
    size, largest = len(subset), 0.0
    covariance, arcs, centre = np.empty((size, size)), np.empty(size, np.int64), np.zeros(size)
    for i in range(size):
        arcs[i] = floating.arcs[subset[i]]
        for j in range(size):
            covariance[i, j] = scale * floating.covariance[subset[i], subset[j]]
        largest = max(largest, covariance[i, i])
    reduced = factor(covariance, carry_over(start, arcs, largest))
    lower, variances, forward, basis = reduced
    if reported or best_success_rate(variances) >= LEAST_SUCCESS_RATE:
        reduce(reduced)
    success_rate, integers, best, second = bootstrap_success_rate(variances), np.zeros((2, size)), inf, inf
    is_strong = success_rate >= LEAST_SUCCESS_RATE
    for variance in variances:
        is_strong &= variance > SINGULAR_VARIANCE
    if is_strong:
        for i in range(size):
            for j in range(size):
                centre[i] += forward[i, j] * floating.estimate[subset[j]]
        found, distances = search(centre, lower, variances, MAX_SEARCH_STEPS)
        best, second = distances[0], distances[1]
        for k in range(2 if second < inf else 0):
            for i in range(size):
                for j in range(size):
                    integers[k, j] += found[k, i] * basis[i, j]
    log_odds, log_rarity, misfit, log_volume = 0.0, 0.0, nan, log_product(variances)
    if second < inf:
        # The odds of the best vector against the second when the scale of the noise is itself uncertain (Student's t).
        # This is the ratio test for many ambiguities, and the difference test for few.
        log_odds = (size + NOISE_CONFIDENCE) / 2 * log((second + NOISE_CONFIDENCE) / (best + NOISE_CONFIDENCE))
        # That chance is the volume of the ellipsoid through the best vector, which is so however the noise is scaled.
        log_rarity = lgamma(size / 2 + 1) - size / 2 * log(pi * max(best, 1e-9)) - log_volume / 2
        misfit = best / size
    return Trial(
        subset, integers, (best, second), success_rate, log_volume, log_odds, log_rarity, misfit,
        Transformation(arcs, forward, basis), lower, variances, scale,
    )  # fmt: skip


@inner
def passes(trial: Trial, floating: Floating, whole: int, least: int, doubt: float) -> bool:
    """`whole` is the size of the set that the trial's is a subset of."""
    size, odds, rarity = len(trial.subset), LOG_ODDS_FOR_ALL, 0.0
    if not (trial.distances[1] < inf and trial.distances[0] <= WORST_FIT * size + 6):
        return False
    same = changed = same_in_dispute = 0
    for i in range(size):
        earlier, best = floating.earlier[trial.subset[i]], trial.integers[0, i]
        same, changed = same + (best == earlier), changed + (abs(best - earlier) > 0)
        same_in_dispute += best == earlier and best != trial.integers[1, i]
    if same >= least and not changed:
        # New ambiguities in dispute get no credit from the old ones.
        odds = LOG_ODDS_TO_KEEP if same_in_dispute else LOG_ODDS_FOR_ALL
        rarity = LOG_RARITY_TO_KEEP if least > 1 else 0.0
    elif least > 1:
        odds = LOG_ODDS_FOR_PART + LOG_ODDS_FOR_LEFT_OUT * (1 - size / whole) if size < whole else odds
        odds += doubt * max(1 - size / SELF_EVIDENT, 0.0)
        weak = min((1 - trial.success_rate) / WAITING_FAILURE_RATE, 1.0) * min(max(2 - size / WAITING_SIZE, 0.0), 1.0)
        odds += floating.filtered * LOG_ODDS_FOR_WAITING * weak
        subsets = lgamma(whole + 1.0) - lgamma(size + 1.0) - lgamma(whole - size + 1.0)
        rarity = LOG_RARITY + doubt + min(RARITY_PER_SUBSET * subsets, LOG_RARITY_FOR_PART)
    odds += LOG_ODDS_FOR_WEAKNESS * (1 - trial.success_rate)
    return trial.log_odds >= odds and (trial.log_rarity >= rarity or not rarity)


@inner
def whitened(trial: Trial, by_ambiguity: Floats) -> Floats:
    """D^−½ L⁻¹ Z times the columns of `by_ambiguity`, so that their products are those under the inverse covariance."""
    columns = np.dot(trial.transformation.forward, by_ambiguity)
    solve_lower_in_place(trial.lower, columns)
    result = np.empty((columns.shape[1], len(columns)))
    for i in range(len(columns)):
        for k in range(len(result)):
            result[k, i] = columns[i, k] * sqrt(trial.scale / trial.variances[i])
    return result


@inner
def rest_agree(trial: Trial, floating: Floating) -> bool:
    """Given right integers, the ambiguities that were left out lean towards whole numbers too."""
    subset, is_left, rest, count = (
        trial.subset,
        np.empty(len(floating.arcs), np.bool_),
        np.empty(len(floating.arcs), np.int64),
        0,
    )
    for at in range(len(is_left)):
        is_left[at] = not floating.by_channel[at]
    for at in subset:
        is_left[at] = False
    for at in floating.candidates:
        rest[count] = at
        count += is_left[at]
    if count < 3:
        return True
    links = np.empty((len(subset), count + 1))
    for i in range(len(subset)):
        links[i, count] = trial.integers[0, i] - floating.estimate[subset[i]]
        for k in range(count):
            links[i, k] = floating.covariance[subset[i], rest[k]]
    links, log_odds = whitened(trial, links), 0.0
    for k in range(count):
        given = floating.estimate[rest[k]] + dot(links[k], links[count])
        variance = floating.covariance[rest[k], rest[k]] - dot(links[k], links[k])
        # E[cos 2πa] is exp(−2π²σ²) about an integer, and zero for a uniform fraction. Long tails halve the former.
        log_odds += log1p(0.8 * exp(-2 * pi**2 * variance) * cos(2 * pi * given))
    return log_odds >= LOG_ODDS_OF_THE_REST
