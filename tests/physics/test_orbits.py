import re
import subprocess
from collections import defaultdict
from functools import cache

import numpy as np
import pytest

from cognss.adapters.sources import read_navigation, read_receiver
from cognss.adapters.timescales import calendar_ns
from cognss.pipeline.atmosphere import klobuchar_delay_m
from cognss.pipeline.ephemeris import GlonassEphemeris
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.geodesy import to_geodetic
from cognss.pipeline.gpstime import DAY_NS, SECOND_NS
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import Notices
from cognss.pipeline.orbits import Orbits
from cognss.pipeline.signals import L1_HZ, LIGHT_M_S, SYSTEMS, carrier_hz, satellite_id, signal_id
from cognss.pipeline.simulation import Scenario, Simulation
from cognss.pipeline.simulation.paths import trace
from tests.recordings import DATA, needs_program, needs_recordings

STATIONS = {
    "nagoya": ("base.obs", "base.nav", (-3817681.1213, 3562839.4311, 3650159.1593)),
    "wettzell": (
        "WTZZ00DEU_R_20201770000_01D_30S_MO_120epoch.rnx",
        "ESBC00DNK_R_20201770000_01D_MN.rnx.gz",
        (4075579.1913, 931853.3696, 4801569.1897),
    ),
}


@cache
def real_navigation(station):
    records, navigation = list(read_navigation([DATA / station / STATIONS[station][1]], Notices())), Navigation()
    for record in records:
        navigation.add(record)
    return records, navigation


def test_glonass_follows_the_worked_example_of_its_interface_document():
    position_m, velocity_m_s = (7003008.789, -12206626.953, 21280765.625), (783.5417, 2804.2530, 1352.5150)

    def after_ten_minutes(lunisolar):
        ephemeris = GlonassEphemeris(65, 0, 1, 0, 0.0, 0.0, position_m, velocity_m_s, lunisolar)
        return Orbits([ephemeris]).states(600 * SECOND_NS, np.array([65]))[0, :3]

    # The document's precise result computes the pull of Sun and Moon, where the message holds it constant.
    assert np.linalg.norm(after_ten_minutes((0, 1.7e-6, -5.41e-6)) - (7523174.819, -10506961.965, 21999239.413)) < 0.6


@pytest.mark.parametrize("step_s", [-0.15, 0.15])
@pytest.mark.parametrize("elapsed_s", [0, 18, 1234.567])  # At 18 s GLONASS's integration gains a step.
def test_a_taylor_series_of_the_state_predicts_the_next(step_s, elapsed_s):
    simulation = Simulation(Scenario((), systems=SYSTEMS))
    time_ns = simulation.scenario.start_ns + round(elapsed_s * SECOND_NS)
    orbits = simulation.navigation().orbits(time_ns)
    satellites = np.flatnonzero(orbits.available)
    now, later = orbits.states(time_ns, satellites), orbits.states(time_ns + round(step_s * SECOND_NS), satellites)
    assert np.abs(now[:, :3] + now[:, 3:6] * step_s + now[:, 6:9] * step_s**2 / 2 - later[:, :3]).max() < 1e-5
    assert np.abs(now[:, 3:6] + now[:, 6:9] * step_s - later[:, 3:6]).max() < 1e-5
    assert np.abs(now[:, 9] + now[:, 10] * step_s - later[:, 9]).max() * LIGHT_M_S < 1e-6


def test_a_satellite_without_an_ephemeris_has_no_state():
    assert np.isnan(Orbits().states(0, np.array([5, 70], np.int16))).all()


