"""One user's part in one epoch's joint estimate."""

from math import sqrt

import numpy as np

from pipeline.arrays import Floats, Records
from pipeline.compiled import compiled
from pipeline.estimator.adjustment import Fit, adjust, likelihood
from pipeline.estimator.dense import solve_symmetric
from pipeline.estimator.fixing import Attempt, choose_integers
from pipeline.estimator.memory import Normals, forget, recall
from pipeline.estimator.pool import FULL_TRUST, Pool
from pipeline.estimator.residuals import DOUBTFUL_INTEGER_CYCLES, screen, standardize, weigh_down_worst
from pipeline.estimator.rows import PHASE

NO_NOISE_M, NO_COVARIANCE_M2 = np.empty(0), np.empty((0, 0))
LEAST_FIXED = 4
"""Double differences in a fix: one more than a position needs, so that a slip shows."""
WIDEST_FIX_M = 0.075
"""The 3D standard deviation past which known integers no longer make a fixed position."""
JUMP_SIGMAS = 4.5
LASTING_BIAS = 0.5
"""The share of a phase's variance that no averaging removes."""


class Member:
    """`screen` it first; if it is `solvable`, `rounds.solve_together` does the rest, and `estimate` gives the result.

    `memory` holds earlier epochs. With `at_rest` it holds the position too.
    """

    def __init__(
        self, rows: Records, position_weight: float = 0.0, memory: Normals | None = None, at_rest: bool = False
    ) -> None:
        self.rows = rows
        self.position_weight = position_weight
        self.memory = memory
        self.at_rest = at_rest
        self.trust = FULL_TRUST
        self.pool: Pool | None = None
        self.attempt = Attempt()
        self.jumped_arcs: list[int] = []
        """Float ambiguities that no longer agreed with their past."""
        self.prior: Normals | None = None
        self.evidence: Normals | None = None
        """The memory and this epoch's likelihood as they were before any new integer was accepted."""
        self.innovations: tuple[Floats, Floats] | None = None
        """How far this epoch pulls each float ambiguity from the memory, weighted, and the variance of that."""
        self.code_position: tuple[Floats, Floats] | None = None
        """The part of `evidence` that is about the position alone, if no known phase has a say in it."""
        self.screen()

    def screen(self) -> None:
        self.solo, code_surge, phase_surge = screen(self.rows, self.position_weight)
        self.fit, self.surges = self.solo, (code_surge, phase_surge)
        self.floats, self.fixable, self.fixed, self.doubtful = count_phases(self.rows)

    @property
    def solvable(self) -> bool:
        return len(self.solo.lower) > 0

    @property
    def newly_fixed(self) -> bool:
        return self.attempt.subset is not None

    def join(self, pool: Pool) -> None:
        self.pool, self.fit = pool, adjust(self.rows, self.position_weight, False, False)
        if not len(self.fit.lower):
            self.pool, self.fit = None, self.solo
        elif self.trust[0]:
            pool.add(self.rows, self.fit, self.trust)

    def _rejoin(self) -> None:
        """After a change to the rows. What the pool was told depends on the old fit alone."""
        if pool := self.pool:
            if self.trust[0]:
                pool.remove(self.rows, self.fit, self.trust)
            self.screen()
            self.join(pool)
        else:
            self.screen()

    def _base_noise(self) -> tuple[Floats, Floats]:
        return (self.pool.noise_m, self.pool.covariance_m2) if self.pool else (NO_NOISE_M, NO_COVARIANCE_M2)

    def test(self) -> None:
        """Test the rows against the pool, which sees errors that the base's noise hides from a user alone."""
        if self.pool:
            standardize(self.rows, self.fit, self.pool.noise_m, self.pool.covariance_m2, *self.trust)

    def reject_outlier(self, scales: tuple[float, float]) -> bool:
        """Weigh down the worst row of the last test, if it is an outlier."""
        if found := weigh_down_worst(self.rows, *scales):
            self._rejoin()
        return found

    def _position(self, fit: Fit, noise_m: Floats, covariance_m2: Floats) -> tuple[Floats, Floats]:
        return solve_symmetric(*likelihood(self.rows, fit, noise_m, covariance_m2))

    def epoch_position(self) -> tuple[Floats, Floats]:
        """The offset from the linearization point and its covariance, from this epoch and the known integers."""
        return self._position(self.fit, *self._base_noise())

    def solo_position(self) -> tuple[Floats, Floats]:
        return self._position(self.solo, NO_NOISE_M, NO_COVARIANCE_M2)

    def base_share(self) -> float:
        """How much of the variance of `epoch_position` is what remains of the base's noise."""
        if not self.pool:
            return 0.0
        own_m2 = self._position(self.fit, NO_NOISE_M, NO_COVARIANCE_M2)[1].trace()
        with_base_m2 = self._position(self.fit, self.pool.noise_m, self.pool.unseen_m2())[1].trace()
        return float((with_base_m2 - own_m2) / self.epoch_position()[1].trace())

    def float_solution(self) -> tuple[Floats, Floats]:
        """Position offset and float ambiguities, with their covariance, from this epoch and the memory."""
        fit = adjust(self.rows, self.position_weight, self.pool is None, True) if self.floats else self.fit
        if not len(fit.lower):
            return np.full(3 + self.floats, np.nan), np.full((3 + self.floats, 3 + self.floats), np.nan)
        matrix, right = likelihood(self.rows, fit, *self._base_noise())
        if self.memory is None:
            covariance = np.linalg.inv(matrix)
            return covariance @ right, covariance
        prior = recall(self.memory, self.rows)
        estimate, covariance = self._combine(matrix, right, prior)
        if not self.newly_fixed:
            self.prior, self.evidence = prior, Normals(matrix, right, prior.arcs)
            self.code_position = None if self.fixed else likelihood(self.rows, self.fit, *self._base_noise())
        return estimate, covariance

    def _combine(self, matrix: Floats, right: Floats, prior: Normals) -> tuple[Floats, Floats]:
        """Add the prior, forgetting each ambiguity whose w-test says that it has jumped."""
        while True:
            covariance = np.linalg.inv(matrix + prior.matrix)
            estimate = covariance @ (right + prior.right)
            if not self.floats:
                return estimate, covariance
            misfit, known = (prior.right - prior.matrix @ estimate)[3:], prior.matrix.diagonal()[3:]
            variance = known - np.einsum("ij,ij->i", prior.matrix[3:] @ covariance, prior.matrix[3:])
            squares = misfit**2 / np.maximum(variance, 1e-6 * known + 1e-9)
            worst = int(squares.argmax())
            self.innovations = self.innovations or (misfit, variance)
            if not squares[worst] > JUMP_SIGMAS**2:
                return estimate, covariance
            forget(prior.matrix, prior.right, 3 + worst)
            self.jumped_arcs.append(int(prior.arcs[worst]))

    def find_integers(self) -> bool:
        """Search and validate, given the pool as it stands. `accept` then takes the integers in."""
        estimate, covariance = self.float_solution()
        if not np.isfinite(estimate[0]):
            return False
        rows, floating = self.rows, self.rows["floating"]
        noise_m2 = rows["variance_m2"] + (self.pool.remaining_m2(rows) if self.pool else rows["base_variance_m2"])
        if self.prior and self.evidence:
            remembered = self.prior.matrix.diagonal()[3:]
            share = LASTING_BIAS * remembered / (remembered + self.evidence.matrix.diagonal()[3:])
            _add_lasting_bias(rows, noise_m2, share, covariance)
        order = np.argsort((noise_m2 + rows["ionosphere_m"] ** 2)[floating], kind="stable")
        least = max(LEAST_FIXED - self.fixed, 1)
        earlier = np.where(rows["confirmed"], rows["integer"], np.nan)[floating]
        attempt = choose_integers(
            estimate[3:], covariance[3:, 3:], order[rows["fixable"][floating][order]], least, earlier
        )
        if attempt.subset is not None:
            # Integers that leave the position loose are easy to get wrong, and worth little.
            chosen = attempt.subset + 3
            link = covariance[chosen, :3]
            given = covariance[:3, :3] - link.T @ np.linalg.solve(covariance[chosen[:, None], chosen], link)
            if given.trace() > WIDEST_FIX_M**2:
                attempt = attempt.refused()
        self.attempt = attempt
        return self.newly_fixed

    def accept(self) -> bool:
        """Take the integers that were found as known, unless the residuals then speak against them."""
        trial = self.rows.copy()
        chosen = np.flatnonzero(trial["floating"])[self.attempt.subset]
        trial["floating"][chosen], trial["integer"][chosen] = False, self.attempt.integers
        screen(trial, self.position_weight)
        if count_phases(trial)[3] > self.doubtful:
            self.attempt = self.attempt.refused()
            return False
        self.rows = trial
        self._rejoin()
        return True

    def estimate(self) -> tuple[Floats, Floats, float, bool]:
        """Position offset, its covariance, the ratio of the bound alone to that together, and whether it is fixed."""
        offset_m, covariance_m2 = self.epoch_position()
        variance_m2 = covariance_m2[0, 0] + covariance_m2[1, 1] + covariance_m2[2, 2]
        gain = sqrt(self.solo_position()[1].trace() / variance_m2) if self.pool else 1.0
        fixed = self.fixed >= LEAST_FIXED and variance_m2 <= WIDEST_FIX_M**2
        if self.memory is not None and (self.at_rest or (self.floats and not (fixed and self.evidence))):
            estimate, covariance = self.float_solution()
            if np.isfinite(estimate[0]) and (self.at_rest or not fixed):
                offset_m, covariance_m2 = estimate[:3], covariance[:3, :3].copy()
                fixed = self.fixed >= LEAST_FIXED and covariance_m2.trace() <= WIDEST_FIX_M**2
        return offset_m, covariance_m2, gain, bool(fixed)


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


@compiled
def count_phases(rows: Records) -> tuple[int, int, int, int]:
    """Float ambiguities, the fixable ones of those, sound fixed double differences, and doubtful integers."""
    floats = fixable = fixed = doubtful = 0
    has_pivot = np.zeros(2 * len(rows), np.bool_)
    for row in rows:
        if row.kind != PHASE:
            continue
        if row.floating:
            floats += 1
            fixable += row.fixable
        elif row.excess_m2 > (DOUBTFUL_INTEGER_CYCLES * row.wavelength_m) ** 2:
            doubtful += 1
        else:
            fixed += has_pivot[row.clock]
            has_pivot[row.clock] = True
    return floats, fixable, fixed, doubtful
