from dataclasses import replace

import numpy as np
import pytest
from pyrtcm import RTCMReader

from cognss.adapters.rtcm import RtcmSite
from cognss.adapters.rtcm.encoder import RtcmEncoder, encode_ephemeris
from cognss.adapters.rtcm.framing import Framer
from cognss.adapters.sources import read_navigation, read_receiver
from cognss.pipeline.ephemeris import Klobuchar
from cognss.pipeline.epoch import HALF_CYCLE, OBSERVATION, SLIP, Epoch, Station
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import LIGHT_M_S, carrier_hz, satellite_id, signal_id
from tests.recordings import DATA, SAMPLE, needs_program, needs_recordings
from tests.rtcm.made import NOON_NS, POSITION_M, WEEK_START_NS, decode, ephemerides_in, epochs_in, read, slips
from tests.rtcm.peer import assert_same_ephemerides, convbin, differences, paired_rows

RANGE_M = 22_000_000.0


def made_epoch(second, names=("G05 1C",), flags=0, excess_cycles=0.25, start_ns=NOON_NS, station=Station()):  # noqa: B008
    rows = []
    for name in names:
        satellite, signal = satellite_id(name[:3]), signal_id(name[4:])
        phase_cycles = RANGE_M * carrier_hz(satellite, signal) / LIGHT_M_S + excess_cycles
        rows.append((satellite, signal, flags, RANGE_M, phase_cycles, -1234.5, 44.25))
    return Epoch("r", start_ns + round(second * SECOND_NS), np.array(rows, OBSERVATION), station)


def encoded(epochs, notices=None, site=None):
    return b"".join(map(RtcmEncoder(notices, site).encode, epochs))


def stream_of(observations, navigation, count):
    notices, site = Notices(), RtcmSite()
    epochs = epochs_in(read_receiver("r", [observations], notices))[:count]
    records = [record for record in read_navigation([navigation], notices) if not isinstance(record, Klobuchar)]
    records = [record for record in records if abs(record.toe_ns - epochs[0].time_ns) <= 7200 * SECOND_NS]
    for record in records:
        site.learn(record)
    return (
        epochs,
        records,
        b"".join(encode_ephemeris(r, epochs[0].time_ns) for r in records) + encoded(epochs, notices, site),
    )


@needs_recordings
@needs_program("convbin")
def test_convbin_pyrtcm_and_we_read_five_real_systems_back(tmp_path):
    epochs, records, data = stream_of(DATA / "nagoya/base.obs", DATA / "nagoya/base.nav", 20)
    numbers = {RTCMReader.parse(frame).identity for frame in Framer().feed(data)}
    assert numbers >= {
        "1006",
        "1013",
        "1019",
        "1020",
        "1033",
        "1042",
        "1044",
        "1046",
        "1077",
        "1087",
        "1097",
        "1117",
        "1127",
    }
    theirs, their_records = convbin(data, epochs[0].time_ns, tmp_path)
    items = read(data)
    for back in (theirs, epochs_in(items)):
        assert [epoch.time_ns for epoch in back] == [epoch.time_ns for epoch in epochs]
        share, code_m, phase_cycles, doppler_hz, strength_dbhz = differences(back, epochs)
        assert share > 0.995 and max(code_m, phase_cycles, doppler_hz) < 0.0011 and strength_dbhz < 0.04
        here, there = paired_rows(back, epochs)
        assert np.array_equal(np.isnan(here["phase_cycles"]), np.isnan(there["phase_cycles"]))
    assert len(their_records) > 100
    assert_same_ephemerides(records, their_records)
    assert_same_ephemerides(ephemerides_in(items), records)


@needs_program("convbin")
def test_convbin_and_pyrtcm_read_the_sample(tmp_path):
    epochs, records, data = stream_of(SAMPLE / "base.obs", SAMPLE / "orbits.nav", 20)
    assert b"".join(RTCMReader.parse(frame).serialize() for frame in Framer().feed(data)) == data
    theirs, their_records = convbin(data, epochs[0].time_ns, tmp_path)
    share, code_m, phase_cycles, *_ = differences(theirs, epochs)
    assert len(theirs) == 20 and share == 1 and max(code_m, phase_cycles) < 0.0011
    assert {record.satellite for record in their_records} == {record.satellite for record in records}


