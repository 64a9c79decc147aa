"""What antenna models do to positions, in replay, live and in the virtual base."""

import subprocess
from dataclasses import replace
from math import cos, radians

import numpy as np
import pymap3d
import pytest

import cognss
from benchmarks.accuracy.antennas import our_rise_m, rtklibs_rise_m
from benchmarks.accuracy.cases import read_sessions
from cognss.adapters.antex import read_antex
from cognss.adapters.rtcm.encoder import RtcmEncoder, encode_station
from cognss.pipeline import kinds
from cognss.pipeline.calibration.stage import Antennas, AntennaSettings
from cognss.pipeline.epoch import Station
from cognss.pipeline.notices import Notices
from cognss.settings.loading import load_site
from tests.estimator.faults import wavelengths_m
from tests.estimator.sites import assert_truthful, pair
from tests.live.rig import in_a_loop, plan_of, running
from tests.recordings import SAMPLE, needs_program, needs_recordings
from tests.rinex.made import epochs_of
from tests.surveying.made import antenna, antex, level

PAIR = "--base base.obs --nav orbits.nav --user a=open1.obs --until 12:00:02 --quiet"


def corrected(site, path, notices=None, **types):
    stage = Antennas(AntennaSettings(read_antex([path]), **types), site.navigation(), notices or Notices(), 0.0)
    return replace(site, networks=list(map(stage.corrected, site.networks)))


def naming(site, receiver, name, start=0):
    return site.with_epochs(receiver, lambda e, _: replace(e, station=replace(e.station, antenna_type=name)), start)


def test_each_signal_loses_its_offset_and_its_variation_by_azimuth_and_zenith_angle(tmp_path):
    def variation_mm(azimuth_deg, zenith_deg):
        return zenith_deg / 5 * cos(radians(azimuth_deg - 40))

    offsets_mm = {"G01": (30, -50, 100), "G02": (-20, 10, 150)}
    site = pair(epochs=1)
    path = antex(tmp_path, antenna("SIMULATED", offsets_mm, variation_mm, 5))
    (before,), (after,) = (each.networks[0].users for each in (site, corrected(site, path)))
    rows, llh = before.observations, pymap3d.ecef2geodetic(*site.truth("rover", before.time_ns))
    satellites_m = site.navigation().orbits(before.time_ns).states(before.time_ns, rows["satellite"])[:, :3]
    azimuths_deg, elevations_deg, _ = pymap3d.ecef2aer(*satellites_m.T, *llh)
    lines_neu = np.transpose(pymap3d.aer2ned(azimuths_deg, elevations_deg, 1.0)) * (1, 1, -1)
    own_mm = np.where(wavelengths_m(rows)[:, None] < 0.2, offsets_mm["G01"], offsets_mm["G02"])
    expected_mm = (own_mm * lines_neu).sum(axis=1) - list(map(variation_mm, azimuths_deg, 90 - elevations_deg))
    phases_m = (after.observations["phase_cycles"] - rows["phase_cycles"]) * wavelengths_m(rows)
    for changes_m in (after.observations["code_m"] - rows["code_m"], phases_m):
        np.testing.assert_allclose(1000 * changes_m, expected_mm, atol=0.1)


@needs_program("rnx2rtkp")
def test_offsets_and_variations_move_a_position_as_in_rtklib(tmp_path):
    bowl = antenna("BOWL", dict.fromkeys(("G01", "G02"), (20, -30, 60)), lambda _, zenith_deg: -zenith_deg / 4)
    path, files = antex(tmp_path, bowl, level("FLAT", 0)), [SAMPLE / name for name in ("open1.obs", "base.obs")]

    def ours(name):
        told = {"antex": path, "base_antenna_type": "FLAT", "user_antenna_type": name, "until_time": "12:00:30"}
        *_, last = cognss.replay(base=files[1], users={"a": files[0]}, nav=SAMPLE / "orbits.nav", systems="G", **told)
        return np.array(last.ecef_m)

    def theirs(name):
        options = (
            f"file-rcvantfile={path}\nant1-anttype={name}\nant2-anttype=FLAT\npos1-posopt2=on\nant2-postype=rinexhead\n"
        )
        (tmp_path / "conf").write_text(options)
        flags = ["-p", "2", "-sys", "G", "-m", "10", "-e", "-te", "2025/06/02", "12:00:30"]
        command = ["rnx2rtkp", "-k", tmp_path / "conf", *flags, *files, SAMPLE / "orbits.nav"]
        *_, last = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
        assert last.split()[5] == "1"
        return np.array(last.split()[2:5], float)

    our_move_m, their_move_m = (solve("BOWL") - solve("FLAT") for solve in (ours, theirs))
    assert np.linalg.norm(our_move_m) > 0.04 and np.linalg.norm(our_move_m - their_move_m) < 0.002


@needs_recordings
@needs_program("rnx2rtkp")
def test_real_calibrations_lower_a_height_as_in_rtklib():
    ours_m, theirs_m = (
        rise_m(read_sessions()["geonet"], "TRM41249.00 NONE") for rise_m in (our_rise_m, rtklibs_rise_m)
    )
    assert theirs_m < -0.04 and ours_m == pytest.approx(theirs_m, abs=0.015)


