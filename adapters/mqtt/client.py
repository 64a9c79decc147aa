"""An MQTT connection that stays up. The only module that knows which client library we use."""

import asyncio
import logging
import random
import socket
import ssl
import sys
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self, TypeVar
from uuid import uuid4

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from cognss.adapters.mqtt.broker import PASSWORD_VARIABLE, Broker
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices

OUTBOX_MESSAGES = 20_000
FIRST_RETRY_S, LAST_RETRY_S = 0.2, 5.0
KEEPALIVE_S = 15
_BATCH = 100
_LOGIN_REFUSED = (4, 5, 134, 135)

# The library's log would repeat on standard error what we report ourselves.
_QUIET = logging.Logger("cognss.mqtt", logging.CRITICAL + 1)

Result = TypeVar("Result")


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 0
    retain: bool = False


def run(main: Coroutine[Any, Any, Result]) -> Result:
    """Like `asyncio.run`, on a loop that can watch sockets, which Windows' default one cannot."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop if sys.platform == "win32" else None) as runner:
        return runner.run(main)


class Link:
    """Connects, subscribes, and does both again with back-off whenever the connection is lost.

    `async with` waits for the first connection, for `patience_s` if that is given. A refused login or certificate is
    an InputError then; later it is a warning, since a broker's operator can mend it while we wait.
    `on_message` gets topic, payload and whether it was retained. `on_state` gets "" once subscribed, else the trouble.
    """

    def __init__(
        self,
        broker: Broker,
        notices: Notices,
        *,
        filters: Sequence[str] = (),
        on_message: Callable[[str, bytes, bool], None] = lambda topic, payload, retained: None,
        on_state: Callable[[str], None] = lambda trouble: None,
        will: Message | None = None,
        patience_s: float | None = None,
    ) -> None:
        self._broker, self._notices, self._filters = broker, notices, filters
        self._on_message, self._on_state = on_message, on_state
        self._will, self._patience_s = will, patience_s
        self._outbox: deque[Message] = deque()
        self._wanted, self._room, self._sent, self._was_up = (asyncio.Event() for _ in range(4))
        self._sent.set()
        self._in_flight = 0
        self._keeper: asyncio.Task[None] | None = None
        self.trouble = f"not connected to {broker}"

    async def __aenter__(self) -> Self:
        self._keeper = asyncio.create_task(self._keep_connected())
        first = asyncio.create_task(self._was_up.wait())
        try:
            await asyncio.wait([self._keeper, first], timeout=self._patience_s, return_when=asyncio.FIRST_COMPLETED)
            if self._keeper.done():
                self._keeper.result()
            if not self._was_up.is_set():
                raise ConnectionError(f"Gave up: {self.trouble}. Check that the broker runs, and its address.")
        except BaseException:
            self._keeper.cancel()
            raise
        finally:
            first.cancel()
        return self

    async def __aexit__(self, *_: object) -> None:
        """Send what is left, as long as the broker keeps taking it, and disconnect."""
        assert self._keeper
        try:
            left = None
            while not self._sent.is_set() and not self.trouble and left != len(self._outbox):
                left = len(self._outbox)
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._sent.wait(), 3.0)
            if unsent := len(self._outbox) + self._in_flight:
                self._notices.warn(
                    kinds.MESSAGES_NEVER_SENT, f"{unsent} messages never reached {self._broker}.", unsent
                )
        finally:
            self._keeper.cancel()
            await asyncio.wait([self._keeper], timeout=2.0)

    def send(self, topic: str, payload: bytes, qos: int = 0, retain: bool = False) -> None:
        """Queue a message without waiting. When the queue is full the oldest is dropped, and counted."""
        if len(self._outbox) >= OUTBOX_MESSAGES:
            self._outbox.popleft()
            self._notices.warn(
                kinds.OUTGOING_MESSAGES_DROPPED, f"{self._broker} is not keeping up; dropping old messages."
            )
        self._outbox.append(Message(topic, payload, qos, retain))
        self._sent.clear()
        self._wanted.set()

    async def put(self, topic: str, payload: bytes, qos: int = 1) -> None:
        """Queue a message, and lose none: for sources that can wait, such as files."""
        while len(self._outbox) >= 2 * _BATCH:
            self._room.clear()
            await self._room.wait()
        self.send(topic, payload, qos)

    async def drain(self) -> None:
        """Wait until all is sent, through any reconnection."""
        await self._sent.wait()

    async def _keep_connected(self) -> None:
        loop, retry_s = asyncio.get_running_loop(), FIRST_RETRY_S
        while True:
            began_s = loop.time()
            try:
                await self._one_connection()
            except aiomqtt.MqttError as error:
                self._report(error)
            except Exception as error:
                if not self._was_up.is_set():
                    raise
                # Nobody awaits this task any more, so it would end unseen and leave us without a broker.
                self.trouble = f"the connection to {self._broker} failed ({error!r})"
                self._notices.fail(kinds.BROKER_FAILURES, f"{self.trouble}; trying again", error)
                self._on_state(self.trouble)
            if loop.time() - began_s > 3 * LAST_RETRY_S:
                retry_s = FIRST_RETRY_S
            # The jitter keeps a fleet from returning all at once.
            await asyncio.sleep(retry_s * random.uniform(0.5, 1.0))
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    def _report(self, error: aiomqtt.MqttError) -> None:
        refusal = _refusal(error, self._broker)
        if refusal and not self._was_up.is_set():
            raise InputError(refusal) from None
        if not self.trouble:
            self._notices.count(kinds.BROKER_CONNECTIONS_LOST)
            self.trouble = f"lost the connection to {self._broker}"
        else:
            self.trouble = refusal.rstrip(".") or f"cannot connect to {self._broker} ({error})"
        self._notices.warn(kinds.BROKER_FAILURES, f"{self.trouble[0].upper()}{self.trouble[1:]}. Trying again.")
        self._on_state(self.trouble)

    async def _one_connection(self) -> None:
        async with self._new_client() as client:
            for topic_filter in self._filters:
                # The session is clean, so a higher QoS would add acknowledgements and save no message.
                granted = await client.subscribe(topic_filter, qos=0)
                if any(getattr(code, "value", code) >= 0x80 for code in granted):
                    raise _SubscriptionRefused(topic_filter)
            self.trouble = ""
            self._was_up.set()
            self._on_state("")
            tasks = [asyncio.create_task(self._pump(client)), asyncio.create_task(_until_lost(client))]
            try:
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in tasks:
                    task.cancel()
                outcomes = await asyncio.gather(*tasks, return_exceptions=True)
            raise next(outcome for outcome in outcomes if isinstance(outcome, Exception))

    def _new_client(self) -> aiomqtt.Client:
        on_message = self._on_message

        class Handover(asyncio.Queue[aiomqtt.Message]):
            """Skips the library's queue, whose iterator makes a task for every message."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                on_message(item.topic.value, item.payload, item.retain)

        return aiomqtt.Client(
            self._broker.host,
            self._broker.port,
            username=self._broker.username,
            password=self._broker.password,
            tls_context=self._broker.tls_context(),
            identifier=f"cognss{uuid4().hex[:16]}",
            will=aiomqtt.Will(*self._will) if self._will else None,
            keepalive=KEEPALIVE_S,
            timeout=2 * KEEPALIVE_S,
            max_inflight_messages=_BATCH,
            queue_type=Handover,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_QUIET,
        )

    async def _pump(self, client: aiomqtt.Client) -> None:
        while True:
            if not self._outbox:
                self._sent.set()
                self._wanted.clear()
                await self._wanted.wait()
            batch = [self._outbox.popleft() for _ in range(min(len(self._outbox), _BATCH))]
            self._in_flight = len(batch)
            self._room.set()
            try:
                await publish_batch(client, batch)
            except BaseException:
                self._outbox.extendleft(reversed(batch))
                raise
            finally:
                self._in_flight = 0


