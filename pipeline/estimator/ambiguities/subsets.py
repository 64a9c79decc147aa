"""Partial fixing: the order in which subsets of a user's ambiguities are tried."""

from math import log

import numpy as np

from cognss.pipeline.arrays import Bools, Ints
from cognss.pipeline.compiled import inner
from cognss.pipeline.estimator.ambiguities.decorrelation import Transformation
from cognss.pipeline.estimator.ambiguities.validation import POOR_FIT, Floating, Trial, passes, rest_agree, try_subset

MOST_ATTEMPTS, MOST_LEFT_OUT_IN_TURN = 8, 20
"""These bound the time of one epoch."""
SHARE_THAT_IS_NOISE, LARGEST_SCALE = 1 / 3, 4.0
"""A few ambiguities may be outliers. Where this share must go for the rest to fit, the noise is larger than stated."""


@inner
def choose_integers(
    floating: Floating, least: int, doubt: float, start: Transformation
) -> tuple[bool, Trial, Transformation]:
    """Fix as many candidates as pass, and at least `least`; one is enough where a fix stands already.

    Where the two nearest vectors differ in a few places, those are left float; else the worst candidates are.
    `doubt` raises the odds that are asked of a fix that leans on the code. There must be `least` candidates.
    Returns whether a trial passed; that one, or else the first; and a `start` for the next epoch.
    """
    subset, whole = floating.candidates, len(floating.candidates)
    first = trial = try_subset(floating, subset, 1.0, start, True)
    for attempt in range(MOST_ATTEMPTS):
        if attempt:
            scale = _noise_scale(first.misfit, 1 - len(subset) / whole) if least > 1 else 1.0
            trial = try_subset(floating, subset, scale, trial.transformation, False)
        if passes(trial, floating, whole, least, doubt):
            if least == 1 or rest_agree(trial, floating):
                return True, trial, first.transformation
            break
        if 1 < least < len(subset) == whole <= MOST_LEFT_OUT_IN_TURN and trial.misfit > POOR_FIT:
            # One strong carrier that is off by a fraction spoils every vector, and nothing points at it.
            without_one = _best_without_one(floating, trial)
            if passes(without_one, floating, whole, least, doubt + log(whole)):
                return True, without_one, first.transformation
        subset, is_new_whole = _next_subset(floating, trial, least)
        whole = len(subset) if is_new_whole else whole
        if len(subset) < least:
            break
    # Not a subset's good fit: that would hide from `Stalls` that the whole set fits nothing.
    return False, first, first.transformation


@inner
def _noise_scale(misfit_of_all: float, share_left_out: float) -> float:
    """On the covariance of a subset, which would else fit only because it was chosen to."""
    if not misfit_of_all > 1:
        return 1.0
    return min(1 + (misfit_of_all - 1) * min(share_left_out / SHARE_THAT_IS_NOISE, 1.0), LARGEST_SCALE)


@inner
def _best_without_one(floating: Floating, trial: Trial) -> Trial:
    best, left_out = trial, np.zeros(len(trial.subset), np.bool_)
    for k in range(len(left_out)):
        left_out[k - 1], left_out[k] = False, True
        found = try_subset(floating, _without(trial.subset, left_out), 1.0, trial.transformation, False)
        if k == 0 or found.log_rarity > best.log_rarity:
            best = found
    return best


@inner
def _next_subset(floating: Floating, trial: Trial, least: int) -> tuple[Ints, bool]:
    """Also whether it counts as a whole set, as that without GLONASS does."""
    subset, size = trial.subset, len(trial.subset)
    by_channel, disputed = np.empty(size, np.bool_), np.empty(size, np.bool_)
    for i in range(size):
        by_channel[i], disputed[i] = floating.by_channel[subset[i]], trial.integers[0, i] != trial.integers[1, i]
    others, undisputed = _without(subset, by_channel), _without(subset, disputed)
    if 1 < least <= len(others) < size:
        return others, True
    if len(undisputed) < size and (3 * len(undisputed) >= 2 * size or (least == 1 and len(undisputed) > 0)):
        return undisputed, False
    return subset[: size - max(1, size // 6)], False


@inner
def _without(subset: Ints, left_out: Bools) -> Ints:
    kept, count = np.empty(len(subset), np.int64), 0
    for i in range(len(subset)):
        kept[count] = subset[i]
        count += not left_out[i]
    return kept[:count]
