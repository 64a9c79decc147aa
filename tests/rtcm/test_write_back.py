"""The parts of writing back: flags, screening, echoes, and ports that stall or vanish."""

import asyncio
import os
import socket
from contextlib import asynccontextmanager, suppress
from io import BytesIO

import pytest
from pynmeagps import NMEAMessage
from pyrtcm import RTCMReader

from cognss.adapters.streams import following, listener, outlet
from cognss.adapters.streams.relay import relay
from cognss.commands.publish import write_back
from cognss.commands.publish.command import sort_sources
from cognss.commands.publish.echoes import REMEMBERED_S, Echoes
from cognss.commands.publish.routes import plan_routes
from cognss.commands.publish.screening import NmeaScreen, RtcmScreen
from cognss.commands.publish.write_back import WriteBack
from cognss.pipeline import kinds
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import InputError, Notices
from tests.live.brokers import free_port
from tests.rtcm.made import NOON_MS, NOON_NS, frame, gps_ephemeris, msm, position

CORRECTIONS, NMEA = "cognss/farm/a/corrections", "cognss/farm/a/nmea"
needs_posix = pytest.mark.skipif(not hasattr(os, "openpty"), reason="there are no pseudo-terminals or Unix sockets")


def epoch(second, station=7, satellites=16):
    return msm(1077, NOON_MS + 1000 * second, satellites=range(1, satellites + 1), signals=(2, 8, 22), station=station)


def gga(clock):
    return NMEAMessage(
        "GN", "GGA", 0, payload=f"{clock},4700.0,N,00800.0,E,4,12,0.8,500.0,M,48.0,M,,".split(",")
    ).serialize()


def whole_frames(data):
    """By pyrtcm, which must account for every byte."""
    frames = [raw for raw, _ in RTCMReader(BytesIO(data), quitonerror=2)]
    assert b"".join(frames) == data
    return frames


def routes(sources, corrections=(), nmea=()):
    recordings, streams = sort_sources(sources)
    return plan_routes(corrections, nmea, recordings, streams), streams


@pytest.mark.parametrize(
    ("sources", "corrections", "nmea", "said"),
    [
        (["a=log.rtcm3"], ["a"], [], "a recording, which cannot be written to. Name the port"),
        (["a=-"], ["a"], [], "standard input, which cannot be written to"),
        (["a=ntrip://ann:secret@h/M"], ["a"], [], "an NTRIP caster, which cannot be written to"),
        (["a=COM3"], ["a=ntrip://ann:secret@h/M"], [], "nothing that can be written to"),
        (["a=COM3"], ["ntrip://ann:secret@h/M?version=1"], [], "nothing that can be written to"),
        (["a=COM3"], ["a=out.rtcm3"], [], "nothing that can be written to"),
        (["a=COM3"], ["b"], [], "They are: a."),
        (["a=COM3", "b=COM4"], [], ["10110"], "as in --nmea b=10110"),
        (["a=COM3"], [], ["a"], "say where it goes"),
        (["a=COM3"], [], ["a=serial:COM3?baud=9600"], "the source of a"),
        (["a=COM3", "b=COM4"], ["a=COM4"], [], "the source of b"),
        (["a=COM3"], ["a", "a=COM3"], [], "written to already"),
        (["a=COM3"], ["a=10110"], ["a=127.0.0.1:10110"], "written to already"),
        (["a=COM3"], [], ["a=99999"], "nothing that can be written to"),
        (["a=COM3"], [], ["a=udp://host"], "nothing that can be written to"),
        (["a=COM3"], [], ["a=tcp://host"], "nothing that can be written to"),
    ],
)
def test_what_cannot_work_is_refused(sources, corrections, nmea, said):
    with pytest.raises(InputError, match=said) as caught:
        routes(sources, corrections, nmea)
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("10110", "tcp://127.0.0.1:10110"),
        ("a=[::1]:10110", "tcp://[::1]:10110"),
        ("udp:10110", "udp://127.0.0.1:10110"),
        ("serial:/dev/ttyUSB1?baud=9600", "/dev/ttyUSB1"),
        ("a=COM4:9600", "COM4"),
    ],
)
def test_targets_are_told_apart(text, label):
    (route,), _ = routes(["a=COM3"], nmea=[text])
    assert route.target.make(Notices()).label == label