@pytest.mark.parametrize("receiver", ["base", "rover"])
def test_an_antenna_that_is_named_late_is_no_move_and_gives_no_wrong_fix(tmp_path, receiver):
    site = naming(naming(pair().moved(receiver, lambda index: (0.0, 0.0, 0.12)), receiver, ""), receiver, "TALL", 20)
    notices = Notices()
    run = corrected(site, antex(tmp_path, level("TALL", 120), level("SIMULATED", 0)), notices).solve()
    rover = run["rover"]
    assert rover.errors_m[:20].min() > 0.1 and rover.fixed[25:].all() and rover.errors_m[25:].max() < 0.03
    assert notices.counts[kinds.ANTENNA_MODEL_CHANGES] == 1 and not run.said("moved")


def test_a_stream_that_is_corrected_already_is_left_alone_and_counts_as_modelled(tmp_path):
    site, notices = (
        naming(pair(epochs=5).moved("rover", lambda index: (0, 0, 0.1)), "base", "ADVNULLANTENNA  NONE"),
        Notices(),
    )
    path = antex(tmp_path, level("SIMULATED", 100))
    rover = corrected(site, path, notices, base_type="SIMULATED").solve()["rover"]
    assert_truthful(rover)
    assert rover.errors_m.max() < 0.03 and notices.counts == {kinds.ANTENNA_TYPES_IGNORED: 1}


def height_m(run):
    return float(run.rows[-1]["height_m"])


def test_types_come_from_the_headers_the_flags_or_the_site_file(replay, sample):
    antex(sample, level("SIMULATED", 100), level("TALL            NONE", 160))
    (sample / "a.toml").write_text('antex = "made.atx"\n[users.a]\nantenna_type = "tall snow"')
    plain_m, alike, typed = height_m(replay(PAIR)), replay(PAIR, "--antex made.atx"), replay("a.toml", PAIR)
    assert height_m(alike) == pytest.approx(plain_m, abs=0.001) and "antenna" not in alike.err
    assert height_m(typed) == pytest.approx(plain_m - 0.06, abs=0.001)
    assert "a: TALL SNOW is not calibrated, so the model without a radome is used" in typed.err
    assert height_m(replay(PAIR, "--antex made.atx --base-antenna-type TALL")) == pytest.approx(
        plain_m + 0.06, abs=0.001
    )


def test_an_unknown_antenna_gets_the_remedy(replay, sample):
    antex(sample, level("SIMULATOR", 100))
    named, typed = (replay(PAIR, "--antex made.atx --base-antenna-type", [name]) for name in ("SIMULATOR", "SIMULATER"))
    assert (
        named.code == 0 and "only one end of a baseline has an antenna model: the base has, and a has not" in named.err
    )
    assert "made.atx has no antenna SIMULATED NONE; the nearest are SIMULATOR NONE. Add an ANTEX file" in named.err
    assert "--user-antenna-type, or antenna_type under [users.NAME]" in named.err
    assert typed.code == 2 and "the antenna type of the base: made.atx has no antenna SIMULATER NONE;" in typed.err
    assert "no ANTEX file, so no model is used. The setting is --antex" in replay(PAIR, "--base-antenna-type X").err


def test_a_recording_of_rtcm_has_its_model_from_the_first_epoch(replay, sample):
    antex(sample, level("SIMULATED", 0), level("TALL", 80))
    encoder, frames = RtcmEncoder(), []
    for at, epoch in enumerate(epochs_of(sample / "base.obs")[0][:20]):
        station = replace(epoch.station, antenna_type="TALL" * (at > 9))
        frames.append(encoder.encode(replace(epoch, station=station)))
    (sample / "base.rtcm3").write_bytes(b"".join(frames))
    run = replay(PAIR.replace("base.obs", "base.rtcm3"), "--antex made.atx")
    assert height_m(run) == pytest.approx(height_m(replay(PAIR)) + 0.08, abs=0.003) and "antenna" not in run.err


def test_the_virtual_base_is_a_null_antenna_at_its_stated_place(replay, sample):
    antex(sample, level("SIMULATED", 0), level("TALL", 80))
    modelled = replay(PAIR, "--antex made.atx --base-antenna-type TALL --corrections virtual.obs --csv -")
    assert epochs_of(sample / "virtual.obs")[0][0].station.antenna_type == "ADVNULLANTENNA"
    on_it = replay(PAIR.replace("base.obs", "virtual.obs"), "--antex made.atx")
    assert height_m(on_it) == pytest.approx(height_m(modelled), abs=0.01) and "antenna" not in on_it.err


@in_a_loop
async def test_live_a_type_comes_by_rtcm_and_a_reload_brings_a_new_file(tmp_path):
    antex(tmp_path, level("SIMULATED", 0), level("TALL", 100))
    text = 'antex = "made.atx"\n[serve]\nrecord = "recorded"'

    def named(name, k, payload):
        return payload if name != "base" else encode_station(Station(antenna_type="TALL")) + payload

    async with running(plan_of(tmp_path, text)) as rig:
        await rig.play(range(8))
        await rig.play(range(11, 19), change=named)
        antex(tmp_path, level("SIMULATED", 0), level("TALL", 200))
        await rig.site.reload(plan_of(tmp_path, text))
        (tmp_path / "made.atx").write_text("damaged")
        await rig.site.reload(plan_of(tmp_path, text))
        await rig.play(range(21, 29), change=named)
    ends = [rig.records("b")[at] for at in (7, 15, 23)]
    assert {end["status"] for end in ends} == {"fixed"} and rig.site.notices.counts[kinds.RELOADS_REFUSED] == 1
    assert np.diff([end["height_m"] for end in ends]) == pytest.approx([0.1, 0.1], abs=0.025)
    assert load_site(next(tmp_path.glob("recorded/**/site.toml"))).antex == [tmp_path / "made.atx"]
