from dataclasses import replace

import numpy as np
import pytest

from cognss.pipeline.epoch import SLIP
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.horizon import Horizon
from cognss.pipeline.navigation import HOUR_NS
from cognss.pipeline.orbits import Orbits
from cognss.pipeline.signals import LIGHT_M_S, SYSTEMS, carrier_hz
from cognss.pipeline.simulation import Receiver, Scenario, Simulation, fleet
from cognss.pipeline.simulation.constellation import broadcast

QUIET = Receiver("user", noise_m=(0, 0), doppler_noise_m_s=0, horizon=Horizon.mask(30), bands=1)


def series(user, epochs=200, **changes):
    """Epochs × signals, for the satellites that stay in view."""
    simulated = list(Simulation(Scenario((user,), epochs=epochs, **changes)))
    rows = [epoch.network.users[0].observations for epoch in simulated]
    always = np.intersect1d(rows[0]["satellite"], rows[-1]["satellite"])
    return np.array([epoch[np.isin(epoch["satellite"], always)] for epoch in rows])


def test_the_seed_decides_everything():
    user = Receiver("user")
    assert np.array_equal(series(user, 3), series(user, 3))
    assert not np.array_equal(series(user, 3), series(user, 3, seed=1))


def test_noise_has_the_stated_size_and_memory():
    noisy = series(replace(QUIET, noise_m=(0.5, 0.004), multipath_share=0.6, multipath_time_s=3), 1500)
    clean = series(QUIET, 1500)
    scales = 10 ** ((45 - noisy["strength_dbhz"]) / 20)
    code_m = (noisy["code_m"] - clean["code_m"]) / scales
    phase_m = (noisy["phase_cycles"] - clean["phase_cycles"]) * 0.1903 / scales
    assert (code_m.std(), phase_m.std()) == pytest.approx((0.5, 0.004), rel=0.05)
    assert np.mean(code_m[3:] * code_m[:-3]) / code_m.var() == pytest.approx(0.6 / np.e, abs=0.04)


def test_doppler_is_the_rate_of_the_phase_of_a_moving_user():
    rows = series(replace(QUIET, speed_m_s=10, clock_drift_s_s=1e-7), 30, interval_ns=SECOND_NS // 10)
    rates_hz = (rows["phase_cycles"][2:] - rows["phase_cycles"][:-2]) / 0.2
    assert np.abs(rates_hz + rows["doppler_hz"][1:-1]).max() * LIGHT_M_S / carrier_hz(1, 35) < 0.015


def test_slips_are_whole_cycles_and_some_go_unflagged():
    slipping = series(replace(QUIET, slips_per_hour=360, unflagged_share=0.25), 400)
    jumps = np.diff(slipping["phase_cycles"] - series(QUIET, 400)["phase_cycles"], axis=0)
    assert np.abs(jumps - np.rint(jumps)).max() < 1e-5
    slipped, flagged = np.rint(jumps) != 0, slipping["flags"][1:] == SLIP
    assert slipped.mean() == pytest.approx(0.095, abs=0.02)
    assert flagged[slipped].mean() == pytest.approx(0.75, abs=0.08) and not flagged[~slipped].any()


def test_a_fleet_has_the_streets_and_movers_asked_for():
    first, second = Simulation(Scenario(fleet(12, obstructed=2, moving=3, spread_m=100), epochs=2))
    counts = {user.receiver: len(user.observations) for user in first.network.users}
    assert counts["street1"] < counts["open01"] / 2
    steps_m = {name: np.linalg.norm(second.truth_ecef_m[name] - at) for name, at in first.truth_ecef_m.items()}
    assert {name: round(step) for name, step in steps_m.items() if step} == {"street2": 5, "open09": 5, "open10": 5}


def test_successive_ephemerides_describe_one_orbit_even_across_a_week():
    week_end_ns = Scenario(()).start_ns + 132 * HOUR_NS
    records = broadcast(SYSTEMS, week_end_ns - HOUR_NS, week_end_ns + HOUR_NS, 18)[1:]
    last, first = Orbits(records), Orbits(reversed(records))
    satellites = np.flatnonzero(first.available)
    assert (first.toe_ns < last.toe_ns)[satellites].all()
    gaps = first.states(week_end_ns, satellites) - last.states(week_end_ns, satellites)
    assert np.abs(gaps[:, :3]).max() < 0.005 and np.abs(gaps[:, 9]).max() < 1e-14


def test_horizons():
    street = Horizon.canyon(height_m=10, width_m=20, heading_deg=30)
    assert street.elevations_deg[[30, 120, 210, 300]] == pytest.approx([0, 45, 0, 45], abs=1e-9)
    skyline = Horizon.profile([350, 10, 180], [20, 40, 0])
    assert skyline.shows(np.array([0.0, -0.2]), np.array([31.0, 29.0])).tolist() == [True, False]
