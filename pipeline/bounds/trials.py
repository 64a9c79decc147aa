"""The estimator on many single epochs of the paper's model at once.

Once it is settled which users are fixed, the estimator is linear in the measurements. So its matrices are read off
by feeding it unit vectors, and then applied to all trials in one product. Integer searches run trial by trial.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Records
from cognss.pipeline.bounds.network import L1_WAVELENGTH_M
from cognss.pipeline.bounds.sky import Sky
from cognss.pipeline.estimator.adjustment.least_squares import NOTHING_SHARED, adjust, estimate, weighted_residuals
from cognss.pipeline.estimator.adjustment.pool import Pool
from cognss.pipeline.estimator.ambiguities.decorrelation import Decorrelated, bootstrap_success_rate, decorrelate
from cognss.pipeline.estimator.ambiguities.integer_search import MAX_SEARCH_STEPS, search
from cognss.pipeline.estimator.ambiguities.rounds import FIXING_ROUNDS
from cognss.pipeline.estimator.rows import NO_ERRORS, ideal_rows

SURE_RATE, LEAST_RATE, LEAST_RATIO = 0.999, 0.9, 3.0
"""An aiding user's integers are accepted at the sure success rate, or at the least one with this ratio."""


class Setup(NamedTuple):
    """Aided users see the first `shared` satellites, and aiding users the first `seen`."""

    sky: Sky
    shared: int
    seen: int
    aided: int
    aiding: int
    alpha: float
    sigmas_m: tuple[float, ...]
    """Of code, and for RTK of phase."""


class Draw(NamedTuple):
    """Single differences, trials × users × rows, and the truth of the first aided user."""

    aided_m: Floats
    aiding_m: Floats
    position_m: Floats
    integers: Floats


class Outcome(NamedTuple):
    """The first aided user's estimates, by trial."""

    float_position_m: Floats
    position_m: Floats
    integers: Floats


def draw(setup: Setup, trials: int, random: np.random.Generator) -> Draw:
    """Every user has its own position, clocks and integers."""
    sigmas_m, kinds = np.array(setup.sigmas_m), len(setup.sigmas_m)
    base_m = random.standard_normal((trials, 1, len(setup.sky), kinds)) * sigmas_m * setup.alpha**0.5

    def group(users: int, seen: int) -> tuple[Floats, Floats, Floats]:
        positions_m = random.uniform(-10, 10, (trials, users, 3))
        values_m = random.standard_normal((trials, users, seen, kinds)) * sigmas_m - base_m[:, :, :seen]
        values_m += (positions_m @ setup.sky.design()[:seen, :3].T)[..., None]
        values_m += random.uniform(-10, 10, (trials, users, 1, kinds))
        integers = random.integers(-50, 50, (trials, users, seen * (kinds - 1))).astype(np.float64)
        if kinds == 2:
            values_m[..., 1] += L1_WAVELENGTH_M * integers
        return values_m.reshape(trials, users, seen * kinds), positions_m, integers[..., 1:] - integers[..., :1]

    aided_m, positions_m, integers = group(setup.aided, setup.shared)
    return Draw(aided_m, group(setup.aiding, setup.seen)[0], positions_m[:, 0], integers[:, 0])


def user_rows(setup: Setup, values_m: Floats) -> Records:
    """One user's single differences as the estimator takes them."""
    by_kind_m = values_m.reshape(-1, len(setup.sigmas_m)).T
    seen, variances_m2 = np.arange(by_kind_m.shape[1]), np.array(setup.sigmas_m) ** 2
    design = setup.sky.design()[seen, :3]
    return ideal_rows(design, seen, by_kind_m, variances_m2, setup.alpha * variances_m2, L1_WAVELENGTH_M)


def empty_pool(setup: Setup) -> Pool:
    return Pool(np.tile(setup.alpha * np.array(setup.sigmas_m) ** 2, len(setup.sky)))


class _Response:
    """How the estimator answers one kind of user. Its rows are the first slots of the base's noise."""

    def __init__(self, setup: Setup, seen: int, fixed: bool) -> None:
        self.size = seen * len(setup.sigmas_m)
        evidence, states = [], []
        for unit in np.eye(self.size):
            self.rows = user_rows(setup, unit)
            self.rows["floating"] &= not fixed
            self.fit, self._whole = (adjust(self.rows, NO_ERRORS, 0.0, False, floats) for floats in (False, True))
            evidence.append(weighted_residuals(self.fit, self.fit.values_m)[0])
            states.append(estimate(self._whole, NOTHING_SHARED)[0])
        self.to_evidence, self._to_state = np.array(evidence), np.array(states)

    def state(self, values_m: Floats, base_noise_m: Floats) -> Floats:
        """Position and float ambiguities."""
        return (values_m - base_noise_m[:, : self.size]) @ self._to_state

    def ambiguities(self, pool: Pool) -> Decorrelated:
        covariance = estimate(self._whole, pool.shared[0])[1]
        return decorrelate(covariance[3:, 3:].copy())


