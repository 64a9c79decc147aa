"""The base's position, antennas, long baselines, and users at rest or surveyed."""

from dataclasses import replace

import numpy as np
import pytest

from cognss.pipeline.epoch import Station
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.notices import InputError
from cognss.pipeline.settings import UserSettings
from cognss.pipeline.simulation import Receiver, fleet
from tests.estimator.faults import add, put
from tests.estimator.sites import assert_same, assert_truthful, pair, recorded, simulated
from tests.recordings import needs_recordings

ROVER = Receiver("rover", (200.0, 100.0, 3.0))


def marker_m(site, receiver):
    return site.truth(receiver, site.networks[0].time_ns)


def with_station(site, receiver, start=0, stop=None, **fields):
    return site.with_epochs(receiver, lambda e, _: replace(e, station=replace(e.station, **fields)), start, stop)


def test_without_a_base_position_users_are_told_why_until_it_comes():
    rover = with_station(pair().first(20), "base", stop=10, marker_ecef_m=None).solve()["rover"]
    assert set(rover.status[:10]) == {"single"}
    assert "1005" in rover.solutions[0].reason
    assert rover.fixed[-1]


@pytest.mark.parametrize(
    "mistake", [lambda x, y, z: (y, x, z), lambda x, y, z: (x, -y, z), lambda x, y, z: (x + 500, y, z)]
)
def test_a_mistyped_base_position_is_refused_with_the_distance(mistake):
    with pytest.raises(InputError, match=r"\d m from where its own measurements put it"):
        pair().first(1).solve(base_ecef_m=mistake(*marker_m(pair(), "base")))


@pytest.mark.parametrize("error_m", [300.0, 299_792.458])
@pytest.mark.parametrize("systems", ["G", "GE"])
def test_one_wild_code_at_the_base_does_not_refuse_a_right_position(error_m, systems):
    site = pair().first(3)
    for satellite in site.highest("rover", 6):
        spoilt = site.with_observations("base", add("code_m", error_m, [satellite]), 0, 1)
        assert spoilt.solve(base_ecef_m=tuple(marker_m(site, "base")), systems=systems)["rover"].differential[-1]


def test_a_header_position_is_announced_and_moves_every_result():
    site, shift_m = pair().first(15), np.array([3.0, -2.0, 1.0])
    moved = with_station(site, "base", marker_ecef_m=tuple(marker_m(site, "base") + shift_m)).solve()
    typed = site.solve(base_ecef_m=tuple(marker_m(site, "base")))
    assert moved.said("every result moves with it") and not typed.notices.messages
    difference_m = moved["rover"].column("ecef_m")[-1] - typed["rover"].column("ecef_m")[-1]
    np.testing.assert_allclose(difference_m, shift_m, atol=0.002)


@pytest.mark.parametrize("static", [False, True])
@pytest.mark.parametrize("mode", ["rtk", "dgnss"])
def test_another_station_is_reported_and_restarts_the_ambiguities(static, mode):
    site = simulated(ROVER, Receiver("second", (-900.0, 400.0, 20.0)), epochs=40)
    station = Station(tuple(marker_m(site, "second")), station_id=7)
    switched = site.with_epochs("base", lambda _, index: replace(site.networks[index].users[1], station=station), 20)
    run = switched.only("rover").solve(mode=mode, default_user=UserSettings(static=static))
    assert_truthful(run["rover"])
    assert run.said("from station 0 to 7")
    assert run["rover"].column("base_station_id").tolist() == [0] * 20 + [7] * 20
    assert run["rover"].fixed[-1] == (mode == "rtk")


@pytest.mark.parametrize("static", [False, True])
@pytest.mark.parametrize("mode", ["rtk", "dgnss"])
@pytest.mark.parametrize("shift_m", [0.1, 3.0])
def test_results_follow_at_once_when_the_base_corrects_its_position(static, mode, shift_m):
    site = simulated(ROVER, epochs=40)
    site = with_station(site, "base", stop=20, marker_ecef_m=tuple(marker_m(site, "base") + shift_m))
    run = site.solve(mode=mode, default_user=UserSettings(static=static))
    assert run.notices.counts["base station changes"] == 1
    assert run["rover"].squares[20:].max() < 25


def test_antenna_heights_are_applied_once_whether_read_or_given():
    site = simulated(replace(ROVER, antenna_height_m=2.0), base=Receiver("base", antenna_height_m=0.7), epochs=15)
    read = site.solve()["rover"]
    assert read.fixed[-1] and read.errors_m[-1] < 0.03
    misinformed = with_station(
        with_station(site, "base", antenna_enu_m=(0, 0, 5.0)), "rover", antenna_enu_m=(1.0, 0, 0)
    )
    given = misinformed.solve(base_antenna_enu_m=(0, 0, 0.7), default_user=UserSettings(antenna_enu_m=(0, 0, 2.0)))
    assert_same(read, given["rover"])


