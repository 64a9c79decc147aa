"""MQTT 5 where the broker speaks it, 3.1.1 elsewhere, and no long wait for a broker that hangs up."""

import asyncio
import socket
import subprocess

import pytest

from cognss.adapters.mqtt import embedded, session
from cognss.adapters.mqtt.broker import Broker
from cognss.adapters.mqtt.client import Link, run
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices
from tests.live.brokers import Mosquitto, Peer, needs_mosquitto, wait_for
from tests.live.service import Service, small_fleet, wait_until_online
from tests.live.test_library_assumptions import counted, packet, with_embedded_broker
from tests.recordings import COGNSS

ACCEPTED = {4: packet(0x20, b"\0\0"), 5: packet(0x20, b"\0\0\0")}


async def read_packet(reader):
    first, size = await reader.readexactly(2)
    return first, await reader.readexactly(size)


def with_scripted_broker(serve, job):
    """`serve(reader, writer, version)` takes over after each CONNECT. Returns the versions that were tried."""
    versions = []

    async def welcome(reader, writer):
        try:
            versions.append((await read_packet(reader))[1][6])
            await serve(reader, writer, versions[-1])
        except (EOFError, ConnectionError):
            pass
        finally:
            writer.close()

    async def main():
        async with await asyncio.start_server(welcome, "127.0.0.1", 0) as server:
            await asyncio.wait_for(job(Broker("127.0.0.1", server.sockets[0].getsockname()[1])), 25)

    run(main())
    return versions


async def connect(broker, **options):
    async with Link(broker, Notices(), **options):
        pass


@pytest.mark.parametrize(
    "refusal", [packet(0x20, b"\0\1"), packet(0x20, b"\0\2"), packet(0x20, b"\0\x84\0"), b"", None]
)
def test_however_an_older_broker_refuses_version_5(monkeypatch, refusal):
    if refusal is None:
        monkeypatch.setattr(session, "GREETING_S", 1.5)

    async def serve(reader, writer, version):
        writer.write(ACCEPTED[4] if version == 4 else refusal or b"")
        if version == 4 or refusal is None:
            await read_packet(reader)

    assert with_scripted_broker(serve, connect)[:2] == [5, 4]


@pytest.mark.parametrize("greets", [False, True])
def test_a_broker_that_hangs_up_is_tried_again_at_once_and_with_version_5(monkeypatch, greets):
    """Before it acknowledges the connection, or the subscription. A wait for either would outlast this test."""
    monkeypatch.setattr(session, "GREETING_S", 60.0)
    failures = iter(range(2 if greets else 4))

    async def serve(reader, writer, version):
        is_back = next(failures, None) is None
        if is_back or greets:
            writer.write(ACCEPTED[version])
            _, subscription = await read_packet(reader)
        if is_back:
            writer.write(packet(0x90, subscription[:2] + b"\0\0"))
            await read_packet(reader)

    versions = with_scripted_broker(serve, lambda broker: connect(broker, filters=["t"]))
    assert versions == ([5, 5, 5] if greets else [5, 4, 5, 4, 5])


def test_no_more_messages_await_an_answer_than_the_broker_allows():
    bursts = []

    async def serve(reader, writer, version):
        writer.write(packet(0x20, b"\0\0\3\x21\0\3"))  # Receive Maximum 3
        while data := await reader.read(4096):
            numbers = [data[at + 5 : at + 7] for at in range(0, len(data), 9) if data[at] == 0x32]
            bursts.append(len(numbers))
            writer.write(b"".join(packet(0x40, number) for number in numbers))

    async def job(broker):
        async with Link(broker, Notices()) as link:
            for _ in range(20):
                link.send("t", b"x", 1)
            await link.drain()

    with_scripted_broker(serve, job)
    assert sum(bursts) == 20 and max(bursts) <= 3


@pytest.mark.parametrize("optional", [True, False])
def test_a_subscription_that_is_refused(optional):
    async def serve(reader, writer, version):
        writer.write(ACCEPTED[5])
        writer.write(packet(0x90, (await read_packet(reader))[1][:2] + b"\0\x87"))
        await read_packet(reader)

    async def job(broker):
        try:
            async with Link(broker, notices := Notices(), filters=["t"], optional=["t"] * optional):
                said.append(("warning", notices.messages[0]))
        except InputError as error:
            said.append(("error", str(error)))

    said = []
    with_scripted_broker(serve, job)
    assert said[0][0] == ("warning" if optional else "error") and "does not let us read t" in said[0][1]


