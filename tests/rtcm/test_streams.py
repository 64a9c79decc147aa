"""Live sources against servers on loopback, a pseudo-terminal and RTKLIB's caster."""

import asyncio
import os
import ssl
import subprocess
from contextlib import aclosing, asynccontextmanager

import pytest

from cognss.adapters.ntrip import PASSWORD_VARIABLE
from cognss.adapters.rtcm.framing import Framer
from cognss.adapters.streams import follow, following, parse_stream, readers
from cognss.pipeline.notices import InputError, Notices
from tests.live.brokers import free_port, is_listening, make_certificate, wait_for
from tests.own_network import run_in_own_network
from tests.recordings import needs_program
from tests.rtcm.made import NOON_MS, msm

FRAMES = [msm(1077, NOON_MS + 1000 * second, code=0x0A0D11) for second in range(3)]


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(following, "FIRST_RETRY_S", 0.02)


async def take(source, count, notices=None):
    framer, frames = Framer(), []
    async with asyncio.timeout(30), aclosing(follow(parse_stream(source), notices or Notices())) as chunks:
        while len(frames) < count:
            frames += framer.feed(await anext(chunks))
    return frames[:count]


@asynccontextmanager
async def server(*conversations, tls=None):
    """Holds one conversation with each client in turn. Gives its address."""
    remaining, writers = list(conversations), []

    async def talk(reader, writer):
        writers.append(writer)
        if remaining and await remaining.pop(0)(reader, writer) != "stay":
            writer.close()

    listener = await asyncio.start_server(talk, "127.0.0.1", 0, ssl=tls)
    yield f"127.0.0.1:{listener.sockets[0].getsockname()[1]}"
    for each in (listener, *writers):
        each.close()


def says(data, then=None, heard=None):
    async def conversation(reader, writer):
        if heard is not None:
            heard.append(await reader.readuntil(b"\r\n\r\n"))
        writer.write(data)
        return then

    return conversation


def through(source, count, *conversations, notices=None, tls=None):
    async def main():
        async with server(*conversations, tls=tls) as address:
            return await take(source.format(address), count, notices)

    return asyncio.run(main())


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("serial:/dev/ttyUSB0?baud=9600", "/dev/ttyUSB0"),
        ("serial:///dev/ttyUSB0", "/dev/ttyUSB0"),
        ("serial://ttyACM0:460800", "/dev/ttyACM0"),
        ("/dev/ttyACM7", "/dev/ttyACM7"),
        ("COM3", "COM3"),
        ("tcp://[::1]:5000", "tcp://[::1]:5000"),
        ("NTRIP://ann@mail.example:se/c#r?et@caster.example/FARM?version=1", "ntrip://caster.example/FARM"),
        ("base.obs", None),
        (r"C:\logs\base.rtcm3", None),
    ],
)
def test_sources_are_told_apart(text, label):
    assert getattr(parse_stream(text), "label", None) == label


@pytest.mark.parametrize(
    "text",
    [
        "tcp://host",
        "udp://host:1",
        "ntrip://a:secret@host:port/M",
        "ntrip://a:secret@/M",
        "serial:",
        "serial:x?baud=fast",
        "ntrip://a:secret@h/M?llh=100,0,0",
        "ntrip://h/M?version=3",
        "ntrip://h/M?pass=secret",
    ],
)
def test_bad_sources_are_refused_without_their_password(text):
    with pytest.raises(InputError) as caught:
        parse_stream(text)
    assert "secret" not in str(caught.value)


def test_tcp_reconnects_after_a_close_and_after_silence(monkeypatch):
    monkeypatch.setattr(readers, "SILENCE_S", 0.3)
    notices = Notices()
    talks = says(FRAMES[0] + FRAMES[1][:9]), says(FRAMES[1], "stay"), says(FRAMES[2])
    assert through("tcp://{}", 3, *talks, notices=notices) == FRAMES
    assert "closed" in notices.messages[0] and "nothing came" in notices.messages[1]


def test_retries_back_off_to_a_limit(monkeypatch):
    pauses_s = []

    async def pause(seconds):
        pauses_s.append(seconds)
        if len(pauses_s) == 14:
            raise InputError("enough")

    monkeypatch.setattr(asyncio, "sleep", pause)
    with pytest.raises(InputError, match="enough"):
        asyncio.run(take(f"tcp://127.0.0.1:{free_port()}", 1))
    assert pauses_s[0] <= 0.02 and following.LAST_RETRY_S / 2 <= pauses_s[-1] <= following.LAST_RETRY_S


