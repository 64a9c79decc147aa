"""Fifty simulated users in three clusters, 30 km from their base, under a rough ionosphere. Half have one band."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.markdown import Row, percent
from benchmarks.accuracy.scores import CHI_SQUARED_95, WRONG_FIX_M
from cognss.pipeline.estimator import Estimator
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.settings import EstimatorSettings, UserSettings
from cognss.pipeline.simulation import Receiver, Scenario, Simulation, fleet
from cognss.pipeline.simulation.scenario import clustered

COLUMNS = ("Case", "First fix", "Fix rate", "Fix rate after the first fix", "Wrong fixes", "Coverage")
CENTRES_EN_M = (30e3, 0.0), (26e3, 15e3), (27e3, -12e3)


class Case(NamedTuple):
    systems: str = "GEC"
    user_phase_m: float = 0.003
    base_phase_m: float = 0.003
    surveyed: bool = False
    users: int = 50
    interval_s: int = 5
    duration_s: int = 7200


class Outcome(NamedTuple):
    """Of the users with one band."""

    first_fix_s: float
    """The median; the whole duration for a user that never fixes."""
    fixed: float
    fixed_from_then: float
    wrong: int
    """Of all users."""
    inside: float
    median_square: float
    """Of the fixes' errors, in units of their covariances: 2.4 if those are exact."""


CASES = {
    "An epoch each second": Case(interval_s=1),
    "An epoch every 5 s": Case(),
    "5 s, without BeiDou": Case("GE"),
    "5 s, phases of 2 mm, and 1.5 mm at the base": Case(user_phase_m=0.002, base_phase_m=0.0015),
    "5 s, and one rover is surveyed": Case(surveyed=True),
}


def scenario_of(case: Case) -> Scenario:
    users = fleet(case.users, moving=case.users // 2, like=Receiver("", noise_m=(0.3, case.user_phase_m)))
    return Scenario(
        clustered([replace(user, bands=2 - n % 2) for n, user in enumerate(users)], CENTRES_EN_M),
        Receiver("base", noise_m=(0.3, case.base_phase_m)),
        interval_ns=case.interval_s * SECOND_NS,
        epochs=case.duration_s // case.interval_s,
        systems=case.systems,
        ionosphere_roughness=5e-6,
        troposphere_roughness=0.2e-6,
        clock_walk_m_sqrt_s=0.002,
    )


def measure(case: Case) -> Outcome:
    scenario = scenario_of(case)
    simulation, names = Simulation(scenario), [user.name for user in scenario.users]
    x_m, y_m, z_m = next(iter(Simulation(scenario))).truth_ecef_m[names[0]]
    surveyed = {names[0]: UserSettings(surveyed_ecef_m=(x_m, y_m, z_m))} if case.surveyed else {}
    estimator = Estimator(EstimatorSettings(users=surveyed), simulation.navigation(), Notices())
    fixed, wrong = np.zeros((2, scenario.epochs, len(names)), bool)
    squares = np.full(fixed.shape, np.inf)
    for at, step in enumerate(simulation):
        for solution in estimator.solve(step.network):
            true_m, cell = step.truth_ecef_m[solution.user], (at, names.index(solution.user))
            error_m = enu_axes_at(true_m) @ (solution.ecef_m - true_m)
            assert solution.covariance_enu_m2 is not None
            fixed[cell] = solution.status == "fixed"
            wrong[cell] = fixed[cell] and np.linalg.norm(error_m) > WRONG_FIX_M
            squares[cell] = error_m @ np.linalg.solve(solution.covariance_enu_m2, error_m)
    weak = fixed[:, 1::2]
    waited = np.maximum.accumulate(weak) == 0
    first_s, from_then = float(np.median(waited.sum(axis=0))) * case.interval_s, weak.sum() / max((~waited).sum(), 1)
    inside, median_square = float(np.mean(squares[:, 1::2] < CHI_SQUARED_95)), float(np.median(squares[:, 1::2][weak]))
    return Outcome(first_s, float(weak.mean()), float(from_then), int(wrong.sum()), inside, median_square)


def rows() -> Iterator[Row]:
    for title, case in CASES.items():
        with threadpool_limits(1):  # As the commands run it: more threads only wait for each other.
            found = measure(case)
        shares = f"{found.fixed:.1%}", f"{found.fixed_from_then:.1%}"
        yield [title, f"{found.first_fix_s:.0f} s", *shares, str(found.wrong), percent(found.inside)]
