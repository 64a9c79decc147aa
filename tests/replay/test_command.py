import json
import re
from math import dist
from pathlib import Path

import numpy as np
import pytest

from cognss.adapters.rtcm.encoder import RtcmEncoder, encode_ephemeris
from cognss.adapters.sources import read_navigation, read_receiver
from cognss.pipeline.ephemeris import Klobuchar
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.notices import Notices

BASE = "--base base.obs --nav orbits.nav"
PAIR = f"{BASE} --user a=open1.obs"


def position(row):
    return [float(row[name]) for name in ("x_m", "y_m", "z_m")]


def true_position(user):
    return list(map(float, Path(f"truth/{user}.csv").read_text().splitlines()[1].split(",")[1:]))


def cut(source, target, *spans):
    """A copy of a RINEX file with only some of its epochs."""
    header, *epochs = re.split("(?m)^(?=>)", Path(source).read_text())
    Path(target).write_text(header + "".join(epoch for first, end in spans for epoch in epochs[first:end]))


def as_rtcm(source, target, ephemerides_at=None, station_from=0):
    encoder, items = RtcmEncoder(), list(read_receiver("r", [source], Notices()))
    frames = [encoder.encode(epoch) for epoch in items]
    for at in range(station_from):
        frames[at] = b"".join(frame for frame in split(frames[at]) if frame[3] << 4 | frame[4] >> 4 not in (1005, 1006))
    if ephemerides_at is not None:
        records = [one for one in read_navigation(["orbits.nav"], Notices()) if not isinstance(one, Klobuchar)]
        frames.insert(ephemerides_at, b"".join(encode_ephemeris(one, items[0].time_ns) for one in records))
    Path(target).write_bytes(b"".join(frames))


def split(data):
    while data:
        size = int.from_bytes(data[1:3], "big") + 6
        yield data[:size]
        data = data[size:]


def test_data_go_to_standard_output_and_the_summary_to_standard_error(replay):
    run = replay("site.toml")
    assert (run.code, len(run.rows)) == (0, 1200)
    assert run.rows == sorted(run.rows, key=lambda row: (row["time_gps"], row["user"]))
    rows = [row for row in run.rows if row["user"] == "open1"]
    assert dist(position(rows[-1]), true_position("open1")) < 0.05
    fixed = sum(row["status"] == "fixed" for row in rows) / len(rows)
    assert re.search(rf"(?m)^open1 +120 +{f'{fixed:.1%}'.replace('100.0', '100')} ", run.err)
    assert all(word in run.err for word in ("1,200 records of 10 users", "Base noise", "gain", "α"))


def test_the_summary_shows_what_cooperation_gave(replay):
    def gain(*flags):
        lines = replay("site.toml --mode dgnss --single-epoch --csv out.csv", *flags).err.splitlines()
        return int(re.findall(r"(\d+)%", next(line for line in lines if line.startswith("street1")))[-1])

    assert gain() > 10
    assert gain("--no-cooperation") == 0


def test_every_output_at_once(replay, sample):
    outputs = (
        "--csv o/a.csv --jsonl - --nmea o --pos o --gpx o/a.gpx --geojson o/a.json --netcdf o/a.nc --report o/a.html"
    )
    run = replay(PAIR, outputs, "--truth a=truth/open1.csv --quiet")
    assert [json.loads(line)["user"] for line in run.out.splitlines()] == ["a"] * 120
    marks = {"csv": "\n2025", "nmea": "GGA", "pos": "\n2025", "gpx": "<trkpt"}
    assert {kind: (sample / f"o/a.{kind}").read_text().count(mark) for kind, mark in marks.items()} == dict.fromkeys(
        marks, 120
    )
    assert '"wrong_fixes":0' in (sample / "o/a.html").read_text("utf-8")
    assert all((sample / "o" / name).stat().st_size > 1000 for name in ("a.json", "a.nc"))
    assert "records of" not in run.err


def test_a_receivers_files_are_joined_in_any_order(replay):
    cut("open1.obs", "late.obs", (50, 120))
    cut("open1.obs", "early.obs", (0, 60))
    assert replay(BASE, "--user a=late.obs --user a=early.obs").out == replay(PAIR).out


