"""A far or slow base: the simulator gives the atmosphere, the ageing and the places that were asked for."""

from dataclasses import replace
from math import cos, sin, tau

import numpy as np
import pytest
from typer.testing import CliRunner

from cognss.adapters.sources import read_receiver
from cognss.cli import build_app
from cognss.pipeline.epoch import SLIP, Epoch
from cognss.pipeline.geodesy import enu_axes_at, to_geodetic
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.horizon import Horizon
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.signals import LIGHT_M_S, carrier_hz
from cognss.pipeline.simulation import Receiver, Scenario, Simulation, clustered, fleet
from tests.recordings import SAMPLE

HIGH = Receiver("base", horizon=Horizon.mask(60), bands=1)


def added_m(scenario, **changes):
    """What the changes add to the code: for each epoch, {satellite: metres} of the base and of each user."""
    for plain, changed in zip(Simulation(scenario), Simulation(replace(scenario, **changes)), strict=True):
        pairs = zip(*([each.network.base, *each.network.users] for each in (plain, changed)), strict=True)
        rows = [(before.observations, after.observations) for before, after in pairs]
        yield [dict(zip(a["satellite"], b["code_m"] - a["code_m"], strict=True)) for a, b in rows]


def ring(radius_m):
    centres_m = [(radius_m * sin(tau * at / 5), radius_m * cos(tau * at / 5)) for at in range(5)]
    users = clustered([replace(HIGH, name=f"u{at}") for at in range(5)], centres_m)
    return Scenario(users, HIGH, epochs=100, interval_ns=3000 * SECOND_NS, systems="GE")


@pytest.mark.parametrize(
    ("field", "distance_m", "share"),
    [
        ("ionosphere_roughness", 1e3, 1.04),
        ("ionosphere_roughness", 20e3, 1.0),
        ("ionosphere_roughness", 60e3, 0.81),
        ("troposphere_roughness", 20e3, 1.0),
    ],
)
def test_the_roughness_is_what_was_asked_for(field, distance_m, share):
    differences_m = [
        user[satellite] - base[satellite]
        for base, *users in added_m(ring(distance_m), **{field: 5e-6})
        for user in users
        for satellite in user.keys() & base.keys()
    ]
    # Above 60° the slant adds 6% on average.
    assert np.sqrt(np.mean(np.square(differences_m))) / distance_m == pytest.approx(5e-6 * share * 1.06, rel=0.08)


def test_the_ionosphere_differs_by_satellite_and_moves_smoothly():
    scenario = Scenario((Receiver("far", centre_en_m=(30e3, 0), bands=1),), Receiver("base", bands=1), epochs=301)
    epochs = list(added_m(scenario, ionosphere_roughness=5e-6))
    always = sorted(set.intersection(*(set(receiver) for epoch in epochs for receiver in epoch)))
    differences_m = np.array([[far[satellite] - base[satellite] for satellite in always] for base, far in epochs])
    assert differences_m[0].std() > 0.1
    assert (differences_m[-1] - differences_m[0]).std() > 0.05
    assert np.abs(np.diff(differences_m, axis=0)).max() < 0.01


@pytest.mark.parametrize(
    ("field", "dispersive"),
    [("ionosphere_roughness", True), ("troposphere_roughness", False), ("clock_walk_m_sqrt_s", False)],
)
def test_only_the_ionosphere_depends_on_the_band_and_advances_the_phase(field, dispersive):
    scenario = Scenario((), epochs=1, systems="G")
    [plain], [changed] = Simulation(scenario), Simulation(replace(scenario, **{field: 1e-4}))
    before, after = plain.network.base.observations, changed.network.base.observations
    carriers_hz = np.array([carrier_hz(*row) for row in before[["satellite", "signal"]].tolist()])
    code_m = after["code_m"] - before["code_m"]
    phase_m = (after["phase_cycles"] - before["phase_cycles"]) * LIGHT_M_S / carriers_hz
    assert np.abs(code_m).max() > 1e-5
    assert phase_m == pytest.approx(-code_m if dispersive else code_m, abs=1e-7)
    assert code_m[1::2] == pytest.approx(code_m[::2] * ((77 / 60) ** 2 if dispersive else 1), abs=1e-7)