def test_only_standard_frames_pass_however_they_are_cut():
    good = [position(station=7), epoch(0), gps_ephemeris()]
    command, damaged = b"\xb5\x62\x06\x04\x04\x00\xff\xff\x00\x00\x0c\x5d$PUBX,41*1F\r\n", epoch(1)[:-1] + b"!"
    foreign = command + damaged + frame((12, 4072), (36, 1)) + frame((12, 1029), (60, 0))
    data, screen = good[0] + foreign + good[1] + good[2], RtcmScreen()
    screened = [screen.screen(data[at : at + 37], 0) for at in range(0, len(data), 37)]
    assert [part for each in screened for part in each.parcel.parts] == good
    assert sum(each.foreign_bytes for each in screened) == len(foreign)


def test_a_stations_position_is_never_put_before_another_stations_epoch():
    screen = RtcmScreen()
    assert screen.screen(position(station=7) + epoch(0), 0).parcel.preface == []
    assert screen.screen(epoch(1), 0).parcel.preface == [position(station=7)]
    assert screen.screen(epoch(2, station=8), 0).parcel.preface == []


def test_only_reporting_sentences_pass():
    foreign = b"$PMTK104*37\r\n$GPGNQ,RMC*21\r\nfreset\r\n" + gga("120000.00").replace(b"4700", b"4800")
    parcel, foreign_bytes, *_ = NmeaScreen().screen(foreign + gga("120000.00").rstrip(), 0)
    assert (parcel.parts, foreign_bytes) == ([gga("120000.00")], len(foreign))


def test_positions_never_go_back_in_time_unless_it_starts_over():
    screen = NmeaScreen()
    steps = [("235959", 0), ("235958", 0.1), ("000000", 1), ("230000", 9), ("230001", 10), ("230002", 11)]
    passed = [clock for clock, now_s in steps if screen.screen(gga(f"{clock}.00"), now_s).parcel.parts]
    assert passed == ["235959", "000000", "230002"]


def test_echoes_are_known_by_their_bytes_or_their_station():
    echoes = Echoes()
    assert not echoes.is_echo(epoch(0, station=0), 0)
    echoes.written([epoch(0), gps_ephemeris()], 0)
    assert not echoes.is_echo(gps_ephemeris(), 0), "a receiver that never echoed has the same ephemerides"
    assert echoes.is_echo(epoch(0), 1) and echoes.is_echo(epoch(0, satellites=9), 1)
    assert [echoes.is_echo(gps_ephemeris(), 1) for _ in range(2)] == [True, False]
    assert not echoes.is_echo(epoch(1, station=0), 1) and not echoes.is_echo(epoch(1), REMEMBERED_S + 1)


@pytest.mark.parametrize("heard_first", [True, False])
def test_a_receiver_with_the_corrections_station_number_is_still_published(heard_first):
    echoes = Echoes()
    assert not (heard_first and echoes.is_echo(epoch(0, satellites=9), 0))
    echoes.written([epoch(0)], 0)
    assert echoes.is_echo(epoch(0), 0) and not echoes.is_echo(epoch(1, satellites=9), 1)


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(following, "FIRST_RETRY_S", 0.02)
    monkeypatch.setattr(outlet, "OVERTAKEN_S", 0.1)
    monkeypatch.setattr(outlet, "CLOSING_S", 0.1)


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.005)


@asynccontextmanager
async def vehicle(source, corrections=(), nmea=()):
    """A write-back whose source is being read into `sent`."""
    notices = Notices()
    back = WriteBack("farm", *routes([f"a={source}"], corrections, nmea), notices)
    back.notices, back.sent = notices, bytearray()

    async def read():
        for stream in back.streams.values():
            async for packet in relay(stream, notices, print, keep=back.echo_filter("a")):
                back.sent += packet.payload

    async with back:
        reading = asyncio.create_task(read())
        try:
            yield back
        finally:
            reading.cancel()
            with suppress(asyncio.CancelledError):
                await reading


