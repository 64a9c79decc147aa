import datetime

import numpy as np
import pytest

from cognss.adapters.rtcm import RtcmDecoder, RtcmSite, warm_up
from cognss.adapters.rtcm.assembly import MAX_MESSAGES_PER_EPOCH
from cognss.adapters.rtcm.decoder import MAX_UNDATED_EPOCHS
from cognss.adapters.rtcm.fields import read_fields, write_fields
from cognss.adapters.rtcm.recording import MAX_BYTES_WITHOUT_FRAME, read_rtcm
from cognss.adapters.rtcm.tables import COARSE_LOCK_MS, FINE_LOCK_MS, LEGACY_LOCK_MS
from cognss.pipeline.epoch import HALF_CYCLE
from cognss.pipeline.gpstime import DAY_NS, SECOND_NS, WEEK_NS
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.signals import LIGHT_M_S, satellite_name, signal_id, signal_name
from tests.rtcm.made import (
    NOON_MS,
    NOON_NS,
    POSITION_M,
    WEEK,
    WEEK_START_NS,
    date_message,
    decode,
    ephemerides_in,
    epochs_in,
    essence,
    frame,
    glonass_ephemeris,
    gps_ephemeris,
    legacy,
    moscow_tag,
    msm,
    position,
    read,
    slips,
)

UBX = b"\xb5\x62\x01\x07\x04\x00\xd3\x00\x13\x3e\x55\xaa"
NMEA = b"$GNGGA,120000.00,4700.0000,N,00800.0000,E,1,12,0.8,500.0,M,48.0,M,,*4B\r\n"


def messages(second, **options):
    """An epoch of three systems, each with its own time scale."""
    tag = (NOON_MS + 1000 * second) % 604_800_000
    return [
        msm(1077, tag, 1, **options),
        msm(1087, moscow_tag(tag), 1, **options),
        msm(1127, (tag - 14_000) % 604_800_000, 0, **options),
    ]


def epoch(second, **options):
    return b"".join(messages(second, **options))


def seconds(items):
    return [(item.time_ns - NOON_NS) / SECOND_NS for item in epochs_in(items)]


def names(one_epoch):
    return [f"{satellite_name(row['satellite'])} {signal_name(row['signal'])}" for row in one_epoch.observations]


# Fields


@pytest.mark.parametrize("kind", [4, 5, 6, 7])
def test_each_kind_of_msm_gives_its_fields(kind):
    ((row,),) = [item.observations for item in decode(msm(1070 + kind, NOON_MS))]
    code_step, phase_step = (2**-29, 2**-31) if kind >= 6 else (2**-24, 2**-29)
    assert row["code_m"] == pytest.approx((70.5 + 100 * code_step) * LIGHT_M_S / 1e3, abs=1e-6)
    assert row["phase_cycles"] == pytest.approx((70.5 + 200 * phase_step) * 1_575_420, abs=1e-6)
    assert row["doppler_hz"] == pytest.approx(299.75 * 1575.42e6 / LIGHT_M_S if kind % 2 else np.nan, nan_ok=True)
    assert (row["strength_dbhz"], row["flags"]) == (45, 0)


def test_invalid_markers_become_nan():
    no_phase, no_code = decode(msm(1077, NOON_MS, phase=-(2**23)), msm(1074, NOON_MS + 1000, code=-(2**14)))
    assert np.isnan(no_phase.observations["phase_cycles"]) and np.isfinite(no_phase.observations["code_m"])
    assert np.isnan(no_code.observations["code_m"]) and np.isfinite(no_code.observations["phase_cycles"])


def test_lock_tables_meet_the_standards_corner_values():
    assert COARSE_LOCK_MS[[0, 1, 2, 15]].tolist() == [0, 32, 64, 524_288]
    assert FINE_LOCK_MS[[63, 64, 96, 128, 672, 704]].tolist() == [63, 64, 128, 256, 33_554_432, 67_108_864]
    assert (LEGACY_LOCK_MS[[23, 24, 48, 72, 96, 120, 126, 127]] / 1000).tolist() == [
        23,
        24,
        72,
        168,
        360,
        744,
        936,
        937,
    ]


def test_unused_systems_and_signals_are_counted():
    notices = Notices()
    (only,) = decode(msm(1077, NOON_MS, 1, signals=(1, 2)), msm(1107, NOON_MS, 1), msm(1137, NOON_MS), notices=notices)
    assert names(only) == ["G05 1C"]
    assert sorted(notices.counts.values()) == [1, 2]


