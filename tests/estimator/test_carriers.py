"""Slips, half cycles, tracking codes and clock steps: on simulated receivers, and put into real recordings."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cognss.pipeline.epoch import HALF_CYCLE, SLIP
from cognss.pipeline.gpstime import MILLISECOND_NS
from cognss.pipeline.signals import GLONASS, GPS, LIGHT_M_S, signal_id
from cognss.pipeline.simulation import Receiver, fleet
from tests.estimator.faults import (
    add,
    bands,
    hide,
    keep,
    lengthen,
    put,
    scatter,
    step_clock,
    systems,
    wavelengths_m,
    without_glonass,
)
from tests.estimator.sites import assert_truthful, pair, recorded, simulated
from tests.recordings import needs_recordings

AT = 35
"""The epoch at which things go wrong. Every site here has fixed by then."""
HARSH = Receiver("rover", (200.0, 100.0, 3.0), speed_m_s=5.0, bands=1)


@cache
def site_named(name):
    if name.startswith("simulated"):
        return pair(bands=1 if name.endswith("L1") else 2)
    # This base flags every carrier at one epoch, though none jumps.
    site = recorded("fujisawa-static").with_observations("base", put("flags", 0))
    return site.with_observations("rover", keep(band=1)) if name.endswith("L1") else site


@pytest.fixture(
    params=["simulated", "simulated L1", *(pytest.param(name, marks=needs_recordings) for name in ("real", "real L1"))]
)
def site(request):
    return site_named(request.param)


def assert_stays_fixed(site):
    rover = site.solve()["rover"]
    assert_truthful(rover)
    assert rover.fixed[AT - 1 :].all(), rover
    return rover


def assert_fixes_again(site):
    rover = site.solve()["rover"]
    assert_truthful(rover)
    assert rover.fixed[-1], rover
    return rover


def test_sound_carriers_show_no_slips(site):
    assert assert_stays_fixed(site).column("slips").sum() == 0


@pytest.mark.parametrize("receiver", ["rover", "base"])
@pytest.mark.parametrize("band", [1, None], ids=["one band", "all bands alike"])
@pytest.mark.parametrize("doppler", [True, False], ids=["Doppler", "no Doppler"])
def test_an_unflagged_slip_of_one_cycle_costs_one_satellite_and_not_the_fix(site, receiver, band, doppler):
    site = site.with_observations(receiver, add("phase_cycles", 1, site.highest("rover"), band), AT)
    slips = assert_stays_fixed(site if doppler else site.with_observations("rover", put("doppler_hz", np.nan))).column(
        "slips"
    )
    assert 1 <= slips[AT] == slips.sum() <= 3


def test_a_slip_that_the_geometry_free_phase_cannot_see_is_found(site):
    """Nine cycles of L1 and seven of L2 differ by 3 mm."""
    satellite = site.highest("rover")
    site = site.with_observations("rover", add("phase_cycles", 7, satellite), AT)
    rover = assert_stays_fixed(site.with_observations("rover", add("phase_cycles", 2, satellite, band=1), AT))
    assert rover.solutions[AT].slips


@pytest.mark.parametrize("count", [3, 6, 40])
def test_many_unflagged_slips_at_once_give_no_wrong_fix(site, count):
    for number, satellite in enumerate(site.highest("rover", count)):
        site = site.with_observations("rover", add("phase_cycles", (1, -1, 2)[number % 3], [satellite]), AT)
    assert_fixes_again(site)


def test_a_flag_restarts_the_ambiguity_even_without_a_jump(site):
    flagged = site.with_observations("rover", put("flags", SLIP, site.highest("rover"), band=1), AT, AT + 1)
    assert assert_stays_fixed(flagged).column("slips").nonzero()[0].tolist() == [AT]


def test_a_flag_counts_although_its_epoch_could_not_be_solved(site):
    satellite = site.highest("rover")
    site = site.with_observations("rover", put("flags", SLIP, satellite, band=1), AT, AT + 1)
    site = site.with_observations("rover", keep(satellite), AT, AT + 1)
    assert assert_fixes_again(site).solutions[AT + 1].slips == 1


def test_a_slip_at_the_base_reaches_every_user_even_one_that_missed_that_epoch():
    site = simulated(*fleet(3), epochs=45)
    satellite = site.highest("open1")
    site = site.with_observations("base", add("phase_cycles", 3, satellite, band=1), AT)
    site = site.with_observations("base", put("flags", SLIP, satellite, band=1), AT, AT + 1)
    run = site.without("open3", AT, AT + 1).solve()
    assert_truthful(*run.values())
    assert [results.solutions[AT].slips for results in run.values()] == [1, 1, 1]
    assert all(results.fixed[AT:].all() for results in run.values())
    assert run.notices.counts["cycle slips at the base"] == 1


@pytest.mark.parametrize("receiver", ["rover", "base"])
def test_a_doubtful_half_cycle_is_neither_fixed_nor_a_slip(site, receiver):
    satellites = site.highest("rover", 2)
    site = site.with_observations(receiver, add("phase_cycles", 0.5, satellites))
    rover = assert_fixes_again(site.with_observations(receiver, put("flags", HALF_CYCLE, satellites)))
    assert rover.column("slips").sum() == 0
    assert rover.errors_m[-10:].max() < 0.04


def test_half_cycles_that_are_put_right_leave_the_fix_alone(site):
    satellites = site.highest("rover", 2)
    site = site.with_observations("rover", add("phase_cycles", 0.5, satellites), 0, AT)
    assert_stays_fixed(site.with_observations("rover", put("flags", HALF_CYCLE, satellites), 0, AT))


def test_nothing_is_fixed_while_every_half_cycle_is_in_doubt(site):
    rover = site.with_observations("rover", put("flags", HALF_CYCLE)).solve()["rover"]
    assert_truthful(rover)
    assert set(rover.status) == {"float"}


@pytest.mark.parametrize("start", [0, AT])
def test_an_unflagged_half_cycle_gives_no_wrong_fix(site, start, request):
    if request.node.callspec.id == "real-0":
        request.applymarker(pytest.mark.xfail(reason="never wrong, but seldom fixed: all bands are half off"))
    assert_fixes_again(site.with_observations("rover", add("phase_cycles", 0.5, site.highest("rover")), start))


@pytest.mark.parametrize("seed", range(3))
def test_phases_without_whole_ambiguities_are_not_fixed_wrongly(site, seed):
    """As in telephones whose channels each start with a fraction of their own."""
    fractions = np.random.default_rng(seed).random((320, 10))

    def shift(observations, index):
        observations["phase_cycles"] += fractions[observations["satellite"], bands(observations)]

    assert_truthful(site.with_observations("rover", shift).solve()["rover"])


def retrack(odd_only):
    """GPS L2 by the civil code, which lies a quarter cycle from the encrypted one and has a bias of its own."""

    def change(observations, index):
        gps_l2 = (systems(observations) == GPS) & (bands(observations) == 2)
        observations = observations[~gps_l2 | (observations["signal"] == signal_id("2W"))]
        moved = (systems(observations) == GPS) & (bands(observations) == 2)
        moved &= observations["satellite"] % 2 >= odd_only
        observations["signal"][moved] = signal_id("2S")
        observations["phase_cycles"][moved] -= 0.25
        observations["code_m"][moved] += 3.0
        return observations

    return change


@pytest.mark.parametrize("name", ["simulated", pytest.param("real", marks=needs_recordings)])
@pytest.mark.parametrize("receiver", ["rover", "base"])
@pytest.mark.parametrize(("odd_only", "start"), [(False, 0), (True, 0), (True, AT)])
def test_other_tracking_codes_with_quarter_cycle_shifts(name, receiver, odd_only, start):
    rover = assert_stays_fixed(site_named(name).with_observations(receiver, retrack(odd_only), start))
    assert rover.errors_m[AT:].max() < 0.04


def test_a_band_is_used_although_the_tracking_codes_differ():
    site = pair(systems="G").with_observations("rover", keep(band=2)).with_observations("rover", retrack(False))
    rover = site.solve()["rover"]
    assert_truthful(rover)
    assert rover.differential.all()


def no_false_slips(site):
    assert assert_stays_fixed(site).column("slips").sum() == 0
    smoothed = site.solve(mode="dgnss")["rover"]
    assert_truthful(smoothed)
    assert smoothed.solutions[AT].sd_3d_m < 1.1 * smoothed.solutions[AT - 1].sd_3d_m


@pytest.mark.parametrize("name", ["simulated", "simulated L1", pytest.param("nagoya", marks=needs_recordings)])
@pytest.mark.parametrize("receiver", ["rover", "base"])
@pytest.mark.parametrize("in_phase", [True, False], ids=["code and phase", "code only"])
def test_a_clock_step_of_a_millisecond_is_no_slip(name, receiver, in_phase):
    site = (
        recorded(name).first(45).with_observations("rover", without_glonass) if name == "nagoya" else site_named(name)
    )
    no_false_slips(site.with_observations(receiver, step_clock(1e-3, in_phase), AT))


@pytest.mark.parametrize("receiver", ["rover", "base"])
def test_a_clock_step_that_shows_in_the_time_tags_is_no_slip(site, receiver):
    site = site.with_observations(receiver, add("code_m", LIGHT_M_S * 1e-3), AT)
    no_false_slips(site.with_epochs(receiver, lambda e, _: replace(e, time_ns=e.time_ns + MILLISECOND_NS), AT))


def test_new_satellites_join_and_old_ones_leave_without_loss_of_the_fix(site):
    satellites = site.highest("rover", 6)
    site = site.with_observations("rover", hide(satellites[::2]), 0, AT + 5)
    rover = site.with_observations("rover", hide(satellites[1::2]), AT + 15).solve()["rover"]
    assert_truthful(rover)
    assert rover.fixed[AT + 4 :].all(), rover
    assert rover.solutions[AT + 5].satellites == rover.solutions[AT + 4].satellites + 3


@pytest.mark.parametrize("rate_m_s", [0.01, 0.04, 0.5])
def test_a_satellite_that_drifts_away_does_not_drag_the_fix(site, rate_m_s):
    """A reflection: too slow for a test between two epochs."""
    drift = lengthen(lambda index: rate_m_s * (index - AT), site.highest("rover"))
    assert_fixes_again(site.with_observations("rover", drift, AT))


@pytest.mark.parametrize("name", ["simulated", "simulated L1"])
def test_a_wrong_held_fix_is_let_go_quickly(name):
    """Slips that imitate a step of the antenna make the held integers wrong while few satellites are in view."""
    site = site_named(name)
    few = site.highest("rover", 4)
    site = site.with_observations("rover", keep(few), AT, AT + 3).with_observations("rover", put("doppler_hz", np.nan))
    site = site.with_observations("rover", lengthen(lambda index: 0.76, few[:1]), AT + 1)
    rover = site.solve()["rover"]
    assert not rover.wrong[AT + 4 :].any(), rover
    assert rover.fixed[-1], rover


@pytest.mark.parametrize("count", [5, 6, 7])
@pytest.mark.parametrize("bands", [1, 2])
def test_an_unflagged_slip_among_few_satellites_gives_no_wrong_fix(count, bands):
    site = pair(bands=bands, epochs=45)
    few = [satellite for satellite in site.highest("rover", 40) if satellite < 64][:count]
    site = site.with_observations("rover", keep(few), AT)
    # Among five carriers one may have no redundancy, and only Doppler can show its slip: a stated limit.
    if count * bands > 5:
        site = site.with_observations("rover", put("doppler_hz", np.nan))
    for satellite in few:
        assert_truthful(site.with_observations("rover", add("phase_cycles", 1, [satellite]), AT + 3).solve()["rover"])


@pytest.mark.parametrize("doppler", ["reversed", "zero"])
def test_useless_doppler_does_not_cost_the_fix(doppler):
    """Some converters write the sign of the range rate, and some write zeros."""

    def spoil(observations, index):
        observations["doppler_hz"] *= -1 if doppler == "reversed" else 0

    rover = assert_stays_fixed(pair(bands=1).with_observations("rover", spoil))
    assert rover.column("slips").sum() == 0


def glonass_site(make):
    site = simulated(Receiver("rover", (200.0, 100.0, 3.0)), systems="GR")
    return site.with_epochs("rover", lambda e, _: replace(e, station=replace(e.station, receiver_type=make)))


def test_glonass_alone_is_not_fixed_between_unlike_receivers_that_state_no_biases():
    assert glonass_site("SIMULATED").solve(systems="R")["rover"].fixed[-1]
    assert not glonass_site("OTHER").solve(systems="R")["rover"].fixed.any()


@pytest.mark.parametrize("make", ["OTHER", "SIMULATED"], ids=["unlike", "alike in name only"])
def test_glonass_channel_biases_do_not_spoil_the_fix(make):
    site = glonass_site(make)
    channels = site.navigation().orbits(site.networks[0].time_ns).glonass_channel

    def bias(observations, index):
        channel = channels[observations["satellite"]] * (systems(observations) == GLONASS)
        observations["phase_cycles"] += 0.028 * channel / wavelengths_m(observations)
        observations["code_m"] += 0.3 * channel

    assert_stays_fixed(site.with_observations("rover", bias))


def telephone(seed):
    user = replace(HARSH, noise_m=(4.0, 0.006), slips_per_hour=100, unflagged_share=0.3)
    return simulated(user, epochs=150, seed=seed)


def beside_a_wall(seed):
    user = replace(HARSH, noise_m=(1.0, 0.006), multipath_share=0.95, multipath_time_s=300)
    return simulated(user, epochs=100, seed=seed)


def passing_under_trees(seed):
    site = simulated(HARSH, epochs=80, seed=seed).with_observations("rover", scatter("code_m", 4, seed), 40, 70)
    return site.with_observations("rover", scatter("phase_cycles", 0.12, seed + 99), 40, 70)


@pytest.mark.parametrize("make", [telephone, beside_a_wall, passing_under_trees])
def test_harsh_conditions_give_at_most_one_wrong_fix_in_a_thousand(make):
    runs = [make(seed).solve()["rover"] for seed in range(8)]
    fixes, wrong = sum(rover.fixed.sum() for rover in runs), sum(rover.wrong.sum() for rover in runs)
    assert fixes > 100
    assert wrong <= fixes / 1000, [rover for rover in runs if rover.wrong.any()]


def test_a_turning_antenna_winds_up_every_carrier_and_keeps_its_fix(site):
    def wind_up(observations, index):
        observations["phase_cycles"] += 0.13 * index

    assert_stays_fixed(site.with_observations("rover", wind_up))
