"""Cooperation helps, calibrates itself, and does no harm."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cognss.pipeline.settings import UserSettings
from cognss.pipeline.simulation import Receiver, fleet
from tests.estimator.faults import add, keep, lengthen, put, scatter
from tests.estimator.sites import CHI_SQUARED_95, assert_truthful, pair, simulated

BASE = Receiver("base", noise_m=(1.2, 0.003), multipath_share=0.0)
LIKE = Receiver("", bands=1, multipath_share=0.0)
SETTINGS = {"rtk": {}, "dgnss": {"mode": "dgnss", "single_epoch": True}}
each_mode = pytest.mark.parametrize("mode", SETTINGS)


def town(*more):
    return simulated(*fleet(5, obstructed=1, like=LIKE), *more, base=BASE, epochs=50)


@cache
def undisturbed(mode):
    return town().solve(**SETTINGS[mode])


def assert_unharmed(run, mode, culprit):
    clean = undisturbed(mode)
    assert_truthful(*(results for user, results in run.items() if user != culprit))
    for user in clean.keys() - {culprit}:
        assert run[user].differential.all()
        assert run[user].rms_m(25) < 0.02 + 1.3 * clean[user].rms_m(25), run[user]
        assert run[user].fixed[25:].sum() >= 0.9 * clean[user].fixed[25:].sum(), run[user]
        assert np.mean(run[user].squares) < 1.5 * max(np.mean(clean[user].squares), 3), run[user]


def test_the_others_help_a_user_in_a_street():
    alone, together = town().solve(cooperation=False, **SETTINGS["dgnss"])["street1"], undisturbed("dgnss")["street1"]
    assert together.rms_m() < 0.85 * alone.rms_m()
    assert set(together.column("aiding_users")) == {4}
    assert (together.column("sd_3d_m") < together.column("sd_3d_alone_m")).all()


def test_covariances_are_honest_from_the_first_epoch_under_a_noisy_base():
    """Before the base's noise is learnt. What the first epochs put into the memory stays there for minutes."""
    users, base = fleet(6, obstructed=3, like=LIKE), replace(BASE, noise_m=(1.5, 0.003))
    runs = [simulated(*users, base=base, epochs=20, seed=seed).solve() for seed in range(12)]
    squares = np.array([run[f"street{n}"].squares for run in runs for n in (1, 2, 3)])
    assert np.mean(squares[:, 0] < CHI_SQUARED_95) > 0.8
    assert np.mean(squares[:, 1:] < CHI_SQUARED_95) > 0.85
    assert_truthful(*(results for run in runs for results in run.values()))


@each_mode
def test_sound_users_are_neither_screened_nor_accused(mode):
    run = undisturbed(mode)
    assert not any(results.column("screened").any() for results in run.values())
    assert not run.said("biased")


@each_mode
@pytest.mark.parametrize("bias_m", [6.0, 300.0, 10_000.0, 299_792.458])
def test_a_biased_satellite_harms_neither_its_user_nor_the_others(mode, bias_m):
    run = town().with_observations("open1", add("code_m", bias_m, town().highest("street1"))).solve(**SETTINGS[mode])
    assert_unharmed(run, mode, "open1")
    assert_truthful(run["open1"])
    assert run["open1"].rms_m(25) < 0.02 + 1.5 * undisturbed(mode)["open1"].rms_m(25)
    assert run.said("open1: the code of")


@each_mode
@pytest.mark.parametrize("bias_m", [10.0, 300.0, 299_792.458])
@pytest.mark.parametrize("start", [0, 20])
def test_a_biased_satellite_at_the_base_misleads_nobody(mode, bias_m, start):
    site = town().with_observations("base", add("code_m", bias_m, town().highest("street1")), start)
    run = site.solve(**SETTINGS[mode])
    assert_truthful(*run.values())
    assert run["open1"].rms_m(25) < 0.02 + 1.5 * undisturbed(mode)["open1"].rms_m(25)


def frozen(site, start):
    stuck = site.networks[start].users[0].observations
    return site.with_observations("open1", lambda observations, index: stuck, start)


def mistimed(site, start):
    return site.with_epochs(
        "open1", lambda _, i: replace(site.networks[i - 1].users[0], time_ns=site.networks[i].time_ns), max(start, 1)
    )


