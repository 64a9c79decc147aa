"""The newest broadcast decides on a satellite's health, whatever the format that brings it."""

from dataclasses import replace
from itertools import permutations

import pytest

from cognss.adapters.rinex.writer import navigation_text
from cognss.adapters.rtcm import RtcmDecoder
from cognss.adapters.rtcm.encoder import encode_ephemeris
from cognss.adapters.rtcm.fields import read_fields, write_fields
from cognss.adapters.sources import read_navigation
from cognss.pipeline import kinds
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.navigation import HOUR_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.satellite_health import is_healthy
from cognss.pipeline.signals import satellite_id
from tests.physics.test_navigation import NOON_NS, ephemeris, store
from tests.recordings import DATA, needs_recordings

MINUTE_NS = 60 * SECOND_NS


def at(minutes):
    return NOON_NS + minutes * MINUTE_NS


def used(navigation, *minutes):
    """The toe in use at each time, in hours from noon."""
    chosen = [navigation.orbits(at(minute)).ephemerides for minute in minutes]
    return [(one[0].toe_ns - NOON_NS) / HOUR_NS if one else None for one in chosen]


def test_a_flag_counts_from_its_broadcast_although_an_older_orbit_is_nearer():
    old, flagged = ephemeris("G", sent_ns=at(-120)), ephemeris("G", 2, health=63, sent_ns=at(10))
    assert used(store(flagged, old), 5, 10, 59) == [0, None, None]


def test_a_flag_that_is_not_yet_sent_bars_nothing_and_its_orbit_is_not_used():
    old, flagged = ephemeris("G", sent_ns=at(-120)), ephemeris("G", 2, health=63, sent_ns=at(100))
    assert used(store(old, flagged), 90, 101) == [0, None]


def test_after_a_manoeuvre_only_a_new_orbit_is_used():
    before, moving = ephemeris("G", sent_ns=at(-120)), ephemeris("G", 1, health=63, sent_ns=at(-60))
    after = ephemeris("G", 2, sent_ns=at(5))
    assert used(store(before, moving, after), -70, 0, 6) == [0, None, 2]


def test_an_upload_with_an_earlier_toe_is_the_newer():
    usual, upload = ephemeris("G", 2, sent_ns=at(0)), ephemeris("G", 2 - 16 / 3600, health=1, sent_ns=at(30))
    assert used(store(usual, upload), 29, 30, 130) == [2, None, None]


@pytest.mark.parametrize("system", "GRECJ")
def test_a_flag_is_raised_and_lowered_within_one_data_set(system):
    forms = [ephemeris(system, health=health, sent_ns=at(minute)) for minute, health in ((0, 0), (3, 2), (6, 0))]
    for order in [*permutations(forms)][::5]:  # As they come, and as a look ahead adds them.
        assert used(store(*order), 1, 4, 7) == [0, None, 0]


def test_without_times_of_sending_each_system_s_schedule_stands_in():
    assert used(store(ephemeris("G"), ephemeris("G", 2, health=63)), -5, 5) == [0, None]
    assert used(store(ephemeris("C"), ephemeris("C", 1, health=1)), 20, 61) == [0, None]


def test_galileo_is_barred_by_either_message_until_that_one_falls_silent():
    flagged = ephemeris("E", fnav=True, health=0b010000, sent_ns=at(11))
    healthy = [ephemeris("E", hours, sent_ns=at(60 * hours + 11)) for hours in (0, 2)]
    assert used(store(flagged, *healthy), 20, 140) == [None, 2]


@pytest.mark.parametrize("system", "GRECJ")
def test_rinex_keeps_the_time_of_sending(system, tmp_path):
    record = ephemeris(system, 18 / 3600 * (system == "R"), sent_ns=at(-7))
    (tmp_path / "n").write_text(navigation_text([record], NOON_NS))
    assert [one.sent_ns for one in read_navigation([tmp_path / "n"], Notices())] == [at(-7)]


