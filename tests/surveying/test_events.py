"""Positions at camera events, and the files that hold them."""

import csv
import gzip
from datetime import datetime

import numpy as np
import pytest

import cognss
from benchmarks.accuracy.events import car_errors, drone_errors
from cognss import InputError, Status
from cognss.adapters.sinks.events import EVENT_FIELDS
from cognss.pipeline import kinds
from cognss.pipeline.epoch import Epoch, TimeMark
from cognss.pipeline.events.interpolation import interpolate
from cognss.pipeline.events.locator import EventLocator
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from tests.recordings import DATA, ROOT, SAMPLE, needs_recordings
from tests.rinex import made
from tests.sinks.solutions import START_NS, solution, unsolved
from tests.ubx.made import rawx_of, time_mark

PAIR = "--base base.obs --nav orbits.nav --user a=open1.obs --until 12:00:09 --quiet"


@pytest.mark.parametrize(("rate_hz", "passes"), [(5, "forward"), (1, "both")])
def test_events_on_a_turning_drone_lie_within_three_centimetres(rate_hz, passes):
    lengths_m, squares, straight_m = drone_errors(rate_hz, seconds=20, passes=passes)
    assert len(lengths_m) == 27 and lengths_m.max() < 0.03 and lengths_m.max() < straight_m.max() / 2
    assert np.mean(squares < 7.815) > 0.9 and np.median(squares) > 0.4


@needs_recordings
def test_on_a_real_car_the_covariance_covers_what_two_seconds_hide():
    lengths_m, squares, straight_m = car_errors()
    assert lengths_m.max() < straight_m.max() / 3 and 0.9 < np.mean(squares < 7.815) < 1


@pytest.mark.parametrize("lag_s", [np.nan, 0.1], ids=["no velocities", "velocities that lag"])
def test_a_turn_is_followed_by_positions_alone(lag_s):
    def circle_m(times_s, derivative=0):
        turn = 20 * (0.5j) ** derivative * np.exp(0.5j * times_s)
        return np.transpose([turn.real, turn.imag, 0 * times_s])

    times_s = np.arange(-0.5, 0.6, 0.2)
    between = interpolate(times_s, circle_m(times_s), circle_m(times_s - lag_s, 1))
    assert np.linalg.norm(between.position_m - (20, 0, 0)) < 0.003
    np.testing.assert_allclose(between.velocity_m_s, (0, 10, 0), atol=0.05)


def located(solutions, *marks, edge="falling"):
    notices = Notices()
    locator = EventLocator(edge, 0, 2**62, notices)
    locator.hear(Epoch("rover", 0, np.zeros(0), marks=marks))
    for each in solutions:
        locator.take([each], [each.time_ns])
    locator.finish()
    return locator.so_far(), notices


def at(second, *kind):
    return TimeMark(START_NS + round(second * SECOND_NS), *kind)


def resting(second, **changes):
    return solution(second=second, velocity_enu_m_s=(0.0, 0.0, 0.0), **changes)


def test_an_event_is_no_better_than_the_epochs_around_it_and_is_never_extrapolated():
    floating = resting(
        3, status=Status.FLOAT, reason="why", llh=(35.1347, 136.9775, 105.0), covariance_enu_m2=np.eye(3)
    )
    solutions = [resting(0), resting(1), resting(2), floating, unsolved(second=4), resting(20), resting(21)]
    events, notices = located(solutions, *map(at, (22, 1.5, 2.5, 10, -1, 1.5)))
    assert [(event.number, event.status, event.reason) for event in events] == [
        (1, "none", "no solved epoch comes before it"),
        (2, "fixed", ""),
        (3, "float", "why"),
        (4, "none", "the solved epochs around it are 17 s apart"),
        (5, "none", "no solved epoch comes after it"),
    ]
    np.testing.assert_allclose(events[1].ecef_m, resting(1).ecef_m, rtol=0, atol=1e-4)
    assert events[2].sd_3d_m > 1 and notices.counts == {kinds.EVENTS_WITHOUT_POSITION: 3}


def test_between_fixes_that_are_far_apart_an_event_is_not_called_fixed():
    (event,), _ = located([solution(second=0), solution(second=8)], at(4))
    assert event.status is Status.FLOAT and event.sd_3d_m > 1


@pytest.mark.parametrize(("edge", "count"), [("falling", 2), ("rising", 1), ("both", 3)])
def test_a_pulse_is_one_event_and_a_lost_one_is_counted(edge, count):
    marks = at(1.1, False, 0, 65_535), at(1.2, True, 0, 0), at(2.1, False, 0, 2)
    events, notices = located(list(map(resting, range(4))), *marks, edge=edge)
    assert len(events) == count and notices.counts[kinds.EVENTS_MISSED] == {"falling": 2, "rising": 0, "both": 1}[edge]


@pytest.mark.parametrize("old", [False, True], ids=["RINEX 3", "RINEX 2"])
def test_event_records_are_read_from_joined_files_and_in_the_files_time_scale(tmp_path, old):
    epoch, sky = (made.epoch_2, made.sky_2) if old else (made.epoch_3, made.sky_3)
    header = made.header(2.11 if old else 3.04, time_system="BDT")
    commented = epoch(1.25, {}, flag=5).replace("5  0", "5  1") + made.record("IMG_2", "COMMENT")
    first = header + epoch(0.5, {}, flag=5) + epoch(1, sky(1)) + commented + epoch(2, sky(2)) + epoch(2, {}, flag=2)
    second = header + epoch(2, sky(2)) + epoch(3, sky(3)) + epoch(3, {}, flag=5)
    epochs, _ = made.epochs_of(made.saved(tmp_path, first, "a"), made.saved(tmp_path, second, "b"))
    since_ns = [mark.time_ns - epochs[0].time_ns for each in epochs for mark in each.marks]
    assert since_ns == [-500_000_000, 250_000_000, 2 * SECOND_NS]


