"""A port whose u-blox receiver is set up each time it is opened, since RAM forgets when the power goes."""

import asyncio
from collections.abc import Callable
from contextlib import aclosing, suppress
from dataclasses import replace

from cognss.adapters.raw.framing import RawFramer
from cognss.adapters.streams.addresses import BothWays, Stream
from cognss.adapters.streams.outlet import Outlet, Parcel
from cognss.adapters.streams.readers import Chunks
from cognss.adapters.ubx.messages import RAWX, is_ubx, key_of, message_name
from cognss.adapters.ubx.setup import METHODS, NEEDED, Method, answer_to
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices

ANSWER_S, ATTEMPTS = 1.2, 2
"""u-blox promises an answer within a second. A port that is busy may lose one."""
FIRST_RAWX_S = 3.0
"""Three epochs at the rate with which receivers are shipped."""


def configured(stream: Stream, notices: Notices, say: Callable[[str], None]) -> Stream:
    assert stream.both_ways
    port = _Port(stream.label, stream.both_ways, notices, say)
    return replace(stream, connect=lambda: port.read(Outlet(stream.label, notices)), both_ways=port.read)


class _Port:
    def __init__(self, label: str, both_ways: BothWays, notices: Notices, say: Callable[[str], None]) -> None:
        self._label, self._both_ways, self._notices, self._say = label, both_ways, notices, say
        self._has_worked = False

    async def read(self, outlet: Outlet, may_be_silent: bool = False) -> Chunks:
        """The bytes flow meanwhile. InputError if the receiver cannot be set up, unless it once could."""
        dialogue = _Dialogue(outlet)
        setting_up = asyncio.create_task(self._set_up(dialogue))
        async with aclosing(self._both_ways(outlet, may_be_silent)) as chunks:
            reading = asyncio.ensure_future(anext(chunks))
            try:
                while not setting_up.done():
                    await asyncio.wait([setting_up, reading], return_when=asyncio.FIRST_COMPLETED)
                    if reading.done():
                        dialogue.hear(chunk := reading.result())
                        yield chunk
                        reading = asyncio.ensure_future(anext(chunks))
                setting_up.result()
                yield await reading
            finally:
                setting_up.cancel()
                reading.cancel()
                await asyncio.gather(setting_up, reading, return_exceptions=True)
            async for chunk in chunks:
                yield chunk

    async def _set_up(self, dialogue: "_Dialogue") -> None:
        await dialogue.outlet.until_attached()
        for method in METHODS:
            accepted = await dialogue.try_method(method)
            if accepted and await dialogue.sees_rawx():
                names = ", ".join(map(message_name, accepted))
                self._say(f"{self._label} acknowledged {names} by {method.name}. They are on until it loses power.")
                if left := [message_name(message) for message in method.commands if message not in accepted]:
                    self._notices.warn(kinds.UBX_SETUP_FAILURES, f"{self._label} did not accept {', '.join(left)}.")
                self._has_worked = True
                return
        if self._has_worked:
            raise ConnectionError(dialogue.trouble())
        raise InputError(f"{self._label}: {dialogue.trouble()}.")


class _Dialogue:
    def __init__(self, outlet: Outlet) -> None:
        self.outlet = outlet
        self._framer = RawFramer()
        self._command = b""
        self._answer: asyncio.Future[bool] = asyncio.Future()
        self._rawx = asyncio.Event()
        self._refused = ""
        self._has_accepted = False

    def hear(self, chunk: bytes) -> None:
        for frame in filter(is_ubx, self._framer.feed(chunk)):
            if key_of(frame) == RAWX:
                self._rawx.set()
            elif self._command and not self._answer.done() and (answer := answer_to(self._command, frame)) is not None:
                self._answer.set_result(answer)

    async def try_method(self, method: Method) -> list[int]:
        """The messages that are now on; none if a needed one is not. One at a time, as answers name only the kind."""
        accepted = []
        for message, command in method.commands.items():
            answer = await self._ask(command)
            if answer:
                accepted.append(message)
            elif message in NEEDED:
                self._refused = self._refused if answer is None else message_name(message)
                return []
        self._has_accepted = True
        return accepted

    async def sees_rawx(self) -> bool:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._rawx.wait(), FIRST_RAWX_S)
        return self._rawx.is_set()

    def trouble(self) -> str:
        if self._has_accepted:
            return "the receiver acknowledged the commands, but sends no RXM-RAWX on this port. Use its USB port"
        if self._refused:
            return (
                f"the receiver refused to turn on {self._refused}. Only some models give raw measurements, "
                "such as the M8T, M8P, F9P and X20P"
            )
        return (
            "no u-blox receiver answered the commands of --configure. Check the port, ?baud= (they are shipped "
            "with 9600 or 38400), and that the port takes and gives UBX"
        )

    async def _ask(self, command: bytes) -> bool | None:
        self._command, self._answer = command, asyncio.Future()
        for _ in range(ATTEMPTS):
            self.outlet.put(Parcel([command]))
            await asyncio.wait([self._answer], timeout=ANSWER_S)
            if self._answer.done():
                return self._answer.result()
        return None
