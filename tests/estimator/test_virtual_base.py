"""A virtual base, judged by a rover that is no part of the fleet, and by the textbook's prediction."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy.linalg import block_diag

from cognss.pipeline.epoch import HALF_CYCLE, SLIP, Epoch
from cognss.pipeline.estimator.adjustment.helpers import AbsentHelper
from cognss.pipeline.estimator.adjustment.normals import FULL_TRUST
from cognss.pipeline.estimator.corrections import Corrections
from cognss.pipeline.estimator.stochastic.pooling import ErrorModel
from cognss.pipeline.estimator.virtual.field import Field
from cognss.pipeline.estimator.virtual.team import MOST_HELPERS, choose_team
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.orbits import Orbits
from cognss.pipeline.settings import UserSettings
from cognss.pipeline.signals import BEIDOU, GALILEO, GLONASS, GPS
from cognss.pipeline.simulation import Receiver
from tests.estimator import test_shared_errors as model
from tests.estimator.faults import add, bands, put, scatter, step_clock, systems, wavelengths_m
from tests.estimator.sites import recorded, simulated
from tests.estimator.textbook import dense_model
from tests.recordings import needs_recordings

FAR = {"centre_en_m": (15e3, 0.0), "noise_m": (0.2, 0.0015)}
HELPERS = Receiver("a", (60.0, 0.0, 0.0), **FAR), Receiver("b", (-40.0, 90.0, 2.0), speed_m_s=4.0, **FAR)
ROVER = Receiver("rover", (0.0, -80.0, 1.0), bands=1, **FAR)
BASE = Receiver("base", noise_m=(0.6, 0.002))


def far_site(epochs=120, **scenario):
    return simulated(*HELPERS, ROVER, base=BASE, epochs=epochs, ionosphere_roughness=1.5e-6, **scenario)


def place_m(site):
    return site.truth("rover", site.networks[0].time_ns) + 20.0


def virtual(site, at_m, without="", **settings):
    """The virtual base of all users but the rover, at each epoch; or the reason why there is none."""
    estimator, epochs = site.estimator(Notices(), **settings), []
    for network in site.networks:
        estimator.solve(replace(network, users=tuple(user for user in network.users if user.receiver != "rover")))
        bases = estimator.virtual_bases()
        epochs.append(bases if isinstance(bases, str) else bases.epoch(at_m, without))
    return epochs


def rover_against(site, bases):
    alone = site.only("rover")
    networks = [replace(network, base=base) for network, base in zip(alone.networks, bases, strict=True)]
    return replace(alone, networks=networks, base_ecef_m=None).solve()["rover"]


def slips(epochs):
    """After the first epoch, the signals of each one that are flagged."""
    return [epoch.observations[epoch.observations["flags"] & SLIP != 0] for epoch in epochs[1:]]


def surveyed(site, name):
    return {name: UserSettings(surveyed_ecef_m=tuple(site.truth(name, site.networks[0].time_ns)))}


def double_differences_m(first, second, field):
    """Of GPS on its first band."""
    one, other = (
        rows[(systems(rows) == GPS) & (bands(rows) == 1)] for rows in (first.observations, second.observations)
    )
    _, here, there = np.intersect1d(one["satellite"], other["satellite"], return_indices=True)
    differences = (one[field][here] - other[field][there]) * (1 if field == "code_m" else wavelengths_m(one)[0])
    return differences[1:] - differences[0]


@given(model.SEEDS)
def test_the_errors_at_a_new_place_are_the_best_linear_prediction(seed):
    """û = Cov(u, y) Σ⁻¹ (y − G x̂). The last user's rows stand for the place, without own noise."""
    random = np.random.default_rng(seed)
    offsets = random.uniform([-30e3, -30e3, -300, -10], [30e3, 30e3, 300, 10], (random.integers(3, 6), 4))
    offsets[0, 3] = 11.0  # The drift's error is taken at the oldest age.
    site = model.Site(random, offsets, np.exp(random.uniform(-2, 3, 3)), scale=0.2)
    *helpers, target = site.rows
    records = site.corrections.copy()
    records["variance_m2"] = model.NOISE_M2.T
    corrections = Corrections(Epoch("base", 0, records[:0]), Orbits(), records, np.zeros(3), np.eye(3))
    corrections.slots[:-1], corrections.slots[-1] = np.arange(2 * len(records)).reshape(-1, 2), 2 * len(records)
    antennas_m = offsets[:, :3] - np.outer(offsets[:, 0] ** 2 + offsets[:, 1] ** 2, [0, 0, 1]) / (2 * 6_371_000)
    absent = [
        AbsentHelper(h, rows.copy(), 0.0, FULL_TRUST, antennas_m[h], offsets[h, 3]) for h, rows in enumerate(helpers)
    ]
    field = Field(absent, corrections, ErrorModel(site.factors[None], 1e-7))
    owners = np.repeat(np.arange(len(offsets)), [len(rows) for rows in site.rows])
    for without in (None, 1, None):
        used = [h for h in range(len(helpers)) if h != without]
        designs, values, _ = zip(*(dense_model(helpers[h]) for h in used), strict=True)
        design, seen = block_diag(*designs), np.isin(owners, used)
        whiten = np.linalg.inv(np.linalg.cholesky(site.covariance_m2[np.ix_(seen, seen)]))
        white = whiten @ np.concatenate(values)
        residuals = white - whiten @ design @ np.linalg.lstsq(whiten @ design, white, rcond=None)[0]
        expected_m = site.covariance_m2[np.ix_(owners == len(helpers), seen)] @ whiten.T @ residuals
        found_m = field.at(offsets[-1], without)[target["satellite"], target["kind"]]
        np.testing.assert_allclose(found_m, expected_m, atol=2e-5)