@pytest.mark.parametrize(
    ("flags", "healthy"),
    [(0, True), (1, True), (3, True), (2, False), (4, False), (7, False), (0.999999999999e9, True)],
)
def test_the_glonass_health_flags_of_rinex_3_05(flags, healthy, tmp_path):
    fifth_line = "    " + "".join(f"{value:19.12E}" for value in (247, 0, 4, flags)) + "\n"
    (tmp_path / "n").write_text(navigation_text([ephemeris("R")], NOON_NS) + fifth_line)
    assert [is_healthy(one) for one in read_navigation([tmp_path / "n"], Notices())] == [healthy]


def frame(system, fnav=False, **fields):
    record = ephemeris(system, 18 / 3600 * (system == "R") + 14 / 3600 * (system == "C"))
    plain = read_fields(encode_ephemeris(replace(record, fnav=True) if fnav else record, NOON_NS))
    return write_fields(plain["DF002"], {**plain, **fields})


def decoder_at(minutes):
    decoder = RtcmDecoder("r", Notices())
    decoder.start_at(at(minutes))
    return decoder


@pytest.mark.parametrize(
    ("system", "fields", "healthy"),
    [
        ("G", {"DF102": 32}, False),
        ("G", {"DF077": 15}, False),
        ("J", {"DF454": 16}, True),
        ("J", {"DF454": 32}, False),
        ("C", {"DF515": 1}, False),
        ("C", {"DF490": 15}, False),
        *(("E", {name: 1}, False) for name in ("DF287", "DF288", "DF316", "DF317")),
        *(("E", {"fnav": True, name: 1}, False) for name in ("DF314", "DF315")),
        ("E", {"DF286": 255}, False),
        ("R", {"DF108": 1}, False),
        ("R", {"DF123": 1}, False),
        ("R", {"DF123": 1, "DF131": 1}, False),
        ("R", {"DF131": 1, "DF136": 1}, False),
        ("R", {"DF136": 1}, True),
        ("R", {"DF105": 1, "DF104": 0}, False),
        ("R", {"DF105": 1, "DF104": 1}, True),
    ],
)
def test_each_flag_of_rtcm(system, fields, healthy):
    assert [is_healthy(one) for one in decoder_at(0).feed(frame(system) + frame(system, **fields))] == [True, healthy]


def test_a_stream_that_lowers_a_flag_repeats_its_first_message_and_is_heard():
    navigation, decoder = store(), decoder_at(0)
    for minute, flag in ((1, 0), (3, 1), (6, 0)):
        decoder.start_at(at(minute))
        for record in decoder.feed(frame("E", DF287=flag)):
            navigation.add(record)
    assert used(navigation, 2, 4, 7) == [0, None, 0]


def test_a_receiver_that_repeats_an_old_healthy_set_revives_nothing():
    stale = decoder_at(50).feed(frame("G"))
    assert used(store(ephemeris("G", 2, health=63, sent_ns=at(10)), *stale), 51) == [None]


@needs_recordings
def test_a_real_sender_whose_ln_is_false_loses_no_satellite():
    notices = Notices()
    navigation = store(*read_navigation([DATA / "stromlo/week-rollover-STR24.rtcm3"], notices))
    held = {
        one.satellite for one in navigation.orbits(navigation.span_ns()[1] - 2 * HOUR_NS + 9 * MINUTE_NS).ephemerides
    }
    assert {satellite_id(f"R{number}") for number in (5, 13, 14, 15)} <= held
    assert notices.counts[kinds.RTCM_FLAGS_IGNORED]


@needs_recordings
def test_a_real_file_whose_set_on_the_air_is_flagged(tmp_path):
    lines = (DATA / "geonet/30400920.05n").read_text().splitlines()
    line = 6 + next(at for at, text in enumerate(lines) if text.startswith(("11 05  4  2  2  0", "11 05  4  2  1 59")))
    lines[line] = lines[line][:22] + " 6.300000000000D+01" + lines[line][41:]
    (tmp_path / "n").write_text("\n".join(lines) + "\n")
    records = [one for one in read_navigation([tmp_path / "n"], Notices()) if getattr(one, "satellite", 0) == 11]
    flagged = next(one for one in records if one.health)
    minutes_before_toe = [125, 119, 61]
    available = [store(*records).orbits(flagged.toe_ns - n * MINUTE_NS).available[11] for n in minutes_before_toe]
    assert available == [True, False, False]
