"""One user's part in one epoch's joint least squares, for what only a few users need."""

import numpy as np

from cognss.pipeline.arrays import Floats, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.adjustment.batch import ALONE, POOLED, spread_m2, stored_fit
from cognss.pipeline.estimator.adjustment.least_squares import NOTHING_SHARED, Fit, Shared, solve
from cognss.pipeline.estimator.adjustment.outliers import Phases
from cognss.pipeline.estimator.adjustment.pool import Pool
from cognss.pipeline.estimator.adjustment.users import Adjustments
from cognss.pipeline.estimator.rows import GRADIENT, IONOSPHERE, NO_ERRORS


class Adjustment:
    """A view of user `r` among `adjustments`."""

    __slots__ = ("_all", "errors", "r", "rows")

    def __init__(self, adjustments: Adjustments, r: int) -> None:
        self._all, self.r, self.rows, self.errors = adjustments, r, adjustments.rows_of(r), adjustments.errors[r]

    @property
    def phases(self) -> Phases[int]:
        return Phases(*self._all.batch.phases[self.r].tolist())

    @property
    def position_weight(self) -> float:
        return float(self._all.users["position_weight"].item(self.r))

    @property
    def pool(self) -> Pool | None:
        return self._all.pool if self._all.users["pooled"].item(self.r) else None

    @property
    def place(self) -> int:
        return int(self._all.users["place"].item(self.r))

    @property
    def factors(self) -> tuple[float, float]:
        """The variance factors of code and phase that it shows alone."""
        code, phase = self._all.users["factors"][self.r].tolist()
        return code, phase

    @property
    def weakness(self) -> float:
        """The mean of its codes'."""
        return float(self._all.users["weakness"].item(self.r))

    @property
    def fit_alone(self) -> Fit:
        return stored_fit(self._all.batch, self.r, ALONE)

    @property
    def version(self) -> tuple[int, int]:
        """Changes whenever the estimates may have, by more than a trifle."""
        pool = self.pool
        return self._all.users["revisions"].item(self.r), pool.version if pool else 0

    @property
    def _shared(self) -> Shared:
        pool = self.pool
        return pool.shared[self.place] if pool else NOTHING_SHARED

    def position(self) -> tuple[Floats, Floats]:
        """The offset from the linearization point and its covariance, from this epoch and the known integers."""
        offsets_m, covariances_m2 = self._all.positions(np.array([self.r]))
        return offsets_m[self.r].copy(), covariances_m2[self.r].copy()

    def position_and_floats(self) -> tuple[Floats, Floats]:
        """The same, followed by the float ambiguities in cycles; NaN if they are undetermined."""
        alone = self.pool is None
        errors = self._all.batch.errors[self.r, ALONE if alone else POOLED]
        return solve(self.rows, errors, self.position_weight, alone, True, self._shared)

    def ionosphere_share(self) -> float:
        """Of the position's variance alone. In least squares, that is its derivative by the ionosphere's variance."""
        errors, step = self.errors.copy(), 0.01
        errors[[IONOSPHERE, GRADIENT]] *= (1 + step) ** 0.5
        variance_m2 = solve(self.rows, errors, self.position_weight, True, False, NOTHING_SHARED)[1].trace()
        return float(variance_m2 / self._all.users["alone_m2"].item(self.r) - 1) / step

    def noise_variances_m2(self) -> Floats:
        """By row: the user's own, and as much of the base's as the pool leaves."""
        pool = self.pool
        return _noise_variances_m2(self.rows, pool.conditional_variances_m2 if pool else NOTHING_SHARED.mean_m)

    def base_noise_m2(self) -> float:
        """How much of the 3D variance of `position` is what the pool leaves of the base's noise."""
        pool, place = self.pool, self.place
        return spread_m2(self._all.batch, self.r, pool.shared[place], pool.noise_roots_m[place]) if pool else 0.0


@compiled
def _noise_variances_m2(rows: Records, by_slot_m2: Floats) -> Floats:
    variances_m2 = np.empty(len(rows))
    for i in range(len(rows)):
        row = rows[i]
        variances_m2[i] = row.variance_m2 + (by_slot_m2[row.slot] if len(by_slot_m2) else row.base_variance_m2)
    return variances_m2


def adjusted_alone(rows: Records, position_weight: float = 0.0, errors: Floats = NO_ERRORS) -> Adjustment | None:
    """A screened copy of the rows, with all the `errors` between user and reference. None if it is not solvable."""
    adjustments, solvable = Adjustments.of([rows], np.array([position_weight]), errors)
    return Adjustment(adjustments, 0) if len(solvable) else None