def test_a_rover_with_one_band_fixes_far_from_the_base():
    site = far_site()
    # The rover is switched on when the fleet holds its integers.
    bases, later = virtual(site, place_m(site))[60:], replace(site, networks=site.networks[60:])
    raw, helped = later.only("rover").solve()["rover"], rover_against(later, bases)
    assert not raw.fixed.any() and helped.fixed[10:].all(), helped
    assert not helped.wrong.any()


def test_with_no_helper_at_the_base_it_is_the_base():
    site = far_site(10)
    at_m = np.array(site.networks[0].base.station.marker_ecef_m)
    for network, epoch in zip(site.networks, virtual(site.only(), at_m), strict=True):
        # The base's clock is off, so its measurements are of another instant.
        rows, own = network.base.observations.copy(), epoch.observations
        clock_s = np.median(rows["code_m"][np.isin(rows["satellite"], own["satellite"])] - own["code_m"]) / 299_792_458
        rows["code_m"] -= rows["doppler_hz"] * wavelengths_m(rows) * clock_s
        rows["phase_cycles"] -= rows["doppler_hz"] * clock_s
        base = replace(network.base, observations=rows)
        assert np.abs(double_differences_m(base, epoch, "code_m")).max() < 0.0005
        cycles = double_differences_m(base, epoch, "phase_cycles") / wavelengths_m(own)[0]
        assert np.abs(cycles - np.rint(cycles)).max() < 0.003


def test_with_no_helper_a_rover_does_as_well_as_with_the_real_base():
    site = simulated(Receiver("rover", (3000.0, 500.0, 40.0), speed_m_s=5.0), epochs=40, systems="GREC")
    raw, moved = site.solve()["rover"], rover_against(site, virtual(site, place_m(site)))
    assert not moved.wrong.any()
    assert moved.fixed.sum() >= raw.fixed.sum() > 30 and moved.rms_m(10) < 1.1 * raw.rms_m(10)


def test_it_has_the_fleets_rate_and_doppler_under_a_slow_base():
    site = far_site(base_interval_ns=30 * SECOND_NS, clock_walk_m_sqrt_s=0.002)
    epochs = virtual(site, place_m(site))
    assert [epoch.time_ns for epoch in epochs] == [network.time_ns for network in site.networks]
    assert not any(map(len, slips(epochs)))
    before, after = epochs[100].observations, epochs[101].observations
    mean_hz = (before["doppler_hz"] + after["doppler_hz"]) / 2
    np.testing.assert_allclose(before["phase_cycles"] - after["phase_cycles"], mean_hz, atol=0.15)


@needs_recordings
def test_the_end_of_a_long_extrapolation_does_not_look_like_a_move():
    site = recorded("barcelona-far")
    site = replace(site, networks=[network for network in site.networks if network.users][:400])
    site = site.with_copy("upc2", "rover").only("upc1", "rover")
    rover = rover_against(site, virtual(site, place_m(site)))
    assert rover.fixed.all() and not rover.wrong.any(), rover


def test_helpers_come_and_go_without_a_slip():
    site = far_site().without("a", 0, 20).without("b", 0, 25).without("a", 70, 100).without("b", 75)
    epochs = virtual(site, place_m(site), max_base_age_s=5.0)
    assert not any(map(len, slips(epochs)))
    raw = virtual(site.only(), place_m(site))
    changes_m = [np.abs(double_differences_m(*pair, "phase_cycles")).max() for pair in zip(epochs, raw, strict=True)]
    assert max(changes_m[:20]) == 0 and max(changes_m[85:100]) < 1e-6 and 0.01 < changes_m[65] < 0.15


@pytest.mark.parametrize("in_phase", [True, False])
def test_a_step_of_the_bases_clock_does_not_show(in_phase):
    site = far_site(12)
    stepped = site.with_observations("base", step_clock(0.001, in_phase), 6)
    for plain, epoch in zip(*(virtual(each.only(), place_m(site)) for each in (site, stepped)), strict=True):
        assert np.abs(epoch.observations["code_m"] - plain.observations["code_m"]).max() < 30
        assert np.abs(epoch.observations["phase_cycles"] - plain.observations["phase_cycles"]).max() < 0.1