class TrialSolver:
    """Aiding users fix in rounds. Then the first aided user takes its best integers untested, as in the paper."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._aided = [_Response(setup, setup.shared, fixed) for fixed in (False, True)]
        self._aiding = [_Response(setup, setup.seen, fixed) for fixed in (False, True)]
        self._pool = cache(self._new_pool)

    def solve(self, trials: Draw) -> Outcome:
        aided_m, aiding_m = trials.aided_m.copy(), trials.aiding_m.copy()
        fixed, first_m = np.zeros(aiding_m.shape[:2], np.bool_), aided_m[:, 0]
        if len(self._setup.sigmas_m) == 1:
            position_m = self._aided[False].state(first_m, self._base_noise_m(aided_m, aiding_m, fixed, False))
            return Outcome(position_m, position_m, np.empty((len(first_m), 0)))
        active = np.arange(len(first_m))
        for _ in range(FIXING_ROUNDS):
            active = self._fix_round(aided_m, aiding_m, fixed, active)
        state = self._aided[False].state(first_m, self._base_noise_m(aided_m, aiding_m, fixed, False))
        integers, counts = np.empty_like(state[:, 3:]), fixed.sum(axis=1)
        for count in np.unique(counts).tolist():
            reduced = self._aided[False].ambiguities(self._pool(count, False))
            integers[counts == count] = _search_each(state[counts == count, 3:], reduced)[0]
        first_m[:, 3::2] -= L1_WAVELENGTH_M * integers
        position_m = self._aided[True].state(first_m, self._base_noise_m(aided_m, aiding_m, fixed, True))
        return Outcome(state[:, :3], position_m, integers)

    def _fix_round(self, aided_m: Floats, aiding_m: Floats, fixed: Bools, active: np.ndarray) -> np.ndarray:
        """Take accepted integers out of `aiding_m` and mark them `fixed`. Returns the trials that gained any."""
        base_noise_m = self._base_noise_m(aided_m[active], aiding_m[active], fixed[active], False)
        counts, gained = fixed[active].sum(axis=1), np.zeros(len(active), np.bool_)
        for count in np.unique(counts[counts < self._setup.aiding]).tolist():
            reduced = self._aiding[False].ambiguities(self._pool(count, False))
            rate = bootstrap_success_rate(reduced.variances)
            if rate >= LEAST_RATE:
                at, user = np.nonzero(~fixed[active] & (counts == count)[:, None])
                state = self._aiding[False].state(aiding_m[active[at], user], base_noise_m[at])
                integers, ratios = _search_each(state[:, 3:], reduced)
                passed = (ratios >= LEAST_RATIO) | (rate >= SURE_RATE)
                at, user = at[passed], user[passed]
                aiding_m[active[at], user, 3::2] -= L1_WAVELENGTH_M * integers[passed]
                fixed[active[at], user] = gained[at] = True
        return active[gained]

    def _base_noise_m(self, aided_m: Floats, aiding_m: Floats, fixed: Bools, first_fixed: bool) -> Floats:
        sums_m = [
            (self._aided[first_fixed], aided_m[:, 0]),
            (self._aided[False], aided_m[:, 1:].sum(axis=1)),
            (self._aiding[False], np.einsum("tu,tur->tr", ~fixed, aiding_m)),
            (self._aiding[True], np.einsum("tu,tur->tr", fixed, aiding_m)),
        ]
        noise_m = np.zeros((len(aided_m), len(self._setup.sky) * len(self._setup.sigmas_m)))
        for response, sum_m in sums_m:
            noise_m[:, : response.size] += sum_m @ response.to_evidence
        counts = fixed.sum(axis=1)
        for count in np.unique(counts).tolist():
            noise_m[counts == count] @= self._pool(count, first_fixed).shared[0].covariance_m2
        return noise_m

    def _new_pool(self, aiding_fixed: int, first_fixed: bool) -> Pool:
        setup, pool = self._setup, empty_pool(self._setup)
        responses = [self._aided[first_fixed]] + [self._aided[False]] * (setup.aided - 1)
        responses += [self._aiding[user < aiding_fixed] for user in range(setup.aiding)]
        for response in responses:
            pool.add(response.rows, response.fit)
        pool.solve()
        return pool


def _search_each(estimates: Floats, reduced: Decorrelated) -> tuple[Floats, Floats]:
    """The best integers for each row, and the ratio of the second best distance to the best."""
    found, distances = np.empty_like(estimates), np.empty((len(estimates), 2))
    for at, centre in enumerate(estimates @ reduced.forward.T):
        candidates, distances[at] = search(centre, reduced.lower, reduced.variances, MAX_SEARCH_STEPS)
        found[at] = candidates[0]
    return found @ reduced.basis, distances[:, 1] / np.maximum(distances[:, 0], 1e-12)


def warm_up() -> None:
    """Compile the loops that only a study calls from Python."""
    variances_m2 = np.ones((2, 6))
    rows = ideal_rows(np.vstack([np.eye(3), -np.eye(3)]), np.arange(6), variances_m2, variances_m2, variances_m2, 0.2)
    fit = adjust(rows, NO_ERRORS, 0.0, False, False)
    weighted_residuals(fit, fit.values_m)
    estimate(fit, NOTHING_SHARED)
    Pool(variances_m2.ravel()).add(rows, fit)
    _search_each(np.zeros((1, 2)), decorrelate(np.eye(2)))
