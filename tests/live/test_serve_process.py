"""The process: starting, stopping, losing its broker, and meeting a rival."""

import csv
import json
import os
import signal
import socket
import subprocess

import pytest

from cognss.adapters.mqtt.broker import PASSWORD_VARIABLE
from tests.live.brokers import Mosquitto, Peer, make_certificate, needs_mosquitto, wait_for
from tests.live.service import Service, small_fleet, wait_for_records, wait_until_online
from tests.recordings import COGNSS, SAMPLE, needs_program

EMBEDDED = ("--site", "farm", "--broker-port", 0)


def embedded_port(service):
    return int(service.wait_for_log(r"Embedded broker: mqtt://127.0.0.1:(\d+)")[1])


def test_a_signal_flushes_everything_and_a_restart_appends(tmp_path):
    fleet = small_fleet()
    for number, epochs in ((signal.SIGINT, range(10)), (signal.SIGTERM, range(10, 20))):
        # With this deadline no epoch closes before the signal, which goes to both processes as a terminal's would.
        arguments = (*EMBEDDED, "--csv", "out.csv", "--record", "raw", "--deadline", 30)
        with (
            Service(tmp_path, *arguments, start_new_session=True) as service,
            Peer(embedded_port(service)) as peer,
        ):
            wait_until_online(peer, service)
            peer.publish("cognss/farm/base/rtcm", fleet.ephemerides)
            fleet.play(peer, epochs, pause_s=0)
            peer.publish("cognss/farm/last/rtcm", bytes(70_000))
            service.wait_for_log("last sent")
            assert not peer.records("a")
            os.killpg(service.process.pid, number)
            assert service.process.wait(60) == 0, service.log
            assert "Traceback" not in service.log
            wait_for(lambda peer=peer: peer.status()["state"] == "offline")
            assert len(peer.records("a")) == len(peer.payloads("cognss/farm/b/nmea")) == 10
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert len({(row["time_gps"], row["user"]) for row in rows}) == len(rows) == 40
    recorded = [path.read_bytes() for path in sorted(tmp_path.glob("raw/farm/*/a.rtcm3"))]
    assert recorded == [b"".join(fleet.streams["a"][:10]), b"".join(fleet.streams["a"][10:20])]


def test_publish_feeds_the_embedded_broker_while_a_pipe_is_stalled(tmp_path):
    os.mkfifo(tmp_path / "unread")
    outputs = ("--jsonl", "-", "--csv", "out.csv", "--nmea", "unread")
    with Service(tmp_path, *EMBEDDED, *outputs, stdout=subprocess.PIPE) as service:
        url = f"mqtt://127.0.0.1:{embedded_port(service)}"
        service.wait_for_log("online")
        sources = [f"{name}={SAMPLE / name}.obs" for name in ("base", "open1", "open2")]
        options = ["--broker", url, "--site", "farm", "--speed", "0", "--nav", SAMPLE / "orbits.nav"]
        subprocess.run([*COGNSS, "publish", *sources, *options], check=True, capture_output=True)
        wait_for(lambda: (tmp_path / "out.csv").read_text().count("\n") == 1 + 2 * 120)
        assert json.loads(service.process.stdout.readline())["user"] == "open1"
        assert service.stop() == 0
        assert "JSONL records lost" in service.log


@needs_mosquitto
def test_the_broker_is_killed_and_restarted(tmp_path):
    fleet = small_fleet()
    with (
        Mosquitto(tmp_path) as mosquitto,
        Peer(mosquitto.port) as peer,
        Service(
            tmp_path, "--site", "farm", "--broker", mosquitto.url, "--jsonl", "-", stdout=subprocess.PIPE
        ) as service,
    ):
        wait_until_online(peer, service)
        fleet.play(peer, range(15))
        wait_for_records(peer, "a", 15)
        mosquitto.kill()
        service.wait_for_log("ost the connection")
        peer.messages.clear()
        mosquitto.start()
        wait_until_online(peer, service)
        fleet.play(peer, range(18, 30))
        assert all(map(fleet.is_fixed, wait_for_records(peer, "a", 12)))

        service.process.stdout.close()  # As `| head` does.
        fleet.play(peer, range(30, 32))
        assert service.process.wait(30) == 0


