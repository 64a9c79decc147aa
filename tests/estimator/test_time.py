"""Gaps, an ageing base, late users, odd rates; and what must not depend on order or on the future."""

from dataclasses import replace

import numpy as np
import pytest

from cognss.pipeline.gpstime import MILLISECOND_NS, SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.simulation import Receiver, Scenario, fleet
from tests.estimator.faults import add, keep, step_clock
from tests.estimator.sites import assert_same, assert_truthful, pair, recorded, simulated
from tests.recordings import needs_recordings

MODES = [{}, {"single_epoch": True}, {"mode": "dgnss"}]
each_mode = pytest.mark.parametrize("settings", MODES, ids=["rtk", "single epoch", "dgnss"])


def mixed_fleet():
    like = Receiver("", bands=1, slips_per_hour=20, unflagged_share=0.5)
    return simulated(*fleet(5, obstructed=2, moving=2, like=like), base=Receiver("base", noise_m=(1, 0.003)), epochs=30)


@each_mode
def test_one_user_gets_the_same_with_and_without_cooperation(settings):
    site = mixed_fleet().only("open1")
    assert_same(site.solve(**settings)["open1"], site.solve(cooperation=False, **settings)["open1"])


@each_mode
def test_without_cooperation_the_other_users_change_nothing(settings):
    together = mixed_fleet().solve(cooperation=False, **settings)["street1"]
    assert_same(together, mixed_fleet().only("street1").solve(**settings)["street1"], within_m=1e-9)
    assert not together.column("aiding_users").any()


@each_mode
def test_the_order_of_users_and_of_observations_does_not_matter(settings):
    site, random = mixed_fleet(), np.random.default_rng(0)
    shuffled = replace(site, networks=[replace(network, users=network.users[::-1]) for network in site.networks])
    for receiver in ("base", "street1", "open2"):
        shuffled = shuffled.with_observations(receiver, lambda observations, _: random.permutation(observations))
    expected, found = site.solve(**settings), shuffled.solve(**settings)
    for user in expected:
        assert_same(expected[user], found[user], within_m=1e-6)


@each_mode
def test_a_solution_does_not_depend_on_what_comes_after_it(settings):
    whole, cut = mixed_fleet().solve(**settings), mixed_fleet().first(12).solve(**settings)
    for user in cut:
        for name in ("status", "ecef_m", "covariance_enu_m2", "sky_deg"):
            np.testing.assert_array_equal(np.hstack(whole[user].column(name)[:12]), np.hstack(cut[user].column(name)))


def test_the_input_is_left_as_it_was():
    site = mixed_fleet()
    arrays = [epoch.observations for network in site.networks for epoch in (network.base, *network.users)]
    before = [array.tobytes() for array in arrays]
    site.solve(mode="dgnss"), site.solve()
    assert [array.tobytes() for array in arrays] == before


def test_a_forgotten_user_starts_afresh():
    site = pair()
    estimator = site.estimator(Notices())
    for network in site.networks[:20]:
        estimator.solve(network)
    estimator.forget("rover")
    estimator.forget("nobody")
    fresh = site.estimator(Notices())
    for network in site.only().networks[:20]:  # What the base showed of the ionosphere is not the user's.
        fresh.solve(network)
    assert estimator.solve(site.networks[20])[0].ecef_m == fresh.solve(site.networks[20])[0].ecef_m


@pytest.mark.parametrize("receiver", ["rover", "base"])
@pytest.mark.parametrize("gap_s", [3, 20, 130])
@pytest.mark.parametrize("bands", [1, 2])
def test_slips_hidden_in_a_gap_are_found(receiver, gap_s, bands):
    site = pair(bands=bands, epochs=200).first(30 + gap_s + 30)
    site = site.with_observations(receiver, add("phase_cycles", 1, site.highest("rover", 2)), 31)
    rover = site.without(receiver, 30, 30 + gap_s).solve()["rover"]
    assert_truthful(rover)
    assert rover.fixed[-30 if gap_s < 100 else -1 :].all(), rover


@pytest.mark.parametrize("name", ["simulated", pytest.param("nagoya", marks=needs_recordings)])
@pytest.mark.parametrize("mode", ["rtk", "dgnss"])
def test_the_base_ages_is_given_up_and_returns(name, mode):
    site = recorded(name) if name == "nagoya" else pair(epochs=200)
    rover = site.first(110).without("base", 21, 100).solve(mode=mode)["rover"]
    assert_truthful(rover)
    np.testing.assert_allclose(rover.column("age_s")[20:81], np.arange(61))
    assert rover.differential[:81].all()
    assert set(rover.status[81:100]) == {"single"}
    assert "61 s old" in rover.solutions[81].reason
    assert rover.differential[100:].all()
    if mode == "rtk":
        assert rover.fixed[20:35].all() and rover.fixed[-1], rover
        assert rover.solutions[80].sd_3d_m > 1.5 * rover.solutions[20].sd_3d_m


def test_users_are_solved_singly_until_the_base_first_reports():
    rover = pair().first(20).without("base", 0, 10).solve()["rover"]
    assert_truthful(rover)
    assert set(rover.status[:10]) == {"single"}
    assert "base" in rover.solutions[0].reason
    assert rover.errors_m[:10].max() < 10
    assert rover.differential[10:].all()