SPOILERS = {
    "garbage": lambda site, start: site.with_observations("open1", scatter("code_m", 500.0), start),
    "wild garbage": lambda site, start: site.with_observations("open1", scatter("code_m", 1e6), start),
    "tags a second off": mistimed,
    "frozen": frozen,
}


@each_mode
@pytest.mark.parametrize("spoiler", SPOILERS)
@pytest.mark.parametrize("start", [0, 30])
def test_a_broken_user_is_kept_out_and_reported(mode, spoiler, start):
    run = SPOILERS[spoiler](town(), start).solve(**SETTINGS[mode])
    assert_unharmed(run, mode, "open1")
    culprit = run["open1"]
    assert not culprit.wrong.any(), culprit
    assert (culprit.column("screened") | ~culprit.differential)[start + 1 :].all()


@pytest.mark.parametrize("start", [0, 30])
@pytest.mark.parametrize("deviation_cycles", [0.15, 1e4])
def test_a_user_with_useless_phases_harms_nobody(start, deviation_cycles):
    run = town().with_observations("open1", scatter("phase_cycles", deviation_cycles), start).solve()
    assert_unharmed(run, "rtk", "open1")
    assert_truthful(run["open1"])


def test_a_wrongly_fixed_user_does_not_pass_its_error_on():
    """Its carriers are those of a place 2 m away, so its fix is consistent and its code residuals are not."""
    site = town(
        replace(LIKE, name="x1", offset_enu_m=(50.0, 0.0, 0.0)), replace(LIKE, name="x2", offset_enu_m=(51.2, 1.2, 1.0))
    )

    def swap(observations, index):
        observations["phase_cycles"] = site.networks[index].users[-1].observations["phase_cycles"]

    names = [*undisturbed("rtk"), "x1"]
    run = site.with_observations("x1", swap).only(*names).solve()
    assert_truthful(*(run[user] for user in undisturbed("rtk")))


@each_mode
@pytest.mark.parametrize("distance_km", [30, 300])
def test_far_users_do_not_pass_their_atmosphere_on(mode, distance_km):
    far = [
        replace(LIKE, name=f"x{n}", offset_enu_m=(n * 100.0, distance_km * 1e3, -(distance_km**2) / 12.7))
        for n in range(3)
    ]
    site = simulated(*fleet(3, obstructed=1, like=LIKE), *far, base=BASE, epochs=50, ionosphere_gradient=4e-6)
    run = site.solve(**SETTINGS[mode])
    assert_truthful(*run.values())
    assert run["open1"].fixed[-1] == (mode == "rtk")
    assert run.said("x0 does not aid the others: it is 300 km") == (distance_km == 300)


@each_mode
def test_a_copy_of_the_base_among_the_users_harms_nobody(mode):
    """It has the base's noise, and so reports that the base has none. A subscription to every topic gives one."""
    assert_unharmed(town().with_copy("base", "twin").solve(**SETTINGS[mode]), mode, "twin")


@each_mode
def test_one_receiver_under_two_names_harms_nobody(mode):
    assert_unharmed(town().with_copy("open1", "twin").solve(**SETTINGS[mode]), mode, "twin")


@each_mode
def test_a_user_that_claims_too_little_noise_cannot_dominate(mode):
    run = town().solve(users={"open1": UserSettings(noise_m=(0.01, 0.0001))}, **SETTINGS[mode])
    assert_unharmed(run, mode, "open1")


@each_mode
def test_users_join_and_leave(mode):
    site = town().without("open1", 0, 10).without("open2", 0, 20).without("open3", 0, 20).without("open4", 0, 20)
    run = site.without("open1", 40).solve(max_base_age_s=4.0, **SETTINGS[mode])
    assert_truthful(*run.values())
    # The last epoch of a user that has left goes on helping for as long as one of the base would.
    assert run["street1"].column("aiding_users").tolist() == [0] * 10 + [1] * 10 + [4] * 24 + [3] * 6


