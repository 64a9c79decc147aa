"""Positions and velocities from epoch to epoch, while no fix holds them."""

import numpy as np
import pytest

from cognss.pipeline.epoch import HALF_CYCLE, SLIP
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.simulation import Receiver
from tests.estimator.faults import put
from tests.estimator.sites import assert_truthful, pair, recorded, simulated
from tests.recordings import needs_recordings


def errors_m(site, rover):
    return rover.column("ecef_m") - [site.truth("rover", each.epoch_ns) for each in rover.solutions]


def steps_m(site, rover):
    return np.linalg.norm(np.diff(errors_m(site, rover), axis=0), axis=1)


@needs_recordings
@pytest.mark.parametrize(("name", "user", "rtklib_m"), [("galway-walk", "walker", 0.17), ("hong-kong", "car", 1.72)])
def test_real_unfixed_heights_step_no_more_than_rtklibs(name, user, rtklib_m):
    heights_m = recorded(name).solve()[user].column("height_m")
    assert np.quantile(np.abs(np.diff(heights_m[np.isfinite(heights_m)])), 0.95) <= rtklib_m


@pytest.mark.parametrize("mode", ["rtk", "dgnss"])
def test_an_unfixed_track_is_far_smoother_than_single_epochs(mode):
    site = pair(bands=1).with_observations("rover", put("flags", HALF_CYCLE))
    followed, single = (site.solve(mode=mode, single_epoch=each)["rover"] for each in (False, True))
    assert_truthful(followed)
    assert not followed.fixed.any()
    assert np.median(steps_m(site, followed)[10:]) < np.median(steps_m(site, single)[10:]) / 8


@pytest.mark.parametrize("flags", [0, HALF_CYCLE], ids=["fixed", "float"])
def test_a_drones_turns_are_followed_without_lag(flags):
    drone = Receiver("rover", (200.0, 100.0, 30.0), speed_m_s=10.0, track_radii_m=(20.0, 20.0))  # 5 m/s²
    site = simulated(drone, epochs=100, interval_ns=SECOND_NS // 5).with_observations("rover", put("flags", flags))
    rover = site.solve()["rover"]
    assert_truthful(rover)
    assert rover.errors_m[20:].max() < 0.03 if not flags else steps_m(site, rover)[20:].max() < 0.1
    true_m = np.array([site.truth("rover", each.epoch_ns) for each in rover.solutions])
    true_m_s = (true_m[2:] - true_m[:-2]) / 0.4 @ enu_axes_at(true_m[0]).T
    assert np.linalg.norm(rover.column("velocity_enu_m_s")[1:-1] - true_m_s, axis=1)[20:].max() < 0.25


def test_a_position_stays_good_for_a_while_after_its_fix_is_lost():
    rover = pair(bands=1).with_observations("rover", put("flags", HALF_CYCLE), 30).solve()["rover"]
    assert_truthful(rover)
    assert rover.fixed[29] and not rover.fixed[30:].any()
    assert rover.errors_m[30:45].max() < 0.1


@pytest.mark.parametrize("bands", [1, 2])
def test_the_fix_returns_quickly_after_a_bridge(bands):
    site = pair(bands=bands).with_observations("rover", put("flags", SLIP), 33, 34).without("rover", 30, 33)
    rover = site.solve()["rover"]
    assert_truthful(rover)
    assert rover.fixed[29] and rover.fixed[33:].all(), rover