@needs_recordings
def test_an_antenna_offset_moves_a_real_marker_the_other_way():
    site, offset_enu_m = recorded("fujisawa-static").first(5), (0.3, -0.2, 1.5)
    plain_m = site.solve(default_user=UserSettings(antenna_enu_m=(0.0, 0.0, 0.0)))["rover"].column("ecef_m")[-1]
    offset_m = site.solve(default_user=UserSettings(antenna_enu_m=offset_enu_m))["rover"].column("ecef_m")[-1]
    np.testing.assert_allclose(enu_axes_at(plain_m) @ (plain_m - offset_m), offset_enu_m, atol=1e-4)


@pytest.mark.parametrize("bands", [1, 2])
@pytest.mark.parametrize("gradient", [1e-6, 4e-6, 10e-6])
@pytest.mark.parametrize("distance_km", [8, 20])
def test_a_long_baseline_is_fixed_rightly_or_not_at_all(bands, gradient, distance_km, request):
    if (bands, gradient, distance_km) == (1, 10e-6, 8):
        request.applymarker(pytest.mark.xfail(reason="one band cannot see a 10 ppm ionosphere"))
    user = Receiver("rover", (0.0, distance_km * 1000.0, 50.0), bands=bands, speed_m_s=5.0)
    rover = simulated(user, epochs=60, interval_ns=5 * 10**9, ionosphere_gradient=gradient).solve()["rover"]
    assert_truthful(rover)
    if bands == 2 and gradient < 5e-6:
        assert rover.fixed[20:].mean() > 0.9, rover


def test_a_fast_user_high_above_the_base_is_fixed():
    user = Receiver("rover", (500.0, 0.0, 1500.0), speed_m_s=60.0, track_radii_m=(300.0, 150.0))
    rover = simulated(user, epochs=30).solve()["rover"]
    assert_truthful(rover)
    assert rover.fixed[10:].all(), rover
    assert rover.column("slips").sum() == 0


@pytest.mark.parametrize("origin_llh", [(-89.9, 0.0, 2800.0), (0.0, 180.0, -30.0)], ids=["pole", "date line"])
def test_any_place_on_earth_will_do(origin_llh):
    rover = pair(epochs=20, origin_llh=origin_llh).solve()["rover"]
    assert_truthful(rover)
    assert rover.fixed[-1]


@pytest.mark.parametrize("mode", ["rtk", "dgnss"])
def test_a_user_declared_at_rest_is_averaged(mode):
    site = simulated(ROVER, epochs=150, interval_ns=5 * 10**9).with_observations("rover", put("doppler_hz", np.nan))
    free, resting = (site.solve(mode=mode, default_user=UserSettings(static=s))["rover"] for s in (False, True))
    assert_truthful(resting)
    assert resting.rms_m(75) < 0.8 * free.rms_m(75)
    assert resting.solutions[-1].sd_3d_m < free.solutions[-1].sd_3d_m


@pytest.mark.parametrize("moved_m", [0.5, 30.0])
def test_a_user_at_rest_that_is_set_up_elsewhere_is_not_fixed_at_its_old_place(moved_m):
    site = simulated(ROVER, replace(ROVER, name="second", offset_enu_m=(200.0 + moved_m, 100.0, 3.0)), epochs=60)
    change_ns = site.networks[30].time_ns
    moved = site.with_epochs("rover", lambda _, index: replace(site.networks[index].users[1], receiver="rover"), 30)
    moved = replace(moved, truth=lambda _, time_ns: site.truth("rover" if time_ns < change_ns else "second", time_ns))
    assert_truthful(moved.only("rover").without("rover", 25, 30).solve(default_user=UserSettings(static=True))["rover"])


def surveyed_site():
    return simulated(
        *fleet(5, obstructed=1), base=Receiver("base", noise_m=(2.0, 0.003), multipath_share=0.0), epochs=60
    )


def survey(site, *users, error_m=0.0):
    return {user: UserSettings(surveyed_ecef_m=tuple(marker_m(site, user) + error_m / 3**0.5)) for user in users}


def test_surveyed_users_lower_the_floor_that_others_cannot():
    site, settings = surveyed_site(), {"mode": "dgnss", "single_epoch": True}
    floor = site.solve(**settings)["street1"]
    lowered = site.solve(users=survey(site, "open1", "open2"), **settings)["street1"]
    assert_truthful(lowered)
    assert lowered.rms_m(10) < 0.6 * floor.rms_m(10)
    assert lowered.solutions[-1].sd_3d_m < 0.6 * floor.solutions[-1].sd_3d_m


@pytest.mark.parametrize("mode", ["rtk", "dgnss"])
@pytest.mark.parametrize("error_m", [0.3, 2.0, 10.0, 100.0])
def test_a_wrongly_surveyed_user_misleads_nobody(mode, error_m):
    site = surveyed_site()
    run = site.solve(mode=mode, users=survey(site, "open1", error_m=error_m))
    others = [results for user, results in run.items() if user != "open1"]
    assert_truthful(*others)
    assert not run["open1"].wrong.any(), run["open1"]
    assert run["street1"].rms_m(30) < 0.1 + 1.5 * site.solve(mode=mode)["street1"].rms_m(30)
    if error_m >= 10:
        assert run.said("open1 does not aid the others")