@pytest.mark.parametrize("receiver", ["base", "open1"])
def test_a_receiver_without_carriers_gets_dgnss(receiver):
    run = town().with_observations(receiver, put("phase_cycles", np.nan)).solve()
    assert_truthful(*run.values())
    assert set(run["open1"].status) == {"dgnss"}
    assert "no carrier phase" in run["open1"].solutions[-1].reason
    assert run["open2"].fixed[-1] == (receiver != "base")


def test_each_receivers_noise_is_learnt():
    users = [
        replace(LIKE, name=f"u{n}", offset_enu_m=(30.0 * n, 0.0, 0.0), noise_m=(0.2 * n, 0.002)) for n in (1, 2, 3, 4)
    ]
    run = simulated(*users, base=BASE, epochs=150).solve(weighting="elevation")
    given = {user.name: UserSettings(noise_m=user.noise_m) for user in users}
    told = simulated(*users, base=BASE, epochs=150).solve(weighting="elevation", base_noise_m=BASE.noise_m, users=given)
    for user in run:
        learnt, true = run[user].solutions[-1], told[user].solutions[-1]
        for name in ("code_noise_m", "base_code_noise_m", "phase_noise_m", "base_phase_noise_m"):
            assert getattr(learnt, name) == pytest.approx(getattr(true, name), rel=0.25), (user, name)
        assert learnt.alpha == pytest.approx((learnt.base_code_noise_m / learnt.code_noise_m) ** 2)


def test_given_noise_is_kept():
    noise = {"base_noise_m": (2.0, 0.005), "default_user": UserSettings(noise_m=(0.5, 0.004))}
    last = town().solve(weighting="equal", **noise)["open1"].solutions[-1]
    found = last.base_code_noise_m, last.base_phase_noise_m, last.code_noise_m, last.phase_noise_m, last.alpha
    assert found == pytest.approx((2.0, 0.005, 0.5, 0.004, 16.0))


def test_dgnss_smooths_the_code_unless_each_epoch_stands_alone():
    site = simulated(replace(LIKE, name="rover", speed_m_s=5.0), base=BASE, epochs=80)
    raw, smoothed = (site.solve(mode="dgnss", single_epoch=single)["rover"] for single in (True, False))
    assert_truthful(raw, smoothed)
    assert smoothed.rms_m(40) < 0.4 * raw.rms_m(40)
    codes_only = site.with_observations("rover", put("phase_cycles", np.nan)).with_observations(
        "base", put("phase_cycles", np.nan)
    )
    np.testing.assert_allclose(codes_only.solve(**SETTINGS["dgnss"])["rover"].errors_m, raw.errors_m, atol=1e-6)


@pytest.mark.parametrize("cycles", [10, 25])
def test_an_unflagged_slip_at_the_base_does_not_enter_the_smoothed_code(cycles):
    site = pair(bands=1)
    site = site.with_observations("base", add("phase_cycles", cycles, site.highest("rover")), 30)
    assert_truthful(site.solve(mode="dgnss")["rover"])


@cache
def with_reflections(mode, count, start):
    site = pair(bands=1)
    for number, satellite in enumerate(site.highest("rover", 12)[::-3][:count]):
        site = site.with_observations(
            "rover", lengthen(lambda index, n=number: 15.3 + 11 * n + 0.03 * index, [satellite]), start
        )
    return site.solve(mode=mode)["rover"]


@pytest.mark.parametrize("mode", ["rtk", "dgnss"])
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("start", [0, 30])
def test_reflected_signals_do_not_drag_a_solution(mode, count, start):
    rover = with_reflections(mode, count, start)
    assert_truthful(rover)
    assert rover.rms_m(30) < 1.5
    assert rover.column("outliers")[start] >= count and np.mean(rover.column("outliers")[start:] > 0) > 0.8


@pytest.mark.parametrize("mode", ["rtk", "dgnss"])
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("start", [0, 30])
def test_every_reflected_signal_is_counted_at_every_epoch(mode, count, start):
    assert (with_reflections(mode, count, start).column("outliers")[start:] >= count).all()


def test_a_user_with_too_few_satellites_gets_a_reason_and_stops_nobody():
    run = town().with_observations("open1", keep(town().highest("open1", 3))).solve()
    assert_unharmed(run, "rtk", "open1")
    assert set(run["open1"].status) == {"none"}
    assert "3 satellites" in run["open1"].solutions[0].reason
