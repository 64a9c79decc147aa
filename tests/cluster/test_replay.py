"""`cognss replay --cluster`. All that starts Dask runs in a network namespace of its own."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

from cognss.cli import build_app
from tests.own_network import run_in_own_network
from tests.recordings import COGNSS, needs_program

OUTPUTS = {"csv": ".csv", "nmea": "-nmea", "pos": "-pos", "geojson": ".geojson", "gpx": ".gpx", "report": ".html"}
OUTPUTS |= {"corrections": ".rtcm3", "netcdf": ".nc"}
TRACE = "strace", "--follow-forks", "--seccomp-bpf", "--trace=bind,connect,sendto", "--output=calls"


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def replay_both_ways(folder):
    def cognss(*words, before=()):
        return subprocess.run([*before, *COGNSS, *words], cwd=folder, capture_output=True, text=True)

    def outputs(stem):
        return "--jsonl", "-", *(word for kind, ending in OUTPUTS.items() for word in (f"--{kind}", stem + ending))

    folder, printed = Path(folder), ""
    for seed, name in enumerate(["north", "south"]):
        flags = ["simulate", str(folder / name), "--users", "3", "--duration", "20", "--seed", str(seed)]
        assert CliRunner().invoke(build_app(["simulate"]), flags).exit_code == 0
        printed += cognss("replay", f"{name}/site.toml", *outputs(f"plain/{name}")).stdout
    shutil.copytree(folder / "north", folder / "baseless", ignore=shutil.ignore_patterns("base.obs"))
    (folder / "unreadable").mkdir()
    (folder / "unreadable/site.toml").write_text("mode = rtk")

    files = (f"{name}/site.toml" for name in ("baseless", "north", "unreadable", "south"))
    done = cognss("replay", *files, "--cluster", "local", *outputs("spread/{site}"), before=TRACE)
    assert done.returncode == 2 and "Traceback" not in done.stderr, done.stderr
    assert re.search(
        r"(?s)120 records of 2 sites.*2 of 4 sites failed.*baseless: .*base.obs.*unreadable: ", done.stderr
    )
    assert done.stdout == printed and printed.count("\n") == 120
    plain, spread = files_in(folder / "plain"), files_in(folder / "spread")
    assert len(plain) == 24 and [name for name in plain | spread if plain.get(name) != spread.get(name)] == []

    addresses = re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"([^"]*)"', (folder / "calls").read_text())
    assert len(addresses) > 10 and set(addresses) <= {"127.0.0.1", "::1"}, set(addresses)


@needs_program("strace")
def test_a_local_cluster_writes_the_same_bytes_outlives_failed_sites_and_stays_on_loopback(tmp_path):
    run_in_own_network(replay_both_ways, tmp_path, timeout_s=280)


@pytest.mark.parametrize(
    ("flags", "words"),
    [([], "add --cluster local"), (["--cluster", "local", "--csv", "out.csv"], "--csv 'out/{site}.csv'")],
)
def test_several_sites_need_a_cluster_and_outputs_of_their_own(tmp_path, monkeypatch, flags, words):
    monkeypatch.setattr("cognss.commands.replay.cluster.connected", lambda *_: pytest.fail("it started"))
    for name in "ab":
        (tmp_path / f"{name}.toml").touch()
    done = CliRunner().invoke(build_app(["replay"]), ["replay", *map(str, tmp_path.iterdir()), *flags])
    assert done.exit_code == 2 and words in done.output
