"""Which of a user's float ambiguities may be taken as integers.

Unless a constant says otherwise, it is tuned for the most fixes with none wrong on the recordings and the cold starts
of docs/accuracy.md. Odds and chances are natural logarithms.
"""

from math import inf, lgamma, log, nan, pi
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints
from cognss.pipeline.estimator.ambiguities.equivariant import Rivals
from cognss.pipeline.estimator.ambiguities.integer_search import (
    MAX_SEARCH_STEPS,
    SINGULAR_VARIANCE,
    Decorrelated,
    bootstrap_success_rate,
    decorrelate,
    search,
)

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
SHARE_THAT_IS_NOISE, LARGEST_SCALE = 1 / 3, 4.0
"""A few ambiguities may be outliers. Where this share must go for the rest to fit, the noise is larger than stated."""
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
MOST_ATTEMPTS, MOST_LEFT_OUT_IN_TURN = 8, 20
"""These bound the time of one epoch."""
SELF_EVIDENT = 40
"""So many phases confirm each other whatever the code says."""
LOG_ODDS_OF_THE_REST = -1.0
"""Without this test of a subset, the recording `laos` has 13 wrong fixes."""


class Attempt(NamedTuple):
    ratio: float = nan
    success_rate: float = nan
    log_odds: float = 0.0
    log_rarity: float = 0.0
    """Minus the log of the chance that ambiguities with random fractions would fit some integers as well."""
    misfit: float = nan
    """The best vector's distance per ambiguity; about one if the noise model is right."""
    subset: Ints | None = None
    """The ambiguities that passed, if any did."""
    integers: Floats | None = None
    rivals: Rivals | None = None

    def refused(self) -> "Attempt":
        return self._replace(subset=None, integers=None)


NO_ATTEMPT = Attempt()


class Floating(NamedTuple):
    """Float ambiguities, in cycles."""

    estimate: Floats
    covariance: Floats
    candidates: Ints
    """Those that may be fixed, best first."""
    earlier: Floats
    """The integers that passed at the last epoch, and NaN for the rest."""
    by_channel: Bools
    """GLONASS's FDMA ambiguities, which may be biased all together, and are the first to go."""
    filtered: bool = False
    """It is a filter's, which will be searched again at the next epoch."""


def choose_integers(floating: Floating, least: int, doubt: float) -> Attempt:
    """Fix as many candidates as pass, and at least `least`; one is enough where a fix stands already.

    Where the two nearest vectors differ in a few places, those are left float; else the worst candidates are.
    `doubt` raises the odds that are asked of a fix that leans on the code.
    """
    estimate, covariance, subset, _, by_channel, _ = floating
    first, whole = None, len(subset)
    for _ in range(MOST_ATTEMPTS):
        if len(subset) < least:
            break
        scale = _noise_scale(first.misfit, 1 - len(subset) / whole) if first and least > 1 else 1.0
        attempt, disputed = _search(estimate, covariance * scale, subset)
        if _passes(attempt, disputed, floating, whole, least, doubt):
            rest = floating.candidates[~by_channel[floating.candidates]]
            if least == 1 or _rest_agree(estimate, covariance, attempt, rest):
                return attempt
            # Not the subset's good fit: that would hide from `Stalls` that the whole set fits nothing.
            return first or attempt.refused()
        if 1 < least < len(subset) == whole <= MOST_LEFT_OUT_IN_TURN and attempt.misfit > POOR_FIT:
            # One strong carrier that is off by a fraction spoils every vector, and nothing points at it.
            tries = (_search(estimate, covariance, np.delete(subset, k)) for k in range(whole))
            without_one, rival = max(tries, key=lambda found: found[0].log_rarity)
            if _passes(without_one, rival, floating, whole, least, doubt + log(whole)):
                return without_one
        first = first or attempt.refused()
        if least > 1 and by_channel[subset].any() and (~by_channel[subset]).sum() >= least:
            subset = subset[~by_channel[subset]]
            whole = len(subset)
        elif disputed.any() and (disputed.sum() <= len(subset) / 3 or (least == 1 and not disputed.all())):
            subset = subset[~disputed]
        else:
            subset = subset[: -max(1, len(subset) // 6)]
    return first or NO_ATTEMPT


def _noise_scale(misfit_of_all: float, share_left_out: float) -> float:
    """On the covariance of a subset, which would else fit only because it was chosen to."""
    if not misfit_of_all > 1:
        return 1.0
    return min(1 + (misfit_of_all - 1) * min(share_left_out / SHARE_THAT_IS_NOISE, 1.0), LARGEST_SCALE)


def _passes(attempt: Attempt, disputed: Bools, floating: Floating, whole: int, least: int, doubt: float) -> bool:
    if attempt.integers is None:
        return False
    earlier = floating.earlier[attempt.subset]
    size, odds, rarity = len(earlier), LOG_ODDS_FOR_ALL, 0.0
    same = attempt.integers == earlier
    if same.sum() >= least and (same | np.isnan(earlier)).all():
        # New ambiguities in dispute get no credit from the old ones.
        odds = LOG_ODDS_TO_KEEP if same[disputed].any() else LOG_ODDS_FOR_ALL
        rarity = LOG_RARITY_TO_KEEP if least > 1 else 0.0
    elif least > 1:
        odds = LOG_ODDS_FOR_PART + LOG_ODDS_FOR_LEFT_OUT * (1 - size / whole) if size < whole else odds
        odds += doubt * max(1 - size / SELF_EVIDENT, 0.0)
        weak = min((1 - attempt.success_rate) / WAITING_FAILURE_RATE, 1.0) * min(max(2 - size / WAITING_SIZE, 0.0), 1.0)
        odds += floating.filtered * LOG_ODDS_FOR_WAITING * weak
        subsets = lgamma(whole + 1) - lgamma(size + 1) - lgamma(whole - size + 1)
        rarity = LOG_RARITY + doubt + min(RARITY_PER_SUBSET * subsets, LOG_RARITY_FOR_PART)
    odds += LOG_ODDS_FOR_WEAKNESS * (1 - attempt.success_rate)
    return attempt.log_odds >= odds and (attempt.log_rarity >= rarity or not rarity)


def _rest_agree(estimate: Floats, covariance: Floats, attempt: Attempt, candidates: Ints) -> bool:
    """Given right integers, the ambiguities that were left out lean towards whole numbers too."""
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
    # That chance is the volume of the ellipsoid through the best vector, which is so however the noise is scaled.
    log_determinant = float(np.log(reduced.variances).sum())
    log_rarity = lgamma(size / 2 + 1) - size / 2 * log(pi * max(best, 1e-9)) - log_determinant / 2
    attempt = Attempt(
        min(float(second / max(best, 1e-9)), 999.9),
        success_rate,
        log_odds,
        log_rarity,
        best / size,
        subset,
        integers[0],
        Rivals(subset, integers, (best, second), log_determinant),
    )
    return attempt if best <= WORST_FIT * size + 6 else attempt.refused(), integers[0] != integers[1]
