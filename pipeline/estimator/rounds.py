"""The joint estimate of one epoch: pool the users, test them against each other, and fix integers in rounds."""

from collections.abc import Sequence

from cognss.pipeline.estimator.member import Member
from cognss.pipeline.estimator.pool import Pool

OUTLIER_PASSES = 3
FIXING_ROUNDS = 4


def solve_together(members: Sequence[Member], pool: Pool | None) -> None:
    """Leave each member ready for `estimate`, with its rows tested. Without a pool each is solved alone."""
    if pool:
        for member in members:
            member.join(pool)
        pool.solve()
        _reject_outliers(members, pool)
    pending = [member for member in members if member.fixable]
    for _ in range(FIXING_ROUNDS):
        # All search against the same pool, so the order of the users does not matter.
        found = [member for member in pending if member.find_integers()]
        accepted = [member for member in found if member.accept()]
        if not (pool and accepted):
            break
        # A fixed user's code residuals show the base's code noise almost whole, which helps the others.
        pool.solve()
        _reject_outliers(accepted, pool)
        pending = [member for member in pending if not member.newly_fixed]


def _reject_outliers(suspects: Sequence[Member], pool: Pool) -> None:
    for remaining in range(OUTLIER_PASSES, -1, -1):
        suspects = [member for member in suspects if member.test(reject=remaining > 0)]
        if not suspects:
            return
        pool.solve()
