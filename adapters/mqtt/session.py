"""One connection to a broker. The only module that knows which client library we use.

aiomqtt hides what the broker answers to a message, and takes a connection that is closed before its acknowledgement
for a slow one. So this reaches inside: the version is pinned, and tests/live/test_library_assumptions.py holds what
we rely on.
"""

import asyncio
import logging
import socket
import ssl
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from time import monotonic
from typing import Any, NamedTuple, Self, TypeVar
from uuid import uuid4

import aiomqtt
from aiomqtt import MqttError
from aiomqtt.exceptions import MqttConnectError

from cognss.adapters.mqtt.broker import PASSWORD_VARIABLE, Broker
from cognss.adapters.mqtt.shortcut import Shortcut

__all__ = ["BATCH", "Listeners", "Message", "MqttError", "Session", "open_session", "refusal_in"]

KEEPALIVE_S = 15
GREETING_S = 10.0
"""How long a broker may take to acknowledge a connection. Some say nothing to a version that they do not know."""
BATCH = 100
PROBE_PERIOD_S = 10.0
"""A broker denies a message of QoS 0 in silence, so one on each topic goes with QoS 1 this often."""
_MOST_PROBES = 10
"""Unanswered at one time, so that a large fleet's burst is not slowed."""
_LOGIN_REFUSED = (4, 5, 134, 135)

# The library's log would repeat on standard error what we report ourselves.
_QUIET = logging.Logger("cognss.mqtt", logging.CRITICAL + 1)

Answer = TypeVar("Answer")


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 0
    retain: bool = False


class Listeners(NamedTuple):
    on_message: Callable[[str, bytes, bool], None]
    """Topic, payload, and whether it was retained."""
    on_answer: Callable[[str, str], None]
    """The topic of a message that the broker has answered, and why it refused it, if it did."""


class _NotGreeted(MqttError):
    """The port is open, but no acknowledgement came."""