# Time


def test_three_time_scales_make_one_epoch_on_its_last_message():
    decoder = RtcmDecoder("r", Notices(), NOON_NS)
    outputs = [decoder.feed(message) for message in messages(0)]
    assert outputs[:2] == [[], []]
    assert seconds(outputs[2]) == [0] and names(outputs[2][0]) == ["G05 1C", "R05 1C", "C05 2I"]


def test_a_week_ends_without_a_gap():
    wanted = range(302_380, 302_420)
    items = decode(*map(epoch, wanted), near_ns=NOON_NS + 3 * DAY_NS)
    assert seconds(items) == list(wanted) and {len(item.observations) for item in items} == {3}
    assert not any(slips(items))


@pytest.mark.parametrize("tag", [2**30 - 9000, 5000], ids=["negative", "on GPS time"])
def test_beidou_tags_that_break_the_standard_join_their_epoch(tag):
    (only,) = decode(msm(1077, 5000, 1), msm(1127, tag), near_ns=WEEK_START_NS)
    assert only.time_ns == WEEK_START_NS + 5 * SECOND_NS and len(only.observations) == 2


def test_glonass_alone_needs_no_weekday():
    assert seconds(decode(msm(1087, moscow_tag(NOON_MS, weekday=7)))) == [0]


@pytest.mark.parametrize("stated_week", [WEEK - 1, WEEK])
def test_an_ephemeris_at_the_weeks_end_gets_the_right_week(stated_week):
    items = decode(
        gps_ephemeris(week=stated_week, toe_s=0), msm(1077, 604_000_000), near_ns=WEEK_START_NS - DAY_NS // 2
    )
    assert ephemerides_in(items)[0].toe_ns == WEEK_START_NS


def test_the_week_of_sending_dates_a_recording_at_the_weeks_end():
    items = read(gps_ephemeris(week=WEEK - 1, toe_s=0) + msm(1077, 604_000_000))
    assert [items[0].toe_ns, items[1].time_ns] == [WEEK_START_NS, WEEK_START_NS - 800 * SECOND_NS]


def test_a_week_old_ephemeris_stays_old():
    assert ephemerides_in(decode(epoch(0), gps_ephemeris(week=WEEK - 1)))[0].toe_ns == NOON_NS - WEEK_NS


@pytest.mark.parametrize("hint", [gps_ephemeris(), date_message()])
def test_epochs_wait_for_the_stream_to_give_the_week(hint):
    decoder = RtcmDecoder("r", Notices(), None)
    assert decoder.feed(epoch(0) + epoch(1)) == [] and "--date" in decoder.problem()
    assert seconds(decoder.feed(hint)) == [0, 1] and decoder.problem() == ""
    assert seconds(read(epoch(0) + hint)) == [0]


def test_a_recording_without_a_week_asks_for_the_date():
    with pytest.raises(InputError, match=r"r\.rtcm.*--date"):
        read(epoch(0))
    assert seconds(read(epoch(0), datetime.date(2024, 2, 7))) == [0]


def test_a_date_that_the_stream_contradicts_is_obeyed_with_a_warning():
    notices = Notices()
    assert seconds(read(date_message() + epoch(0), datetime.date(2024, 2, 14), notices)) == [604_800]
    assert "2024-02-07" in notices.messages[0]


def test_the_host_clock_counts_only_if_it_shows_the_streams_time_of_week():
    assert seconds(decode(epoch(0), near_ns=None, site=RtcmSite(lambda: NOON_NS + 2 * SECOND_NS))) == [0]
    notices = Notices()
    assert decode(epoch(0), near_ns=None, site=RtcmSite(lambda: NOON_NS + 100 * DAY_NS), notices=notices) == []
    assert "--date" in notices.messages[0]


def test_ephemerides_overrule_a_wrong_clock_and_a_wrong_1013():
    ephemerides = b"".join(map(gps_ephemeris, range(1, 5)))
    site = RtcmSite(lambda: NOON_NS + WEEK_NS)
    assert seconds(decode(epoch(0), ephemerides, epoch(1), near_ns=None, site=site)) == [604_800, 1]
    assert seconds(decode(date_message(60_340), epoch(0), ephemerides, epoch(1), near_ns=None)) == [-604_800, 1]


