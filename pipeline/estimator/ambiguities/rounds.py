"""The joint estimate of one epoch: test the users against each other, and fix their integers in rounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Ints
from cognss.pipeline.estimator.adjustment.pool import Pool
from cognss.pipeline.estimator.ambiguities.resolution import Resolution
from cognss.pipeline.estimator.ambiguities.resolutions import Resolutions
from cognss.pipeline.parallel import map_searchers

OUTLIER_PASSES = 3
"""Each user has been screened alone before, so few outliers are left. Each pass solves the pool again."""
FIXING_ROUNDS = 4
"""In the paper's setting, three rounds succeed as often as one joint search (docs/bounds.md)."""
TIE_SHARE = 0.5
"""One wrong helper among three has four times the others' Σ w². Between two, nothing tells which is wrong."""
ASSURED_SEARCHES, ASSURED_SHARE = 16, 0.04
"""So many users search at each epoch however late it is, or this share of them if that is more. Each user then has
its turn within 25 epochs.
"""

IsLate = Callable[[], bool]
"""Whether a live service has no time left for more searches."""


def never_late() -> bool:
    return False


class Hooks(NamedTuple):
    before_search: Callable[[Resolution], None] = lambda _: None
    """Once for each unsettled user, before anyone's integers are accepted. It runs on any thread."""
    before_round: Callable[[], None] = lambda: None


NO_HOOKS = Hooks()


def reconcile(resolutions: Resolutions, suspects: Ints, pool: Pool) -> None:
    """Solve the pool, and test users against it until they agree.

    Whole fixes that conflict are released first, the worst first, since they make their neighbours look wrong too.
    """
    passes, adjustments = OUTLIER_PASSES, resolutions.adjustments
    while True:
        pool.solve()
        suspects = adjustments.test(suspects)
        conflicts = adjustments.users["conflict"][suspects] * resolutions.has_fix[suspects]
        if np.count_nonzero(conflicts):
            is_worst = conflicts >= TIE_SHARE * conflicts.max()
            resolutions.release(suspects[is_worst])
            suspects = suspects[~is_worst]
            continue
        suspects = suspects[adjustments.users["has_outlier"][suspects]]
        if not (passes and len(suspects) and len(suspects := suspects[adjustments.weigh_down_worst(suspects)])):
            return
        passes -= 1


def fix_in_rounds(
    resolutions: Resolutions, chosen: Ints, pool: Pool | None, is_late: IsLate = never_late, hooks: Hooks = NO_HOOKS
) -> None:
    """Without a pool each is solved alone. Those that have waited longest go first."""
    users = sorted(resolutions.among(chosen), key=lambda user: -user.searches.put_off)
    assured = set(users[: max(ASSURED_SEARCHES, round(ASSURED_SHARE * len(chosen)))])
    pending = [user for user in users if not user.released]

    def first_search(user: Resolution) -> bool:
        user.is_put_off = user not in assured and is_late()
        user.searches.put_off = user.searches.put_off + 1 if user.is_put_off else 0
        if user.is_put_off:
            return False
        hooks.before_search(user)
        return bool(user.adjustment.phases.fixable) and user.search()

    def search_again(user: Resolution) -> bool:
        return (user in assured or not is_late()) and user.is_outdated() and user.search()

    for number in range(FIXING_ROUNDS if pending else 0):
        if any(user.adjustment.phases.fixable for user in pending):
            hooks.before_round()
        # All search against the same pool, so the order of the users does not matter.
        passed = map_searchers(search_again if number else first_search, pending)
        found = [user for user, has_passed in zip(pending, passed, strict=True) if has_passed]
        if not (found and len(accepted := resolutions.accept(found)) and pool):
            return
        # A fixed user shows the base's code noise almost whole, and its atmosphere to millimetres.
        reconcile(resolutions, accepted, pool)
        pending = [user for user in pending if not (user.newly_fixed or user.released or user.is_put_off)]
        if not (pending := [user for user in pending if user.adjustment.phases.fixable]):
            return