def test_a_user_outside_the_bases_time_stops_nobody(replay):
    cut("base.obs", "base.obs", (0, 30))
    cut("open2.obs", "late.obs", (100, 120))
    run = replay(PAIR, "--user b=late.obs")
    late = [row for row in run.rows if row["user"] == "b"]
    assert (run.code, len(run.rows), {row["status"] for row in late}) == (0, 140, {"single"})
    assert all(row["reason"] for row in late)
    assert "b (late.obs) never overlaps the base" in run.err


@pytest.mark.parametrize(
    ("word", "name"),
    [("open1.obs", "open1"), ("=1+1=open1.obs", "'=1+1"), ("base=open1.obs", "base"), ("a=b=open1.obs", "a=b")],
)
def test_ways_to_name_a_user(replay, word, name):
    rows = replay(BASE, "--mode dgnss --user", word).rows
    assert [(row["user"], row["status"]) for row in rows] == [(name, "dgnss")] * 120


@pytest.mark.parametrize("carrier", ["base", "user"])
def test_rtcm_needs_no_other_file_even_when_its_ephemerides_and_position_come_late(replay, carrier):
    as_rtcm("base.obs", "base.rtcm", 40 if carrier == "base" else None, station_from=15)
    as_rtcm("open1.obs", "user.rtcm", 40 if carrier == "user" else None)
    rows = replay("--base base.rtcm --user a=user.rtcm --mode dgnss").rows
    assert [row["status"] for row in rows] == ["dgnss"] * 120
    assert dist(position(rows[0]), position(replay(PAIR, "--mode dgnss").rows[0])) < 0.05
    causal = replay("--base base.rtcm --user a=user.rtcm --mode dgnss --look-ahead 0").rows
    assert (causal[30]["status"], causal[50]["status"]) == ("none", "dgnss")


def set_header(file, label, numbers):
    line = f"{''.join(f'{number:14.4f}' for number in numbers):60}{label}"
    Path(file).write_text(re.sub(f".*{label}", line, Path(file).read_text(), count=1))


def last_position(run):
    assert run.rows[-1]["status"] == "fixed"
    return np.array(position(run.rows[-1]))


def test_a_header_position_that_is_off_is_named_and_moves_every_result(replay):
    marker_m = np.array(next(read_receiver("base", ["base.obs"], Notices())).station.marker_ecef_m)
    offset_m = np.array([0.9, -0.5, 0.7])
    set_header("base.obs", "APPROX POSITION XYZ", marker_m + offset_m)
    from_header, typed = replay(PAIR), replay(PAIR, "--base-llh=47,8,500")
    assert re.search("warning: .*header.* moves with it", from_header.err)
    assert "header" not in typed.err
    assert last_position(from_header) - last_position(typed) == pytest.approx(offset_m, abs=0.005)


def test_antenna_heights_are_applied_once_and_flags_replace_the_headers(replay):
    level_m = last_position(replay(PAIR))
    up = enu_axes_at(level_m)[2]
    set_header("base.obs", "ANTENNA: DELTA H/E/N", [0.5, 0, 0])
    set_header("open1.obs", "ANTENNA: DELTA H/E/N", [2.0, 0, 0])
    for flags, rise_m in (("", -1.5), ("--user-antenna-height 1", -0.5), ("--base-antenna-height 0", -2.0)):
        assert last_position(replay(PAIR, flags)) - level_m == pytest.approx(rise_m * up, abs=0.005)


