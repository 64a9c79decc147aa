"""Keeps the service's MQTT connections in a process of their own, and passes their messages in batches.

That puts the client library's work on a second core. It also means that a long solve delays neither keep-alives nor
the stamping of arrivals, so deadlines judge the receivers and not our own backlog.
"""

import asyncio
import logging
import multiprocessing
import os
import pickle
import signal
import socket
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Self

from cognss.adapters.mqtt.broker import Broker
from cognss.adapters.mqtt.client import Link, run
from cognss.adapters.mqtt.embedded import start_broker
from cognss.adapters.mqtt.session import Message
from cognss.adapters.mqtt.topics import MAX_PAYLOAD_BYTES
from cognss.adapters.service_log import LOG, LoggedNotices, log_fault, start_logging
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices

TICK_S = 0.05
"""The longest time between deliveries while messages flow, which is how finely deadlines are kept."""
INBOX_BYTES = 64 << 20
FIRST_TICK_S = 0.03
"""After a message: the pause that tells the synchronizer that a burst has ended."""
_IDLE_AFTER_S, _IDLE_TICK_S = 2.0, 0.2
_GATHER_S = 0.001
_BURST_DELIVERIES, _BURST_S = 8, 0.02
_MOST_PER_DELIVERY = 2_000
_OVERHEAD_BYTES = 200
HANGUP = (signal.SIGHUP,) if hasattr(signal, "SIGHUP") else ()

Arrival = tuple[int, str, bytes, bool, float]
"""Route, topic, payload, whether it was retained, and `time.monotonic()` when it came."""


class Route(NamedTuple):
    """One connection. MQTT allows one last will for each, so each site has its own."""

    broker: Broker
    filters: tuple[str, ...]
    will: Message
    optional: tuple[str, ...] = ()
    """Those of `filters` that the broker may refuse."""


@dataclass(slots=True)
class Delivery:
    now_s: float = 0.0
    """Everything that arrived before this has been delivered."""
    arrivals: list[Arrival] = field(default_factory=list)
    states: list[tuple[int, str]] = field(default_factory=list)
    """Route and its trouble, which is empty when it has just subscribed."""
    denials: list[tuple[int, str, str]] = field(default_factory=list)
    """Route, topic, and why the broker denies our messages there; empty when it takes them again."""
    counts: dict[str, int] = field(default_factory=dict)
    failure: Exception | None = None
    last: bool = False


class _Channel:
    """Objects between two processes of ours, over a socket pair that nobody else holds."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self.writer = reader, writer

    @classmethod
    async def over(cls, end: socket.socket) -> Self:
        return cls(*await asyncio.open_connection(sock=end, limit=1 << 20))

    def send(self, item: object) -> None:
        if not self.writer.is_closing():
            body = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
            self.writer.write(len(body).to_bytes(4) + body)

    async def receive(self) -> Any:
        try:
            size = int.from_bytes(await self._reader.readexactly(4))
            return pickle.loads(await self._reader.readexactly(size))
        except (EOFError, ConnectionError):
            raise ChildProcessError("the process that holds our MQTT connections has ended") from None


class MqttProcess:
    """The service's end. If the service dies, so does the other process, and the broker sends the last wills."""

    def __init__(self, routes: Sequence[Route], embedded_port: int | None, notices: Notices) -> None:
        self._arguments = list(routes), embedded_port
        self._notices = notices

    async def __aenter__(self) -> Self:
        ours, theirs = socket.socketpair()
        with theirs:
            context = multiprocessing.get_context("spawn")
            self._process = context.Process(target=_main, args=(theirs, *self._arguments), name="cognss-mqtt")
            # It inherits this, so that a Ctrl-C while it loads gives no traceback.
            handlers = {number: signal.signal(number, signal.SIG_IGN) for number in (signal.SIGINT, *HANGUP)}
            self._process.start()
            for number, handler in handlers.items():
                signal.signal(number, handler)
        self._channel = await _Channel.over(ours)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()
        self._channel.writer.transport.abort()

    async def receive(self) -> Delivery:
        delivery: Delivery = await self._channel.receive()
        self._notices.counts.update(delivery.counts)
        if delivery.failure:
            raise delivery.failure
        return delivery

    def send(self, route: int, messages: Sequence[tuple[str, bytes]], qos: int = 0, retain: bool = False) -> None:
        self._channel.send((route, messages, qos, retain))

    async def drain(self) -> None:
        with suppress(ConnectionError):  # `receive` reports it.
            await self._channel.writer.drain()

    def stop_receiving(self) -> None:
        """What has arrived is still delivered; the delivery that ends it is marked `last`."""
        self._channel.send("stop")

    async def finish(self) -> None:
        """After the last delivery: wait until what we sent is with the broker, and disconnect."""
        self._channel.send("finish")
        await self.receive()


class MqttTask(MqttProcess):
    """The same on our own event loop, for a site on a cluster: its connection must end and freeze with its worker."""

    def __init__(self, routes: Sequence[Route], notices: Notices, log: logging.Logger) -> None:
        super().__init__(routes, None, notices)
        self._log = log

    async def __aenter__(self) -> Self:
        ours, theirs = socket.socketpair()
        self._task = asyncio.create_task(_Connections(self._log).serve(theirs, *self._arguments))
        self._channel = await _Channel.over(ours)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        self._channel.writer.transport.abort()
        with suppress(asyncio.CancelledError, ChildProcessError):
            await self._task


