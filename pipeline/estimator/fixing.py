"""Which of a user's float ambiguities may be taken as integers."""

from math import inf, log, nan
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Ints
from pipeline.estimator.integer_search import Decorrelated, bootstrap_success_rate, decorrelate, search

LEAST_SUCCESS_RATE = 0.5
LEAST_LOG_ODDS = 7.0
NOISE_CONFIDENCE = 10.0
"""The degrees of freedom with which the stated noise is believed."""
WORST_FIT = 4.0
"""The residual test: the best vector's distance per ambiguity."""
MOST_ATTEMPTS = 8
SEARCH_STEPS = 20_000


class Attempt(NamedTuple):
    ratio: float = nan
    success_rate: float = nan
    log_odds: float = 0.0
    subset: Ints | None = None
    """The ambiguities that passed, if any did."""
    integers: Floats | None = None


def choose_integers(estimate: Floats, covariance: Floats, candidates: Ints, least: int) -> Attempt:
    """Fix as many of `candidates`, which come best first, as pass; at least `least`.

    Where the two nearest vectors differ in a few places, those are left float; else the worst candidates are.
    """
    subset, first = candidates, None
    for _ in range(MOST_ATTEMPTS):
        if len(subset) < least:
            break
        attempt, disputed = _attempt(estimate[subset], covariance[subset[:, None], subset])
        if attempt.integers is not None:
            return attempt._replace(subset=subset)
        first = first or attempt
        if disputed is not None and (disputed.sum() <= len(subset) / 3 or (least == 1 and not disputed.all())):
            subset = subset[~disputed]
        else:
            subset = subset[: -max(1, len(subset) // 6)]
    return first or Attempt()


def _attempt(estimate: Floats, covariance: Floats) -> tuple[Attempt, np.ndarray | None]:
    """Search and validate; also returns where the two nearest vectors differ."""
    reduced = Decorrelated(*decorrelate(covariance))
    success_rate = bootstrap_success_rate(reduced.variances)
    if success_rate < LEAST_SUCCESS_RATE:
        return Attempt(success_rate=success_rate), None
    found, (best, second) = search(reduced.forward @ estimate, reduced.lower, reduced.variances, SEARCH_STEPS)
    if second == inf:
        return Attempt(success_rate=success_rate), None
    integers, size = found @ reduced.basis, len(estimate)
    ratio = min(second / max(best, 1e-9), 999.9)
    # The odds of the best vector against the second when the scale of the noise is itself uncertain (Student's t).
    # This is the ratio test for many ambiguities, and the difference test for few.
    log_odds = (size + NOISE_CONFIDENCE) / 2 * log((second + NOISE_CONFIDENCE) / (best + NOISE_CONFIDENCE))
    passed = log_odds >= LEAST_LOG_ODDS and best <= WORST_FIT * size + 6
    return Attempt(ratio, success_rate, log_odds, None, integers[0] if passed else None), integers[0] != integers[1]
