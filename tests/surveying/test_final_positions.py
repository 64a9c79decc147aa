"""One position for a user at rest."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

import cognss
from benchmarks.accuracy.antennas import ANTEX
from benchmarks.accuracy.cases import read_sessions
from benchmarks.accuracy.marks import final_error_m
from cognss import Status
from cognss.pipeline.antenna import shifted
from cognss.pipeline.final_position import Occupation
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.settings import UserSettings
from cognss.pipeline.simulation import Receiver
from tests.estimator.sites import simulated
from tests.recordings import DATA, SAMPLE, needs_recordings
from tests.sinks.solutions import solution, unsolved
from tests.surveying.made import antex, level

MARK_M = solution().ecef_m


def concluded(solutions, modelled_ends=2):
    occupation = Occupation("rover")
    for each in solutions:
        occupation.add(each)
    return occupation.conclude(modelled_ends)


def stay(seconds, east_m=0.0, **changes):
    one = solution(ecef_m=shifted(MARK_M, (east_m, 0.0, 0.0)), **changes)
    return [replace(one, time_ns=one.time_ns + second * 10**9) for second in seconds]


def test_more_epochs_of_the_same_hour_add_nothing_and_a_day_halves_the_error_at_most():
    loose = {"covariance_enu_m2": 0.03**2 * np.eye(3), "sd_3d_m": 0.052}
    once, often, a_day = (
        concluded(stay(range(0, end, step), **loose)).sd_enu_m[0] for end, step in ((3600, 60), (3600, 2), (86_400, 60))
    )
    assert often == pytest.approx(once, rel=0.01) and 0.015 < a_day < 0.7 * once < 0.021


def test_fixes_decide_unless_they_are_few():
    floats = stay(range(200), 0.3, status=Status.FLOAT, covariance_enu_m2=0.04 * np.eye(3), sd_3d_m=0.35)
    enough, few = (concluded([unsolved(), *floats, *stay(range(200, 200 + count))]) for count in (50, 3))
    assert (enough.status, enough.epochs, few.status, few.epochs) == ("fixed", 50, "float", 200)
    np.testing.assert_allclose(enough.ecef_m, MARK_M, rtol=0, atol=1e-6)
    assert few.sd_enu_m[0] >= 0.2


def test_a_short_stay_elsewhere_is_left_out_and_two_stays_are_not_averaged():
    position = concluded(stay(range(64), 5.0) + stay(range(64, 600)))
    np.testing.assert_allclose(position.ecef_m, MARK_M, rtol=0, atol=1e-6)
    assert position.epochs_elsewhere == 64
    assert concluded(stay(range(300), 0.3) + stay(range(300, 600))) is None


def test_a_step_too_small_to_tell_widens_the_covariance():
    assert concluded(stay(range(300), 0.08) + stay(range(300, 600))).sd_enu_m[0] > 0.035


@pytest.mark.parametrize("mode", ["rtk", "dgnss"])
def test_simulated_marks_lie_within_their_covariance(mode):
    squares = []
    for seed in range(3):
        site = simulated(*(Receiver(f"mark{k}", (900.0 * k, 500.0, 0.0)) for k in range(4)), epochs=40, seed=seed)
        for user, results in site.solve(mode=mode, default_user=UserSettings(static=True)).items():
            position, true_m = concluded(results.solutions), site.truth(user, site.networks[0].time_ns)
            error_m = enu_axes_at(true_m) @ (position.ecef_m - true_m)
            squares.append(error_m @ np.linalg.solve(position.covariance_enu_m2, error_m))
    assert sum(square > 7.815 for square in squares) <= 1 and np.median(squares) > 0.2


def test_the_summary_can_be_pasted_into_a_site_file(replay, sample):
    run = replay(
        "--base base.obs --nav orbits.nav --static --until 12:00:20 --csv out.csv --user", ['my "mast".1=open1.obs']
    )
    text = run.err[run.err.index("# Final positions") : run.err.index("Wrote")]
    true_m = np.loadtxt(sample / "truth/open1.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))[0]
    assert tomllib.loads(text) == {"users": {'my "mast".1': {"ecef": pytest.approx(true_m, abs=0.01)}}}
    assert "from 21 fixed epochs in 20 s" in text and "Unmodelled" not in text
    (sample / "pasted.toml").write_text(text)
    again = replay(
        "pasted.toml --base base.obs --nav orbits.nav --static --until 12:00:02 --user", ['my "mast".1=open1.obs']
    )
    assert again.code == 0 and "Final positions" not in again.err


def test_a_moving_user_that_is_called_static_has_none():
    replayed = cognss.replay(SAMPLE / "site.toml", user_options={"open8": {"static": True}}, until_time="12:00:40")
    assert replayed.final_positions() == {} and "open8 did not stay at one place" in replayed.warnings[-1]


def test_antennas_without_a_model_widen_the_height(tmp_path):
    def sd_up_m(**options):
        told = {"until_time": "12:00:02", "user_options": {"open1": {"static": True}}}
        (position,) = cognss.replay(SAMPLE / "site.toml", **told, **options).final_positions().values()
        return position.sd_enu_m[2]

    one, both = antex(tmp_path, level("A", 0)), antex(tmp_path, level("A", 0), level("SIMULATED", 0), name="both.atx")
    modelled_m, unlike_m, one_sided_m = (sd_up_m(base_antenna_type="A", antex=files) for files in (both, [], one))
    assert sd_up_m() == pytest.approx(modelled_m) and modelled_m < 0.015 < 0.03 < unlike_m < 0.07 < one_sided_m


@needs_recordings
def test_san_francisco_holds_its_published_position():
    """With the models, since the range is narrower then. Its first quarter of an hour; `make accuracy` has all."""
    options = {"antex": DATA / "antennas" / ANTEX, "until_time": "00:15"}
    position, error_m = final_error_m(read_sessions("harder")["san-francisco-28km"], **options)
    assert position.status is Status.FIXED and position.sd_enu_m[2] < 0.035
    assert (np.abs(error_m) < 1.96 * np.array(position.sd_enu_m)).all()
