"""`replay --corrections`, as other programs read it."""

import subprocess
from collections import Counter
from math import dist
from pathlib import Path

import georinex
import numpy as np
import pytest
from pyrtcm import RTCMReader

from benchmarks.accuracy.virtual_base import Barcelona
from cognss.adapters.sinks.station_file import open_station_file
from cognss.adapters.sources import read_receiver
from cognss.pipeline.epoch import OBSERVATION, Epoch, Station
from cognss.pipeline.gpstime import SECOND_NS, WEEK_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import satellite_id, signal_id
from tests.recordings import needs_program, needs_recordings
from tests.replay.test_command import cut, position, true_position

FLEET = "--base base.obs --nav orbits.nav --user a=open1.obs --user b=open2.obs --csv fleet.csv"
PLACE = "--corrections-llh=47.001,8.001,505"


def epochs_of(path):
    return [item for item in read_receiver("base", [Path(path)], Notices()) if isinstance(item, Epoch)]


@pytest.mark.parametrize("file", ["virtual.obs", "out/virtual.rtcm3"])
def test_a_rover_fixes_against_it_and_the_fleets_results_stay(replay, file):
    assert f"Wrote {file}" in replay(FLEET, "--corrections", file, PLACE).err
    with_corrections = Path("fleet.csv").read_text()
    assert not replay(FLEET).code and Path("fleet.csv").read_text() == with_corrections
    rows = replay("--base", file, "--user open3=open3.obs", "--nav orbits.nav" * file.endswith("obs")).rows
    assert len(rows) == len(epochs_of("open3.obs")) and rows[-1]["status"] == "fixed"
    assert dist(position(rows[-1]), true_position("open3")) < 0.04


@pytest.mark.filterwarnings("ignore")
def test_georinex_and_pyrtcm_read_the_same_station(replay):
    cut("open1.obs", "open1.obs", (0, 5)), cut("open2.obs", "open2.obs", (0, 5))
    replay(FLEET, "--corrections v.obs"), replay(FLEET, "--corrections v.rtcm3")
    rinex = georinex.load("v.obs")
    with Path("v.rtcm3").open("rb") as file:
        messages = [message for _, message in RTCMReader(file)]
    assert Counter(message.identity for message in messages)["1077"] == len(rinex.time) >= 5
    station, msm = (next(each for each in messages if each.identity == number) for number in ("1006", "1077"))
    np.testing.assert_allclose([station.DF025, station.DF026, station.DF027], rinex.position, atol=5e-5, rtol=0)
    assert dist(rinex.position, np.mean([true_position("open1"), true_position("open2")], axis=0)) < 5
    range_m = (msm.DF397_01 + msm.DF398_01 + msm.DF405_01) * 299_792.458
    assert range_m == pytest.approx(rinex["C1C"].sel(sv=f"G{int(msm.PRN_01):02}")[0].item(), abs=0.002)


@needs_program("convbin")
def test_signals_and_equipment_that_come_later_are_in_the_rinex(tmp_path):
    def epoch(second, antenna, *signals):
        rows = [(satellite_id(name[:3]), signal_id(name[3:]), 0, 2e7 + len(signals), 1e8, 0, 45) for name in signals]
        station = Station((4e6, 6e5, 4.9e6), antenna_type=antenna)
        return Epoch("base", 2369 * WEEK_NS + second * SECOND_NS, np.array(rows, OBSERVATION), station)

    file = open_station_file(path := tmp_path / "v.obs", Notices())
    written = [epoch(0, "ONE", "G012W"), epoch(1, "TWO", "G011C", "G012W", "E051C")]
    for each in written:
        file.write(each, ())
    file.close()
    subprocess.run(["convbin", "-r", "rinex", "-o", tmp_path / "again.obs", path], check=True, capture_output=True)
    for found in map(epochs_of, (path, tmp_path / "again.obs")):
        for one, other in zip(found, written, strict=True):
            fields = ["satellite", "signal", "code_m"]
            assert sorted(one.observations[fields].tolist()) == sorted(other.observations[fields].tolist())
    assert [each.station.antenna_type for each in epochs_of(path)] == ["ONE", "TWO"]


def test_epochs_without_a_base_are_counted(replay):
    cut("base.obs", "base.obs", (0, 10))
    run = replay(FLEET, "--corrections v.obs --max-base-age 5")
    assert "v.obs lacks an epoch: the base's last epoch is 6 s old" in run.err
    assert "epochs without corrections" in run.err and len(epochs_of("v.obs")) == 15


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (PLACE, "Name one with --corrections FILE"),
        ("--corrections v.obs --corrections-llh=8,47,500", "km from the base, and the limit is 100 km"),
        (f"--corrections v.obs {PLACE} --corrections-ecef=4e6,6e5,4.9e6", "not both"),
        ("--corrections v.obs --corrections-ecef=1,2", "--corrections-ecef: "),
        ("--corrections base.obs", "would overwrite the input"),
        ("--corrections truth", "cannot write truth"),
    ],
)
def test_mistakes(replay, flags, words):
    run = replay(FLEET, flags)
    assert run.code == 2 and words in run.err and not Path("v.obs").exists()


@needs_recordings
@needs_program("rnx2rtkp")
def test_rtklib_gains_from_a_real_neighbour(tmp_path):
    site = Barcelona(tmp_path)
    helped = site.solve(site.virtual(), True, "instantaneous")
    assert helped.right > 1400 and helped.wrong < 30
