"""Real streams, against pyrtcm field by field and against RTKLIB's convbin."""

import datetime
import os
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from pyrtcm import RTCMMessage, calc_crc24q

from cognss.adapters.rtcm.bits import as_array
from cognss.adapters.rtcm.framing import Framer
from cognss.adapters.rtcm.tables import USABLE_OBSERVATIONS
from cognss.adapters.rtcm.unpack import CODE_M, HALF, PHASE_M, RATE_M_S, SATELLITE, SIGNAL, STRENGTH, unpack
from cognss.adapters.timescales import iso
from cognss.pipeline.gpstime import BEIDOU_LAG_NS, DAY_NS
from cognss.pipeline.signals import signal_id
from tests.recordings import DATA, needs_program, needs_recordings
from tests.rtcm.made import RECORDINGS, contents, decode, ephemerides_in, epochs_in, essence, read
from tests.rtcm.peer import assert_same_ephemerides, convbin, differences

pytestmark = needs_recordings
every_recording = pytest.mark.parametrize("path", RECORDINGS, ids=lambda path: path.name)

# pyrtcm takes a minute over every message. COGNSS_THOROUGH=1 has it do so.
MOST_MESSAGES = 10**9 if os.environ.get("COGNSS_THOROUGH") else 300
LIGHT_MS_M = 299_792.458
DATES = {
    "1012_first.rtcm": datetime.date(2018, 10, 2),
    "base-20181004-1452.ubx.gz": datetime.date(2018, 10, 4),
    "mixed-msm-legacy.rtcm": datetime.date(2018, 10, 4),
    "piksi-5Hz.rtcm3": datetime.date(2018, 10, 2),
}
"""For streams that do not say. Any day serves that has the right weekday and leap seconds."""
EPOCH_COUNTS = {
    "1012_first.rtcm": (148, 148),
    "20221213-010900.rtcm": (60, 60),
    "GMSD7_20121014.rtcm3": (257, 257),
    "base-20181004-1452.ubx.gz": (2239, 1117),
    "mixed-msm-legacy.rtcm": (34, 34),
    "piksi-5Hz.rtcm3": (38, 38),
    "pygpsdata-NTRIP-USCL00CHL0.log": (2, 1),
    "switch-legacy-msm-legacy-msm.rtcm": (422, 419),
    "testglo.rtcm3": (186, 186),
    "trimble.rtcm": (153, 153),
    "week-rollover-STR17.rtcm3": (1126, 1126),
    "week-rollover-STR24.rtcm3": (1134, 1134),
}
"""Ours and convbin's, which leaves out an epoch whose last message is missing."""


def plain_frames(data):
    at = data.find(b"\xd3")
    while 0 <= at < len(data) - 5:
        stop = at + 6 + int.from_bytes(data[at + 1 : at + 3])
        if good := data[at + 1] < 4 and stop <= len(data) and not calc_crc24q(data[at:stop]):
            yield data[at:stop]
        at = data.find(b"\xd3", stop if good else at + 1)


def valid(value, marker):
    return np.nan if value == pytest.approx(marker, rel=1e-9) else value


