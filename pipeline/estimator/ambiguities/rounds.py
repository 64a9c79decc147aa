"""The joint estimate of one epoch: test the users against each other, and fix their integers in rounds."""

from collections.abc import Callable, Sequence

from cognss.pipeline.estimator.adjustment.outliers import conflict
from cognss.pipeline.estimator.adjustment.pool import Pool
from cognss.pipeline.estimator.ambiguities.resolution import Resolution

OUTLIER_PASSES = 3
"""Each user has been screened alone before, so few outliers are left. Each pass solves the pool again."""
FIXING_ROUNDS = 4
"""In the paper's setting, three rounds succeed as often as one joint search (docs/bounds.md)."""
TIE_SHARE = 0.5
"""One wrong helper among three has four times the others' Σ w². Between two, nothing tells which is wrong."""


def reconcile(suspects: Sequence[Resolution], pool: Pool) -> None:
    """Solve the pool, and test users against it until they agree.

    Whole fixes that conflict are released first, the worst first, since they make their neighbours look wrong too.
    """
    passes = OUTLIER_PASSES
    while True:
        pool.solve()
        tested = [(user, user.adjustment.test()) for user in suspects]
        conflicts = [
            (conflict(user.adjustment.rows), user) for user in suspects if user.has_fix and user.adjustment.pool
        ]
        if worst := max((size for size, _ in conflicts), default=0.0):
            for size, user in conflicts:
                if size >= TIE_SHARE * worst:
                    user.release()
            suspects = [user for user in suspects if not user.released]
            continue
        suspects = [
            user for user, has_outlier in tested if has_outlier and passes and user.adjustment.weigh_down_worst()
        ]
        if not suspects:
            return
        passes -= 1


def fix_in_rounds(
    users: Sequence[Resolution], pool: Pool | None, before_round: Callable[[list[Resolution]], None] | None = None
) -> None:
    """Without a pool each is solved alone. `before_round` is told who is about to search."""
    pending = [user for user in users if user.adjustment.phases.fixable and not user.released]
    for _ in range(FIXING_ROUNDS):
        if pending and before_round:
            before_round(pending)
        # All search against the same pool, so the order of the users does not matter.
        found = [user for user in pending if user.search()]
        accepted = [user for user in found if user.accept()]
        if not (pool and accepted):
            break
        # A fixed user shows the base's code noise almost whole, and its atmosphere to millimetres.
        reconcile(accepted, pool)
        pending = [user for user in pending if not (user.newly_fixed or user.released)]
