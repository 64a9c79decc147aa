"""UBX made here: measurements and their flags, subframes, time marks, and streams that also hold RTCM."""

from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest

from cognss.adapters.raw import RawDecoder, read_raw
from cognss.adapters.raw.packets import Packetizer
from cognss.adapters.rtcm import RtcmSite
from cognss.adapters.rtcm.encoder import RtcmEncoder
from cognss.adapters.ubx.messages import RAWX, framed
from cognss.pipeline import kinds
from cognss.pipeline.epoch import HALF_CYCLE, SLIP, Station, TimeMark
from cognss.pipeline.gpstime import SECOND_NS, WEEK_NS
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.satellite_health import is_healthy
from cognss.pipeline.signals import satellite_name, signal_name
from tests.recordings import needs_program
from tests.rtcm.made import ephemerides_in, epochs_in, essence, position
from tests.rtcm.peer import assert_same_ephemerides, convbin
from tests.ubx import made
from tests.ubx.made import NAV_PVT, NOON_NS, decode, ephemeris, rawx, rawx_of, signal, subframes, time_mark

SKY = [signal(number=number) for number in range(1, 5)]
KINDS = [("G", {}), ("J", {}), ("R", {}), ("E", {}), ("E", {"fnav": True}), ("C", {}), ("C", {"number": 3})]
every_kind = pytest.mark.parametrize(("system", "changes"), KINDS)


def names(epoch):
    return [f"{satellite_name(row['satellite'])} {signal_name(row['signal'])}" for row in epoch.observations]


def flags(*epochs):
    return [
        epoch.observations["flags"][0] for epoch in decode(*(rawx(second, signal(**one)) for second, one in epochs))
    ]


def test_signals_of_each_family_get_their_names_and_values():
    notices, site = Notices(), RtcmSite()
    known = [(0, 3), (0, 7), (2, 6), (2, 8), (3, 4), (3, 5), (3, 7), (5, 12)]
    others = [signal(1, 133), signal(7, 3), signal(6, 255), signal(0, 5, 99)]
    signals = [*(signal(gnss, 7, sig) for gnss, sig in known), signal(6, 7, 2, slot=2), *others]
    (epoch,) = decode(rawx(0.003, *signals), notices=notices, site=site)
    assert names(epoch) == ["G07 2L", "G07 5Q", "E07 7Q", "E07 6B", "C07 6I", "C07 1P", "C07 5P", "J07 1E", "R07 2C"]
    assert epoch.time_ns == NOON_NS + 3_000_000 and site.glonass_channels[7] == -5
    for field, value in (("code_m", 2.1e7), ("phase_cycles", 1.1e8), ("doppler_hz", -800), ("strength_dbhz", 45)):
        np.testing.assert_allclose(epoch.observations[field], value, rtol=1e-14)
    assert notices.counts == {kinds.UBX_UNKNOWN_SIGNALS: 4}


@pytest.mark.parametrize(
    ("options", "has_code", "has_phase"),
    [
        ({"status": 1}, True, False),
        ({"status": 6}, False, True),
        ({"phase": -0.5}, True, False),
        ({"steps": 6}, True, False),
        ({"steps": 14, "sig": 3}, True, True),
        ({"steps": 15, "sig": 3}, True, False),
    ],
)
def test_what_the_receiver_doubts_is_left_out(options, has_code, has_phase):
    ((row,),) = [epoch.observations for epoch in decode(rawx(0, signal(**options)))]
    assert (np.isfinite(row["code_m"]), np.isfinite(row["phase_cycles"])) == (has_code, has_phase)


def test_a_slip_is_a_lock_time_that_does_not_span_the_gap():
    locks = {0: 5000, 1: 6000, 2: 0, 3: 995, 13: 8000, 14: 9000, 74: 64_500, 75: 64_500}
    assert flags(*((second, {"lock": lock}) for second, lock in locks.items())) == [SLIP, 0, SLIP, 0, SLIP, 0, 0, 0]


def test_a_slip_while_the_phase_is_invalid_is_flagged_on_the_next_phase():
    assert flags((0, {}), (1, {"lock": 0, "status": 1}), (2, {"lock": 1000}))[2] == SLIP


def test_a_half_cycle_is_in_doubt_until_resolved_and_slips_only_if_subtracted():
    assert flags((0, {}), (1, {"status": 3}), (2, {"status": 7}), (3, {"status": 15}))[1:] == [HALF_CYCLE, 0, SLIP]