def test_clocks_walk_alike_for_all_receivers_and_as_the_root_of_time():
    scenario = Scenario((Receiver("user", bands=1),), Receiver("base", bands=1), epochs=400, interval_ns=SECOND_NS // 2)
    epochs = list(added_m(scenario, clock_walk_m_sqrt_s=0.004))
    always = sorted(set.intersection(*(set(receiver) for epoch in epochs for receiver in epoch)))
    base_m, user_m = np.array([[[each[sat] for sat in always] for each in epoch] for epoch in epochs]).swapaxes(0, 1)
    assert user_m == pytest.approx(base_m, abs=1e-7)
    assert [(base_m[lag:] - base_m[:-lag]).std() for lag in (2, 18)] == pytest.approx([0.004, 0.012], rel=0.1)


def test_a_slow_base_is_held_and_loses_no_slip():
    scenario = Scenario((), Receiver("base", slips_per_hour=200), epochs=11)
    fast = [epoch.network.base for epoch in Simulation(scenario)]
    slow = [epoch.network.base for epoch in Simulation(replace(scenario, base_interval_ns=5 * SECOND_NS))]
    assert [base.time_ns for base in slow] == [fast[at // 5 * 5].time_ns for at in range(11)]
    assert np.array_equal(slow[5].observations["phase_cycles"], fast[5].observations["phase_cycles"])
    since = np.any([base.observations["flags"] == SLIP for base in fast[1:6]], axis=0)
    assert since.sum() > (fast[5].observations["flags"] == SLIP).sum()
    assert np.array_equal(slow[5].observations["flags"] == SLIP, since)


def test_far_clusters_keep_the_height_and_are_level():
    centres_m = [(60e3, 0), (0, -60e3)]
    users = clustered(fleet(4, moving=4, spread_m=100, like=Receiver("", antenna_height_m=2)), centres_m)
    simulation = Simulation(Scenario(users, epochs=2, interval_ns=20 * SECOND_NS))
    base_m = np.array(simulation.base_ecef_m)
    for epoch in simulation:
        for user, centre_m in zip(users, centres_m * 2, strict=True):
            marker_m = epoch.truth_ecef_m[user.name]
            assert to_geodetic(marker_m)[2] == pytest.approx(500 + user.offset_enu_m[2], abs=0.005)
            assert (enu_axes_at(base_m) @ (marker_m - base_m))[:2] == pytest.approx(centre_m, abs=170)


def test_a_far_cluster_measures_what_a_site_of_its_own_would():
    user = Receiver("user", antenna_height_m=2, horizon=Horizon.mask(0), speed_m_s=5)
    [far] = Simulation(Scenario((replace(user, centre_en_m=(40e3, 40e3)),), epochs=1, systems="GREC"))
    [centre] = Simulation(Scenario((Receiver("user", centre_en_m=(40e3, 40e3)),), epochs=1))
    lat_rad, lon_rad, height_m = to_geodetic(centre.truth_ecef_m["user"])
    origin_llh = np.degrees(lat_rad), np.degrees(lon_rad), height_m
    [own] = Simulation(Scenario((user,), origin_llh=origin_llh, epochs=1, systems="GREC"))
    assert far.truth_ecef_m["user"] == pytest.approx(own.truth_ecef_m["user"], abs=1e-5, rel=0)
    assert np.array_equal(*(each.network.users[0].observations["satellite"] for each in (far, own)))


@pytest.mark.parametrize("changes", [{"base_interval_ns": 1}, {"base_interval_ns": 0}, {"ionosphere_roughness": -1}])
def test_a_bad_scenario_is_refused(changes):
    with pytest.raises(InputError, match=next(iter(changes))):
        Scenario((), **changes)


def simulate(*arguments):
    return CliRunner().invoke(build_app(["simulate"]), ["simulate", *map(str, arguments)])


def test_the_flags_reach_the_files(tmp_path):
    flags = "--cluster 30000,0 --cluster -9000,100 --ionosphere 5 --troposphere 1 --clock-walk 0.01 --base-interval 3"
    plain = "--users 2 --duration 7 --slips 0 --base-noise 0.3,0.003 --user-noise 0.3,0.003"
    assert simulate(tmp_path, *plain.split(), *flags.split()).exit_code == 0
    users = clustered(fleet(2), [(30e3, 0), (-9e3, 100)])
    rough = {"ionosphere_roughness": 5e-6, "troposphere_roughness": 1e-6, "clock_walk_m_sqrt_s": 0.01}
    *_, wanted = Simulation(Scenario(users, epochs=7, **rough))
    base, user = (
        [item for item in read_receiver(name, [tmp_path / f"{name}.obs"], Notices()) if isinstance(item, Epoch)]
        for name in ("base", "open2")
    )
    assert [epoch.time_ns for epoch in base] == [epoch.time_ns for epoch in user[::3]]
    codes_m = (np.sort(epoch.observations["code_m"]) for epoch in (user[-1], wanted.network.users[1]))
    np.testing.assert_allclose(*codes_m, rtol=0, atol=6e-4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--cluster 70000,0", "within 60000 m"),
        ("--cluster nan,0", "--cluster"),
        ("--cluster 5", "EAST,NORTH"),
        ("--users 1 --cluster 1,1 --cluster 2,2", "raise --users"),
        ("--ionosphere -1", "--ionosphere"),
        ("--base-interval 2.5", "no multiple of --interval 1"),
    ],
)
def test_bad_flags_are_named(tmp_path, arguments, words):
    result = simulate(tmp_path, *arguments.split())
    assert result.exit_code == 2 and words in result.output


def test_the_defaults_still_give_the_sample(tmp_path):
    flags = "--users 10 --obstructed 2 --moving 2 --bands 1 --street 8,20,0"
    assert simulate(tmp_path, *flags.split()).exit_code == 0
    for name in ("base.obs", "street2.obs", "open8.obs", "truth/open8.csv"):
        assert (tmp_path / name).read_text() == (SAMPLE / name).read_text()
