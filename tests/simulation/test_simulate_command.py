import subprocess

import numpy as np
import pytest
from typer.testing import CliRunner

import cognss
from cognss.adapters.simulated_site import SiteWriter
from cognss.adapters.sources import read_navigation, read_receiver
from cognss.cli import build_app
from cognss.pipeline.ephemeris import Klobuchar
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.notices import Notices
from cognss.pipeline.orbits import Orbits
from cognss.pipeline.simulation import Receiver, Scenario, Simulation, fleet
from tests.recordings import DATA, SAMPLE, needs_program, needs_recordings


def simulate(*arguments):
    return CliRunner().invoke(build_app(["simulate"]), ["simulate", *map(str, arguments)])


def solve_with_rtklib(folder, user, options):
    """Errors against the true track, and RTKLIB's quality flags."""
    settings = folder / "rtklib.conf"
    settings.write_text("".join(f"{key}={value}\n" for key, value in {"out-solformat": "xyz", **options}.items()))
    files = [folder / name for name in (f"{user}.obs", "base.obs", "orbits.nav")]
    text = subprocess.run(["rnx2rtkp", "-k", settings, *files], capture_output=True, text=True, check=True).stdout
    solved = np.array([line.split()[2:6] for line in text.splitlines() if not line.startswith("%")], dtype=float)
    truth = np.loadtxt(folder / "truth" / f"{user}.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    return np.linalg.norm(solved[:, :3] - truth, axis=1), solved[:, 3]


RTK = {"pos1-posmode": "kinematic", "pos1-frequency": "2", "ant2-postype": "rinexhead", "pos2-gloarmode": "on"}
SINGLE = {"pos1-posmode": "single", "pos1-ionoopt": "brdc", "pos1-tropopt": "saas"}


@needs_program("rnx2rtkp")
@pytest.mark.parametrize(("systems", "navsys"), [("G", 1), ("R", 4), ("E", 8), ("C", 32), ("GRECJ", 61)])
def test_rtklib_solves_a_moving_user_to_the_truth(tmp_path, systems, navsys):
    quiet = ["--base-noise", "0.1,0.001", "--user-noise", "0.1,0.001", "--slips", 0]
    place = ["--llh", "35,139,50", "--start", "2025-06-07T23:59:40", "--duration", 40]  # across the end of a week
    assert simulate(tmp_path, "--users", 1, "--moving", 1, "--systems", systems, *quiet, *place).exit_code == 0
    errors_m, quality = solve_with_rtklib(tmp_path, "open1", RTK | {"pos1-navsys": navsys})
    assert (quality == 1).mean() > 0.9
    assert errors_m[quality == 1].max() < 0.03
    errors_m, _ = solve_with_rtklib(tmp_path, "open1", SINGLE | {"pos1-navsys": navsys})
    assert errors_m.max() < 5


@needs_program("rnx2rtkp")
@needs_recordings
def test_real_orbits_can_drive_the_simulation(tmp_path):
    nav = DATA / "fujisawa-static" / "SEPT078M.21P"
    place = ["--llh", "35.3,139.5,50", "--start", "2021-03-19T12:00", "--duration", 20]
    assert simulate(tmp_path, "--users", 1, "--nav", nav, "--base-noise", "0.3,0.002", *place).exit_code == 0
    errors_m, quality = solve_with_rtklib(tmp_path, "open1", RTK | {"pos1-navsys": 9})
    assert quality[-1] == 1 and errors_m[-1] < 0.03


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    like = Receiver("", bands=3, slips_per_hour=200, antenna_height_m=1.5)
    simulation = Simulation(Scenario(fleet(1, like=like), systems="GRECJ", origin_llh=(35, 139, 0), epochs=3))
    folder = tmp_path_factory.mktemp("written")
    SiteWriter(folder, simulation).write(simulation)
    return folder, simulation


def test_observations_read_back(written):
    folder, simulation = written
    epochs = [item for item in read_receiver("open1", [folder / "open1.obs"], Notices()) if isinstance(item, Epoch)]
    for read, simulated in zip(epochs, simulation, strict=True):
        wanted = simulated.network.users[0]
        assert (read.time_ns, read.station.antenna_enu_m) == (wanted.time_ns, (0, 0, 1.5))
        got, expected = (np.sort(epoch.observations, order=["satellite", "signal"]) for epoch in (read, wanted))
        for field in expected.dtype.names:
            np.testing.assert_allclose(got[field], expected[field], rtol=0, atol=5.1e-4)


def test_navigation_reads_back(written):
    folder, simulation = written
    read = list(read_navigation([folder / "orbits.nav"], Notices()))
    assert [r for r in read if isinstance(r, Klobuchar)] == simulation.navigation_records[:1]
    by_key = {(e.satellite, e.toe_ns): e for e in read if not isinstance(e, Klobuchar)}
    wanted = simulation.navigation_records[1:]
    ours, theirs = Orbits(wanted), Orbits(by_key[e.satellite, e.toe_ns] for e in wanted)
    satellites, time_ns = np.flatnonzero(ours.available), simulation.scenario.start_ns
    np.testing.assert_allclose(theirs.states(time_ns, satellites), ours.states(time_ns, satellites), atol=1e-3, rtol=0)
    np.testing.assert_allclose(theirs.group_delay_s, ours.group_delay_s, atol=1e-15, rtol=0)


@pytest.mark.filterwarnings("ignore")
def test_georinex_reads_the_observations(written):
    georinex = pytest.importorskip("georinex")
    folder, simulation = written
    dataset = georinex.load(folder / "open1.obs", use="G")
    first = next(iter(simulation)).network.users[0].observations[0]
    assert float(dataset["C1C"].sel(sv=f"G{first['satellite']:02}")[0]) == pytest.approx(first["code_m"], abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--users", 0], "--users"),
        (["--users", 2, "--moving", 3], "raise --users"),
        (["--base-noise", "-1,0.1"], "--base-noise"),
        (["--systems", "X"], "--systems"),
        (["--start", "noon"], "--start"),
        (["--duration", "nan"], "--duration"),
        (["--llh", "139,35,0"], "latitude comes first"),
        (["--nav", "absent.nav"], "absent.nav"),
        (["--nav", SAMPLE / "orbits.nav", "--start", "2024-01-01"], "navigation file of that day"),
        (["--nav", SAMPLE / "orbits.nav", "--systems", "R"], "Try --systems GE"),
    ],
)
def test_bad_flags_are_named_and_nothing_is_written(tmp_path, arguments, words):
    result = simulate(tmp_path, *arguments)
    assert result.exit_code == 2 and words in result.output
    assert not list(tmp_path.iterdir())


def test_files_are_overwritten_only_by_force_and_inputs_never(tmp_path):
    small = [tmp_path, "--users", 1, "--duration", 2]
    assert simulate(*small).exit_code == 0
    before = (tmp_path / "open1.obs").read_text()
    assert "--force" in simulate(*small, "--seed", 1).output
    assert "is an input" in simulate(*small, "--force", "--nav", tmp_path / "orbits.nav").output
    assert simulate(*small, "--force").exit_code == 0
    assert (tmp_path / "open1.obs").read_text() == before


def test_the_sample_is_small_and_labelled():
    files = [path for path in SAMPLE.rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) < 2_000_000
    assert all("SIMULATED" in path.read_text()[:400] for path in files if path.suffix in (".obs", ".nav", ".toml"))


def test_cooperation_is_plain_to_see_on_the_sample():
    def street_fix_rate(cooperation):
        solutions = cognss.replay(SAMPLE / "site.toml", cooperation=cooperation)
        return np.mean([each.status == "fixed" for each in solutions if each.user.startswith("street")])

    assert street_fix_rate(True) > street_fix_rate(False) + 0.25