def test_1013_gives_old_ephemerides_their_era_and_glonass_its_leap_seconds():
    ephemerides = b"".join(map(gps_ephemeris, range(1, 9)))
    in_2004 = date_message(60_347 - 7 * 1024), msm(1077, NOON_MS, 1), msm(1087, moscow_tag(NOON_MS + 5000))
    *records, only = decode(ephemerides, *in_2004, near_ns=None)
    assert {only.time_ns} == {record.toe_ns for record in records} == {NOON_NS - 1024 * WEEK_NS}
    assert len(only.observations) == 2


def test_a_settled_week_is_shared_and_stays():
    site = RtcmSite()
    decode(*map(gps_ephemeris, range(1, 5)), epoch(0), near_ns=None, site=site)
    liar = [gps_ephemeris(number, WEEK - 9) for number in range(1, 20)]
    assert seconds(decode(*liar, epoch(1), near_ns=None, site=site)) == [1]
    assert seconds(decode(epoch(2), near_ns=None, site=site)) == [2]


def test_one_recording_dates_another():
    site = RtcmSite()
    read(gps_ephemeris() + epoch(0), site=site)
    assert seconds(read(epoch(5), site=site)) == [5]


def test_undated_epochs_are_held_up_to_a_limit():
    notices = Notices()
    items = decode(*map(epoch, range(MAX_UNDATED_EPOCHS + 5)), date_message(), near_ns=None, notices=notices)
    assert seconds(items) == list(range(5, MAX_UNDATED_EPOCHS + 5))
    assert notices.counts["RTCM epochs dropped for want of a week"] == 5


def test_a_stream_of_ephemerides_alone_is_dated_by_them():
    glonass, gps = read(glonass_ephemeris() + gps_ephemeris())
    assert (glonass.toe_ns, gps.toe_ns) == (NOON_NS + 18 * SECOND_NS, NOON_NS)


def test_one_wild_time_tag_is_survived():
    items = decode(epoch(0), epoch(90_000), epoch(1), epoch(2))
    assert seconds(items) == [0, 90_000, 1, 2] and slips(items)[3] == 0


# Lock


@pytest.mark.parametrize(
    ("first", "gap_s", "second", "slipped"),
    [
        (15, 1, 15, False),
        (15, 1, 14, True),
        (7, 1, 7, False),
        (7, 30, 11, False),
        (7, 30, 9, True),  # It grew, but only 8 to 16 s of lock lie behind a gap of 30 s.
        (15, 3000, 15, True),
        (0, 1, 0, True),
    ],
)
def test_lock_time_is_judged_by_the_real_gap(first, gap_s, second, slipped):
    assert slips(decode(msm(1074, NOON_MS, lock=first), msm(1074, NOON_MS + 1000 * gap_s, lock=second)))[1] == slipped


def test_a_slip_while_a_satellite_was_away_is_seen():
    away = [msm(1074, NOON_MS + 1000 * second, satellites=(9,)) for second in range(1, 20)]
    assert slips(decode(msm(1074, NOON_MS, lock=6), *away, msm(1074, NOON_MS + 20_000, lock=8)))[-1] == 1


def test_a_doubtful_half_cycle_is_no_slip():
    items = decode(msm(1077, NOON_MS), msm(1077, NOON_MS + 1000, half=1))
    assert items[1].observations["flags"].tolist() == [HALF_CYCLE]


def test_legacy_phase_rollover_is_undone():
    step_m = 1500 * LIGHT_M_S / 1575.42e6
    before, after = decode(legacy(NOON_MS, divergence_m=200), legacy(NOON_MS + 1000, divergence_m=200 - step_m))
    assert after.observations[0]["phase_cycles"] == pytest.approx(before.observations[0]["phase_cycles"], abs=0.01)


# Order and repeats


def test_repeats_make_no_second_epoch_and_no_slip():
    a, b, c = messages(1, lock=400)
    items = decode(epoch(0, lock=399), a, a, b, c, c, epoch(0, lock=399), epoch(2, lock=401), a, b, c)
    assert seconds(items) == [0, 1, 2] and slips(items)[1:] == [0, 0]
    assert {len(item.observations) for item in items} == {3}


def test_a_short_recording_sent_twice_is_reported():
    notices = Notices()
    assert seconds(decode(*map(epoch, [*range(30), *range(30)]), notices=notices)) == list(range(30))
    assert "sent before" in notices.messages[0] and notices.counts["repeated RTCM messages dropped"] == 90