def msm_cells(message):
    fields, fine = vars(message), int(message.identity) % 10 >= 6
    system = {"107": 0, "108": 1, "109": 2, "112": 3, "111": 4}[message.identity[:3]]
    # pyrtcm has no name for GLONASS slots above 24, nor for QZSS's signal 6, so the masks are read here.
    numbers = [n for n in range(1, 65) if fields["DF394"] >> 64 - n & 1]
    size = message.NSat * message.NSig
    places = [n // message.NSig for n in range(size) if fields["DF396"] >> size - 1 - n & 1]
    for cell, place in ((f"_{n:02}", place) for n, place in enumerate(places, 1)):
        s = f"_{place + 1:02}"
        assert fields["CELLPRN" + cell] == "N/A" or int(fields["CELLPRN" + cell]) % 192 == numbers[place]
        rough_ms = valid(fields["DF397" + s], 255) + fields["DF398" + s]
        code, phase, strength = (
            fields[name + cell] for name in (("DF405", "DF406", "DF408") if fine else ("DF400", "DF401", "DF403"))
        )
        yield (
            system * 64 + numbers[place],
            signal_id(fields["CELLSIG" + cell].replace("/", "1Z")),
            (rough_ms + valid(code, -(2**-10))) * LIGHT_MS_M,
            (rough_ms + valid(phase, -(2**-8))) * LIGHT_MS_M,
            valid(fields.get("DF399" + s, np.nan), -8192) + valid(fields.get("DF404" + cell, np.nan), -1.6384),
            strength,
            fields["DF420" + cell],
        )


def legacy_cells(message):
    fields, glonass = vars(message), int(message.identity) > 1008
    names = "38 39 41 42 44 45 46 47 48 50" if glonass else "09 10 11 12 14 15 16 17 18 20"
    for n in range(1, fields["DF035" if glonass else "DF006"] + 1):
        number, p1, code, phase, whole, strength, p2, code2, phase2, strength2 = (
            fields.get(f"DF0{name}_{n:02}") for name in names.split()
        )
        code += whole * LIGHT_MS_M * (1 + glonass)
        row = 64 * glonass + number, signal_id(["1C", "1P"][p1]) * (number < 40)
        yield *row, code, code + valid(phase, -262.144), np.nan, strength, 0
        if p2 is not None:
            row = row[0], signal_id((["2C", "2P"] if glonass else ["2X", "2P", "2D", "2W"])[p2]) * (number < 40)
            yield *row, code + valid(code2, -163.84), code + valid(phase2, -262.144), np.nan, strength2, 0


@every_recording
def test_frames_and_cells_agree_with_pyrtcm(path):
    data, counts = contents(path), Counter()
    frames = list(plain_frames(data[: MOST_MESSAGES * 1000]))
    assert Framer().feed(data[: MOST_MESSAGES * 1000]) == frames
    read(data[: MOST_MESSAGES * 1000], DATES.get(path.name), counts=counts)
    assert counts == Counter(int.from_bytes(frame[3:5]) >> 4 for frame in frames)
    usable = [frame for frame in frames if int.from_bytes(frame[3:5]) >> 4 in USABLE_OBSERVATIONS]
    assert usable
    for frame in usable[:MOST_MESSAGES]:
        message = RTCMMessage(payload=frame[3:-3])
        expected = np.array(list((msm_cells if message.ismsm else legacy_cells)(message))).reshape(-1, 7)
        cells, malformed = unpack(as_array(frame), 1)
        assert not malformed
        ours = cells[:, [SATELLITE, SIGNAL, CODE_M, PHASE_M, RATE_M_S, STRENGTH, HALF]]
        np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", [name for name, (ours, theirs) in EPOCH_COUNTS.items() if ours != theirs])
def test_where_convbin_finds_fewer_epochs_the_time_tags_bear_us_out(name):
    leap_ms, times_ms = 18_000, set()
    for frame in Framer().feed(contents(DATA / "rtcm-streams" / name)):
        number, bits = int.from_bytes(frame[3:5]) >> 4, format(int.from_bytes(frame[6:10]), "032b")
        if number in (1010, 1012) or number // 10 == 108:
            times_ms.add(int(bits[:27] if number < 1070 else bits[3:30], 2) - 10_800_000 + leap_ms)
        elif number in USABLE_OBSERVATIONS:
            times_ms.add(int(bits[:30], 2) + 14_000 * (number // 10 == 112))
    assert len({time_ms % 86_400_000 for time_ms in times_ms}) == EPOCH_COUNTS[name][0]


@needs_program("convbin")
@every_recording
def test_epochs_and_ephemerides_agree_with_convbin(path, tmp_path):
    data = contents(path)
    items = read(data, DATES.get(path.name))
    ours = epochs_in(items)
    theirs, their_ephemerides = convbin(data, ours[0].time_ns, tmp_path)
    assert (len(ours), len(theirs)) == EPOCH_COUNTS[path.name]
    if path.name.startswith("GMSD7"):
        # Its BeiDou is tagged with GPS time, so convbin puts it 14 s late, and keeps no other system.
        theirs = [replace(epoch, time_ns=epoch.time_ns - BEIDOU_LAG_NS) for epoch in theirs]
    if "STR17" in path.name:
        # Its BeiDou tags go negative at the week's end, and from there convbin is a week ahead.
        their_ephemerides = [record for record in their_ephemerides if record.toe_ns < ours[0].time_ns + DAY_NS]
    share, *largest = differences(ours, theirs)
    assert share == 1 and max(largest) < 0.001, "RINEX has three decimals"
    assert_same_ephemerides(ephemerides_in(items), their_ephemerides)


@pytest.mark.parametrize(("name", "count", "first"), [("STR17", 1126, "23:50:18"), ("STR24", 1134, "23:50:09")])
def test_stromlo_crosses_the_week_by_its_own_messages_however_it_is_cut(name, count, first):
    data = (DATA / f"stromlo/week-rollover-{name}.rtcm3").read_bytes()
    epochs = epochs_in(read(data))
    assert len(epochs) == count and iso(epochs[0].time_ns) == f"2018-07-14T{first}.000"
    assert set(np.diff([epoch.time_ns for epoch in epochs])) == {10**9}
    assert all(3 in epoch.observations["satellite"] // 64 for epoch in epochs), "BeiDou is in every epoch"
    cuts = [0, *np.sort(np.random.default_rng(0).integers(len(data), size=5000)), len(data)]
    live = decode(*(data[start:stop] for start, stop in pairwise(cuts)), near_ns=None)
    assert essence(live) == essence(decode(data, near_ns=None))
    assert [epoch.time_ns for epoch in epochs_in(live)] == [epoch.time_ns for epoch in epochs]


def test_a_stream_that_changes_station_says_so():
    epochs = epochs_in(read(contents(DATA / "rtcm-streams/switch-legacy-msm-legacy-msm.rtcm")))
    changes = [b for a, b in pairwise(epochs) if a.station.station_id != b.station.station_id]
    assert [epoch.station.station_id for epoch in changes] == [1014, 59, 0]
    for epoch in changes:
        assert all(epoch.observations["flags"][np.isfinite(epoch.observations["phase_cycles"])] & 1)
