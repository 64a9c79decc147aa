"""Takes the service's corrections and NMEA from the broker to the vehicle's ports."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import Self

from cognss.adapters.console import say
from cognss.adapters.mqtt.topics import MAX_PAYLOAD_BYTES, corrections_topic, nmea_topic
from cognss.adapters.streams import Stream
from cognss.adapters.streams.outlet import Parcel
from cognss.adapters.streams.targets import Destination, SharedPort
from cognss.commands.publish.echoes import Echoes
from cognss.commands.publish.round_trips import RoundTrips
from cognss.commands.publish.routes import Cargo, Route
from cognss.commands.publish.screening import NmeaScreen, RtcmScreen
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices

PATIENCE_S = 15.0
"""Longer than the 10 s between a base's station messages, which a service that has just started may wait for."""
LONGEST_TRIP_S = 10.0
"""From reading an epoch to its answer. Links of 3 s each way fit; the backlog of an outage does not."""
_WATCH_S = 0.5

_TOPICS = {"corrections": corrections_topic, "nmea": nmea_topic}
_NAMES = {"corrections": "corrections", "nmea": "NMEA sentences"}
_FORMS = {"corrections": "standard RTCM 3 messages", "nmea": "NMEA sentences that report a fix"}
_SERVED = {"corrections": "with --corrections-topic and a base", "nmea": "without --no-nmea-topic"}


class _Channel:
    """One topic, and all the places that it goes to."""

    def __init__(self, topic: str, receiver: str, cargo: Cargo, notices: Notices) -> None:
        self.topic, self.receiver, self.cargo, self._notices = topic, receiver, cargo, notices
        self.destinations: list[Destination] = []
        self.echoes, self.round_trips = Echoes(), RoundTrips()
        self.received_bytes = 0
        self.expected_s = inf
        """Since when something should have come."""
        self._screen = RtcmScreen() if cargo == "corrections" else NmeaScreen()
        self._is_flowing = self._has_gap = False

    def take(self, payload: bytes, retained: bool) -> None:
        if retained:
            return self._lose("a retained message is ignored, since it is stale.", len(payload))
        if len(payload) > MAX_PAYLOAD_BYTES:
            return self._lose(f"a message of over {MAX_PAYLOAD_BYTES:,} bytes is dropped.", len(payload))
        now_s = time.monotonic()
        parcel, foreign_bytes, overtaken_bytes, day_ms = self._screen.screen(payload, now_s)
        self._notices.count(kinds.WRITE_BACK_BYTES_LOST, overtaken_bytes)
        if foreign_bytes:
            self._lose(f"all but whole {_FORMS[self.cargo]} is dropped. Check who publishes there.", foreign_bytes)
        if not parcel.parts:
            return None
        if not self._is_flowing:
            say(f"{self.receiver}: {_NAMES[self.cargo]} are coming.")
        self._is_flowing, self.expected_s = True, now_s
        self.received_bytes += parcel.size_bytes
        if day_ms is not None and self.round_trips.age_s(day_ms, self.cargo == "nmea", now_s) > LONGEST_TRIP_S:
            trouble = f"answers to epochs of over {LONGEST_TRIP_S:.0f} s ago are dropped. If it lasts, check the link."
            self._has_gap = True
            return self._lose(trouble, parcel.size_bytes)
        if self._has_gap:
            parcel, self._has_gap = Parcel([*parcel.preface, *parcel.parts]), False
        if self.cargo == "corrections":
            self.echoes.written([*parcel.preface, *parcel.parts], now_s)
        for destination in self.destinations:
            destination.put(parcel)
        return None

    def warn_of_silence(self, is_published: bool) -> None:
        remedy = (
            f"Check that `cognss serve` runs for this --site, {_SERVED[self.cargo]}, that {self.receiver} is one of "
            "its users, and that the broker's access list lets this login read the topic."
            if is_published
            else "The service answers only a receiver that sends its measurements, and this one does not."
        )
        silence = f"no {_NAMES[self.cargo]} have come on {self.topic} for {PATIENCE_S:.0f} s"
        self._notices.warn(kinds.WRITE_BACK_FAILURES, f"{self.receiver}: {silence}. {remedy}")
        self._is_flowing, self.expected_s = False, inf

    def _lose(self, trouble: str, size_bytes: int) -> None:
        self._notices.warn(kinds.WRITE_BACK_BYTES_LOST, f"{self.topic}: {trouble}", size_bytes)


