"""The receivers that a site file gives a live source, which the service reads itself."""

import asyncio
from collections.abc import Callable
from contextlib import aclosing

from cognss.adapters.mqtt.topics import checked_name
from cognss.adapters.streams import Stream, following, parse_stream
from cognss.adapters.streams.relay import relay
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices
from cognss.settings.serve import SitePlan
from cognss.settings.site import Receiver


class LiveSources:
    def __init__(self, plan: SitePlan, notices: Notices, say: Callable[[str], None]) -> None:
        self._notices, self._say = notices, say
        self._streams = _streams_of(plan)
        receivers = {plan.site.base.name: plan.site.base, **plan.site.users}
        self._given = {name: (each.source, each.password_file) for name, each in receivers.items() if each.source}
        self._tasks: list[asyncio.Task[None]] = []
        self._stopped = False
        self.labels: dict[str, str] = {name: stream.label for name, stream in self._streams.items()}
        """By receiver: its source, without any password."""
        self.base_label = f"{plan.site.base.name} {self.labels.get(plan.site.base.name, '')}".strip()

    def equals(self, other: "LiveSources") -> bool:
        return self._given == other._given

    def start(self, feed: Callable[[str, bytes], None]) -> None:
        """On the event loop. `feed` takes a receiver's name and its bytes."""
        for name, stream in self._streams.items():
            self._say(f"{name} is read from {stream.label}")
            self._tasks.append(asyncio.create_task(self._keep_reading(name, stream, feed)))

    def stop(self) -> None:
        """Nothing is fed after this."""
        self._stopped = True
        for task in self._tasks:
            task.cancel()

    async def _keep_reading(self, name: str, stream: Stream, feed: Callable[[str, bytes], None]) -> None:
        while not self._stopped:
            try:
                await self._read(name, stream, feed)
            except Exception as error:  # Nobody awaits this task, so it would end unseen.
                self._notices.fail(kinds.SOURCE_FAILURES, f"{name}: reading {stream.label} failed; trying again", error)
            await asyncio.sleep(following.LAST_RETRY_S)

    async def _read(self, name: str, stream: Stream, feed: Callable[[str, bytes], None]) -> None:
        """A packet is at most 34 kB, well within the intake's limit."""
        packets = relay(stream, self._notices, lambda message: self._say(f"{name}: {message}"), persist=True)
        async with aclosing(packets):
            async for packet in packets:
                if self._stopped:
                    return
                feed(name, packet.payload)
                await asyncio.sleep(0)  # A source with a backlog never waits, and the sites would get no turn.


def _streams_of(plan: SitePlan) -> dict[str, Stream]:
    site = plan.site
    tables: list[tuple[str, str, Receiver]] = [("base", site.base.name, site.base)]
    tables += [(f"users.{name}", name, user) for name, user in site.users.items()]
    streams: dict[str, Stream] = {}
    readers: dict[str, str] = {}
    for key, name, receiver in tables:
        if receiver.source is None:
            continue
        try:
            if receiver is not site.base and checked_name(name, "receiver") == site.base.name:
                raise InputError("that is the base's name. Put its source under [base], or rename the user.")
            stream = parse_stream(receiver.source.get_secret_value(), receiver.password_file)
            assert stream
            if stream.device and readers.setdefault(stream.device, name) != name:
                raise InputError(f"{stream.label} is the source of {readers[stream.device]} too. Give each its own.")
        except InputError as error:
            raise InputError(f"{plan.file}: {key}: {error}") from None
        streams[name] = stream
    return streams
