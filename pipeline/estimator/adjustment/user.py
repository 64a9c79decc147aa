"""One user's part in one epoch's joint least squares."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records, blank_records, whole
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.adjustment.least_squares import NOTHING_SHARED, Fit, Shared, adjust, estimate
from cognss.pipeline.estimator.adjustment.normals import FULL_TRUST, Trust
from cognss.pipeline.estimator.adjustment.outliers import Screened, screen, standardize, weigh_down_worst
from cognss.pipeline.estimator.adjustment.pool import Pool
from cognss.pipeline.estimator.rows import GRADIENT, IONOSPHERE, NO_ERRORS, ROW
from cognss.pipeline.estimator.tracks import PHASE


class Adjustment:
    """Screens `rows` alone, with all the `errors` between user and reference. It changes them in place.

    `position_weight` is the inverse variance with which the user is known to be where they are linearized.
    """

    def __init__(self, rows: Records, position_weight: float = 0.0, errors: Floats = NO_ERRORS) -> None:
        self.rows, self.position_weight, self.errors = rows, position_weight, errors
        self.pool: Pool | None = None
        self.place, self.trust, self._own_errors = 0, FULL_TRUST, errors
        self._revisions = 0
        self._factors = 1.0, 1.0
        self._take(screen(rows, errors, position_weight))

    def _take(self, screened: Screened) -> None:
        self.alone, self.phases, self.solvable = screened, screened.phases, len(screened.fit.lower) > 0
        self._fit = self._factor(with_floats=False) if self.pool else screened.fit
        self._revisions += 1

    def _factor(self, with_floats: bool) -> Fit:
        errors = self._own_errors if self.pool else self.errors
        return adjust(self.rows, errors, self.position_weight, self.pool is None, with_floats)

    @property
    def version(self) -> tuple[int, int]:
        """Changes whenever the estimates may have."""
        return self._revisions, self.pool.solutions if self.pool else 0

    @property
    def _shared(self) -> Shared:
        return self.pool.shared[self.place] if self.pool else NOTHING_SHARED

    def join(self, pool: Pool, place: int = 0, own_errors: Floats = NO_ERRORS, trust: Trust = FULL_TRUST) -> None:
        """`own_errors` are those between the user and its place."""
        self.pool, self.place, self._own_errors, self.trust = pool, place, own_errors, trust
        self._fit = self._factor(with_floats=False)
        if len(self._fit.lower):
            pool.add(self.rows, self._fit, trust, place)
        else:
            self.pool, self._fit = None, self.alone.fit

    def leave(self) -> None:
        if self.pool:
            self.pool.remove(self.rows, self._fit, self.trust, self.place)
            self.pool = None
            self._take(screen(self.rows, self.errors, self.position_weight))

    @contextmanager
    def left_out(self) -> Iterator[None]:
        """Of its pool, for a while."""
        if self.pool:
            self.pool.remove(self.rows, self._fit, self.trust, self.place)
        yield
        if self.pool:
            self.pool.add(self.rows, self._fit, self.trust, self.place)

    def test(self) -> bool:
        """Whether the pool shows an outlier. It sees errors that the shared ones hide from a user alone."""
        if not self.pool:
            return False
        code_factor, phase_factor, suspect = standardize(self.rows, self._fit, self._shared, *self.trust)
        self._factors = code_factor, phase_factor
        return suspect

    def weigh_down_worst(self) -> bool:
        """After a `test`. Returns whether that changed the pool."""
        weigh_down_worst(self.rows, *self._factors)
        return self._revise(self.rows)

    def take_integers(self, subset: Ints, integers: Floats) -> bool:
        """Take some of the float ambiguities as known, unless the residuals then speak against them."""
        trial = blank_records(len(self.rows), ROW)
        _copy_with_integers(self.rows, trial, subset, integers)
        return self._revise(trial)

    def release_integers(self) -> None:
        """Leave only a pivot for each phase clock."""
        trial = whole(self.rows).copy().view(ROW)
        known = np.flatnonzero((trial["kind"] == PHASE) & ~trial["floating"])
        released = np.delete(known, np.unique(trial["clock"][known], return_index=True)[1])
        trial["floating"][released], trial["confirmed"], trial["excess_m2"][known] = True, False, 0.0
        if not self._revise(trial):
            self.leave()

    def _revise(self, rows: Records) -> bool:
        """Take changed rows, unless they leave the position open or put more integers in doubt."""
        screened = screen(rows, self.errors, self.position_weight)
        if not len(screened.fit.lower) or (rows is not self.rows and screened.phases.doubtful > self.phases.doubtful):
            return False
        if self.pool:
            self.pool.remove(self.rows, self._fit, self.trust, self.place)
        whole(self.rows)[:] = whole(rows)
        self._take(screened)
        if self.pool:
            self.pool.add(self.rows, self._fit, self.trust, self.place)
        return True

    def position(self) -> tuple[Floats, Floats]:
        """The offset from the linearization point and its covariance, from this epoch and the known integers."""
        return estimate(self.rows, self._fit, self._shared)

    def position_and_floats(self) -> tuple[Floats, Floats]:
        """The same, followed by the float ambiguities in cycles."""
        fit, size = self._factor(with_floats=True) if self.phases.floats else self._fit, 3 + self.phases.floats
        if not len(fit.lower):
            return np.full(size, np.nan), np.full((size, size), np.nan)
        return estimate(self.rows, fit, self._shared)

    def ionosphere_share(self) -> float:
        """Of the position's variance alone. In least squares, that is its derivative by the ionosphere's variance."""
        errors, step = self.errors.copy(), 0.01
        errors[[IONOSPHERE, GRADIENT]] *= (1 + step) ** 0.5
        fit = adjust(self.rows, errors, self.position_weight, True, False)
        return float(estimate(self.rows, fit, NOTHING_SHARED)[1].trace() / self.alone.variance_m2 - 1) / step

    def noise_variances_m2(self) -> Floats:
        """By row: the user's own, and as much of the base's as the pool leaves."""
        rows = self.rows
        base_m2 = self.pool.conditional_variances_m2[rows["slot"]] if self.pool else rows["base_variance_m2"]
        variances_m2: Floats = rows["variance_m2"] + base_m2
        return variances_m2

    def base_noise_m2(self) -> float:
        """How much of the 3D variance of `position` is what the pool leaves of the base's noise."""
        if not self.pool:
            return 0.0
        with_base = estimate(self.rows, self._fit, Shared(self._shared.mean_m, self.pool.noise_part_m2(self.place)))
        return float(with_base[1].trace() - estimate(self.rows, self._fit, NOTHING_SHARED)[1].trace())


@compiled
def _copy_with_integers(rows: Records, result: Records, subset: Ints, integers: Floats) -> None:
    floats, count = np.empty(len(rows), np.int64), 0
    for i in range(len(rows)):
        result[i], floats[count] = rows[i], i
        count += rows[i].floating
    for k in range(len(subset)):
        row = result[floats[subset[k]]]
        row.floating, row.integer = False, integers[k]