class _SubscriptionRefused(aiomqtt.MqttError):
    pass


async def publish_batch(client: aiomqtt.Client, batch: Sequence[Message]) -> None:
    """Messages leave in order, so only the last is awaited.

    aiomqtt can only await each one, at over twice the CPU time, so the others go to its private paho client. Its
    version is pinned for that, and tests/live/test_library_assumptions.py holds what we rely on.
    """
    for message in batch[:-1]:
        client._client.publish(*message)
    await client.publish(*batch[-1])


async def _until_lost(client: aiomqtt.Client) -> None:
    async for _ in client.messages:
        pass


def _refusal(error: aiomqtt.MqttError, broker: Broker) -> str:
    """What to tell the user, if this is a failure that waiting will not mend."""
    if isinstance(error, _SubscriptionRefused):
        return f"The broker at {broker} does not let us read {error}. Check its access list."
    if isinstance(error, MqttConnectError) and getattr(error.rc, "value", error.rc) in _LOGIN_REFUSED:
        who = f"user {broker.username!r}" if broker.username else "a login without a user name"
        return f"The broker at {broker} refused {who}. Check --username, and --password-file or {PASSWORD_VARIABLE}."
    if isinstance(cause := error.__context__, ssl.SSLCertVerificationError):
        return (
            f"The certificate of {broker} failed verification: {cause.verify_message.rstrip('.')}. "
            "Name its authority with --ca-file, and use the host name that it was issued for."
        )
    return ""