def test_a_late_epoch_comes_out_late_without_slips():
    first, *rest = messages(2, lock=402)
    items = decode(epoch(0, lock=400), first, epoch(1, lock=401), *rest, epoch(4, lock=404), epoch(3, lock=403))
    assert seconds(items) == [0, 1, 2, 4, 3] and not any(slips(items)[1:])
    assert {len(item.observations) for item in items} == {3}


def test_a_late_epoch_from_before_a_slip_is_marked():
    assert slips(decode(epoch(0), epoch(2, lock=100), epoch(1), epoch(3, lock=230))) == [0, 3, 3, 0]


def test_messages_behind_their_epochs_last_are_dropped_and_counted():
    notices, (a, b, c) = Notices(), messages(1)
    items = decode(epoch(0), a, c, b, epoch(2), notices=notices)
    assert [len(item.observations) for item in items] == [3, 2, 3] and not any(slips(items))
    assert notices.counts == {"RTCM messages dropped that came after their epoch's last": 1}


def test_an_epoch_whose_last_message_is_lost_ends_with_the_next():
    assert [len(item.observations) for item in decode(*messages(0)[:2], epoch(1))] == [2, 3]


def test_a_sender_that_calls_every_message_the_last_is_learnt():
    decoder = RtcmDecoder("r", Notices(), NOON_NS)
    fed = [decoder.feed(b"".join(msm(n, NOON_MS + 1000 * s) for n in (1077, 1097, 1117))) for s in range(3)]
    assert [[len(item.observations) for item in items] for items in fed] == [[1], [3], [3]]


def test_legacy_and_several_msm_merge_with_nothing_twice():
    (only,) = decode(
        legacy(NOON_MS, 1, satellites=(5, 7)),
        msm(1074, NOON_MS, 1, satellites=(5,), signals=(2, 16)),
        msm(1077, NOON_MS, 1, satellites=(5,)),
        msm(1077, NOON_MS, 0, satellites=(6,)),
    )
    assert sorted(names(only)) == ["G05 1C", "G05 2L", "G06 1C", "G07 1C", "G07 2W"]
    assert np.isfinite(only.observations[names(only).index("G05 1C")]["doppler_hz"])


def test_a_change_from_legacy_to_msm_is_a_slip():
    assert slips(decode(legacy(NOON_MS), msm(1077, NOON_MS + 1000), msm(1077, NOON_MS + 2000))) == [0, 1, 0]


def test_an_epoch_has_a_limit_of_messages():
    notices = Notices()
    flood = [msm(1077, NOON_MS, 1, code=n) for n in range(MAX_MESSAGES_PER_EPOCH + 3)]
    assert len(decode(*flood, notices=notices)) == 1
    assert notices.counts["RTCM messages beyond an epoch's limit dropped"] == 3


# Stations and ephemerides


def test_glonass_channels_come_from_any_receiver_of_the_site():
    site, message = RtcmSite(), msm(1084, moscow_tag(NOON_MS), phase=0)
    assert np.isnan(decode(message, site=site)[0].observations["phase_cycles"])
    decode(glonass_ephemeris(channel=-3), site=site)
    assert decode(message, site=site)[0].observations["phase_cycles"] == pytest.approx(70.5 * (1_602_000 - 3 * 562.5))


def test_the_position_without_a_height_is_the_antenna_reference_point():
    station = decode(position(), epoch(0))[0].station
    assert station.marker_ecef_m == pytest.approx(POSITION_M, abs=1e-6) and station.antenna_enu_m == (0, 0, 0)


def test_a_position_of_zeros_is_none():
    notices = Notices()
    assert decode(position((0, 0, 0)), epoch(0), notices=notices)[0].station.marker_ecef_m is None
    assert "survey-in" in notices.messages[0]


def test_another_station_loses_the_position_and_the_ambiguities():
    notices, moved_m = Notices(), (POSITION_M[0] + 500, *POSITION_M[1:])
    items = decode(
        *[position(station=1), epoch(0, station=1), epoch(1, station=2), position(moved_m, 2), epoch(2, station=2)],
        notices=notices,
    )
    assert [item.station.station_id for item in items] == [1, 2, 2] and slips(items) == [0, 3, 0]
    assert items[1].station.marker_ecef_m is None and items[2].station.marker_ecef_m == pytest.approx(moved_m)
    assert "from station 1 to 2" in notices.messages[0]


def test_a_moved_position_is_a_new_station_and_reported():
    notices = Notices()
    items = decode(position(), epoch(0), position((POSITION_M[0] + 2, *POSITION_M[1:])), epoch(1), notices=notices)
    assert items[0].station != items[1].station and "2.0000 m" in notices.messages[0]