def test_ntrip_2_sends_chunks_and_gets_the_position(monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "pw")
    heard = []

    async def caster(reader, writer):
        await says(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", heard=heard)(reader, writer)
        heard.append(await reader.readline())
        data = b"".join(FRAMES)
        writer.write(b"".join(b"%x\r\n%s\r\n" % (len(part), part) for part in (data[:50], data[50:])))

    assert through("ntrip://ann@{}/VRS?llh=47,8,500", 3, caster) == FRAMES
    assert b"Basic YW5uOnB3\r\n" in heard[0] and b"Ntrip-GGA: $GPGGA" in heard[0] and b",4700.0000,N," in heard[1]


def test_a_caster_that_hangs_up_on_ntrip_2_is_asked_in_ntrip_1():
    heard = []
    assert through("ntrip://{}/A", 1, says(b"", heard=heard), says(b"ICY 200 OK\r\n" + FRAMES[0], heard=heard))
    assert [request.split(b"\r\n")[0] for request in heard] == [b"GET /A HTTP/1.1", b"GET /A HTTP/1.0"]


def test_a_mount_point_that_once_worked_is_waited_for():
    answers = b"ICY 200 OK\r\n" + FRAMES[0], b"SOURCETABLE 200 OK\r\nENDSOURCETABLE", b"ICY 200 OK\r\n" + FRAMES[1]
    assert through("ntrip://{}/A", 2, *(says(answer, heard=[]) for answer in answers)) == FRAMES[:2]


def test_a_caster_without_the_mount_point_is_asked_for_its_table():
    table = b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n\r\nSTR;TOWN;\r\nENDSOURCETABLE\r\n"
    with pytest.raises(InputError, match="no mount point A; it offers TOWN"):
        through("ntrip://{}/A", 1, says(b"HTTP/1.1 404 Not Found\r\n\r\n", heard=[]), says(table, heard=[]))


@needs_program("openssl")
def test_tls_verifies_the_caster(tmp_path, monkeypatch):
    certificate, key = make_certificate(tmp_path, "caster")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    caster = says(b"ICY 200 OK\r\n" + FRAMES[0], heard=[])
    with pytest.raises(InputError, match="certificate failed verification"):
        through("ntrips://{}/A", 1, caster, tls=tls)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    assert through("ntrips://{}/A", 1, caster, tls=tls) == FRAMES[:1]


async def while_writing(descriptor, source, count):
    """Opening a source discards what came before, so the frame is written until it has been read often enough."""
    reading = asyncio.create_task(take(source, count))
    while not reading.done():
        os.write(descriptor, FRAMES[0])
        await asyncio.wait([reading], timeout=0.03)
    return reading.result()


@needs_program("str2str")
@needs_program("unshare")
def test_rtklibs_caster():
    """str2str listens on every interface, so it gets a network that has only loopback."""
    run_in_own_network(talk_to_rtklibs_caster)


def talk_to_rtklibs_caster():
    port = free_port()
    command = ["str2str", "-out", f"ntripc://ann:secret@:{port}/FARM"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as caster:
        try:
            wait_for(lambda: is_listening(port))
            for options in ("", "?version=1", "?version=2"):
                source = f"ntrip://ann:secret@127.0.0.1:{port}/FARM{options}"
                assert asyncio.run(while_writing(caster.stdin.fileno(), source, 3)) == FRAMES[:1] * 3
            for source, said in (("ann:wrong@{}/FARM", "refused user 'ann'"), ("ann:secret@{}/FRAM", "offers FARM")):
                with pytest.raises(InputError, match=said):
                    asyncio.run(take("ntrip://" + source.format(f"127.0.0.1:{port}"), 1))
        finally:
            caster.kill()


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="there are no pseudo-terminals")
def test_a_serial_port_is_read_and_found_again_after_it_was_unplugged(tmp_path):
    port, notices = tmp_path / "receiver", Notices()

    async def main():
        framer, frames = Framer(), set()

        async def listen():
            async for chunk in follow(parse_stream(f"serial:{port}?baud=460800"), notices):
                frames.update(framer.feed(chunk))

        listener = asyncio.create_task(listen())
        for frame in FRAMES[:2]:
            await asyncio.sleep(0.05)
            ours, theirs = os.openpty()
            port.symlink_to(os.ttyname(theirs))
            while frame not in frames:
                os.write(ours, frame)
                assert not (await asyncio.wait([listener], timeout=0.03))[0], listener.exception()
            port.unlink()
            os.close(ours)
            os.close(theirs)
        listener.cancel()

    asyncio.run(asyncio.wait_for(main(), 30))
    assert "No such file" in notices.messages[0]
