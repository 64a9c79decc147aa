import gzip
import signal
import socket
import subprocess

import pytest

from cognss.commands.publish.command import sort_sources, with_site_file
from cognss.commands.publish.pacing import Pacer
from cognss.commands.publish.playlist import Playlist
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import InputError, Notices
from tests.live.brokers import Mosquitto, Peer, needs_mosquitto, wait_for
from tests.recordings import COGNSS, SAMPLE
from tests.rtcm.made import NOON_MS, decode, ephemerides_in, epochs_in, msm, position

NMEA = b"$GNGGA,120000.00,4700.0000,N,00800.0000,E,1,12,0.8,500.0,M,48.0,M,,*4B\r\n"


def recording(seconds):
    tags = [(NOON_MS + 1000 * second) % 604_800_000 for second in seconds]
    return b"".join(position() + msm(1077, tag, 1) + msm(1097, tag) for tag in tags)


def playlist(folder, notices=None, **files):
    for name, parts in files.items():
        for number, data in enumerate(parts):
            (folder / f"{name}{number}").write_bytes(data)
    paths = {name: [str(folder / f"{name}{n}") for n in range(len(parts))] for name, parts in files.items()}
    return list(Playlist(paths, [], notices or Notices()))


def test_receivers_keep_in_step_across_the_weeks_end_without_a_date(tmp_path):
    entries = playlist(tmp_path, a=[recording(range(302_398, 302_402))], b=[recording(range(302_400, 302_403))])
    assert [(entry.receiver, (entry.time_ns - entries[0].time_ns) // SECOND_NS) for entry in entries] == [
        ("a", 0), ("a", 1), ("a", 2), ("b", 2), ("a", 3), ("b", 3), ("b", 4)
    ]  # fmt: skip


def test_a_wild_time_tag_holds_nothing_back(tmp_path):
    entries = playlist(tmp_path, a=[recording([0, 90_000, 2, 3])], b=[recording(range(6))])
    assert "".join(entry.receiver for entry in entries) == "abbaababbb"


def test_files_are_joined_in_order_with_every_frame_and_no_junk(tmp_path):
    data, notices = recording(range(6)) + msm(1077, NOON_MS + 6000, 1), Notices()
    entries = playlist(tmp_path, notices, a=[gzip.compress(data[200:]), NMEA + data[:200]])
    assert b"".join(entry.payload for entry in entries) == data
    assert notices.counts == {"bytes outside RTCM frames skipped": len(NMEA)}


def test_a_file_of_something_else_is_refused(tmp_path):
    with pytest.raises(InputError, match="NMEA"):
        playlist(tmp_path, a=[NMEA * 9])


def test_rinex_goes_with_ephemerides_that_a_latecomer_hears_too():
    entries = list(Playlist({"base": [str(SAMPLE / "base.obs")]}, [str(SAMPLE / "orbits.nav")], Notices()))
    for first in (0, 20):
        items = decode(*(entry.payload for entry in entries[first:]), near_ns=None)
        last = epochs_in(items)[-1]
        assert last.time_ns == entries[-1].time_ns and last.station.marker_ecef_m
        assert {record.satellite for record in ephemerides_in(items)} >= set(last.observations["satellite"])


def test_rinex_without_ephemerides_warns():
    notices = Notices()
    Playlist({"base": [str(SAMPLE / "base.obs")]}, [], notices)
    assert "--nav" in notices.messages[0]


def test_pacing_keeps_time_skips_long_gaps_and_does_not_burst():
    pacer = Pacer(10)
    steps = [(0, 100), (1, 100), (1, 100.1), (2, 100.15), (9000, 100.2), (9001, 100.2), (9002, 200), (9022, 200)]
    delays_s = [pacer.delay_s(second * SECOND_NS, now_s) for second, now_s in steps]
    assert delays_s == pytest.approx([0, 0.1, 0, 0.05, 0, 0.1, 0, 1])


@pytest.mark.parametrize(
    "arguments",
    [["base.obs"], ["a/b=x"], ["a="], ["a=-", "b=-"], ["a=x", "a=tcp://h:1"], ["ntrip://ann:secret@h/M?version=1"]],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError) as caught:
        sort_sources(arguments)
    assert "secret" not in str(caught.value)


def test_a_site_file_stands_for_its_name_and_files_and_flags_win():
    sources, name, nav = with_site_file([str(SAMPLE / "site.toml"), "open1=-"], None, [])
    recordings, streams = sort_sources(sources)
    assert (name, nav, list(streams)) == ("simulated", [str(SAMPLE / "orbits.nav")], ["open1"])
    assert recordings["base"] == [str(SAMPLE / "base.obs")] and "street1" in recordings
    assert with_site_file([str(SAMPLE / "site.toml")], "farm", ["x"])[1:] == ("farm", ["x"])


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as mosquitto, Peer(mosquitto.port, "cognss/farm/+/rtcm") as peer:
        mosquitto.heard = lambda name: b"".join(peer.payloads(f"cognss/farm/{name}/rtcm"))
        yield mosquitto


def command(broker, *arguments):
    return [*COGNSS, "publish", "--broker", broker.url, "--site", "farm", *arguments]


@needs_mosquitto
def test_rinex_a_file_and_a_pipe_reach_the_broker_whole(broker, tmp_path):
    data = recording(range(600))
    (tmp_path / "log").write_bytes(data)
    sources = [f"base={SAMPLE / 'base.obs'}", f"file={tmp_path / 'log'}", "pipe=-", "--nav", SAMPLE / "orbits.nav"]
    result = subprocess.run(
        command(broker, *sources, "--speed", "0"), input=NMEA + data, capture_output=True, timeout=200
    )
    assert (result.returncode, result.stdout) == (0, b""), result.stderr
    wait_for(lambda: broker.heard("file") == data == broker.heard("pipe"))
    wait_for(lambda: len(epochs_in(decode(broker.heard("base"), near_ns=None))) == 120)


@needs_mosquitto
def test_a_live_source_is_relayed_until_a_signal(broker):
    with socket.create_server(("127.0.0.1", 0)) as receiver:
        receiver.settimeout(100)
        source = f"rover=tcp://127.0.0.1:{receiver.getsockname()[1]}"
        with subprocess.Popen(command(broker, source), stderr=subprocess.PIPE, text=True) as publisher:
            try:
                with receiver.accept()[0] as connection:
                    connection.sendall(NMEA + recording([0]) + position())
                    wait_for(lambda: broker.heard("rover") == recording([0]) + position())
            finally:
                publisher.send_signal(signal.SIGTERM)
            assert "Published" in publisher.communicate(timeout=30)[1] and publisher.returncode == 0
