"""One user's part in one epoch's joint estimate."""

from math import sqrt

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records, blank_records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.adjustment import adjust, estimate
from cognss.pipeline.estimator.dense import cholesky_in_place
from cognss.pipeline.estimator.fixing import NO_ATTEMPT, Floating, choose_integers
from cognss.pipeline.estimator.holding import probation_s
from cognss.pipeline.estimator.memory import Evidence, Normals, recall
from cognss.pipeline.estimator.pool import FULL_TRUST, Pool
from cognss.pipeline.estimator.residuals import Screened, screen, standardize, weigh_down_worst
from cognss.pipeline.estimator.rows import PHASE, ROW

NO_NOISE_M, NO_COVARIANCE_M2 = np.empty(0), np.empty((0, 0))
LEAST_FIXED = 4
"""Double differences in a fix: one more than a position needs, so that a slip shows."""
WIDEST_FIX_M = 0.055
"""The 3D standard deviation past which known integers no longer make a fixed position."""
USUAL_WEAKNESS, DOUBT_PER_WEAKNESS = 0.25, 15.0
LASTING_BIAS = 0.5
"""The share of a phase's variance that no averaging removes."""


class Member:
    """If it is `solvable`, `rounds.solve_together` does the work, and `estimate` gives the result.

    `memory` holds earlier epochs; with `at_rest` it holds the position too. `pooled` says that it will join a pool.
    """

    def __init__(
        self,
        rows: Records,
        position_weight: float = 0.0,
        memory: Normals | None = None,
        at_rest: bool = False,
        pooled: bool = False,
    ) -> None:
        self.rows, self.position_weight, self.memory, self.at_rest = rows, position_weight, memory, at_rest
        self.trust = FULL_TRUST
        self.pool: Pool | None = None
        self.attempt = NO_ATTEMPT
        self.evidence: Evidence | None = None
        """The memory and this epoch's estimate as they were before any new integer was accepted."""
        self._pooled = pooled
        self.screen()

    def screen(self) -> None:
        self._take(screen(self.rows, self.position_weight, self._pooled))

    def _take(self, screened: Screened) -> None:
        self.fit, self._alone_m2, self.surges, phases = screened
        self.floats, self.fixable, self.fixed, self.doubtful, self._phase_square = phases
        self.solvable = len(self.fit.lower) > 0

    @property
    def newly_fixed(self) -> bool:
        return self.attempt.subset is not None

    def join(self, pool: Pool) -> None:
        if not self._pooled:
            self._pooled, self.fit = True, adjust(self.rows, self.position_weight, False, False)
        self.pool = pool
        pool.add(self.rows, self.fit, self.trust)

    def _revise(self, rows: Records) -> bool:
        """Take changed rows, unless they leave the position open or put more integers in doubt."""
        screened = screen(rows, self.position_weight, self._pooled)
        if not len(screened[0].lower) or (rows is not self.rows and screened[3][3] > self.doubtful):
            return False
        if self.pool:
            self.pool.remove(self.rows, self.fit, self.trust)
            self.pool.add(rows, screened[0], self.trust)
        self.rows = rows
        self._take(screened)
        return True

    def _base_noise(self) -> tuple[Floats, Floats]:
        return (self.pool.noise_m, self.pool.covariance_m2) if self.pool else (NO_NOISE_M, NO_COVARIANCE_M2)

    def test(self, reject: bool) -> bool:
        """Test the rows against the pool, which sees errors that the base's noise hides from a user alone.

        With `reject`, weigh down the worst outlier. Returns whether that changed the pool.
        """
        if not self.pool:
            return False
        *surges, suspect = standardize(self.rows, self.fit, self.pool.noise_m, self.pool.precisions, *self.trust)
        if not (suspect and reject):
            return False
        weigh_down_worst(self.rows, *surges)
        return self._revise(self.rows)

    def epoch_position(self) -> tuple[Floats, Floats]:
        """The offset from the linearization point and its covariance, from this epoch and the known integers."""
        return estimate(self.rows, self.fit, *self._base_noise())

    def _base_share(self, total_m2: float) -> float:
        """How much of the variance of `epoch_position` is what remains of the base's noise."""
        if not self.pool:
            return 0.0
        own_m2 = estimate(self.rows, self.fit, NO_NOISE_M, NO_COVARIANCE_M2)[1].trace()
        with_base_m2 = estimate(self.rows, self.fit, self.pool.noise_m, self.pool.unseen_m2())[1].trace()
        return float((with_base_m2 - own_m2) / total_m2)

    def float_solution(self) -> tuple[Floats, Floats]:
        """Position offset and float ambiguities, with their covariance, from this epoch and the memory."""
        fit = adjust(self.rows, self.position_weight, self.pool is None, True) if self.floats else self.fit
        if not len(fit.lower):
            return np.full(3 + self.floats, np.nan), np.full((3 + self.floats, 3 + self.floats), np.nan)
        values, covariance = estimate(self.rows, fit, *self._base_noise())
        if self.memory is None:
            return values, covariance
        evidence = Evidence(recall(self.memory, self.rows), values, covariance, bool(self.fixed))
        if not self.newly_fixed:
            self.evidence = evidence
        return evidence.combine()

    def find_integers(self) -> bool:
        """Search and validate, given the pool as it stands. `accept` then takes the integers in."""
        values, covariance = self.float_solution()
        if not np.isfinite(values[0]):
            return False
        rows, floating = self.rows, self.rows["floating"]
        base_m2 = 1 / self.pool.precisions[rows["slot"]] if self.pool else rows["base_variance_m2"]
        noise_m2 = rows["variance_m2"] + base_m2
        if self.evidence and (remembered := self.evidence.remembered_shares) is not None:
            _add_lasting_bias(rows, noise_m2, LASTING_BIAS * remembered, covariance)
        order = np.argsort((noise_m2 + rows["ionosphere_m"] ** 2)[floating], kind="stable")
        least = max(LEAST_FIXED - self.fixed, 1)
        earlier = np.where(rows["confirmed"], rows["integer"], np.nan)[floating]
        candidates = order[rows["fixable"][floating][order]]
        ambiguities = Floating(values[3:], covariance[3:, 3:], candidates, earlier, rows["by_channel"][floating])
        attempt = choose_integers(ambiguities, least, _doubt(rows))
        # Integers that leave the position loose are easy to get wrong, and worth little.
        if attempt.subset is not None and _variance_given(covariance, attempt.subset + 3) > WIDEST_FIX_M**2:
            attempt = attempt.refused()
        self.attempt = attempt
        return self.newly_fixed

    def accept(self) -> bool:
        """Take the integers that were found as known, unless the residuals then speak against them."""
        subset, integers = self.attempt.subset, self.attempt.integers
        assert subset is not None and integers is not None
        trial = blank_records(len(self.rows), ROW)
        _copy_with_integers(self.rows, trial, subset, integers)
        if self.evidence and (len(subset) < self.floats or probation_s(self.attempt) or self.at_rest):
            self.evidence.base_share = self._base_share(self.evidence.position_variance_m2)
        if not self._revise(trial):
            self.attempt = self.attempt.refused()
        return self.newly_fixed

    def estimate(self) -> tuple[Floats, Floats, float, bool]:
        """Position offset, its covariance, the ratio of the bound alone to that together, and whether it is fixed."""
        offset_m, covariance_m2 = self.epoch_position()
        variance_m2 = covariance_m2.item(0) + covariance_m2.item(4) + covariance_m2.item(8)
        gain = sqrt(self._alone_m2 / variance_m2)
        # Phase residuals with a mean square above one show that the epoch is worse than its variances say.
        fixed = self.fixed >= LEAST_FIXED and variance_m2 * max(self._phase_square, 1.0) <= WIDEST_FIX_M**2
        if self.memory is not None and (self.at_rest or (self.floats and not (fixed and self.evidence))):
            values, covariance = self.float_solution()
            if np.isfinite(values[0]) and (self.at_rest or not fixed):
                offset_m, covariance_m2 = values[:3], covariance[:3, :3].copy()
                fixed = self.fixed >= LEAST_FIXED and covariance_m2.trace() <= WIDEST_FIX_M**2
            if self.evidence and not self.newly_fixed:
                self.evidence.base_share = self._base_share(variance_m2)
        return offset_m, covariance_m2, gain, bool(fixed)