class Far:
    """The other end of a port or socket. It reads only when asked."""

    def __init__(self, descriptor):
        os.set_blocking(descriptor, False)
        self.descriptor, self._data = descriptor, b""

    def read(self):
        with suppress(OSError):
            while chunk := os.read(self.descriptor, 65_536):
                self._data += chunk
        return self._data

    async def send_until_published(self, back, data):
        """Opening a port discards what came before."""
        async with asyncio.timeout(30):
            while data not in back.sent:
                os.write(self.descriptor, data)
                await asyncio.sleep(0.02)


def pseudo_terminal():
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    return ours, theirs


@asynccontextmanager
async def receiver_on(kind):
    if kind == "serial":
        ours, theirs = pseudo_terminal()
        async with vehicle(os.ttyname(theirs), ["a"]) as back:
            yield back, Far(ours)
        os.close(ours), os.close(theirs)
        return
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        server.setblocking(False)
        async with vehicle(f"tcp://127.0.0.1:{server.getsockname()[1]}", ["a"]) as back:
            with (await asyncio.get_running_loop().sock_accept(server))[0] as connection:
                yield back, Far(connection.fileno())


@needs_posix
@pytest.mark.parametrize("kind", ["serial", "tcp"])
def test_a_stalled_receiver_is_still_read_and_loses_whole_old_messages(kind):
    messages = [epoch(second) for second in range(200)]
    messages[150:] = [epoch(second, station=8) for second in range(150, 200)]
    messages[150] = position(station=8) + messages[150]

    async def main():
        async with receiver_on(kind) as (back, far):
            await far.send_until_published(back, epoch(0, station=0))
            for message in messages[:-1]:
                back.take(CORRECTIONS, message, False)
                await asyncio.sleep(0)
            await far.send_until_published(back, epoch(1, station=0))
            await asyncio.sleep(0.15)
            back.take(CORRECTIONS, messages[-1], False)
            await until(lambda: far.read().endswith(messages[-1]))
            return whole_frames(far.read()), back.notices

    frames, notices = asyncio.run(main())
    *taken_in, station, newest = frames
    assert taken_in == messages[: len(taken_in)] and (station, newest) == (position(station=8), messages[-1])
    assert notices.counts[kinds.WRITE_BACK_BYTES_LOST] == sum(map(len, messages[len(taken_in) : -1]))
    assert len(notices.messages) == 1 and "not keeping up" in notices.messages[0]


@needs_posix
def test_a_stalled_port_does_not_hold_up_the_end(monkeypatch):
    # On a busy machine the first messages would be dropped as old before the last are made, and not at the end.
    monkeypatch.setattr(outlet, "OVERTAKEN_S", 60.0)

    async def main():
        async with asyncio.timeout(30), receiver_on("serial") as (back, far):
            await far.send_until_published(back, epoch(0, station=0))
            for second in range(440):  # 258 kB, which may all wait.
                back.take(CORRECTIONS, epoch(second), False)
            back.notices.counts.clear()
        return back.notices.counts[kinds.WRITE_BACK_BYTES_LOST]

    assert asyncio.run(main()) > 220 * len(epoch(0))


@needs_posix
def test_another_port_is_found_again_and_gets_nothing_stale(tmp_path, monkeypatch):
    monkeypatch.setattr(outlet, "STALE_S", 0.1)
    port = tmp_path / "radio"

    async def main():
        async with vehicle("log.rtcm3", [f"a=serial:{port}"]) as back:
            for second in (0, 1000):
                back.notices.counts.clear()
                back.take(CORRECTIONS, position(station=7) + epoch(second), False)
                await until(lambda: back.notices.counts[kinds.WRITE_BACK_BYTES_LOST])
                ours, theirs = pseudo_terminal()
                port.symlink_to(os.ttyname(theirs))
                far = Far(ours)
                while not far.read():
                    back.take(CORRECTIONS, epoch(second + 1), False)
                    await asyncio.sleep(0.03)
                assert whole_frames(far.read())[:2] == [position(station=7), epoch(second + 1)]
                back.notices.counts.clear()
                port.unlink(), os.close(ours), os.close(theirs)
                await until(lambda: back.notices.counts[kinds.WRITE_BACK_FAILURES])

    asyncio.run(asyncio.wait_for(main(), 60))


