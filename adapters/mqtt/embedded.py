"""A small broker of our own, on loopback, for when the user names none."""

import asyncio
import errno
import logging
import socket
from typing import Any

from cognss.pipeline.notices import InputError

HOST = "127.0.0.1"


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


async def start_broker(port: int) -> object:
    """It runs for as long as the result is kept and the loop turns."""
    from amqtt.broker import Broker

    class CarefulBroker(Broker):  # type: ignore[misc]  # amqtt ships no types.
        async def _client_message_loop(self, client_session: Any, handler: Any) -> None:
            _deliver_before_leaving(client_session.delivered_message_queue, handler)
            await super()._client_message_loop(client_session, handler)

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
