"""No observation, however absurd, raises an exception, stops the other users or leaves lasting damage."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cognss.pipeline.settings import UserSettings
from cognss.pipeline.simulation import Receiver, fleet
from tests.estimator.faults import keep, put
from tests.estimator.sites import assert_truthful, simulated

pytestmark = pytest.mark.filterwarnings("error")

FIELDS = ["code_m", "phase_cycles", "doppler_hz", "strength_dbhz"]
ODD_VALUES = [np.nan, np.inf, -np.inf, 0.0, -1.0, 1e-300, 2.2e7, 9.9e7, 9_999_999_999.999, 1e300]
each_mode = pytest.mark.parametrize("mode", ["rtk", "dgnss"])


def site():
    return simulated(*fleet(3, like=Receiver("", bands=2)), epochs=12)


def assert_survived(run, receiver, mode):
    assert_truthful(*run.values())
    for user, results in run.items():
        assert results.differential.all() or receiver in ("base", user), results
        assert results.status[-1] == ("fixed" if mode == "rtk" else "dgnss"), results
        assert results.solutions[-1].sd_3d_m < 3, results


@each_mode
@pytest.mark.parametrize("receiver", ["base", "open1"])
@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("everywhere", [False, True], ids=["one satellite", "all satellites"])
def test_odd_values(mode, receiver, field, everywhere):
    satellites = None if everywhere else site().highest("open1")
    for value in ODD_VALUES:
        run = site().with_observations(receiver, put(field, value, satellites), 4, 6).solve(mode=mode)
        try:
            assert_survived(run, receiver, mode)
        except AssertionError as error:
            raise AssertionError(f"with {value}: {error}") from error


@each_mode
@pytest.mark.parametrize("receiver", ["base", "open1"])
@pytest.mark.parametrize("start", [0, 4])
def test_few_satellites_or_none(mode, receiver, start):
    for count in range(7):
        few = keep(site().highest("open1", count))
        assert_survived(site().with_observations(receiver, few, start, start + 2).solve(mode=mode), receiver, mode)


def test_epochs_without_users_give_nothing():
    assert site().only().solve() == {}


def test_without_ephemerides_every_user_is_told_so():
    for results in replace(site(), records=[]).solve().values():
        assert set(results.status) == {"none"}
        assert "ephemeris" in results.solutions[0].reason


def test_an_unhealthy_satellite_is_not_used():
    satellite = site().highest("open1")[0]
    records = [replace(r, health=1) if getattr(r, "satellite", None) == satellite else r for r in site().records]
    results = replace(site(), records=records).solve()["open1"]
    assert results.fixed[-1]
    assert satellite not in results.solutions[-1].satellite_ids


def test_a_user_with_no_band_in_common_with_the_base_is_solved_singly():
    run = site().with_observations("base", keep(band=1)).with_observations("open1", keep(band=2)).solve()
    assert_truthful(*run.values())
    assert set(run["open1"].status) == {"single"}
    assert "in common with the base" in run["open1"].solutions[0].reason


@pytest.mark.parametrize("marker_m", [(0.0, 0.0, 0.0), (1.0, 2.0, 3.0), (4e6, -4e6, 3e6), (1e9, 0.0, 0.0)])
def test_a_base_that_announces_an_absurd_position_gives_no_fix(marker_m):
    moved = site().with_epochs("base", lambda e, _: replace(e, station=replace(e.station, marker_ecef_m=marker_m)))
    run = moved.solve()
    assert not any(results.fixed.any() for results in run.values())
    assert run.notices.messages


DAMAGE = st.tuples(
    st.sampled_from(["base", "open1", "open2"]),
    st.sampled_from([*FIELDS, "flags", "drop", "signal", "satellite"]),
    st.sampled_from(ODD_VALUES),
    st.sampled_from([0.05, 0.5, 0.9, 1.0]),
    st.integers(0, 11),
    st.integers(1, 6),
)
SETTINGS = st.fixed_dictionaries(
    {
        "mode": st.sampled_from(["rtk", "rtk", "dgnss"]),
        "single_epoch": st.booleans(),
        "weighting": st.sampled_from(["auto", "elevation", "strength", "equal"]),
        "elevation_mask_deg": st.sampled_from([10.0, 0.0, 45.0, 89.0]),
        "base_noise_m": st.sampled_from([None, (0.0, 0.0), (0.3, 0.003)]),
        "default_user": st.builds(UserSettings, st.sampled_from([None, (0.3, 0.003)]), st.booleans()),
    }
)


def damage(field, value, share):
    def change(observations, index):
        random = np.random.default_rng(index)
        hit = random.random(len(observations)) < share
        if field == "drop":
            return observations[~hit]
        if field in FIELDS:
            observations[field][hit] = value
        else:
            observations[field][hit] = random.integers(0, 4 if field == "flags" else 320, hit.sum())
        return observations[np.unique(observations[["satellite", "signal"]], return_index=True)[1]]

    return change


@given(st.lists(DAMAGE, min_size=1, max_size=5), SETTINGS)
def test_any_mixture_of_damage_and_settings_gives_a_record_for_each_user(damages, settings):
    damaged = site()
    for receiver, field, value, share, start, length in damages:
        damaged = damaged.with_observations(receiver, damage(field, value, share), start, start + length)
    run = damaged.solve(**settings)
    assert [len(results.solutions) for results in run.values()] == [12, 12, 12]
    if settings["elevation_mask_deg"] <= 10 and all(receiver != "base" for receiver, *_ in damages):
        assert run["open3"].differential.all()
        assert not run["open3"].wrong.any()