@compiled
def _doubt(rows: Records) -> float:
    """Extra log odds where many signals are weak: their codes have long tails, which no variance describes."""
    weakness = codes = 0.0
    for row in rows:
        if row.kind != PHASE:
            weakness, codes = weakness + row.weakness, codes + 1
    return DOUBT_PER_WEAKNESS * max(weakness / codes - USUAL_WEAKNESS, 0.0)


@compiled
def _variance_given(covariance: Floats, known: Ints) -> float:
    """The 3D variance of the position if the `known` unknowns were: the last lines of a Cholesky factor."""
    size = len(known) + 3
    factor = np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            row, column = known[i] if i < size - 3 else size - 1 - i, known[j] if j < size - 3 else size - 1 - j
            factor[i, j] = covariance[row, column]
    if not cholesky_in_place(factor):
        return np.inf
    variance = 0.0
    for i in range(size - 3, size):
        for j in range(size - 3, i + 1):
            variance += factor[i, j] ** 2
    return variance


@compiled
def _copy_with_integers(rows: Records, result: Records, subset: Ints, integers: Floats) -> None:
    floats, count = np.empty(len(rows), np.int64), 0
    for i in range(len(rows)):
        result[i], floats[count] = rows[i], i
        count += rows[i].floating
    for k in range(len(subset)):
        row = result[floats[subset[k]]]
        row.floating, row.integer = False, integers[k]


@compiled
def _add_lasting_bias(rows: Records, noise_m2: Floats, shares: Floats, covariance: Floats) -> None:
    """A remembered ambiguity holds its phase's lasting error, and its pivot's, besides the integer."""
    pivot_weights, floats = np.zeros(2 * len(rows)), np.empty(len(shares), np.int64)
    count = 0
    for i in range(len(rows)):
        row = rows[i]
        if row.floating:
            floats[count] = i
            count += 1
        elif row.kind == PHASE:
            pivot_weights[row.clock] += 1 / (noise_m2[i] + row.excess_m2)
    for i in range(count):
        row = rows[floats[i]]
        covariance[3 + i, 3 + i] += shares[i] * noise_m2[floats[i]] / row.wavelength_m**2
        for j in range(count):
            other = rows[floats[j]]
            if other.clock == row.clock:
                pivot_m2 = sqrt(shares[i] * shares[j]) / pivot_weights[row.clock]
                covariance[3 + i, 3 + j] += pivot_m2 / (row.wavelength_m * other.wavelength_m)