def refusal(replay, *words):
    """The message of a run that must leave earlier results alone."""
    Path("out.csv").write_text("earlier results")
    run = replay(*words, "--csv out.csv")
    assert (run.code, run.out, Path("out.csv").read_text()) == (2, "", "earlier results")
    assert len(run.err) < 400
    return run.err


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (f"{BASE} --user a=open1.ob", "open1.ob: no such file. Did you mean open1.obs"),
        ("nowhere.toml", "nowhere.toml: no such file"),
        ("--base base.obs --user a=open1.obs", "navigation file of 2025-06-02 with --nav"),
        (BASE, "--user NAME=FILE"),
        ("--user a=open1.obs", "--base FILE"),
        (f"{BASE} --user open1.obs=a", "Did you mean --user a=open1.obs"),
        ("--base orbits.nav --nav base.obs --user a=open1.obs", "base.obs is an observation file"),
        (f"{PAIR} open2.obs", "open2.obs is no site file"),
        (f"{PAIR} open2.obs open3.obs", "open2.obs stands without a flag"),
        (f"{PAIR} --base-llh 47 8 500", "8 stands without a flag.* commas"),
        (f"{PAIR} --jsonl --quiet", "--jsonl.* needs a value"),
        (f"{PAIR} --elevation-mask 95", "--elevation-mask: expected a number less than 90"),
        (".", "Did you mean site.toml"),
        (f"{PAIR} --base-llh=8,47,500", r"5,\d{3},\d{3} m from"),
        (f"{PAIR} --nmea n --nmea-user b", "no user is named b"),
        (f"{PAIR} --report r.html --truth a=site.toml", "site.toml is no track"),
    ],
)
def test_a_mistake_exits_2_with_its_remedy(replay, words, advice):
    assert re.search(advice, refusal(replay, words))


@pytest.mark.parametrize(
    ("words", "advice"),
    [(f"{BASE} --user a=base.obs", "a has the base's own recording"), (f"{PAIR} --systems R", "begins with GE")],
)
def test_a_likely_mistake_is_warned_of(replay, words, advice):
    run = replay(words)
    assert (run.code, len(run.rows)) == (0, 120)
    assert advice in run.err


@pytest.mark.parametrize("day", ["2025 06 04", "2025 05 30"])
def test_navigation_of_another_day(replay, day):
    for name in ("base.obs", "open1.obs"):
        Path(name).write_text(Path(name).read_text().replace("> 2025 06 02", f"> {day}"))
    assert re.search(f"orbits.nav cover 2025-06-02.* file of {day.replace(' ', '-')} with --nav", refusal(replay, PAIR))


@pytest.mark.parametrize(("base", "user"), [((0, 60), (60, 120)), ((60, 120), (0, 60))])
def test_receivers_that_never_overlap(replay, base, user):
    cut("base.obs", "base.obs", base)
    cut("open1.obs", "open1.obs", user)
    message = refusal(replay, PAIR)
    assert all(part in message for part in ("never overlap", "12:00:00 to 12:00:59", "12:01:00 to 12:01:59", "Give a"))


@pytest.mark.parametrize("numbers", [None, f"{0:14.4f}" * 3], ids=["absent", "zeros"])
def test_no_base_position(replay, numbers):
    line = f"{numbers:60}APPROX POSITION XYZ\n" if numbers else ""
    Path("base.obs").write_text(re.sub(".*APPROX POSITION XYZ.*\n", line, Path("base.obs").read_text()))
    assert "--base-ecef=X,Y,Z or --base-llh" in refusal(replay, PAIR)
    assert replay(PAIR, "--base-llh=47,8,500 --mode dgnss").rows[0]["status"] == "dgnss"


def test_no_base_position_in_rtcm(replay):
    as_rtcm("base.obs", "base.obs", station_from=120)
    assert "--base-ecef=X,Y,Z or --base-llh" in refusal(replay, PAIR)


@pytest.mark.parametrize(
    "output", ["--csv open1.obs", "--report site.toml", "--gpx truth/open1.csv", "--netcdf orbits.nav"]
)
def test_no_output_overwrites_an_input(replay, output):
    before = Path(output.split()[1]).read_bytes()
    run = replay("site.toml", output)
    assert (run.code, Path(output.split()[1]).read_bytes()) == (2, before)
    assert "would overwrite the input" in run.err


def test_results_can_be_rewritten_in_a_folder_of_inputs(replay):
    Path("logs").mkdir()
    Path("open1.obs").rename("logs/day1.csv")
    assert [replay(BASE, f"--user a=logs --csv logs/{name}.csv").code for name in ("out", "out", "day1")] == [0, 0, 2]


def test_a_base_with_only_a_live_source_points_to_the_service(replay, sample):
    (sample / "live.toml").write_text(
        'nav = "orbits.nav"\n[base]\nsource = "tcp://127.0.0.1:1"\n[users.a]\nfiles = ["open1.obs"]\n'
    )
    run = replay("live.toml")
    assert run.code != 0
    assert "Replay does not read a source" in " ".join(run.err.split())