@needs_recordings
@needs_program("rnx2rtkp")
def test_positions_and_clocks_equal_rtklibs(tmp_path):
    (tmp_path / "all.conf").write_text("pos1-navsys=61\npos1-posmode=single\n")
    files = [DATA / "nagoya" / name for name in STATIONS["nagoya"][:2]]
    command = ["rnx2rtkp", "-k", "all.conf", "-x", "4", "-te", "2024/06/24", "08:20:00", "-o", "out.pos", *files]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    pattern = r"08:19:(\S+) sat=.* rs= *(\S+) +(\S+) +(\S+) dts= *(\S+)"
    records, navigation = real_navigation("nagoya")
    compared = set()
    for second, *position_m, clock_ns in np.array(re.findall(pattern, (tmp_path / "out.pos.trace").read_text()), float):
        time_ns = calendar_ns(2024, 6, 24, 8, 19, second)
        orbits = navigation.orbits(time_ns)
        satellites = np.flatnonzero(orbits.available)
        distances_m = np.linalg.norm(orbits.states(time_ns, satellites)[:, :3] - position_m, axis=1)
        if distances_m.min() > 5:
            continue  # RTKLIB also prints unhealthy satellites.
        # RTKLIB may have chosen another of the satellite's ephemerides. It prints times to 1 µs, or 4 mm.
        satellite = satellites[distances_m.argmin()]
        own = [record for record in records if getattr(record, "satellite", None) == satellite]
        states = np.array([Orbits([record]).states(time_ns, np.array([satellite]))[0] for record in own])
        misses_m = np.linalg.norm(states[:, :3] - position_m, axis=1) + np.abs(states[:, 9] * 1e9 - clock_ns) * 0.3
        assert misses_m.min() < 0.005
        compared.add(satellite)
    assert len(compared) >= 55
    assert {SYSTEMS[satellite // 64] for satellite in compared} == set(SYSTEMS)
    assert {satellite_id("C01"), satellite_id("C60")} <= compared  # geostationary


def code_residuals_m(station, group_delays=True):
    """By signal and satellite, at the first epoch, above 20°."""
    observations, _, marker_m = STATIONS[station]
    navigation = real_navigation(station)[1]
    epoch = next(e for e in read_receiver("", [DATA / station / observations], Notices()) if isinstance(e, Epoch))
    orbits, klobuchar = navigation.orbits(epoch.time_ns), navigation.klobuchar
    rows = epoch.observations[orbits.available[epoch.observations["satellite"]]]
    states, clock_s = orbits.states(epoch.time_ns, rows["satellite"]), 0.0
    for _ in range(2):
        paths = trace(states, np.array([marker_m]), np.zeros((1, 3)), np.array([clock_s]))[:, 0]
        clock_s = np.nanmedian(rows["code_m"] - paths[0]) / LIGHT_M_S
    residuals_m = defaultdict(dict)
    for (satellite, signal, _, code_m, *_), (range_m, _, *look_deg, _) in zip(rows.tolist(), paths.T, strict=True):
        if look_deg[1] > 20 and np.isfinite(code_m):
            place = *to_geodetic(np.array(marker_m))[:2], *np.radians(look_deg), epoch.time_ns % DAY_NS / SECOND_NS
            delay_m = klobuchar_delay_m(np.array(klobuchar.alpha + klobuchar.beta), *place)
            delay_m *= (L1_HZ / carrier_hz(satellite, signal)) ** 2
            delay_m += group_delays * LIGHT_M_S * orbits.group_delay_s[satellite, signal // 32]
            residuals_m[SYSTEMS[satellite // 64], signal][satellite] = code_m - range_m - delay_m
    return residuals_m


@needs_recordings
@pytest.mark.parametrize("station", STATIONS)
@pytest.mark.parametrize(
    ("system", "signal", "most_m"), [("G", "1C", 1.5), ("E", "1", 1.5), ("C", "2I", 3), ("R", "1C", 5)]
)
def test_real_pseudoranges_are_predicted_at_known_stations(station, system, signal, most_m):
    residuals_m = code_residuals_m(station)
    names = [signal] if len(signal) == 2 else [signal + "C", signal + "X"]
    values_m = [value for name in names for value in residuals_m[system, signal_id(name)].values()]
    assert len(values_m) >= 4 and np.std(values_m) < most_m


@needs_recordings
@pytest.mark.parametrize(
    ("system", "first", "second"), [("G", "1W", "2W"), ("E", "1X", "5X"), ("E", "1X", "7X"), ("C", "2I", "6I")]
)
def test_group_delays_explain_real_differences_between_bands(system, first, second):
    def scatter_m(residuals_m):
        one, other = residuals_m[system, signal_id(first)], residuals_m[system, signal_id(second)]
        return np.std([one[satellite] - other[satellite] for satellite in one.keys() & other.keys()])

    assert scatter_m(code_residuals_m("wettzell")) < 0.7 * scatter_m(code_residuals_m("wettzell", group_delays=False))


@needs_recordings
@pytest.mark.parametrize("station", STATIONS)
def test_no_real_ephemeris_is_taken_for_absurd(station):
    assert real_navigation(station)[1].rejected == 0