class Session(aiomqtt.Client):
    def __init__(self, broker: Broker, will: Message | None, listeners: Listeners, *, version_5: bool) -> None:
        class Handover(asyncio.Queue[aiomqtt.Message]):
            """Skips the library's queue, whose iterator makes a task for every message."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                listeners.on_message(item.topic.value, item.payload, item.retain)

        super().__init__(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls_context(),
            identifier=f"cognss{uuid4().hex[:16]}",
            protocol=aiomqtt.ProtocolVersion.V5 if version_5 else aiomqtt.ProtocolVersion.V311,
            will=aiomqtt.Will(*will) if will else None,
            keepalive=KEEPALIVE_S,
            timeout=GREETING_S,
            max_inflight_messages=BATCH,
            queue_type=Handover,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_QUIET,
        )
        self.version_5, self._on_answer = version_5, listeners.on_answer
        self._shortcut = Shortcut(self._client, listeners.on_message, version_5)
        self._greeting = self._connected
        self._disconnected.add_done_callback(self._give_up_greeting)
        self._window, self._highest_qos = BATCH, 1
        self._unanswered: dict[int, str] = {}
        self._answered = asyncio.Event()
        self._probed: set[str] = set()
        self._probed_s = monotonic()

    async def open(self) -> Self:
        try:
            await self.__aenter__()
        except MqttError:
            self._client.disconnect()  # aiomqtt would leave the socket open.
            if self._greeting.cancelled():
                raise _NotGreeted(f"it gave no answer in {GREETING_S:.0f} s") from None
            raise
        if self._client.socket() is None:  # aiomqtt forgets a loss that comes with the acknowledgement.
            raise MqttError("it closed the connection")
        self.timeout = 2 * KEEPALIVE_S
        return self

    async def aclose(self) -> None:
        await self.__aexit__(None, None, None)

    async def is_granted(self, topic_filter: str) -> bool:
        # The session is clean, so a higher QoS would add acknowledgements and save no message.
        granted = await self._unless_lost(self.subscribe(topic_filter, qos=0))
        return all(getattr(code, "value", code) < 0x80 for code in granted)

    async def _unless_lost(self, answer: Coroutine[Any, Any, Answer]) -> Answer:
        """aiomqtt would wait out its timeout for the answer of a broker that is gone."""
        waiting = asyncio.create_task(answer)
        try:
            either: list[asyncio.Future[Any]] = [waiting, self._disconnected]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if not waiting.done():
                raise MqttError("it closed the connection")
            return waiting.result()
        finally:
            waiting.cancel()

    async def until_lost(self) -> None:
        async for _ in self.messages:
            pass

    async def until_room(self) -> None:
        while len(self._unanswered) >= self._window:
            self._answered.clear()
            await self._wait_for(self._answered.wait(), None)

    def take_batch(self, outbox: deque[Message]) -> list[Message]:
        """As many as may leave now. A broker says how many messages may await its answer."""
        batch: list[Message] = []
        awaited = len(self._unanswered)
        while outbox and len(batch) < BATCH and awaited < self._window:
            message = outbox.popleft()
            wants_probe = not message.qos and awaited < _MOST_PROBES and self._is_due_for_probe(message.topic)
            qos = min(message.qos or int(wants_probe), self._highest_qos)
            batch.append(message if qos == message.qos else message._replace(qos=qos))
            awaited += qos
        return batch

    async def publish_batch(self, batch: Sequence[Message]) -> None:
        """Messages leave in order, so only the last is awaited. aiomqtt would await each, at twice the CPU time."""
        plain_from = 0
        for at, message in enumerate(batch, 1):
            if not message.qos and at < len(batch):
                continue
            if self._client.socket():
                self._shortcut.publish(batch[plain_from : at - 1])
            sent, plain_from = self._client.publish(*message), at
            if sent.rc:
                raise MqttError("the connection is closed")
            if message.qos:
                self._unanswered[sent.mid] = message.topic
        if batch and not sent.is_published():
            with self._pending_call(sent.mid, left := asyncio.Event(), self._pending_publishes):
                await self._wait_for(left.wait(), None)

    def _is_due_for_probe(self, topic: str) -> bool:
        if monotonic() - self._probed_s > PROBE_PERIOD_S:
            self._probed, self._probed_s = set(), monotonic()
        if not self.version_5 or topic in self._probed:
            return False
        self._probed.add(topic)
        return True

    def _give_up_greeting(self, disconnected: "asyncio.Future[Any] | None" = None) -> None:
        if disconnected and not disconnected.cancelled():
            disconnected.exception()  # Or asyncio complains that nobody looked.
        if not self._greeting.done():
            self._greeting.set_exception(_NotGreeted("it closed the connection without an answer"))

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        self._window = min(getattr(properties, "ReceiveMaximum", BATCH), BATCH)
        self._highest_qos = getattr(properties, "MaximumQoS", 1)
        if not self._greeting.done():
            super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        self._give_up_greeting()
        super()._on_disconnect(client, userdata, flags, reason_code, properties)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        if (topic := self._unanswered.pop(mid, None)) is not None:
            self._answered.set()
            self._on_answer(topic, str(reason_code).lower() if reason_code.is_failure else "")
        super()._on_publish(client, userdata, mid, reason_code, properties)


async def open_session(broker: Broker, will: Message | None, listeners: Listeners) -> Session:
    """With MQTT 5, in which a broker tells what it denies, or else with 3.1.1.

    Older brokers refuse a new version in many ways. Each round begins with 5 again, since the broker may only have
    been starting.
    """
    try:
        return await Session(broker, will, listeners, version_5=True).open()
    except (_NotGreeted, MqttConnectError) as error:
        if refusal_in(error, broker):
            raise
    return await Session(broker, will, listeners, version_5=False).open()


def refusal_in(error: MqttError, broker: Broker) -> str:
    """What to tell the user, if this is a failure that waiting will not mend."""
    if isinstance(error, MqttConnectError) and getattr(error.rc, "value", error.rc) in _LOGIN_REFUSED:
        who = f"user {broker.username!r}" if broker.username else "a login without a user name"
        return f"The broker at {broker} refused {who}. Check --username, and --password-file or {PASSWORD_VARIABLE}."
    if isinstance(cause := error.__context__, ssl.SSLCertVerificationError):
        return (
            f"The certificate of {broker} failed verification: {cause.verify_message.rstrip('.')}. "
            "Name its authority with --ca-file, and use the host name that it was issued for."
        )
    return ""