def test_the_bases_slips_and_half_cycles_are_flagged_once_each():
    site = far_site(12)
    high = site.highest("rover")
    site = site.with_observations("base", add("phase_cycles", 3.0, high, band=1), 5)
    epochs = virtual(site.with_observations("base", put("flags", HALF_CYCLE, high, band=1), 8, 9), place_m(site))
    assert [rows["satellite"].tolist() for rows in slips(epochs)] == [[]] * 4 + [high.tolist()] + [[]] * 6
    assert [(epoch.observations["flags"] & HALF_CYCLE != 0).sum() for epoch in epochs] == [0] * 8 + [1] + [0] * 3


def test_integers_and_lock_last_through_a_handover_and_back():
    site = simulated(*(replace(user, centre_en_m=(2e3, 0.0)) for user in (*HELPERS, ROVER)), epochs=110, systems="GREC")
    site = site.without("base", 30, 80).with_observations("base", add("phase_cycles", 17.0, site.highest("a", 3)), 80)
    epochs = virtual(
        site.with_observations("base", put("flags", SLIP), 80, 81), place_m(site), users=surveyed(site, "a")
    )
    flagged = {at + 1: set(systems(rows).tolist()) for at, rows in enumerate(slips(epochs)) if len(rows)}
    assert len(flagged) == 2 and min(flagged) == 50 and set().union(*flagged.values()) <= {GLONASS, BEIDOU}
    for at in flagged:
        before, after = (
            rows[np.isin(systems(rows), (GPS, GALILEO))] for rows in (e.observations for e in epochs[at - 1 : at + 1])
        )
        steps = after["phase_cycles"] - before["phase_cycles"] + (after["doppler_hz"] + before["doppler_hz"]) / 2
        assert np.abs(steps).max() < 0.5
    rover = rover_against(site, epochs)
    assert rover.fixed[20:].all() and rover.errors_m[20:].max() < 0.06, rover


def test_a_fleets_only_user_stands_in_for_the_rovers():
    site = simulated(*(replace(user, centre_en_m=(2e3, 0.0)) for user in (HELPERS[0], ROVER)), epochs=130)
    epochs = virtual(site.without("base", 30, 110), place_m(site), users=surveyed(site, "a"))
    assert not any(map(len, slips(epochs))) and rover_against(site, epochs).fixed[20:].all()


def test_a_handover_without_integers_flags_every_phase():
    site = far_site(60).without("base", 2)
    epochs = virtual(site, place_m(site), users=surveyed(site, "a"), mode="dgnss")
    assert max(map(len, slips(epochs))) == len(epochs[-1].observations)


def test_a_user_that_is_left_out_does_not_get_its_noise_back():
    site = far_site(30)
    noisy = site.with_observations("a", scatter("code_m", 0.3), 29)

    def change_m(without):
        plain, changed = (virtual(each, place_m(site), without)[-1] for each in (site, noisy))
        return np.abs(plain.observations["code_m"] - changed.observations["code_m"]).max()

    assert change_m("") > 0.1 and change_m("b") > 0.1 and change_m("a") < 0.001


def test_there_is_none_without_a_sound_reference():
    site = far_site(30)
    assert "last epoch is 6 s old" in virtual(site.without("base", 10), place_m(site), max_base_age_s=5.0)[15]
    moved = virtual(site.moved("base", lambda index: (0.4 * (index >= 20), 0.0, 0.0)), place_m(site))
    assert isinstance(moved[19], Epoch) and "moved" in moved[21]


def test_making_them_changes_no_solution_and_each_time_has_one():
    site = far_site(20).without("b", 8, 12)
    plain, serving = site.estimator(Notices()), site.estimator(Notices())
    for network in site.networks:
        expected, found = plain.solve(network), serving.solve(network)
        assert [each.ecef_m for each in found] == [each.ecef_m for each in expected]
        bases = serving.virtual_bases()
        bases.epoch(bases.middle_m, "a")
        assert serving.virtual_bases() is None
    assert bases.helpers == {"a", "b", "rover"} and np.linalg.norm(bases.middle_m - place_m(site)) < 200


def test_a_team_covers_every_cluster_and_prefers_quiet_users():
    random = np.random.default_rng(0)
    clusters = np.repeat([0, 1, 2, 3], [200, 5, 5, 1])
    centres_m = np.array([[20e3, 0, 0], [0, 25e3, 0], [-15e3, -9e3, 0], [30e3, -30e3, 0]])
    variances_m2 = np.where(np.arange(len(clusters)) % 2, 0.3**2, 0.003**2)
    team = choose_team(centres_m[clusters] + random.normal(0, 100, (len(clusters), 3)), variances_m2, 0.02)
    assert len(set(team)) == MOST_HELPERS and set(clusters[team]) == {0, 1, 2, 3} and not (np.array(team) % 2).any()
