"""`cognss publish` as a vehicle runs it: on pseudo-terminals, through Mosquitto, and against the real service."""

import json
import os
import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress
from io import BytesIO
from math import dist

import pytest
from pyrtcm import RTCMReader

from tests.live.brokers import Mosquitto, Peer, free_port, is_listening, needs_mosquitto, wait_for
from tests.live.service import Service, small_fleet, wait_for_records, wait_until_online
from tests.recordings import COGNSS, needs_program
from tests.rtcm.made import position
from tests.rtcm.test_write_back import Far, epoch, needs_posix, pseudo_terminal, whole_frames

pytestmark = [needs_mosquitto, needs_posix]
RTCM, CORRECTIONS = "cognss/farm/a/rtcm", "cognss/farm/a/corrections"


@contextmanager
def publishing(folder, broker, *arguments):
    """Gives the receiver's end of its serial port, once the port is open, and the command's messages so far."""
    ours, theirs = pseudo_terminal()
    log = folder / "publish.log"
    command = [*COGNSS, "publish", "--broker", broker.url, "--site", "farm", f"a={os.ttyname(theirs)}", *arguments]
    with log.open("w") as file, subprocess.Popen(command, stderr=file) as process:
        try:
            # An empty frame, as keeps a link alive.
            wait_for(lambda: os.write(ours, b"\xd3\0\0\x47\xea\x4b") and "is coming" in log.read_text())
            yield Far(ours), log.read_text
            process.send_signal(signal.SIGTERM)
            assert process.wait(30) == 0 and "Traceback" not in log.read_text(), log.read_text()
        finally:
            process.kill()
            os.close(ours), os.close(theirs)


@contextmanager
def serving(folder, broker, peer):
    with Service(folder, "--site", "farm", "--broker", broker.url, "--corrections-topic") as service:
        wait_until_online(peer, service)
        yield service


def send(far, data):
    while data:
        with suppress(BlockingIOError):
            data = data[os.write(far.descriptor, data) :]


def test_a_serial_round_trip_with_an_echo_and_a_broker_that_restarts(tmp_path):
    with Mosquitto(tmp_path) as broker, Peer(broker.port, RTCM) as peer:
        peer.publish(CORRECTIONS, epoch(-1), qos=1, retain=True).wait_for_publish(30)
        with publishing(tmp_path, broker, "--corrections", "a") as (far, log):
            corrections = position(station=7) + epoch(0)
            peer.publish(CORRECTIONS, b"$PUBX,41*1F\r\n" + corrections[:99])
            peer.publish(CORRECTIONS, corrections[99:])
            wait_for(lambda: len(far.read()) >= len(corrections))
            assert far.read() == corrections

            own = [epoch(second, station=0) for second in range(2)]
            send(far, own[0] + corrections + epoch(0, satellites=9) + own[1])
            wait_for(lambda: own[1] in b"".join(peer.payloads(RTCM)))
            assert [frame for frame in peer.payloads(RTCM) if len(frame) > 99][-2:] == own
            assert not any(frame in b"".join(peer.payloads(RTCM)) for frame in whole_frames(corrections))

            broker.kill()
            broker.start()
            wait_for(lambda: peer.publish(CORRECTIONS, epoch(1)) and far.read().endswith(epoch(1)))
            assert set(whole_frames(far.read())) == {position(station=7), epoch(0), epoch(1)}
        for said in ("retained message is ignored", "sends the corrections back", "bytes not written back"):
            assert said in log()


@needs_program("gpsd")
def test_the_service_answers_a_receiver_with_corrections_and_gpsd_with_its_fix(tmp_path):
    fleet, nmea_port, gpsd_port = small_fleet(), free_port(), free_port()
    gpsd = [shutil.which("gpsd") or "/usr/sbin/gpsd", "-N", "-n", "-S", str(gpsd_port), f"tcp://127.0.0.1:{nmea_port}"]
    with (
        Mosquitto(tmp_path) as broker,
        Peer(broker.port) as peer,
        serving(tmp_path, broker, peer) as service,
        publishing(tmp_path, broker, "--corrections", "a", "--nmea", f"a={nmea_port}") as (far, log),
        subprocess.Popen(gpsd, stderr=subprocess.DEVNULL) as daemon,
    ):
        try:
            wait_for(lambda: is_listening(gpsd_port))
            watcher = socket.create_connection(("127.0.0.1", gpsd_port))
            watcher.sendall(b'?WATCH={"enable":true,"json":true}\n')
            reports = Far(watcher.fileno())
            wait_for(lambda: b"activated" in reports.read())
            for k in range(30):
                fleet.play(peer, [k], names=("base", "b"))
                send(far, fleet.streams["a"][k])
                records = wait_for_records(peer, "a", k + 1)
                far.read()
            assert fleet.is_fixed(records[-1])

            def last_fixes():
                lines = reports.read().split(b"\n")[:-1]
                return [report for report in map(json.loads, lines) if report["class"] == "TPV" and "lat" in report][
                    -1:
                ]

            place = pytest.approx((records[-1]["lat_deg"], records[-1]["lon_deg"]), abs=1e-8)
            wait_for(lambda: [(fix["lat"], fix["lon"]) for fix in last_fixes()] == [place])
            assert last_fixes()[0]["status"] == 3  # RTK fixed
            watcher.close()
        finally:
            daemon.kill()
        assert service.stop() == 0
        messages = [message for _, message in RTCMReader(BytesIO(b"".join(whole_frames(far.read()))))]
    stations = [message for message in messages if message.identity in ("1005", "1006")]
    assert dist((stations[-1].DF025, stations[-1].DF026, stations[-1].DF027), fleet.truth_ecef_m["a"]) < 1000
    assert sum(message.identity in ("1074", "1077") for message in messages) >= 20
    assert "warning" not in log(), log()
