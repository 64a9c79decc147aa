import csv

import numpy as np
import pytest
from scipy.linalg import block_diag
from typer.testing import CliRunner

from cognss.cli import build_app
from cognss.pipeline.bounds.network import L1_WAVELENGTH_M, double_differences
from cognss.pipeline.bounds.study import MASK_DEG, DgnssPoint, covariance_maps, experiments, rtk_setup, sky_with_gdop
from cognss.pipeline.bounds.trials import Setup, TrialSolver, draw, empty_pool, user_rows
from cognss.pipeline.estimator.ambiguities.decorrelation import decorrelate
from cognss.pipeline.estimator.ambiguities.integer_search import search
from tests.estimator.textbook import solved_together


@pytest.mark.parametrize(("count", "gdop"), [(19, 2.5), (8, 2.97)])
def test_the_skies_are_as_the_paper_describes(count, gdop):
    sky = sky_with_gdop(count, gdop)
    assert len(sky) == count and sky.elevation_deg.min() >= MASK_DEG and sky.gdop(range(4)) == pytest.approx(gdop)


@pytest.mark.parametrize("setup", [Setup(sky_with_gdop(19, 2.5), 4, 14, 2, 5, 2.0, (1.0,)), rtk_setup(3, 0.05)])
def test_batched_trials_equal_the_estimator_that_replay_runs(setup):
    trials = draw(setup, 40, np.random.default_rng(0))
    batched_m, compared = TrialSolver(setup).solve(trials).float_position_m, 0
    for aided_m, aiding_m, expected_m in zip(trials.aided_m, trials.aiding_m, batched_m, strict=True):
        all_rows = [user_rows(setup, values_m) for values_m in (*aided_m, *aiding_m)]
        members, positions = solved_together(all_rows, 0.0, empty_pool(setup))
        # The study has no outlier tests, which now and then fire on clean noise.
        if not any(member.adjustment.rows["excess_m2"].any() for member in members):
            np.testing.assert_allclose(positions[0][0], expected_m, atol=1e-6)
            compared += 1
    assert compared >= 30


@pytest.fixture(scope="module")
def planned():
    return experiments(10_000, seed=1)


def test_the_dgnss_error_meets_its_bound_at_every_fourth_point(planned):
    for point in (run() for run in planned[3:48:4]):
        assert isinstance(point, DgnssPoint) and point.rms_m == pytest.approx(point.cooperative_m, rel=0.03)


def test_the_rtk_error_runs_from_the_fixed_bound_to_the_float_one(planned):
    quiet, middling, noisy = (planned[48 + 2 * 16 + at]() for at in (0, 6, 15))
    assert quiet.aiding_users == noisy.aiding_users == 5
    assert quiet.rms_m == pytest.approx(quiet.fixed_bound_m, rel=0.03)
    assert noisy.rms_m == pytest.approx(noisy.float_bound_m, rel=0.03)
    assert middling.success_lower + 0.1 < middling.success_rate < middling.success_upper + 0.01


def joint_search(setup, trials):
    """The paper's estimator: dense double differences, and one search over all users' integers."""
    counts = [setup.shared] + [setup.seen] * setup.aiding
    operators = [double_differences(setup.sky, np.arange(count)) for count in counts]
    own = block_diag(*(operator[:, :count] for operator, count in zip(operators, counts, strict=True)))
    shape = own @ own.T + setup.alpha * np.vstack(operators) @ np.vstack(operators).T
    design = block_diag(*(operator @ setup.sky.design()[:, :3] for operator in operators))
    projector = design @ np.linalg.solve(design.T @ np.linalg.solve(shape, design), np.linalg.solve(shape, design).T)
    values_m = np.hstack([trials.aided_m[:, 0], trials.aiding_m.reshape(len(trials.aided_m), -1)])
    floats = (values_m[:, 1::2] @ own.T - values_m[:, ::2] @ own.T @ projector.T) / L1_WAVELENGTH_M
    code_m, phase_m = setup.sigmas_m
    reduced = decorrelate((phase_m**2 * shape + code_m**2 * projector @ shape) / L1_WAVELENGTH_M**2)
    results = [search(reduced.forward @ each, reduced.lower, reduced.variances, 10**8) for each in floats]
    assert all(np.isfinite(distances).all() for _, distances in results)
    return np.array([found[0] @ reduced.basis for found, _ in results])[:, : setup.shared - 1]


@pytest.mark.parametrize("aiding", [1, 5, 25])
@pytest.mark.parametrize("code_sigma_m", [0.03, 0.06, 0.15])
def test_rounds_succeed_as_often_as_one_joint_search(aiding, code_sigma_m):
    setup = rtk_setup(aiding, code_sigma_m)
    trials = draw(setup, 1000, np.random.default_rng(2))
    rounds, joint = TrialSolver(setup).solve(trials).integers, joint_search(setup, trials)
    rates = [(integers == trials.integers).all(axis=1).mean() for integers in (rounds, joint)]
    assert rates[0] == pytest.approx(rates[1], abs=0.02) and 0.01 < rates[1] < 0.99


def test_the_covariance_maps_have_the_papers_kronecker_form():
    equal, constrained = covariance_maps()
    expected = np.kron(np.eye(3) + 1, np.eye(8) + 1)
    kept = np.r_[0:3, 8:24]
    assert np.array_equal(equal.covariance_m2, expected)
    assert np.array_equal(constrained.covariance_m2, expected[np.ix_(kept, kept)])


def test_the_command_writes_every_table_and_figure(tmp_path):
    assert CliRunner().invoke(build_app(["study"]), ["study", str(tmp_path), "--trials", "3"]).exit_code == 0
    for name in ("dgnss", "rtk", "covariance"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader((tmp_path / "rtk.csv").read_text().splitlines()))
    assert {row["aiding_users"] for row in rows} == {"0", "1", "5", "25"}
    assert np.loadtxt(tmp_path / "covariance_equal.csv", delimiter=",").shape == (24, 24)