@needs_recordings
def test_a_real_log_gives_the_events_that_convbin_found_in_it(tmp_path):
    times = []
    for kind, size_bytes in (("ubx", 600_000), ("obs", None)):
        with gzip.open(DATA / f"ubx/rover-20181009-1221.{kind}.gz") as file:
            epochs, _ = made.read(tmp_path, file.read(size_bytes))
        marks = (mark for each in epochs if isinstance(each, Epoch) for mark in each.marks)
        times.append([mark.time_ns for mark in marks if not mark.rising])
    assert len(times[0]) > 20 and len(times[1]) == 589
    assert np.abs(np.subtract(times[0], times[1][: len(times[0])])).max() <= 100


@pytest.fixture
def flight(sample):
    """open1 with three events, and as many photographs."""
    text = (sample / "open1.obs").read_text()
    for second in (2, 4, 6):
        opening = f"> 2025 06 02 12 00 {second + 1:2}"
        text = text.replace(opening, f"> 2025 06 02 12 00 {second:2}.2500010  5  0\n{opening}")
    (sample / "open1.obs").write_text(text)
    (sample / "photos").mkdir()
    for name in ("IMG_10.JPG", "IMG_9.JPG", "=IMG_8.jpg", "IMG_9.DNG", "._IMG_9.JPG"):
        (sample / "photos" / name).touch()
    return sample


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_files_hold_each_event_with_its_photograph(replay, flight):
    assert replay(PAIR, "--events events.csv --geo geo.txt --photos photos").code == 0
    rows, (system, *lines) = read_rows(flight / "events.csv"), (flight / "geo.txt").read_text().splitlines()
    assert [(row["event"], row["photo"]) for row in rows] == [
        ("1", "'=IMG_8.jpg"),
        ("2", "IMG_9.JPG"),
        ("3", "IMG_10.JPG"),
    ]
    assert (rows[0]["time_gps"], rows[0]["time_utc"]) == ("2025-06-02T12:00:02.250001", "2025-06-02T11:59:44.250001Z")
    name, *numbers = lines[1].split()
    east_m, north_m, up_m = (float(rows[1][f"sd_{axis}_m"]) for axis in "enu")
    assert (system, name, numbers[:3]) == (
        "EPSG:4326",
        "IMG_9.JPG",
        [rows[1][key] for key in ("lon_deg", "lat_deg", "height_m")],
    )
    assert list(map(float, numbers[3:])) == pytest.approx([0, 0, 0, np.hypot(east_m, north_m), up_m], abs=1e-4)
    events = cognss.replay("site.toml", events=True, until_time="12:00:09").events()
    assert [event.time_gps for event in events] == [datetime.fromisoformat(row["time_gps"]) for row in rows]
    assert events[1].height_m == pytest.approx(float(rows[1]["height_m"]), abs=0.01)


def test_with_a_map_both_files_are_in_its_system_and_names_are_made_up(replay, flight):
    run = replay(PAIR, "--events - --geo geo.txt --crs 32632 --from 12:00:03")
    system, line, _ = (flight / "geo.txt").read_text().splitlines()
    assert system == "EPSG:32632" and line.split()[:4] == ["a_0001.jpg", *list(run.rows[0].values())[-3:]]
    assert "made-up names, such as a_0001.jpg. Give the photographs' folder with --photos" in run.err


def test_photographs_that_do_not_pair_up_are_refused_and_the_events_kept(replay, flight):
    (flight / "photos/IMG_11.JPG").touch()
    run = replay(PAIR, "--events events.csv --geo geo.txt --photos a=photos")
    assert run.code == 2 and "a has 3 events, but photos holds 4 photographs" in run.err
    assert [row["photo"] for row in read_rows(flight / "events.csv")] == [""] * 3
    assert (flight / "geo.txt").read_text() == "EPSG:4326\n"
    (flight / "photos/my shot.jpg").touch()
    assert "cannot hold the name 'my shot.jpg'" in replay(PAIR, "--geo geo.txt --photos photos").err
    assert "truth holds no JPEG" in replay(PAIR, "--geo geo.txt --photos truth").err


def test_a_ubx_log_with_marks_of_the_other_edge_alone_names_the_remedy(replay, sample):
    frames = [rawx_of(epoch) for epoch in made.epochs_of(sample / "open1.obs")[0][:6]]
    (sample / "a.ubx").write_bytes(b"".join([*frames[:3], time_mark(2), *frames[3:]]))
    falling, rising = (
        replay(PAIR.replace("open1.obs", "a.ubx"), "--events -", flag) for flag in ("", "--event-edge rising")
    )
    assert not falling.rows and "Choose it with --event-edge" in falling.err
    assert [(row["time_gps"], row["status"]) for row in rising.rows] == [("2025-06-02T12:00:02.000000", "fixed")]


def test_a_recording_without_events_says_so(replay):
    run = replay(PAIR, "--events -")
    assert run.out == ",".join(EVENT_FIELDS) + "\n" and "no user's recording holds an event" in run.err
    with pytest.raises(InputError, match="events=True"):
        cognss.replay(SAMPLE / "site.toml").events()


def test_the_manual_names_every_field():
    page = (ROOT / "docs/post-processing.md").read_text("utf-8") + (ROOT / "docs/outputs.md").read_text("utf-8")
    assert [name for name in EVENT_FIELDS if f"`{name}`" not in page] == []