def test_glonass_biases_are_read():
    decoder = RtcmDecoder("r", Notices(), NOON_NS)
    decoder.feed(frame((12, 1230), (12, 0), (4, 0), (4, 0b1010), (16, 100), (16, -50)))
    assert decoder.stations.glonass_biases_m == {"1C": 2.0, "2C": -1.0}


def test_repeated_frames_are_parsed_once_and_handed_out_once():
    warm_up()
    read_fields.cache_clear()
    for _ in range(3):
        assert len(ephemerides_in(decode(*[position() + gps_ephemeris() + epoch(second) for second in range(3)]))) == 1
    assert read_fields.cache_info().misses == 2


def test_an_ephemeris_of_zeros_is_skipped():
    assert decode(write_fields(1019, {"DF009": 3}), write_fields(1020, {"DF038": 3})) == []


# Damage


def test_foreign_data_and_damage_cost_no_good_frame():
    notices, cut, flipped = Notices(), msm(1077, 0, satellites=range(1, 30))[:40], bytearray(epoch(9))
    flipped[20] ^= 1
    junk = [UBX, NMEA, cut, bytes(flipped[: len(messages(9)[0])]), b"\xd3", b"\xd3\x03\xff"]
    dirty = b"".join(part + epoch(second) for second, part in enumerate(junk))
    assert essence(decode(dirty, notices=notices)) == essence(decode(*map(epoch, range(len(junk)))))
    assert notices.counts["bytes outside RTCM frames skipped"] == sum(map(len, junk))
    assert notices.counts["damaged RTCM frames"] == 3


def test_a_cut_frame_delays_nothing():
    assert seconds(RtcmDecoder("r", Notices(), NOON_NS).feed(b"\xd3\x03\xff\x43" + epoch(0))) == [0]


def test_a_recording_cut_at_any_byte_keeps_every_whole_epoch_and_warns():
    size, data = len(epoch(0)), b"".join(map(epoch, range(3)))
    whole = essence(read(data, datetime.date(2024, 2, 7)))
    for cut in range(size, len(data)):
        notices = Notices()
        assert essence(read(data[:cut], datetime.date(2024, 2, 7), notices))[: cut // size] == whole[: cut // size]
        assert any("ends in the middle" in message for message in notices.messages) == bool(cut % size)


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (NMEA * 5, "NMEA"),
        (UBX * 5, "UBX"),
        (b"SOURCETABLE 200 OK\r\n", "source table"),
        (b"<html>", "web page"),
        (epoch(0).hex().encode(), "hexadecimal"),
        (bytes(range(128, 256)) * 9, "baud rate"),
        (msm(1073, NOON_MS), "MSM1 to MSM3"),
        (msm(1107, NOON_MS), "SBAS"),
        (position(), r"\(1006\) hold no observations"),
        (frame((12, 1060), (60, 0)), "SSR"),
        (b"", "no whole"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_useless_stream_is_described(data, said):
    with pytest.raises(InputError, match=said):
        read(data, datetime.date(2024, 2, 7))


def test_a_live_stream_of_something_else_is_described():
    notices = Notices()
    decode(*[NMEA] * 100, notices=notices)
    assert "NMEA" in notices.messages[0]


def test_an_endless_stream_without_frames_is_refused():
    with pytest.raises(InputError, match=f"{MAX_BYTES_WITHOUT_FRAME >> 20} MB"):
        list(read_rtcm(lambda: open("/dev/zero", "rb"), "zero", "r", Notices()))  # noqa: SIM115


@pytest.mark.parametrize(("number", "place", "name"), [(1117, 3, "1E"), (1117, 5, "1E"), (1087, 18, "3X")])
def test_signal_numbers_that_are_newer_than_the_standard(number, place, name):
    tag = moscow_tag(NOON_MS) if number == 1087 else NOON_MS
    (epoch,) = decode(msm(number, tag, signals=(place,)))
    assert epoch.observations["signal"].tolist() == [signal_id(name)]


def test_an_unknown_signal_number_is_named_and_costs_no_other_signal():
    notices = Notices()
    (epoch,) = decode(msm(1077, NOON_MS, signals=(2, 27, 29)), notices=notices)
    assert (
        len(epoch.observations) == 1
        and "1077 holds signal numbers that cognss does not know (27, 29)" in notices.messages[0]
    )