@pytest.mark.parametrize("every_s", [5, 30])
def test_a_slow_base_serves_a_fleet(every_s):
    site = simulated(*fleet(4, obstructed=1, moving=2), base=Receiver("base", noise_m=(1, 0.003)), epochs=100)
    run = site.with_epochs("base", lambda epoch, index: None if index % every_s else epoch).solve()
    assert_truthful(*run.values())
    np.testing.assert_allclose(run["open1"].column("age_s"), np.arange(100) % every_s)
    assert run["open1"].fixed[60:].all(), run["open1"]


@pytest.mark.parametrize("delay", [0, 3], ids=["after its epoch closed", "after later epochs"])
def test_a_late_user_is_solved_against_its_own_base_epoch_and_aided(delay):
    site, networks = mixed_fleet(), []
    punctual, tardy = site.only("open1", "open2", "open3").networks, site.only("street1").networks
    for index, network in enumerate(punctual):
        networks += [network, replace(tardy[index - delay], late=True)] if index >= delay else [network]
    run = replace(site, networks=networks).solve()
    assert_truthful(*run.values())
    assert run["street1"].differential.all()
    assert not run["street1"].column("age_s").any()
    assert set(run["street1"].column("aiding_users")) == {3}


def test_an_epoch_from_a_users_past_does_not_disturb_its_fix():
    site = pair(bands=1)
    networks = [*site.networks[:30], *site.networks[31:34], replace(site.networks[30], late=True), *site.networks[34:]]
    rover = replace(site, networks=networks).solve()["rover"]
    assert_truthful(rover)
    assert rover.differential[33]
    assert rover.fixed[34:].all(), rover
    assert rover.column("slips").sum() == 0


def test_a_repeated_epoch_is_not_counted_twice():
    site = mixed_fleet().first(12)
    once = site.solve(mode="dgnss")["street1"]
    repeated = replace(site, networks=[*site.networks[:6], *[site.networks[5]] * 10, *site.networks[6:]])
    assert repeated.solve(mode="dgnss")["street1"].solutions[-1].sd_3d_m == pytest.approx(
        once.solutions[-1].sd_3d_m, 0.1
    )


@pytest.mark.parametrize("offset_ms", [-4, 7, 430])
def test_a_user_off_the_second_is_solved_at_its_own_time(offset_ms):
    user = Receiver("rover", (200.0, 100.0, 3.0))
    site = simulated(user, epochs=20)
    # The same seed and sky, so that only the instant differs.
    shifted = simulated(user, epochs=20, start_ns=Scenario(()).start_ns + abs(offset_ms) * MILLISECOND_NS)
    if offset_ms < 0:
        site, shifted = shifted, site
    rover = site.with_epochs("rover", lambda _, index: shifted.networks[index].users[0]).solve()["rover"]
    assert_truthful(rover)
    assert rover.fixed[5:].all(), rover
    assert rover.errors_m[5:].max() < 0.03


@pytest.mark.parametrize("clock_ms", [-20, 5, 100])
def test_a_clock_that_is_far_off_shows_in_the_time_and_not_in_the_position(clock_ms):
    site = simulated(Receiver("rover", (200.0, 100.0, 3.0), clock_s=clock_ms / 1000), epochs=15)
    rover = site.solve()["rover"]
    assert_truthful(rover)
    assert rover.fixed[-1]
    assert rover.solutions[-1].time_ns == site.networks[-1].time_ns - clock_ms * MILLISECOND_NS


@pytest.mark.parametrize("in_phase", [True, False])
def test_glonass_alone_survives_a_clock_step_and_a_loss_of_lock(in_phase):
    """Its wavelengths differ, so a clock that is not the same in code and phase does not cancel in cycles."""
    site = simulated(Receiver("rover", (200.0, 100.0, 3.0)), systems="GR")
    channels = site.navigation().orbits(site.networks[0].time_ns).glonass_channel

    def step(observations, index):
        step_clock(1e-3, in_phase)(observations, index)
        glonass = observations["satellite"] // 64 == 1
        step_hz = np.where(observations["signal"] // 32 == 1, 562_500, 437_500) * channels[observations["satellite"]]
        observations["phase_cycles"] += glonass * in_phase * step_hz * 1e-3

    site = site.with_observations("rover", step, 10).with_observations("rover", keep([]), 20, 21)
    rover = site.with_observations("rover", lambda o, _: o["flags"].fill(1), 21, 22).solve()["rover"]
    assert_truthful(rover)
    assert rover.fixed[-1], rover


@pytest.mark.parametrize("interval_s", [0.05, 30])
@pytest.mark.parametrize("seed", range(2))
def test_a_single_frequency_is_fixed_rightly_at_any_rate(interval_s, seed):
    site = pair(bands=1, epochs=120, seed=seed, systems="G", interval_ns=round(interval_s * SECOND_NS))
    rover = site.solve()["rover"]
    assert_truthful(rover)
    assert interval_s < 1 or rover.fixed[30:].mean() > 0.9, rover


def test_the_end_of_a_week_and_a_change_of_ephemeris_leave_no_trace():
    week_end_ns = 2370 * 7 * 86400 * SECOND_NS
    for start_ns in (week_end_ns - 20 * SECOND_NS, week_end_ns + 3580 * SECOND_NS):
        run = pair(epochs=40, start_ns=start_ns, systems="GREC").solve()
        assert_truthful(run["rover"])
        assert run["rover"].fixed[5:].all()
        assert run["rover"].column("slips").sum() == run.notices.counts["cycle slips at the base"] == 0
