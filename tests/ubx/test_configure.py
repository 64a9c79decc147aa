"""`publish --configure` against a mock receiver, which reads its commands with pyubx2."""

import asyncio
import os
from contextlib import aclosing, asynccontextmanager
from io import BytesIO

import pytest
from pyubx2 import GET, SET, UBXMessage, UBXReader

from cognss.adapters.streams import configuring, following, parse_stream
from cognss.adapters.streams.relay import relay
from cognss.commands.publish.command import with_setup
from cognss.pipeline.notices import InputError, Notices
from tests.rtcm.test_streams import server
from tests.rtcm.test_write_back import needs_posix, pseudo_terminal
from tests.ubx.made import rawx, signal

NAMES = {(2, 0x15): "RXM_RAWX", (2, 0x13): "RXM_SFRBX", (0x0D, 3): "TIM_TM2"}
ALL_ON = set(NAMES.values())


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(configuring, "ANSWER_S", 0.4)
    monkeypatch.setattr(configuring, "FIRST_RAWX_S", 0.4)
    monkeypatch.setattr(following, "FIRST_RETRY_S", 0.02)


class Mock:
    """Knows the commands of one generation, is silent until set up, and may miss its first command."""

    def __init__(self, knows, port="USB", lacks=(), misses=0):
        self.knows, self.port, self.lacks, self.misses = knows, port, lacks, misses
        self.on, self.commands = set(), []

    def answer(self, data):
        return b"".join(self._obey(command) for _, command in UBXReader(BytesIO(data), msgmode=SET, quitonerror=2))

    def _obey(self, command):
        self.commands.append(command)
        if len(self.commands) <= self.misses:
            return b""
        if command.identity == "CFG-MSG":
            assert len(command.payload) == 3 and command.payload[2] == 1  # This form is for the port that it came by.
            names = {NAMES[command.msgClass, command.msgID]}
        else:
            assert (command.ram, command.bbr, command.flash) == (1, 0, 0)
            names = {name for name in ALL_ON if getattr(command, f"CFG_MSGOUT_UBX_{name}_{self.port}", 0) == 1}
            assert not names or getattr(command, f"CFG_{self.port}OUTPROT_UBX") == 1
        accepts = command.identity == self.knows and names.isdisjoint(self.lacks)
        self.on |= names if accepts else set()
        reply = UBXMessage("ACK", "ACK-ACK" if accepts else "ACK-NAK", GET, clsID=6, msgID=command.msg_id[0])
        return b"$GNTXT,01*00\r\n" + reply.serialize() + rawx(len(self.commands), signal()) * ("RXM_RAWX" in self.on)

    async def converse(self, reader, writer, hang_up=False):
        while data := await reader.read(4096):
            writer.write(self.answer(data))
            if hang_up and self.on == ALL_ON:
                return await asyncio.sleep(0.2)


@asynccontextmanager
async def publishing(source, notices):
    (stream,) = with_setup({"a": parse_stream(source)}, notices).values()
    packets = []

    async def read():
        async with aclosing(relay(stream, notices, lambda _: None)) as coming:
            async for packet in coming:
                packets.append(packet)

    async with asyncio.timeout(30):
        task = asyncio.create_task(read())
        yield task, packets
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


async def until_said(capsys, task, times=1):
    said = ""
    while said.count("acknowledged") < times:
        await asyncio.wait([task], timeout=0.02)
        said += capsys.readouterr().err
        if task.done():
            task.result()
    return said


def over_tcp(capsys, *conversations, notices=None):
    async def main():
        async with (
            server(*conversations) as address,
            publishing(f"tcp://{address}", notices or Notices()) as (task, got),
        ):
            return await until_said(capsys, task, len(conversations)), got

    return asyncio.run(main())


@pytest.mark.parametrize(
    ("knows", "port", "misses"),
    [("CFG-MSG", "USB", 0), ("CFG-MSG", "UART1", 1), *(("CFG-VALSET", port, 0) for port in ("USB", "UART1", "UART2"))],
)
def test_each_generation_is_set_up_in_ram(capsys, knows, port, misses):
    mock = Mock(knows, port, misses=misses)
    said, packets = over_tcp(capsys, mock.converse)
    assert mock.on == ALL_ON and f"RXM-RAWX, RXM-SFRBX, TIM-TM2 by {knows}" in said and packets[0].is_ubx
    assert any(hasattr(one, "CFG_UART2OUTPROT_UBX") for one in mock.commands) == (port == "UART2")


def test_a_receiver_that_lost_its_power_is_set_up_again(capsys):
    first, second = Mock("CFG-MSG"), Mock("CFG-MSG")
    over_tcp(capsys, lambda reader, writer: first.converse(reader, writer, hang_up=True), second.converse)
    assert second.on == ALL_ON


def test_time_marks_are_not_needed(capsys):
    notices = Notices()
    over_tcp(capsys, Mock("CFG-MSG", lacks=["TIM_TM2"]).converse, notices=notices)
    assert "did not accept TIM-TM2" in notices.messages[0]


@pytest.mark.parametrize(
    ("mock", "words"),
    [
        (Mock("CFG-MSG", lacks=["RXM_RAWX"]), "refused to turn on RXM-RAWX. Only some models"),
        (Mock("CFG-VALSET", "SPI"), "acknowledged the commands, but sends no RXM-RAWX"),
        (Mock("CFG-MSG", misses=99), r"no u-blox receiver answered .*\?baud="),
    ],
)
def test_a_receiver_that_cannot_be_set_up_ends_the_command(capsys, mock, words):
    with pytest.raises(InputError, match=words):
        over_tcp(capsys, mock.converse)


def test_a_source_that_cannot_be_written_to_is_refused():
    with pytest.raises(InputError, match="--configure sets up a receiver on a serial port"):
        with_setup({"a": parse_stream("-")}, Notices())


@needs_posix
def test_on_a_serial_port(capsys):
    mock, (ours, theirs) = Mock("CFG-VALSET"), pseudo_terminal()

    async def main():
        asyncio.get_running_loop().add_reader(ours, lambda: os.write(ours, mock.answer(os.read(ours, 4096))))
        async with publishing(f"serial:{os.ttyname(theirs)}", Notices()) as (task, _):
            await until_said(capsys, task)

    asyncio.run(main())
    assert mock.on == ALL_ON
    os.close(ours)
    os.close(theirs)
