"""The paper's experiments."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import brentq

from cognss.pipeline.arrays import Floats
from cognss.pipeline.bounds.network import NetworkBound, Observer, double_differences
from cognss.pipeline.bounds.sky import Sky, rms_3d_m
from cognss.pipeline.bounds.success import fix_probability
from cognss.pipeline.bounds.trials import Setup, TrialSolver, draw
from cognss.pipeline.bounds.two_clusters import TwoClusters

MASK_DEG = 20.0
SHARED = 4
SEEN = (8, 14, 19)
ALPHAS = (0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0)
DGNSS_AIDING = (0, 1, 2, 5, 10, 20, 50, 100)
RTK_AIDING = (0, 1, 5, 25)
RTK_CODE_SIGMAS_M = (0.005, 0.01, 0.014, 0.02, 0.025, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1, 0.15, 0.2, 0.3, 0.5, 1.0)
PHASE_OVER_CODE = 0.01
BATCH_TRIALS = 2_500


class DgnssPoint(NamedTuple):
    """The estimator's 3D RMS error, then the bounds."""

    varied: str
    aiding_satellites: int
    aiding_users: int
    alpha: float
    rms_m: float
    alone_m: float
    cooperative_m: float
    many_users_m: float
    ideal_visibility_m: float
    ideal_m: float


class RtkPoint(NamedTuple):
    aiding_users: int
    code_sigma_m: float
    rms_m: float
    float_rms_m: float
    """Before the aided user's own integers are fixed."""
    float_bound_m: float
    fixed_bound_m: float
    success_rate: float
    success_lower: float
    """With the aiding users float."""
    success_upper: float
    """With the aiding users fixed."""


def sky_with_gdop(count: int, gdop: float) -> Sky:
    """The first four satellites have this GDOP: one nearly overhead, and three around it. The rest lie at random."""
    random = np.random.default_rng(count)
    azimuths_deg = random.uniform(0, 360, count)
    elevations_deg = np.degrees(np.arcsin(random.uniform(np.sin(np.radians(MASK_DEG)), 1, count)))

    def sky(ring_deg: float) -> Sky:
        azimuths_deg[:SHARED], elevations_deg[:SHARED] = (70, 10, 130, 250), (86, ring_deg, ring_deg, ring_deg)
        return Sky(azimuths_deg, elevations_deg)

    return sky(brentq(lambda ring_deg: sky(ring_deg).gdop(range(SHARED)) - gdop, MASK_DEG, 60))


def rtk_setup(aiding: int, code_sigma_m: float) -> Setup:
    return Setup(sky_with_gdop(8, 2.97), SHARED, 8, 1, aiding, 1.0, (code_sigma_m, PHASE_OVER_CODE * code_sigma_m))


def experiments(trials: int, seed: int) -> list[Callable[[], DgnssPoint | RtkPoint]]:
    """Each point of the study, ready to run with random numbers of its own."""
    sky = sky_with_gdop(max(SEEN), 2.5)
    cases = [("alpha", 10, alpha) for alpha in ALPHAS] + [("aiding_users", aiding, 0.5) for aiding in DGNSS_AIDING]
    points: list[Callable[..., DgnssPoint | RtkPoint]] = [
        partial(_dgnss_point, varied, Setup(sky, SHARED, seen, 2, aiding, alpha, (1.0,)))
        for seen in SEEN
        for varied, aiding, alpha in cases
    ]
    points += [partial(_rtk_point, rtk_setup(aiding, sigma)) for aiding in RTK_AIDING for sigma in RTK_CODE_SIGMAS_M]
    return [partial(point, trials, np.random.default_rng([seed, at])) for at, point in enumerate(points)]


def _dgnss_point(varied: str, setup: Setup, trials: int, random: np.random.Generator) -> DgnssPoint:
    sky = Sky(setup.sky.azimuth_deg[: setup.seen], setup.sky.elevation_deg[: setup.seen])
    bounds = TwoClusters(sky, setup.shared, setup.aiding, setup.alpha, setup.sigmas_m[0]).benchmarks()
    return DgnssPoint(varied, setup.seen, setup.aiding, setup.alpha, _run(setup, trials, random)[0], *bounds)


def _rtk_point(setup: Setup, trials: int, random: np.random.Generator) -> RtkPoint:
    rms_m, float_rms_m, success_rate = _run(setup, trials, random)
    code_m, phase_m = setup.sigmas_m
    users = [Observer(code_m, phase_m, range(setup.shared))] + [Observer(code_m, phase_m)] * setup.aiding
    bound = NetworkBound(setup.sky, Observer(code_m * setup.alpha**0.5, phase_m * setup.alpha**0.5), users)
    return RtkPoint(
        setup.aiding,
        code_m,
        rms_m,
        float_rms_m,
        rms_3d_m(bound.covariance(0, "float")),
        rms_3d_m(bound.covariance(0, "fixed")),
        success_rate,
        fix_probability(bound.ambiguity_covariance(0, "float")).lower,
        fix_probability(bound.ambiguity_covariance(0, "fixed")).upper,
    )


def _run(setup: Setup, trials: int, random: np.random.Generator) -> tuple[float, float, float]:
    """The RMS errors after and before fixing, and the share of trials with the right integers."""
    solver, squares_m2, float_squares_m2, right = TrialSolver(setup), 0.0, 0.0, 0
    for done in range(0, trials, BATCH_TRIALS):
        truth = draw(setup, min(BATCH_TRIALS, trials - done), random)
        outcome = solver.solve(truth)
        squares_m2 += float(np.sum((outcome.position_m - truth.position_m) ** 2))
        float_squares_m2 += float(np.sum((outcome.float_position_m - truth.position_m) ** 2))
        right += int((outcome.integers == truth.integers).all(axis=1).sum())
    return (squares_m2 / trials) ** 0.5, (float_squares_m2 / trials) ** 0.5, right / trials


class CovarianceMap(NamedTuple):
    name: str
    satellites: tuple[int, ...]
    """How many each user sees."""
    covariance_m2: Floats


def covariance_maps() -> Iterator[CovarianceMap]:
    """Of three users' double-differenced code, with σ = 1 m and α = 1."""
    sky = sky_with_gdop(9, 2.5)
    for name, counts in (("equal", (9, 9, 9)), ("constrained", (SHARED, 9, 9))):
        operators = [double_differences(sky, np.arange(count)) for count in counts]
        own, base = block_diag(*operators), np.vstack(operators)
        yield CovarianceMap(name, counts, own @ own.T + base @ base.T)