class WriteBack:
    """`async with` opens the targets and keeps them connected. With no routes it does nothing."""

    def __init__(self, site: str, routes: Sequence[Route], streams: Mapping[str, Stream], notices: Notices) -> None:
        self.streams = dict(streams)
        """The sources to read. Those that are written to carry their corrections while they are read."""
        self._site, self._notices = site, notices
        self._channels: dict[str, _Channel] = {}
        self._published_s: dict[str, float] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self._is_subscribed = False
        for route in routes:
            topic = _TOPICS[route.cargo](site, route.receiver)
            channel = self._channels.setdefault(topic, _Channel(topic, route.receiver, route.cargo, notices))
            channel.destinations.append(route.target.make(notices) if route.target else self._share(route.receiver))
        self.topics = list(self._channels)

    async def __aenter__(self) -> Self:
        for channel in self._channels.values():
            for destination in channel.destinations:
                try:
                    await destination.open()
                except InputError as error:
                    await self.__aexit__()
                    raise InputError(f"--{channel.cargo} {channel.receiver}: {error}") from None
                say(f"{channel.receiver}: {_NAMES[channel.cargo]} go to {destination.label}.")
                self._tasks.append(asyncio.create_task(self._run(destination)))
        if self._channels:
            self._tasks.append(asyncio.create_task(self._watch()))
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        try:
            await asyncio.gather(*self._tasks, return_exceptions=True)
        finally:
            for channel in self._channels.values():
                for destination in channel.destinations:
                    destination.close()

    def take(self, topic: str, payload: bytes, retained: bool) -> None:
        if channel := self._channels.get(topic):
            channel.take(payload, retained)

    def on_state(self, trouble: str) -> None:
        """Silence while the broker is away needs no warning of its own."""
        self._is_subscribed = not trouble
        for channel in self._channels.values():
            channel.expected_s = inf if trouble else time.monotonic()

    def published(self, receiver: str, time_ns: int | None = None) -> None:
        """`time_ns` is that of a live epoch. A recording's answers are never too late."""
        now_s = time.monotonic()
        has_woken = now_s - self._published_s.get(receiver, -inf) > PATIENCE_S
        for channel in self._channels.values():
            if channel.receiver == receiver and time_ns is not None:
                channel.round_trips.read(time_ns, now_s)
            if channel.receiver == receiver and has_woken and self._is_subscribed:
                channel.expected_s = now_s  # The service gets its full time to answer.
        self._published_s[receiver] = now_s

    def echo_filter(self, receiver: str) -> Callable[[bytes], bool] | None:
        """Whether a frame from this receiver is its own. It may pass on what it got on any of its ports."""
        channel = self._channels.get(corrections_topic(self._site, receiver))
        if channel is None:
            return None
        message = (
            f"{receiver} sends the corrections back. They are not published, but take up its line: "
            "turn off its echo or forwarding."
        )

        def is_own(frame: bytes) -> bool:
            if is_echo := channel.echoes.is_echo(frame, time.monotonic()):
                self._notices.warn(kinds.ECHOED_CORRECTIONS, message)
            return not is_echo

        return is_own

    def summarize(self) -> None:
        for channel in self._channels.values():
            say(f"Received {channel.received_bytes:,} bytes of {_NAMES[channel.cargo]} for {channel.receiver}.")

    def _share(self, receiver: str) -> SharedPort:
        source = self.streams[receiver]
        assert source.both_ways
        port = SharedPort(source.label, source.both_ways, self._notices)
        self.streams[receiver] = port.stream
        return port

    async def _run(self, destination: Destination) -> None:
        try:
            await destination.run()
        except Exception as error:  # Publishing goes on, and nobody awaits this task until then.
            self._notices.fail(kinds.WRITE_BACK_FAILURES, f"writing to {destination.label} has failed", error)

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_WATCH_S)
            now_s = time.monotonic()
            for channel in self._channels.values():
                if now_s - channel.expected_s > PATIENCE_S:
                    # An answer follows its measurements at once, so a receiver that fell silent first is the cause.
                    channel.warn_of_silence(self._published_s.get(channel.receiver, -inf) > now_s - PATIENCE_S / 2)
