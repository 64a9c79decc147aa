"""Which of a user's float ambiguities may be taken as integers."""

from math import inf, log, nan
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Bools, Floats, Ints
from pipeline.estimator.integer_search import (
    MAX_SEARCH_STEPS,
    SINGULAR_VARIANCE,
    Decorrelated,
    bootstrap_success_rate,
    decorrelate,
    search,
)

LEAST_SUCCESS_RATE = 0.5
LOG_ODDS_FOR_ALL = 4.5
LOG_ODDS_FOR_WEAKNESS = 3.0
"""Times the failure rate, on top: in a weak model the best vector has more rivals than the second."""
LOG_ODDS_FOR_PART = 7.5
"""Trying one subset after another gives a wrong vector more chances."""
LOG_ODDS_TO_KEEP = 2.5
"""For integers that passed at the last epoch."""
NOISE_CONFIDENCE = 10.0
"""The degrees of freedom with which the stated noise is believed."""
WORST_FIT = 4.0
"""The residual test: the best vector's distance per ambiguity."""
MOST_ATTEMPTS = 8
SELF_EVIDENT = 40
"""So many phases confirm each other whatever the code says."""
LOG_ODDS_OF_THE_REST = -1.0


class Attempt(NamedTuple):
    ratio: float = nan
    success_rate: float = nan
    log_odds: float = 0.0
    misfit: float = nan
    """The best vector's distance per ambiguity; about one if the noise model is right."""
    subset: Ints | None = None
    """The ambiguities that passed, if any did."""
    integers: Floats | None = None

    def refused(self) -> "Attempt":
        return self._replace(subset=None, integers=None)


NO_ATTEMPT = Attempt()


def choose_integers(
    estimate: Floats, covariance: Floats, candidates: Ints, least: int, earlier: Floats, by_channel: Bools, doubt: float
) -> Attempt:
    """Fix as many of `candidates`, which come best first, as pass; at least `least`.

    Where the two nearest vectors differ in a few places, those are left float; else the worst candidates are.
    `earlier` holds the integers that passed at the last epoch, and NaN for the rest. `by_channel` marks GLONASS's
    FDMA ambiguities, which may be biased all together, and are the first to go. `doubt` raises the odds that are
    asked of a fix that leans on the code.
    """
    subset, first, whole = candidates, None, len(candidates)
    for _ in range(MOST_ATTEMPTS):
        if len(subset) < least:
            break
        attempt, disputed = _search(estimate, covariance, subset)
        if attempt.integers is not None:
            needed = LOG_ODDS_FOR_PART if len(subset) < whole and least > 1 else LOG_ODDS_FOR_ALL
            needed += doubt * max(1 - len(subset) / SELF_EVIDENT, 0.0) * (least > 1)
            same = attempt.integers == earlier[subset]
            if same.sum() >= least and (same | np.isnan(earlier[subset])).all():
                # New ambiguities in dispute get no credit from the old ones.
                needed = LOG_ODDS_TO_KEEP if same[disputed].any() else LOG_ODDS_FOR_ALL
            if attempt.log_odds >= needed + LOG_ODDS_FOR_WEAKNESS * (1 - attempt.success_rate):
                if least == 1 or _rest_agree(estimate, covariance, attempt, candidates[~by_channel[candidates]]):
                    return attempt
                return attempt.refused()
        first = first or attempt.refused()
        if least > 1 and by_channel[subset].any() and (~by_channel[subset]).sum() >= least:
            subset = subset[~by_channel[subset]]
            whole = len(subset)
        elif disputed.any() and (disputed.sum() <= len(subset) / 3 or (least == 1 and not disputed.all())):
            subset = subset[~disputed]
        else:
            subset = subset[: -max(1, len(subset) // 6)]
    return first or NO_ATTEMPT


def _rest_agree(estimate: Floats, covariance: Floats, attempt: Attempt, candidates: Ints) -> bool:
    """Given right integers, the ambiguities that were left out lean towards whole numbers too; given wrong ones, not."""
    subset = attempt.subset
    assert subset is not None and attempt.integers is not None
    rest = np.setdiff1d(candidates, subset) if len(subset) < len(estimate) else subset[:0]
    if len(rest) < 3:
        return True
    link = covariance[subset[:, None], rest]
    gain = np.linalg.solve(covariance[subset[:, None], subset], link).T
    given = estimate[rest] + gain @ (attempt.integers - estimate[subset])
    # E[cos 2πa] is exp(−2π²σ²) about an integer, and zero for a uniform fraction. Long tails halve the former.
    leaning = np.exp(-2 * np.pi**2 * (covariance[rest, rest] - np.einsum("ij,ji->i", gain, link)))
    return bool(np.log1p(0.8 * leaning * np.cos(2 * np.pi * given)).sum() >= LOG_ODDS_OF_THE_REST)


def _search(estimate: Floats, covariance: Floats, subset: Ints) -> tuple[Attempt, Bools]:
    """The best vector, if the model is strong enough and it fits; and where the second best differs from it."""
    reduced, size = Decorrelated(*decorrelate(covariance[subset[:, None], subset])), len(subset)
    success_rate, best, second = bootstrap_success_rate(reduced.variances), inf, inf
    if success_rate >= LEAST_SUCCESS_RATE and reduced.variances.min() > SINGULAR_VARIANCE:
        centre = reduced.forward @ estimate[subset]
        found, (best, second) = search(centre, reduced.lower, reduced.variances, MAX_SEARCH_STEPS)
    if second == inf:
        return Attempt(success_rate=success_rate), np.zeros(size, bool)
    integers = found @ reduced.basis
    # The odds of the best vector against the second when the scale of the noise is itself uncertain (Student's t).
    # This is the ratio test for many ambiguities, and the difference test for few.
    log_odds = (size + NOISE_CONFIDENCE) / 2 * log((second + NOISE_CONFIDENCE) / (best + NOISE_CONFIDENCE))
    attempt = Attempt(
        min(float(second / max(best, 1e-9)), 999.9), success_rate, log_odds, best / size, subset, integers[0]
    )
    return attempt if best <= WORST_FIT * size + 6 else attempt.refused(), integers[0] != integers[1]