@needs_posix
def test_sockets_get_the_same_sentences_and_one_reader_too_many_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(listener, "MAX_CLIENTS_PER_PORT", 1)
    monkeypatch.chdir(tmp_path)
    port, text = free_port(), gga("120000.00") * 40
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind("nmea.sock")

    async def main(udp):
        targets = [str(port), "unix:nmea.sock", f"udp:{udp.getsockname()[1]}"]
        async with vehicle("log.rtcm3", nmea=targets) as back:
            ends = [await asyncio.open_connection("127.0.0.1", port), await asyncio.open_unix_connection("nmea.sock")]
            refused, writer = await asyncio.open_connection("127.0.0.1", port)
            assert await refused.read() == b"" and "limit of 1 readers" in back.notices.messages[0]
            back.take(NMEA, gga("115959.00"), True)
            back.take(NMEA, text, False)
            assert [await reader.readexactly(len(text)) for reader, _ in ends] == [text, text]
            datagrams = [await asyncio.get_running_loop().sock_recv(udp, 65_536) for _ in range(3)]
            assert b"".join(datagrams) == text and all(datagram.endswith(b"\r\n") for datagram in datagrams)
            for target in targets[:2]:
                with pytest.raises(InputError, match=r"--nmea a: cannot listen on .*in use"):
                    async with vehicle("log.rtcm3", nmea=[target]):
                        pass
            assert os.path.exists("nmea.sock")
            for each in (writer, *(end[1] for end in ends)):
                each.close()

    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.setblocking(False)
        asyncio.run(asyncio.wait_for(main(udp), 30))
    assert not os.path.exists("nmea.sock")


def test_the_answers_to_an_outages_backlog_are_dropped(monkeypatch):
    monkeypatch.setattr(write_back, "LONGEST_TRIP_S", 0.3)
    ports = free_port(), free_port()
    stale = position(station=7) + epoch(0), gga("115942.00")  # UTC is 18 s behind.
    fresh = epoch(1), gga("115943.00")

    async def main():
        async with asyncio.timeout(30), vehicle("log.rtcm3", [str(ports[0])], [str(ports[1])]) as back:
            ends = [await asyncio.open_connection("127.0.0.1", port) for port in ports]
            back.published("a", NOON_NS)
            await asyncio.sleep(0.35)
            back.take(CORRECTIONS, epoch(-1, station=6), False)
            back.published("a", NOON_NS + SECOND_NS)
            for topic, payload in zip((CORRECTIONS, NMEA) * 2, stale + fresh, strict=True):
                back.take(topic, payload, False)
            got = [await reader.readuntil(last) for (reader, _), last in zip(ends, fresh, strict=True)]
            for _, writer in ends:
                writer.close()
            return got, back.notices.counts[kinds.WRITE_BACK_BYTES_LOST]

    got, lost_bytes = asyncio.run(main())
    assert got == [epoch(-1, station=6) + position(station=7) + epoch(1), fresh[1]]
    assert lost_bytes == sum(map(len, stale))


def test_silence_gets_the_remedy_that_fits(monkeypatch):
    monkeypatch.setattr(write_back, "PATIENCE_S", 0.2)
    monkeypatch.setattr(write_back, "_WATCH_S", 0.01)

    async def main():
        async with asyncio.timeout(30), vehicle("log.rtcm3", ["a=0"]) as back:
            await asyncio.sleep(0.3)
            assert not back.notices.messages, "the broker is away, which is warned of elsewhere"
            back.on_state("")
            await until(lambda: back.notices.messages)
            while len(back.notices.messages) < 2:
                back.published("a")
                await asyncio.sleep(0)
            return back.notices.messages

    unheard, unanswered = asyncio.run(main())
    assert "answers only a receiver that sends" in unheard and "--corrections-topic" in unanswered
