"""Runs every source into one connection to the broker."""

import asyncio
import signal
from collections import Counter
from collections.abc import Coroutine, Sequence
from contextlib import aclosing, suppress
from functools import partial
from math import isfinite
from pathlib import Path
from typing import Any

from cognss.adapters.console import say, warn
from cognss.adapters.mqtt.broker import Broker
from cognss.adapters.mqtt.client import Link, run
from cognss.adapters.mqtt.topics import DEFAULT_SITE, checked_name, is_name, raw_topic, rtcm_topic
from cognss.adapters.raw import has_frames
from cognss.adapters.service_notices import ServiceNotices
from cognss.adapters.streams import FORMS, Stream, parse_stream
from cognss.adapters.streams.configuring import configured
from cognss.adapters.streams.relay import relay
from cognss.commands.publish.pacing import Pacer
from cognss.commands.publish.playlist import Playlist
from cognss.commands.publish.routes import plan_routes
from cognss.commands.publish.write_back import WriteBack
from cognss.pipeline.notices import InputError, Notices

BROKER_PATIENCE_S = 10.0
"""For recordings. A live source waits for its broker for ever, as it must on a machine that has just booted."""
LAST_ANSWERS_S = 1.0
"""How long the answers to a recording's end are waited for: the latency within which a fleet is said to hold."""


def run_publish(
    arguments: Sequence[str],
    broker: Broker,
    site: str | None,
    speed: float | None,
    nav: Sequence[str],
    corrections: Sequence[str] = (),
    nmea: Sequence[str] = (),
    configure: bool = False,
) -> None:
    arguments, site, nav = with_site_file(arguments, site, nav)
    if speed is not None and not speed >= 0:
        raise InputError("--speed is a factor such as 1 or 10, or 0 for no pauses.")
    speed = speed if speed is None or isfinite(speed) else 0.0
    recordings, streams = sort_sources(arguments)
    if nav and not recordings:
        raise InputError("--nav goes along with files. For live receivers, give it to `cognss serve`.")
    routes = plan_routes(corrections, nmea, recordings.keys(), streams)
    notices = ServiceNotices(show=warn)
    if configure:
        streams = with_setup(streams, notices)
    playlist = Playlist(recordings, nav, notices) if recordings else None
    has_frames(b"")  # Loads the framer now, while no connection has to be kept alive.
    publisher = _Publisher(site, notices, WriteBack(site, routes, streams, notices))
    finished = run(publisher.run(broker, playlist, streams, speed))
    publisher.summarize()
    if not finished and not streams:
        raise KeyboardInterrupt


def with_site_file(arguments: Sequence[str], name: str | None, nav: Sequence[str]) -> tuple[list[str], str, list[str]]:
    """Sources, site name and navigation files, with those of a site file among the arguments filled in. Flags win."""
    paths = [argument for argument in arguments if argument.lower().endswith(".toml")]
    sources = [argument for argument in arguments if argument not in paths]
    if len(paths) > 1:
        raise InputError("One `cognss publish` plays one site file. Start another for the second.")
    if paths:
        from cognss.settings.loading import load_site

        site = load_site(Path(paths[0]))
        files = {site.base.name: site.base.files} | {user: settings.files for user, settings in site.users.items()}
        given = {source.partition("=")[0] for source in sources}
        for receiver in (receiver for receiver in files if files[receiver] and receiver not in given):
            if "=" in checked_name(receiver, "receiver"):
                raise InputError(f"{paths[0]}: a receiver that is published cannot have = in its name: {receiver}")
            sources += [f"{receiver}={file}" for file in files[receiver]]
        live = site.live_receivers
        if live and not sources:
            raise InputError(
                f"{paths[0]} names no recordings, and `cognss serve` reads its sources itself. "
                "Run that, or add RECEIVER=SOURCE for another receiver."
            )
        if live:
            say(f"{paths[0]}: the sources of {', '.join(live)} are left to `cognss serve`, which reads them itself.")
        if not sources:
            raise InputError(f"{paths[0]} names no recordings. Add RECEIVER=SOURCE, or files to its receivers.")
        name, nav = name or site.name, nav or (list(map(str, site.nav)) if any(files.values()) else [])
    return sources, checked_name(DEFAULT_SITE if name is None else name, "site"), list(nav)