@needs_mosquitto
def test_two_processes_divide_the_sites_and_notice_a_double_claim(tmp_path):
    fleet = small_fleet()
    for name in ("north", "south"):
        (tmp_path / f"{name}.toml").write_text(f'name = "{name}"')
    with Mosquitto(tmp_path) as mosquitto, Peer(mosquitto.port) as peer:

        def start(label, *files):
            return Service(tmp_path, *files, "--broker", mosquitto.url, label=label)

        def serves(service, site):
            status = peer.status(site)
            return status["state"] == "online" and status["instance"].endswith(f":{service.process.pid}")

        with start("first", "north.toml") as first:
            wait_until_online(peer, first, "north")
            with start("second", "south.toml", "north.toml") as second:
                wait_until_online(peer, second, "south")
                second.wait_for_log("north: another process .* already serves this site")
                first.wait_for_log("north: another process .* claims this site too")
                wait_for(lambda: serves(first, "north"))
                for site in ("north", "south"):
                    fleet.play(peer, range(15), site)
                    wait_for_records(peer, "a", 15, site)
                assert len(peer.records("a", "north")) == 15

                first.process.kill()
                wait_for(lambda: serves(second, "north"))
                assert "offline" in [json.loads(status)["state"] for status in peer.payloads("cognss/north/status")]
                fleet.play(peer, range(15, 20), "north")
                assert all(map(fleet.is_fixed, wait_for_records(peer, "a", 20, "north")[15:]))

                with start("restarted", "north.toml") as restarted:
                    restarted.wait_for_log("standing by")
                    assert second.stop() == 0
                    wait_for(lambda: serves(restarted, "north") and peer.status("south")["state"] == "offline")
                    peer.publish("cognss/north/base/rtcm", fleet.ephemerides)
                    fleet.play(peer, range(20, 40), "north")
                    assert fleet.is_fixed(wait_for_records(peer, "a", 40, "north")[-1])
                    assert len(peer.records("a", "north")) == 40


@needs_mosquitto
@needs_program("openssl")
def test_it_serves_over_tls_under_the_shipped_access_list(tmp_path):
    fleet, certificate = small_fleet(), make_certificate(tmp_path, "broker")
    passwords = {"cognss": "right-secret", "viewer": "v", "base": "b", "a": "a"}
    (tmp_path / "password").write_text("right-secret\n")
    with Mosquitto(tmp_path, passwords, certificate) as mosquitto:
        login = ("--site", "farm", "--broker", mosquitto.url, "--ca-file", certificate[0], "--username", "cognss")
        with Service(tmp_path, *login, env=os.environ | {PASSWORD_VARIABLE: "wrong-secret"}) as refused:
            assert refused.process.wait(60) == 2
            assert "refused user 'cognss'" in refused.log
            assert "secret" not in refused.log

        def peer(name):
            return Peer(mosquitto.port, login=(name, passwords[name]), ca_file=certificate[0])

        with (
            Service(tmp_path, *login, "--password-file", "password") as service,
            peer("viewer") as viewer,
            peer("base") as base,
            peer("a") as receiver,
        ):
            wait_until_online(viewer, service)
            for k in range(15):
                fleet.play(base, [k], names=["base"])
                fleet.play(receiver, [k], names=["a", "b"], pause_s=0)
            assert fleet.is_fixed(wait_for_records(viewer, "a", 15)[-1])
            assert not viewer.records("b")
            assert service.stop() == 0
            assert "secret" not in service.log


@pytest.mark.parametrize("flag", ["--broker-port", "--nmea-tcp"])
def test_a_port_in_use_is_named(tmp_path, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with Service(tmp_path, "--broker-port", 0, flag, port) as service:
            assert service.process.wait(60) == 2
    assert str(port) in service.log
    assert "in use" in service.log
