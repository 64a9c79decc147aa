import gzip
import io
import json
import socket
import threading
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pyrtcm import RTCMReader
from typer.testing import CliRunner

from cognss.adapters.rtcm.encoder import RtcmEncoder, encode_ephemeris
from cognss.adapters.sources import read_navigation
from cognss.adapters.timescales import iso
from cognss.cli import build_app
from cognss.pipeline.notices import Notices
from tests.recordings import DATA, ROOT, SAMPLE, needs_recordings
from tests.rinex import made
from tests.rinex.made import plain, saved


def run(*words, exit_code=0):
    result = CliRunner().invoke(build_app(["inspect"]), ["inspect", *map(str, words)], catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return result.stdout if exit_code == 0 else result.output


def facts(*words):
    return json.loads(run(*words, "--json"))


@pytest.fixture(scope="module")
def base_epochs():
    return made.epochs_of(SAMPLE / "base.obs")[0][:30]


@pytest.fixture(scope="module")
def rtcm(base_epochs):
    """Observations and station messages, with nothing that tells the week."""
    encoder = RtcmEncoder()
    frames = RTCMReader(io.BytesIO(b"".join(map(encoder.encode, base_epochs))), parsed=False)
    return b"".join(frame for frame, _ in frames if int.from_bytes(frame[3:5]) >> 4 != 1013)


def test_an_observation_file(tmp_path):
    text = made.observations_3([0, 1.002, 2, 3, 10, 11, 14], extra=made.position(6_378_237, 0, 0))
    path = saved(tmp_path, gzip.compress((text + "> 2021 03 19 12 00 15").encode()))
    found = facts(path)
    assert (found["format"], found["packing"], found["marker"]) == ("RINEX 3.04 observation", ["gzip"], "ROOF")
    assert (found["epochs"], found["interval_s"], found["gaps"], found["duration_s"]) == (7, 1, 2, 14)
    assert found["longest_gaps"][0] == {"after_gps": "2021-03-19T12:00:03.000", "length_s": 7}
    assert found["position_llh"] == [0, 0, 100]
    assert found["systems"] == {
        "GPS": {"satellites": ["G05", "G12"], "signals": ["1C", "2W"]},
        "Galileo": {"satellites": ["E11"], "signals": ["1X"]},
    }
    assert found["skipped"] == {"files cut short": 1}
    text = run(path)
    assert "7, every 1 s" in text and "2 satellites; signals 1C 2W" in text and "middle of an epoch" in text


def test_a_navigation_file_has_no_epochs(tmp_path):
    found = facts(saved(tmp_path, made.navigation_3()))
    assert (found["epochs"], found["ephemerides"]) == (0, {"GPS": 1, "GLONASS": 1, "BeiDou": 1})


def test_a_folder_lists_each_file_and_a_bad_one_stops_no_other(tmp_path):
    saved(tmp_path, made.observations_2(), "a")
    saved(tmp_path, made.observations_3(version=7.0), "b")
    saved(tmp_path, made.packed(made.observations_3().encode(), "crx"), "c")
    found = facts(tmp_path)
    assert found["epochs"] == 8
    assert [file["format"] for file in found["files"]] == ["RINEX 2.11 observation", "RINEX 3.04 observation"]


def test_header_text_cannot_steer_the_terminal(tmp_path):
    assert "\x1b" not in run(saved(tmp_path, made.observations_3(marker="\x1b[2J"), "\x1b[2J"))


def test_rtcm_without_a_week_is_still_described(tmp_path, rtcm, base_epochs):
    path, start = saved(tmp_path, rtcm), iso(base_epochs[0].time_ns)
    undated = facts(path)
    assert (undated["epochs"], undated["is_dated"]) == (30, False)
    assert undated["start_gps"] == f"{date.fromisoformat(start[:10]):%A} {start[11:]}"
    assert "--date" in undated["warnings"][0]
    assert facts(path, "--date", start[:10])["start_gps"] == start
    assert facts(path, "--nav", SAMPLE / "orbits.nav")["start_gps"] == start


def test_a_live_stream(rtcm):
    with socket.create_server(("127.0.0.1", 0)) as server:

        def send():
            with server.accept()[0] as connection:
                connection.sendall(rtcm)
                connection.recv(1)

        threading.Thread(target=send, daemon=True).start()
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        found = facts(address, "--seconds", "0.5")
        assert (found["file"], found["epochs"]) == (address, 30)
        assert "nothing came" in run(address, "--seconds", "0.1", exit_code=2)


def test_rtcm_files_cut_anywhere_are_one_stream_dated_by_any_of_them(tmp_path, rtcm, base_epochs):
    _, *ephemerides = read_navigation([SAMPLE / "orbits.nav"], Notices())
    data = rtcm + b"".join(encode_ephemeris(ephemeris, base_epochs[-1].time_ns) for ephemeris in ephemerides)
    (folder := tmp_path / "pieces").mkdir()
    third = len(rtcm) // 3 + 7
    for name, piece in zip("cab", [data[:third], data[third : 2 * third], data[2 * third :]], strict=True):
        saved(folder, piece, name)
    whole, _ = made.epochs_of(saved(tmp_path, data))
    assert len(whole) == 30
    assert plain(made.epochs_of(folder)[0]) == plain(whole)


def test_the_sample_site_can_be_solved():
    found = facts(SAMPLE / "site.toml")
    assert found["solvable"] and found["users"]
    for user in found["users"].values():
        assert (user["best_mode"], user["epochs_with_base"], user["problems"]) == ("rtk", user["epochs"], [])


def test_the_manual_names_every_key():
    found = facts(SAMPLE / "site.toml")
    keys = {*found, *next(iter(found["users"].values())), *facts(SAMPLE / "base.obs")}
    assert {key for key in keys if f"`{key}`" not in (ROOT / "docs/inputs.md").read_text("utf-8")} == set()


def changed(tmp_path, base_epochs, change):
    """The base's own epochs, changed, as a user's RTCM."""
    encoder = RtcmEncoder()
    return saved(tmp_path, b"".join(encoder.encode(change(epoch)) for epoch in base_epochs), "user")


def with_rows(change):
    return lambda epoch: replace(epoch, observations=change(epoch.observations.copy()))


def without_phase(rows):
    rows["phase_cycles"] = np.nan
    return rows


@pytest.mark.parametrize(
    ("base_start", "change", "mode", "words"),
    [
        (70, lambda epoch: epoch, None, "never overlaps"),
        (10, lambda epoch: epoch, "rtk", "10 of its epochs have no base"),
        (0, with_rows(lambda rows: rows[:3]), None, "too few satellites"),
        (0, with_rows(without_phase), "dgnss", "too little carrier phase"),
    ],
)
def test_why_a_user_cannot_be_solved_or_not_fully(tmp_path, base_epochs, base_start, change, mode, words):
    user, later = changed(tmp_path, base_epochs, change), made.epochs_of(SAMPLE / "base.obs")[0][base_start:]
    base = saved(tmp_path, b"".join(map(RtcmEncoder().encode, later)), "base")
    site = "--base", base, "--user", f"car={user}", "--nav", SAMPLE / "orbits.nav"
    found = facts(*site)
    assert (found["solvable"], found["users"]["car"]["best_mode"]) == (bool(mode), mode)
    assert words in run(*site)


def test_missing_ephemerides_and_a_missing_base_position(tmp_path):
    pair = "--base", SAMPLE / "base.obs", "--user", f"car={SAMPLE / 'open1.obs'}"
    assert "no ephemerides" in run(*pair)
    assert "the ephemerides in" in run(*pair, "--nav", saved(tmp_path, made.navigation_3()))
    unplaced = saved(tmp_path, (SAMPLE / "base.obs").read_text().replace("APPROX POSITION XYZ", "COMMENT"))
    site = "--base", unplaced, *pair[2:], "--nav", SAMPLE / "orbits.nav"
    assert "position is unknown" in run(*site)
    assert facts(*site, "--base-llh=47,8,500")["solvable"]


@pytest.mark.parametrize(
    ("words", "said"),
    [((), "name a recording"), (("nowhere.obs",), "no such file"), (("--base", SAMPLE / "base.obs"), "--user")],
)
def test_bad_usage(words, said):
    assert said in run(*words, exit_code=2)


@needs_recordings
@pytest.mark.parametrize("name", ["1012_first.rtcm", "mixed-msm-legacy.rtcm", "piksi-5Hz.rtcm3", "testglo.rtcm3"])
def test_message_counts_equal_pyrtcms(name):
    with (DATA / "rtcm-streams" / name).open("rb") as stream:
        numbers = [int.from_bytes(frame[3:5]) >> 4 for frame, _ in RTCMReader(stream, parsed=False, quitonerror=0)]
    assert facts(DATA / "rtcm-streams" / name)["messages"] == {str(n): numbers.count(n) for n in numbers}