@needs_mosquitto
def test_publish_fails_under_a_name_that_the_access_list_denies(tmp_path):
    (tmp_path / "password").write_text("secret")
    (tmp_path / "a.rtcm3").write_bytes(b"".join(small_fleet().streams["base"][:3]))
    with Mosquitto(tmp_path, {"tractor": "secret"}) as broker:
        flags = "--broker", broker.url, "--username", "tractor", "--password-file", "password", "--site", "farm"
        command = [*COGNSS, "publish", *flags, "--speed", "0", "tractor1=a.rtcm3"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and "denies messages on cognss/farm/tractor1/" in done.stderr
    assert "access list lets user 'tractor' write" in done.stderr


@needs_mosquitto
def test_solutions_that_are_denied_make_the_site_unhealthy_until_the_list_is_mended(tmp_path):
    fleet, access = small_fleet(), tmp_path / "acl"
    access.write_text("user cognss\ntopic read #\ntopic write cognss/+/status\nuser fleet\ntopic readwrite #\n")
    (tmp_path / "password").write_text("1")
    with (
        Mosquitto(tmp_path, {"cognss": "1", "fleet": "2"}, access_list=access) as broker,
        Peer(broker.port, login=("fleet", "2")) as peer,
    ):
        flags = "--site", "farm", "--broker", broker.url, "--username", "cognss", "--password-file", "password"
        with Service(tmp_path, *flags) as service:
            wait_until_online(peer, service)
            fleet.play(peer, range(3))
            wait_for(lambda: peer.status()["trouble_kinds"] == ["denied"])
            assert "cognss/farm/a/" in peer.status()["trouble"] and "denies messages" in service.log
            broker.kill()
            access.write_text(access.read_text().replace("cognss/+/status", "#"))
            peer.messages.clear()
            broker.start()
            wait_until_online(peer, service)
            fleet.play(peer, range(3, 6))
            wait_for(lambda: peer.status()["healthy"])


@pytest.mark.parametrize(
    "login",
    [
        counted(b"MQTT") + b"\5\2\0\x3c\3\x21\0\x14\0\0",
        counted(b"MQTT") + b"\5\2\0\x3c\0" + counted(b"me"),
        counted(b"MQIsdp") + b"\3\2\0\x3c" + counted(b"me"),
    ],
)
def test_the_embedded_broker_answers_another_version_at_once(login):
    def greet(port):
        with socket.create_connection((embedded.HOST, port), 8) as client, client.makefile("rb") as answers:
            client.sendall(packet(0x10, login))
            return answers.read(4)

    assert with_embedded_broker(lambda port: asyncio.to_thread(greet, port)) == packet(0x20, b"\0\1")


def test_the_embedded_broker_bounds_its_queue_to_a_stalled_subscriber(monkeypatch):
    monkeypatch.setattr(embedded, "MAX_QUEUED_BYTES", 1 << 20)
    notices, count = Notices(), 400

    def flood(port):
        with socket.socket() as stalled, Peer(port, "t") as reader, stalled.makefile("rb") as answers:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            stalled.connect((embedded.HOST, port))
            stalled.sendall(packet(0x10, counted(b"MQTT") + b"\4\2\0\0" + counted(b"stalled")))
            answers.read(4)
            stalled.sendall(packet(0x82, b"\0\1" + counted(b"t") + b"\0"))
            answers.read(5)
            for sent in range(10, count + 1, 10):
                for _ in range(10):
                    reader.publish("t", bytes(50_000))
                wait_for(lambda sent=sent: len(reader.messages) == sent)
            return len(asyncio.all_tasks(loop[0]))

    async def main():
        loop.append(asyncio.get_running_loop())
        broker = await embedded.start_broker(port := embedded.claim_port(0), notices)
        try:
            return await asyncio.to_thread(flood, port)
        finally:
            await broker.shutdown()

    loop = []
    assert run(main()) < 50
    assert notices.counts[kinds.STALLED_SUBSCRIBER_MESSAGES] > count / 2 and "stalled" in notices.messages[0]


def test_the_embedded_broker_gives_a_retained_message_only_to_who_subscribes():
    def listen(port):
        with Peer(port, "north") as first:
            first.publish("north", b"kept", qos=1, retain=True)
            wait_for(lambda: first.messages)
            with Peer(port, "south") as stranger, Peer(port, "north") as second:
                first.publish("south", b"last")
                wait_for(lambda: stranger.payloads("south") and second.messages)
                return stranger.messages, second.messages

    heard = with_embedded_broker(lambda port: asyncio.to_thread(listen, port))
    assert heard == ([("south", b"last")], [("north", b"kept")])
