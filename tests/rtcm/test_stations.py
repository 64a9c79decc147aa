"""What 1005 and 1006 say reaches each epoch as a RINEX header would say it."""

from dataclasses import replace

import numpy as np
import pytest

import cognss
from cognss.adapters.rtcm.encoder import RtcmEncoder
from cognss.adapters.rtcm.fields import write_fields
from cognss.adapters.simulated_site import SiteWriter
from cognss.adapters.sources import read_receiver
from cognss.pipeline import kinds
from cognss.pipeline.epoch import Epoch, Station
from cognss.pipeline.geodesy import to_geodetic
from cognss.pipeline.notices import Notices
from cognss.pipeline.receiver_summary import ReceiverSummary
from cognss.pipeline.simulation import Receiver, Scenario, Simulation
from tests.recordings import DATA, needs_recordings
from tests.rtcm.made import NOON_MS, POSITION_M, decode, epochs_in, msm, position
from tests.rtcm.test_decoder import epoch
from tests.rtcm.test_encoder import made_epoch


def position_1005(position_m=POSITION_M):
    return write_fields(1005, dict(zip(("DF025", "DF026", "DF027"), position_m, strict=True)))


def beside(metres):
    return POSITION_M[0] + metres, *POSITION_M[1:]


def stations(*pieces, notices=None):
    return [each.station for each in epochs_in(decode(*pieces, notices=notices))]


@pytest.mark.parametrize("number", [0, 9], ids=["one number", "the position under another number"])
def test_the_marker_is_the_height_below_the_reference_point(number):
    [station] = stations(position(station=number, height_m=1.5), epoch(0))
    marker, antenna = (to_geodetic(np.array(point_m)) for point_m in (station.marker_ecef_m, POSITION_M))
    assert marker[:2] == pytest.approx(antenna[:2], abs=1e-12) and antenna[2] - marker[2] == pytest.approx(1.5)
    assert station.antenna_enu_m == (0, 0, 1.5)


@pytest.mark.parametrize("of_the_marker", [False, True])
def test_1005_between_1006_changes_nothing(of_the_marker):
    notices, tall = Notices(), position(height_m=1.5)
    plain = position_1005(stations(tall, epoch(0))[0].marker_ecef_m if of_the_marker else POSITION_M)
    seen = stations(*[(tall, plain)[second % 2] + epoch(second) for second in range(5)], notices=notices)
    assert len(set(seen)) == 1 and seen[0].antenna_enu_m == (0, 0, 1.5) and not notices.counts


def test_a_height_that_comes_late_is_no_change_of_position():
    notices = Notices()
    items = decode(position_1005(), epoch(0), position(height_m=1.5), epoch(1), notices=notices)
    summary = ReceiverSummary().take(items)
    assert (summary.station_changes, summary.station.antenna_enu_m, notices.messages) == (0, (0, 0, 1.5), [])


@pytest.mark.parametrize(("metres", "height_m"), [(2, 1.5), (500, 0)])
def test_1005_keeps_the_height_only_at_the_same_place(metres, height_m):
    [station] = stations(position(height_m=1.5), position_1005(beside(metres)), epoch(0))
    assert station.antenna_enu_m == (0, 0, height_m)


def test_a_return_to_a_station_that_sends_the_other_message_is_heard():
    here, there = position_1005(), position(beside(9000))
    seen = stations(here, epoch(0), there, epoch(1), here, epoch(2))
    assert [round(station.marker_ecef_m[0] - POSITION_M[0]) for station in seen] == [0, 9000, 0]


def test_a_new_place_does_not_reach_back_to_an_epoch_whose_last_message_was_lost():
    seen = stations(position(), msm(1074, NOON_MS, more=1), position(beside(500)), epoch(1))
    assert [round(station.marker_ecef_m[0] - POSITION_M[0]) for station in seen] == [0, 500]


@needs_recordings
def test_a_position_that_wanders_is_passed_on_and_not_called_a_move():
    notices = Notices()
    epochs = epochs_in(read_receiver("base", [DATA / "laos/base.rtcm3"], notices))
    assert (
        len({each.station.marker_ecef_m for each in epochs}) > 300 and notices.counts[kinds.RTCM_POSITION_CHANGES] > 300
    )
    [message] = [message for message in notices.messages if "1005" in message]
    assert "move" not in message.partition(": ")[2] and "rough position" in message


def sent(*said, notices=None):
    encoder = RtcmEncoder(notices)
    return stations(
        *[encoder.encode(made_epoch(at, station=station)) for at, station in enumerate(said)], notices=notices
    )


def test_a_height_without_a_position_is_sent():
    notices = Notices()
    assert sent(Station(None, (0, 0, 2.0)), notices=notices) == [Station(None, (0, 0, 2.0))] and not notices.messages


def test_another_marker_is_sent_as_another_number():
    first = Station(POSITION_M, marker_name="A")
    said = first, replace(first, receiver_type="X"), replace(first, marker_name="B"), Station(marker_name="C")
    seen = sent(*said)
    assert [station.station_id for station in seen] == [0, 0, 1, 2] and seen[-1].marker_ecef_m is None


@pytest.mark.parametrize("offset_m", [(0.25, 0, 1), (0, 0, 7), (0, 0, -1)])
def test_an_offset_that_1006_cannot_hold_is_named(offset_m):
    notices = Notices()
    sent(Station(POSITION_M, offset_m), notices=notices)
    assert f"antenna_enu_m = {list(offset_m)}" in notices.messages[0]


@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize("missed", [0, 4], ids=["whole", "the base's first 1006 missed"])
def test_rtcm_gives_the_markers_that_rinex_gives(tmp_path, typed, missed):
    user = Receiver("user", (30, 40, 0), noise_m=(0.1, 0.001), antenna_height_m=2.0)
    simulation = Simulation(Scenario((user,), Receiver("base", noise_m=(0.1, 0.001), antenna_height_m=1.5), epochs=14))
    SiteWriter(tmp_path, simulation).write(simulation)
    for name, skipped in (("base", missed), ("user", 0)):
        encoder, items = RtcmEncoder(), read_receiver(name, [tmp_path / f"{name}.obs"], Notices())
        packets = [encoder.encode(item) for item in items if isinstance(item, Epoch)]
        (tmp_path / f"{name}.rtcm3").write_bytes(b"".join(packets[skipped:]))
    common = {"nav": tmp_path / "orbits.nav", "base_ecef": simulation.base_ecef_m if typed else None}
    truth_m = next(iter(simulation)).truth_ecef_m["user"]
    for kind in ("obs", "rtcm3"):
        solutions = cognss.replay(base=tmp_path / f"base.{kind}", users={"user": tmp_path / f"user.{kind}"}, **common)
        errors_m = [np.linalg.norm(each.ecef_m - truth_m) for each in solutions if each.status == "fixed"]
        assert len(errors_m) >= 7 and max(errors_m) < 0.02