def sort_sources(arguments: Sequence[str]) -> tuple[dict[str, list[str]], dict[str, Stream]]:
    """Each receiver's files, or its one stream."""
    recordings: dict[str, list[str]] = {}
    streams: dict[str, Stream] = {}
    for place, argument in enumerate(arguments, 1):
        name, _, source = argument.partition("=")
        if not source or not is_name(name):
            # The argument itself may hold a password.
            raise InputError(
                f"Source {place} is not RECEIVER=SOURCE, as in base=base.obs. "
                f"A receiver's name holds no /, + or #. A source is {FORMS}."
            )
        try:
            stream = parse_stream(source)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if name in streams or (stream and name in recordings):
            raise InputError(f"{name} has two sources. Only files can be joined; give each stream its own name.")
        if stream is None:
            recordings.setdefault(name, []).append(source)
        elif stream.can_wait and any(other.can_wait for other in streams.values()):
            raise InputError("Standard input can be the source of only one receiver.")
        else:
            streams[name] = stream
    return recordings, streams


def with_setup(streams: dict[str, Stream], notices: Notices) -> dict[str, Stream]:
    """A caster or a recording beside the receivers is left as it is."""
    ports = {name: stream for name, stream in streams.items() if stream.both_ways}
    if not ports:
        raise InputError("--configure sets up a receiver on a serial port or a TCP socket, and no source is one.")
    return streams | {name: configured(port, notices, partial(_say_of, name)) for name, port in ports.items()}


def _say_of(receiver: str, text: str) -> None:
    say(f"{receiver}: {text}")


class _Publisher:
    def __init__(self, site: str, notices: Notices, write_back: WriteBack) -> None:
        self._site = site
        self._write_back = write_back
        self._notices = notices
        self._sent_bytes: Counter[str] = Counter()

    async def run(
        self, broker: Broker, playlist: Playlist | None, streams: dict[str, Stream], speed: float | None
    ) -> bool:
        """False if a signal ended it. Either way, what is queued is sent first."""
        work = asyncio.create_task(self._work(broker, playlist, streams, speed))
        for number in (signal.SIGINT, signal.SIGTERM):
            with suppress(NotImplementedError):
                asyncio.get_running_loop().add_signal_handler(number, work.cancel)
        await asyncio.wait([work])
        return not work.cancelled() and work.result()

    def summarize(self) -> None:
        self._write_back.summarize()
        for kind, count in sorted(self._notices.counts.items()):
            if count:
                say(f"{count:>9,} {kind}")
        receivers = len(self._sent_bytes)
        say(f"Published {self._sent_bytes.total():,} bytes of {receivers} receiver{'s' * (receivers != 1)}.")

    async def _work(
        self, broker: Broker, playlist: Playlist | None, streams: dict[str, Stream], speed: float | None
    ) -> bool:
        live = any(not stream.can_wait for stream in streams.values())
        back, patience_s = self._write_back, None if live else BROKER_PATIENCE_S
        link = Link(
            broker,
            self._notices,
            filters=back.topics,
            on_message=back.take,
            on_state=back.on_state,
            patience_s=patience_s,
        )
        async with back, link:
            say(f"Publishing to {rtcm_topic(self._site, '<receiver>')} on {broker}; UBX goes to .../raw.")
            jobs = [self._relay(link, name, stream, speed) for name, stream in back.streams.items()]
            if playlist:
                jobs.append(self._play(link, playlist, 1.0 if speed is None else speed))
            await _all_or_first_failure(jobs)
            await link.drain()
            await asyncio.sleep(LAST_ANSWERS_S if back.topics else 0)
        return True

    async def _play(self, link: Link, playlist: Playlist, speed: float) -> None:
        pacer = Pacer(speed)
        for entry in playlist:
            await pacer.wait(entry.time_ns)
            await link.put(self._topic(entry.receiver, entry.is_ubx), entry.payload)
            self._note_sent(entry.receiver, entry.payload)

    async def _relay(self, link: Link, name: str, stream: Stream, speed: float | None) -> None:
        pacer = Pacer(speed or 0.0)
        keep = self._write_back.echo_filter(name)
        async with aclosing(relay(stream, self._notices, partial(_say_of, name), keep=keep)) as packets:
            async for packet in packets:
                topic = self._topic(name, packet.is_ubx)
                if not stream.can_wait:
                    link.send(topic, packet.payload)
                else:
                    await pacer.wait(packet.time_ns or 0)
                    await link.put(topic, packet.payload)
                self._note_sent(name, packet.payload, None if stream.can_wait else packet.time_ns)

    def _topic(self, receiver: str, is_ubx: bool) -> str:
        """RTCM keeps its own topic, whose readers may expect nothing else there."""
        return raw_topic(self._site, receiver) if is_ubx else rtcm_topic(self._site, receiver)

    def _note_sent(self, receiver: str, payload: bytes, live_time_ns: int | None = None) -> None:
        self._sent_bytes[receiver] += len(payload)
        self._write_back.published(receiver, live_time_ns)


async def _all_or_first_failure(jobs: Sequence[Coroutine[Any, Any, None]]) -> None:
    try:
        async with asyncio.TaskGroup() as group:
            for job in jobs:
                group.create_task(job)
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