def _main(end: socket.socket, routes: list[Route], embedded_port: int | None) -> None:
    # A terminal and systemd signal every process; this one must outlast the service's flush.
    for number in (signal.SIGINT, signal.SIGTERM, *HANGUP):
        signal.signal(number, signal.SIG_IGN)
    start_logging()
    run(_serve_or_die(end, routes, embedded_port))


async def _serve_or_die(end: socket.socket, routes: list[Route], embedded_port: int | None) -> None:
    """The service notices that we are gone, and ends too. There is no goodbye, so that the wills are sent."""

    def die(error: BaseException) -> None:
        if not isinstance(error, ChildProcessError):
            log_fault(error)
        os._exit(1)

    await _Connections().serve(end, routes, embedded_port, die)


class _Connections:
    """The other process's end."""

    def __init__(self, log: logging.Logger = LOG) -> None:
        self._inbox: deque[Arrival] = deque()
        self._inbox_bytes = 0
        self._next = Delivery()
        self._notices = LoggedNotices(log)
        self._wake = asyncio.Event()
        self._receiving = True

    async def serve(
        self,
        end: socket.socket,
        routes: list[Route],
        embedded_port: int | None,
        on_failure: Callable[[BaseException], None] = lambda error: None,
    ) -> None:
        """Ends only by a failure, such as that the service is gone. `on_failure` comes before any disconnection."""
        self._channel = await _Channel.over(end)
        tasks: list[asyncio.Task[None]] = []
        try:
            links = [self._link(number, route) for number, route in enumerate(routes)]
            self._embedded = await start_broker(embedded_port, self._notices) if embedded_port else None
            finished = asyncio.Event()
            holders = {asyncio.create_task(self._hold(link, finished)): link for link in links}
            deliverer = asyncio.create_task(self._deliver())
            tasks = [*holders, deliverer, asyncio.create_task(self._conduct(holders, deliverer, finished))]
            await asyncio.gather(*tasks)
        except Exception as error:
            on_failure(error)
            raise
        finally:
            self._channel.writer.transport.abort()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _conduct(
        self, holders: dict[asyncio.Task[None], Link], deliverer: asyncio.Task[None], finished: asyncio.Event
    ) -> None:
        await self._obey(list(holders.values()))
        finished.set()
        await asyncio.wait(holders, timeout=0.1)
        await asyncio.wait([deliverer, *(holder for holder, link in holders.items() if not link.trouble)], timeout=30.0)
        if self._embedded:
            await asyncio.sleep(0.2)  # It has yet to pass the last messages on.
        self._channel.send(self._take())
        await self._channel.receive()

    def _link(self, number: int, route: Route) -> Link:
        return Link(
            route.broker,
            self._notices,
            filters=route.filters,
            will=route.will,
            on_message=partial(self._on_message, number),
            on_state=lambda trouble: self._next.states.append((number, trouble)),
            on_denial=lambda topic, trouble: self._next.denials.append((number, topic, trouble)),
            optional=route.optional,
        )

    async def _hold(self, link: Link, finished: asyncio.Event) -> None:
        try:
            async with link:
                await finished.wait()
        except (InputError, OSError) as error:
            self._next.failure = error

    async def _obey(self, links: list[Link]) -> None:
        while (order := await self._channel.receive()) != "finish":
            if order == "stop":
                self._receiving = False
                continue
            route, messages, qos, retain = order
            for topic, payload in messages:
                links[route].send(topic, payload, qos, retain)

    def _on_message(self, route: int, topic: str, payload: bytes, retained: bool) -> None:
        if not self._receiving:
            return
        # One byte too many is enough for the service to refuse it.
        payload = payload[: MAX_PAYLOAD_BYTES + 1]
        self._inbox.append((route, topic, payload, retained, time.monotonic()))
        self._inbox_bytes += len(payload) + len(topic) + _OVERHEAD_BYTES
        while self._inbox_bytes > INBOX_BYTES:
            self._pop()
            self._notices.warn(
                kinds.INCOMING_MESSAGES_DROPPED, "messages come faster than we read; dropping the oldest"
            )
        self._wake.set()

    def _pop(self) -> Arrival:
        arrival = self._inbox.popleft()
        self._inbox_bytes -= len(arrival[2]) + len(arrival[1]) + _OVERHEAD_BYTES
        return arrival

    def _take(self) -> Delivery:
        delivery, self._next = self._next, Delivery()
        delivery.arrivals = [self._pop() for _ in range(min(len(self._inbox), _MOST_PER_DELIVERY))]
        delivery.now_s = self._inbox[0][4] if self._inbox else time.monotonic()
        delivery.counts, self._notices.counts = dict(self._notices.counts), Counter()
        delivery.last = not (self._receiving or self._inbox)
        return delivery

    async def _deliver(self) -> None:
        loop, busy_s = asyncio.get_running_loop(), deque([0.0] * _BURST_DELIVERIES, _BURST_DELIVERIES)
        while True:
            if not self._inbox:
                self._wake.clear()
                quiet_s = time.monotonic() - busy_s[-1]
                pause_s = (
                    FIRST_TICK_S if quiet_s < FIRST_TICK_S else TICK_S if quiet_s < _IDLE_AFTER_S else _IDLE_TICK_S
                )
                tick = loop.call_later(pause_s, self._wake.set)
                await self._wake.wait()
                tick.cancel()
            if self._inbox:
                busy_s.append(time.monotonic())
                # A few messages go at once. In a burst, a delivery for each would cost more than decoding them.
                if busy_s[-1] - busy_s[0] < _BURST_S:
                    await asyncio.sleep(_GATHER_S)
            delivery = self._take()
            self._channel.send(delivery)
            if delivery.last:
                return
            with suppress(ConnectionError):
                await self._channel.writer.drain()