@pytest.mark.parametrize("interval_s", [0.1, 1, 30])
def test_slips_and_half_cycles_come_back_and_no_others(interval_s):
    flags = [0, 0, 0, SLIP, 0, HALF_CYCLE, SLIP, SLIP, 0, 0]
    back = read(encoded(made_epoch(n * interval_s, flags=flag) for n, flag in enumerate(flags)))
    assert [int(epoch.observations["flags"][0]) for epoch in back[1:]] == flags[1:]


def test_a_slip_marked_on_a_missing_phase_is_kept():
    assert slips(read(encoded([made_epoch(0), made_epoch(1, flags=SLIP, excess_cycles=np.nan), made_epoch(2)])))[2] == 1


def test_a_phase_far_from_its_code_loses_only_whole_cycles_until_it_jumps():
    excesses = [1e7 + 0.25, 1e7 + 900.25, 1e7 + 1e5 + 0.25]
    epochs = [made_epoch(n, excess_cycles=excess) for n, excess in enumerate(excesses)]
    back = read(encoded(epochs))
    here, there = paired_rows(back, epochs)
    lost = there["phase_cycles"] - here["phase_cycles"]
    assert lost == pytest.approx(np.rint(lost), abs=1e-3) and round(lost[0]) == round(lost[1])
    assert slips(back)[1:] == [0, 1]


def test_a_tag_between_milliseconds_moves_the_ranges_with_it():
    (back,) = read(encoded([made_epoch(0.0004)]))
    assert back.time_ns == NOON_NS
    assert back.observations["code_m"] == pytest.approx(RANGE_M - 0.0004 * LIGHT_M_S, abs=1e-3)
    assert back.observations["phase_cycles"] == pytest.approx(
        (RANGE_M / LIGHT_M_S - 0.0004) * 1575.42e6 + 0.25, abs=1e-3
    )


def test_a_large_system_is_split_over_messages_across_the_weeks_end():
    names = [f"C{number:02} {signal}" for number in range(1, 64) for signal in ("2I", "6I", "7I", "5P", "1P")]
    epochs = [made_epoch(second, names, start_ns=WEEK_START_NS) for second in (-1, 0, 13, 14)]
    back = read(encoded(epochs))
    assert [(epoch.time_ns, len(epoch.observations)) for epoch in back] == [(epoch.time_ns, 315) for epoch in epochs]


def test_what_msm_cannot_carry_is_counted():
    notices, epoch = Notices(), made_epoch(0, ["G05 1C", "G05 1M", "R03 1C", "G07 1C"])
    epoch.observations["code_m"][3] = np.nan
    assert len(read(encoded([epoch], notices))[0].observations) == 2
    assert list(notices.counts.values()) == [1, 1, 1]


def test_an_epoch_without_signals_is_still_an_epoch():
    assert [len(epoch.observations) for epoch in read(encoded([made_epoch(0, [])]))] == [0]


def test_the_station_goes_out_whole_and_again_for_latecomers():
    station = Station(POSITION_M, (0, 0, 1.5), "RECEIVER", "ANTENNA  NONE", station_id=7)
    encoder = RtcmEncoder()
    packets = [encoder.encode(made_epoch(second, station=station)) for second in range(11)]
    back = decode(packets[10], near_ns=None)[0].station
    assert (back.receiver_type, back.antenna_type, back.station_id) == ("RECEIVER", "ANTENNA  NONE", 7)
    assert back.marker_ecef_m == pytest.approx(POSITION_M, abs=2e-4, rel=0) and back.antenna_enu_m == (0, 0, 1.5)


def test_health_survives_and_impossible_ephemerides_are_refused():
    records = [r for r in read_navigation([SAMPLE / "orbits.nav"], Notices()) if not isinstance(r, Klobuchar)]
    for record in (records[0], records[-1]):
        assert read(encode_ephemeris(replace(record, health=16), record.toe_ns))[0].health
        for change in ({"af0_s": 5.0}, {"crs_m": np.nan}, {"toe_ns": record.toe_ns + SECOND_NS}):
            with pytest.raises(ValueError):
                encode_ephemeris(replace(record, **change), record.toe_ns)