def test_epochs_without_a_time_repeated_late_or_from_the_past():
    notices = Notices()
    frames = [rawx(9, *SKY, time_ns=0), rawx(0), *(rawx(second, *SKY) for second in (100, 102, 102, 101, 103, 0))]
    epochs = decode(*frames, framed(RAWX, bytes(17)), notices=notices)
    assert [(epoch.time_ns - NOON_NS) // SECOND_NS for epoch in epochs] == [100, 102, 101, 103, 0]
    assert [epoch.observations["flags"][0] for epoch in epochs] == [SLIP, 0, 0, 0, SLIP]
    expected = {kinds.UBX_EMPTY_EPOCHS: 2, kinds.UBX_REPEATED: 1, kinds.UBX_CLOCKS_WENT_BACK: 1, kinds.UBX_MALFORMED: 1}
    assert notices.counts == expected


@every_kind
def test_subframes_give_their_ephemeris_once(system, changes):
    record = ephemeris(system, **changes)
    assert ephemerides_in(decode(rawx(0, *SKY), *subframes(record) * 3)) == [record]
    assert ephemerides_in(decode(*subframes(record), rawx(0, *SKY))) == [record]


@needs_program("convbin")
@pytest.mark.parametrize(("system", "changes"), [kind for kind in KINDS if "fnav" not in kind[1]])
def test_convbin_reads_the_same_from_them(system, changes, tmp_path):
    """No recording holds BeiDou's D2, so each of its values gets bits that tell a shifted field."""
    values = dict.fromkeys(["af2_s_s2", "cic_rad", "cis_rad", "cuc_rad", "cus_rad", "crc_m", "crs_m", "DF514"], -301)
    values |= {"af1_s_s": 0x2A5A5, "i_dot_rad_s": -0x1235, "delta_n_rad_s": 0x4321, "DF513": 77, "issue": 19}
    frames = subframes(ephemeris(system, **changes), **values if system == "C" else {})
    data = rawx(0, *SKY) + b"".join(frames) + rawx(1, *SKY)
    _, theirs = convbin(data, NOON_NS, tmp_path, "ubx")
    assert len(theirs) == 1
    assert_same_ephemerides(ephemerides_in(decode(data)), theirs)


@every_kind
def test_a_wrong_bit_in_a_subframe_is_caught_by_the_system_s_own_check(system, changes):
    first, *rest = subframes(ephemeris(system, **changes))
    for byte in (2, 6, 9):
        payload, notices = bytearray(first[6:-2]), Notices()
        payload[8 + byte + (byte == 9) * 2] ^= 0x10
        assert not ephemerides_in(decode(rawx(0, *SKY), framed(0x620213, payload), *rest, notices=notices))
        assert notices.counts[kinds.UBX_DAMAGED_SUBFRAMES] == 1


@pytest.mark.parametrize("system", "GJE")
def test_parts_of_two_issues_are_not_mixed(system):
    old, new = (subframes(ephemeris(system, issue=issue, issue_of_clock=issue)) for issue in (7, 8))
    assert not ephemerides_in(decode(rawx(0, *SKY), old[0], *new[1:]))


@every_kind
def test_parts_that_lie_far_apart_are_not_mixed(system, changes):
    first, *rest = subframes(ephemeris(system, **changes))
    assert not ephemerides_in(decode(rawx(0, *SKY), first, rawx(1000, *SKY), *rest))


@pytest.mark.parametrize(
    ("system", "changes", "flag"),
    [
        *(("G", {}, flag) for flag in ({"DF102": 63}, {"alert": 1}, {"accuracy": 15})),
        *(("J", {}, flag) for flag in ({"DF454": 32}, {"alert": 1})),
        *(("R", {}, {name: 1}) for name in ("DF108", "DF123")),
        *(("E", {}, flag) for flag in ({"DF287": 2}, {"DF288": 1}, {"DF316": 1}, {"DF317": 1}, {"accuracy": 255})),
        *(("E", {"fnav": True}, {name: 1}) for name in ("DF314", "DF315")),
        *(("C", {"number": number}, {"DF515": 1}) for number in (3, 21)),
    ],
)
def test_each_flag_is_heard_when_raised_and_when_lowered(system, changes, flag):
    record = ephemeris(system, **changes)
    items = decode(rawx(0, *SKY), *subframes(record), *subframes(record, **flag), *subframes(record))
    assert [is_healthy(one) for one in ephemerides_in(items)] == [True, False, True]


def test_the_ionosphere_of_qzss_serves_until_that_of_gps_comes():
    models = decode(made.ionosphere(4, 1), made.ionosphere(0, -3), made.ionosphere(4, 2), made.ionosphere(0, -3))
    assert [model.alpha[0] * 2**30 for model in models] == [1, -3] and models[1].beta[3] == 4 * 2**16


def test_time_marks_come_with_the_next_epoch():
    notices = Notices()
    marks = time_mark(1), time_mark(2, 0xD4, count=2), time_mark(3, 0x88), time_mark(3, 0xC0)
    first, second = decode(rawx(0, *SKY), *marks, rawx(4, *SKY), time_mark(5), notices=notices)
    rising = [TimeMark(NOON_NS + SECOND_NS + 250, True, 1, 1), TimeMark(NOON_NS + 20 * SECOND_NS + 250, True, 1, 2)]
    assert not first.marks and second.marks == (*rising, TimeMark(NOON_NS + 20_005_000_000, False, 1, 2))
    assert notices.counts == {kinds.UBX_TIME_MARKS_SKIPPED: 3}


def both(rtcm_epochs, lost=(), rtcm_first=False):
    """The user's RAWX, with MSM and 1006 made from these epochs."""
    encoder, parts, station = RtcmEncoder(), [NAV_PVT], Station((4e6, 3e6, 3.9e6))
    for second, (own, other) in enumerate(zip(made.site()[1], rtcm_epochs, strict=True)):
        pair = [rawx_of(own) * (second not in lost), encoder.encode(replace(other, station=station))]
        parts += pair[:: -1 if rtcm_first else 1]
    return parts


def own_epochs():
    return epochs_in(decode(*map(rawx_of, made.site()[1])))


@pytest.mark.parametrize("rtcm_first", [False, True])
def test_a_base_s_rtcm_beside_rawx_gives_neither_epochs_nor_a_position(rtcm_first):
    notices = Notices()
    epochs = epochs_in(decode(*both(made.site()[0], (7,), rtcm_first), notices=notices))
    assert essence(epochs) == essence(own_epochs()[:7] + own_epochs()[8:])
    assert notices.counts[kinds.RTCM_FOREIGN_BESIDE_UBX] == 20 and "another receiver's" in notices.messages[0]


@pytest.mark.parametrize("rtcm_first", [False, True])
def test_its_own_rtcm_fills_a_gap_without_a_slip_and_gives_the_position(rtcm_first):
    def as_rtcm(epoch):
        rows = epoch.observations.copy()
        rows["phase_cycles"] += rows["satellite"] + 0.03
        rows["doppler_hz"] *= -1
        return replace(epoch, observations=rows)

    notices = Notices()
    epochs = epochs_in(decode(*both(map(as_rtcm, own_epochs()), (7, 8), rtcm_first), notices=notices))
    assert len(epochs) == 20 and "one receiver's" in notices.messages[0] and epochs[1].station.marker_ecef_m
    for ours, true in list(zip(epochs, own_epochs(), strict=True))[1:]:
        rows, true_rows = (np.sort(one.observations, order=["satellite", "signal"]) for one in (ours, true))
        assert ours.time_ns == true.time_ns and not rows["flags"].any()
        for field in ("phase_cycles", "doppler_hz"):
            np.testing.assert_allclose(rows[field], true_rows[field], rtol=0, atol=0.01)


def test_rtcm_beside_other_ubx_messages_is_used_whole():
    parts = both(made.site()[1], lost=range(20))
    assert essence(decode(*parts)) == essence(decode(*parts[1:])) and len(decode(*parts)) == 20


def test_a_position_without_rtcm_observations_is_the_receiver_s_own():
    epochs = decode(position(station=9), *(rawx(second, *SKY) for second in range(5)))
    assert [bool(epoch.station.marker_ecef_m) for epoch in epochs] == [False] * 3 + [True] * 2


def test_rtcm_inside_a_ubx_frame_is_never_the_receiver_s_however_it_is_cut():
    encoder = RtcmEncoder()
    data = b"".join(framed(0x620C20, bytes(16) + encoder.encode(epoch)) for epoch in made.site()[0][:2])
    for at in range(len(data)):
        notices = Notices()
        assert not decode(data[:at], data[at:], notices=notices) and "its base's" in notices.messages[0]
    with pytest.raises(InputError, match="hold no raw measurements; turn on RXM-RAWX"):
        list(read_raw(lambda: BytesIO(data), "log", "r", Notices()))


def test_rawx_dates_the_site_s_rtcm():
    site, encoder = RtcmSite(), RtcmEncoder()
    frames = encoder.encode(made.site()[0][0])
    waiting = RawDecoder("base", Notices(), site=site)
    assert not waiting.feed(frames[frames.index(b"\xd3\x01") :])
    decode(rawx(0, *SKY, time_ns=NOON_NS - 100 * WEEK_NS), site=site)
    assert [epoch.time_ns for epoch in waiting.release()] == [made.site()[0][0].time_ns - 100 * WEEK_NS]


def test_packets_hold_an_epoch_of_one_format_and_nothing_unused():
    parts, packetizer = both(made.site()[0])[:5], Packetizer()
    extra = b"".join(subframes(ephemeris("G"))) + time_mark(0)
    packets = packetizer.feed(extra + b"$GNGGA,,*00\r\n".join(parts)) + packetizer.flush()
    assert [packet.payload for packet in packets] == [extra + parts[1], *parts[2:]]
    assert [packet.is_ubx for packet in packets] == [True, False] * 2 and packetizer.unused_ubx_frames == 1
