"""The paper's dense estimator beside ours, on one epoch of C-DGNSS: python -m benchmarks.dense"""

import timeit

import numpy as np
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

from cognss.pipeline.arrays import Floats
from cognss.pipeline.estimator.adjustment.pool import Pool
from cognss.pipeline.estimator.adjustment.users import Adjustments
from cognss.pipeline.estimator.rows import NO_ERRORS, ideal_rows

SATELLITES = 30
USER_VARIANCE_M2, BASE_VARIANCE_M2 = 0.25, 2.25


def dense(design: Floats, values_m: Floats) -> Floats:
    users = len(values_m)
    stacked = block_diag(*[np.column_stack([design, np.ones(SATELLITES)])] * users)
    covariance_m2 = np.kron(USER_VARIANCE_M2 * np.eye(users) + BASE_VARIANCE_M2, np.eye(SATELLITES))
    weighted = np.linalg.solve(covariance_m2, stacked)
    return (np.linalg.inv(stacked.T @ weighted) @ weighted.T @ values_m.ravel()).reshape(users, 4)[:, :3]


def pooled(design: Floats, values_m: Floats) -> Floats:
    own_m2, base_m2 = np.full((1, SATELLITES), USER_VARIANCE_M2), np.full((1, SATELLITES), BASE_VARIANCE_M2)
    all_rows = [ideal_rows(design, np.arange(SATELLITES), values[None], own_m2, base_m2) for values in values_m]
    adjustments, users = Adjustments.of(all_rows, np.zeros(len(all_rows)), NO_ERRORS)
    adjustments.join(pool := Pool(base_m2[0]), users, np.zeros_like(users), NO_ERRORS, np.ones(2))
    pool.solve()
    return adjustments.positions(users)[0]


def compare(users: int) -> str:
    random = np.random.default_rng(users)
    design = random.normal(size=(SATELLITES, 3))
    design /= np.linalg.norm(design, axis=1)[:, None]
    values_m = random.uniform(-0.5, 0.5, (users, SATELLITES))  # No outliers, which only ours would weigh down.
    difference_m = np.abs(dense(design, values_m) - pooled(design, values_m)).max()
    dense_s, pooled_s = (
        min(timeit.repeat(lambda solve=solve: solve(design, values_m), number=1, repeat=2))  # type: ignore[misc]
        for solve in (dense, pooled)
    )
    return (
        f"dense against pooled, {users} users: {dense_s * 1e3:.0f} ms / {pooled_s * 1e3:.1f} ms"
        f" = {dense_s / pooled_s:.0f}; they differ by {difference_m:.0e} m"
    )


def main() -> None:
    with threadpool_limits(1):
        for users in (10, 50, 200):
            print(compare(users), flush=True)


if __name__ == "__main__":
    main()
