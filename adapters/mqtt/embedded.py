"""A small broker of our own, on loopback, for when the user names none."""

import asyncio
import errno
import logging
import socket
from collections import deque
from contextlib import suppress
from typing import Any

from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices

HOST = "127.0.0.1"
MAX_QUEUED_BYTES = 16 << 20
"""For each subscriber: over a minute of all that a few dozen users send and get."""
_OVERHEAD_BYTES = 200
_CONNECT, _VERSION_311 = 0x10, b"\x00\x04MQTT\x04"
_OTHER_VERSION = b"\x20\x02\x00\x01"
"""The CONNACK that MQTT 3.1.1 demands for another protocol level (3.1.2-2). Clients then fall back, or say so."""
_GREETING_S = 10.0


def claim_port(port: int) -> int:
    """The port itself if it is free, or any free one for 0."""
    try:
        with socket.create_server((HOST, port)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        other = f" If a broker runs there, give --broker mqtt://{HOST}:{port}." * (error.errno == errno.EADDRINUSE)
        reason = "it is in use" if other else "it is not allowed"
        raise InputError(
            f"the embedded broker cannot take port {port}: {reason}.{other} Choose another with --broker-port."
        ) from None


async def start_broker(port: int, notices: Notices | None = None) -> Any:
    """It runs for as long as the result is kept and the loop turns."""
    from amqtt.adapters import StreamWriterAdapter
    from amqtt.broker import Broker

    class CarefulBroker(Broker):  # type: ignore[misc]  # amqtt ships no types.
        async def stream_connected(
            self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
        ) -> None:
            # amqtt reads a whole CONNECT as 3.1.1 before it looks at the version, and then waits or fails.
            with suppress(EOFError, OSError):
                head = await asyncio.wait_for(_read_through_version(reader), _GREETING_S)
                if head.endswith(_VERSION_311):
                    await self.external_connected(_Rewound(head, reader), StreamWriterAdapter(writer), listener_name)
                elif head:
                    writer.write(_OTHER_VERSION)
            writer.close()

        async def _publish_retained_messages_for_subscription(self, subscription: Any, session: Any) -> None:
            # amqtt greets a new client with what is retained for everybody else's subscriptions.
            if any(session is subscriber for subscriber, _ in self._subscriptions.get(subscription[0], ())):
                await super()._publish_retained_messages_for_subscription(subscription, session)

        async def _client_message_loop(self, client_session: Any, handler: Any) -> None:
            _deliver_before_leaving(client_session.delivered_message_queue, handler)
            queue = _SubscriberQueue(client_session.client_id, handler.mqtt_publish, notices or Notices())
            handler.mqtt_publish, sender = queue.put, asyncio.create_task(queue.keep_sending())
            try:
                await super()._client_message_loop(client_session, handler)
            finally:
                sender.cancel()

    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = CarefulBroker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()
    return broker


async def _read_through_version(reader: asyncio.StreamReader) -> bytes:
    """The start of a CONNECT packet; empty if the client sends anything else."""
    head = await reader.readexactly(2)
    if head[0] != _CONNECT:
        return b""
    while head[-1] & 0x80 and len(head) < 5:  # The length has up to four bytes.
        head += await reader.readexactly(1)
    return head + await reader.readexactly(len(_VERSION_311))


class _Rewound:
    """A stream as amqtt reads it, with the bytes that we have looked at put back."""

    def __init__(self, head: bytes, reader: asyncio.StreamReader) -> None:
        self._head, self._reader, self.feed_eof = head, reader, reader.feed_eof

    async def read(self, size: int) -> bytes:
        known, self._head = self._head[:size], self._head[size:]
        return known + await self._reader.readexactly(size - len(known))


class _SubscriberQueue:
    """amqtt keeps a task for each message to a stalled subscriber, and with them all those that came after."""

    def __init__(self, client: str, publish: Any, notices: Notices) -> None:
        self._client, self._publish, self._notices = client[:64], publish, notices
        self._waiting: deque[tuple[int, tuple[str, bytes, int, bool]]] = deque()
        self._bytes = 0
        self._filled = asyncio.Event()

    async def put(self, topic: str, data: bytes, qos: int, retain: bool) -> None:
        self._waiting.append((size := len(topic) + len(data) + _OVERHEAD_BYTES, (topic, data, qos, retain)))
        self._bytes += size
        while self._bytes > MAX_QUEUED_BYTES:
            self._bytes -= self._waiting.popleft()[0]
            message = f"the embedded broker's client {self._client} is not reading; dropping its oldest messages"
            self._notices.warn(kinds.STALLED_SUBSCRIBER_MESSAGES, message)
        self._filled.set()

    async def keep_sending(self) -> None:
        while await self._filled.wait():
            self._filled.clear()
            while self._waiting:
                size, message = self._waiting.popleft()
                self._bytes -= size
                try:
                    await self._publish(*message)
                except TimeoutError:  # It did not acknowledge; the next may fare better.
                    continue
                except Exception:  # amqtt has many ways to say that the client is gone, a cancelled write among them.
                    return


def _deliver_before_leaving(undelivered: asyncio.Queue[Any], handler: Any) -> None:
    """amqtt forgets what a client sent just before it left, even what it had acknowledged. Put the leaving last.

    Its plugins hear of the leaving only after the will has gone out, which is too late to keep the order. So this
    reaches inside: the version is pinned, and tests/live/test_library_assumptions.py holds what we rely on.
    """
    wait_disconnect = handler.wait_disconnect

    async def wait_disconnect_and_delivery() -> Any:
        farewell = await wait_disconnect()
        while not undelivered.empty():
            await asyncio.sleep(0.005)
        return farewell

    handler.wait_disconnect = wait_disconnect_and_delivery
    handler.mqtt_deliver_next_message = undelivered.get
