"""What we rely on inside aiomqtt and amqtt. Run these before widening either pin in pyproject.toml."""

import asyncio
import inspect
import socket
from contextlib import aclosing

import aiomqtt
import paho.mqtt.client as paho
import pytest
from amqtt.broker import Broker
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.session import Session

from cognss.adapters.mqtt import embedded
from cognss.adapters.mqtt.broker import Broker as Address
from cognss.adapters.mqtt.client import run
from cognss.adapters.mqtt.session import Listeners, Message, open_session
from cognss.adapters.mqtt.session import Session as OurSession
from tests.live.brokers import Peer, wait_for

BURST = [b"%d" % number for number in range(300)]
DEAF = Listeners(lambda *_: None, lambda *_: None)


def with_embedded_broker(job):
    """The result of `await job(port)`."""

    async def main():
        broker = await embedded.start_broker(port := embedded.claim_port(0))
        try:
            return await job(port)
        finally:
            await broker.shutdown()

    return run(main())


def test_aiomqtt_keeps_a_paho_client_that_takes_our_messages_by_position():
    async def inner_client():
        return aiomqtt.Client(embedded.HOST)._client

    inner = run(inner_client())
    assert isinstance(inner, paho.Client)
    assert tuple(inspect.signature(inner.publish).parameters)[:4] == Message._fields


@pytest.mark.parametrize("name", ["_on_connect", "_on_disconnect", "_on_publish"])
def test_aiomqtt_has_the_callbacks_that_we_extend(name):
    theirs, ours = (list(inspect.signature(getattr(kind, name)).parameters) for kind in (aiomqtt.Client, OurSession))
    assert theirs == ours


@pytest.mark.parametrize("qos", [0, 1])
def test_what_goes_past_aiomqtt_has_left_when_the_last_of_its_batch_has(qos):
    async def job(port):
        with await asyncio.to_thread(Peer, port, "t") as listener:
            async with aclosing(await open_session(Address(embedded.HOST, port), None, DEAF)) as session:
                await session.publish_batch([Message("t", payload, qos) for payload in BURST])
            await asyncio.to_thread(wait_for, lambda: len(listener.messages) >= len(BURST), 20)
            return listener.payloads("t")

    assert with_embedded_broker(job) == BURST


def test_amqtt_has_the_parts_that_we_replace():
    assert list(inspect.signature(Broker._client_message_loop).parameters) == ["self", "client_session", "handler"]
    loop_source = inspect.getsource(Broker._client_message_loop)
    for name in ("wait_disconnect", "mqtt_deliver_next_message"):
        assert inspect.iscoroutinefunction(getattr(BrokerProtocolHandler, name))
        assert f"handler.{name}()" in loop_source
    assert isinstance(Session().delivered_message_queue, asyncio.Queue)


def packet(first_byte, body):
    assert len(body) < 128  # The length then takes one byte.
    return bytes([first_byte, len(body)]) + body


def counted(text):
    return len(text).to_bytes(2) + text


def heard_when_a_client_dies_after_a_burst(port):
    """Raw MQTT, so that the burst and the end of the connection reach the broker together.

    Without a keep-alive, amqtt reads a whole burst before it delivers any, on every version of Python.
    """
    clean_with_will, keepalive_s = b"\x06", (0).to_bytes(2)
    login = counted(b"MQTT") + b"\x04" + clean_with_will + keepalive_s + b"".join(map(counted, [b"me", b"t", b"will"]))
    with Peer(port, "t") as listener:
        with socket.create_connection((embedded.HOST, port), 20) as sender, sender.makefile("rb") as answers:
            sender.sendall(packet(0x10, login))
            assert answers.read(4) == packet(0x20, b"\0\0")
            sender.sendall(b"".join(packet(0x30, counted(b"t") + payload) for payload in BURST))
        wait_for(lambda: b"will" in listener.payloads("t"), 20)
        return listener.payloads("t")


def test_the_will_comes_after_all_that_its_client_sent():
    heard = with_embedded_broker(lambda port: asyncio.to_thread(heard_when_a_client_dies_after_a_burst, port))
    assert heard == [*BURST, b"will"]


def test_amqtt_still_needs_our_patch(monkeypatch):
    """When this fails, amqtt is mended, and the patch and the pin can go."""
    monkeypatch.setattr(embedded, "_deliver_before_leaving", lambda undelivered, handler: None)
    heard = with_embedded_broker(lambda port: asyncio.to_thread(heard_when_a_client_dies_after_a_burst, port))
    assert heard.index(b"will") < len(BURST)
