"""Messages that go past paho are those that paho itself reads and writes. Run these before widening its pin."""

import socket
from contextlib import contextmanager

import paho.mqtt.client as paho
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from cognss.adapters.mqtt.shortcut import Shortcut

SIZES = st.sampled_from([0, 1, 120, 127, 128, 700, 17_000])
MESSAGES = st.lists(
    st.tuples(st.sampled_from(["a", "site/rover é/rtcm"]), SIZES.map(bytes), st.integers(0, 1), st.booleans()),
    max_size=6,
)


@contextmanager
def connected(version_5):
    """A paho client, and the other end of its socket."""
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5 if version_5 else paho.MQTTv311)
    client._sock, other = socket.socketpair()
    with client._sock, other:
        client._sock.setblocking(False)
        yield client, other


def written(client, other):
    client.loop_write()
    other.setblocking(False)
    try:
        return other.recv(1 << 20)
    except BlockingIOError:
        return b""


def as_paho_writes(messages, version_5, properties=None):
    with connected(version_5) as (client, other):
        for message in messages:
            client.publish(*message, properties)
        return written(client, other)


@given(MESSAGES, st.booleans())
def test_it_writes_the_bytes_that_paho_writes(messages, version_5):
    messages = [(topic, payload, 0, retain) for topic, payload, _, retain in messages]
    with connected(version_5) as (client, other):
        Shortcut(client, print, version_5).publish(messages)
        assert written(client, other) == as_paho_writes(messages, version_5)


@given(MESSAGES, st.booleans(), st.sampled_from([1, 3, 50, 100_000]))
def test_a_stream_cut_anywhere_gives_each_message_once(messages, version_5, piece_bytes):
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = "name", "long" * 40
    stream, ours, pahos = as_paho_writes(messages, version_5, properties if version_5 else None), [], []
    piece_bytes = max(piece_bytes, len(stream) // 500)
    with connected(version_5) as (client, other):
        client.on_message = lambda _, __, one: pahos.append((one.topic, one.payload, one.qos, one.retain))
        Shortcut(client, lambda topic, payload, retained: ours.append((topic, payload, 0, retained)), version_5)
        for at in range(0, len(stream), piece_bytes):
            other.sendall(stream[at : at + piece_bytes])
            assert not client.loop_read()
    assert [ours, pahos] == [[message for message in messages if message[2] == qos] for qos in (0, 1)]


@pytest.mark.parametrize("stream", [b"", b"\x30\xff\xff\xff\xff\xff"], ids=["closed", "endless length"])
def test_paho_ends_a_connection_that_is_closed_or_garbled(stream):
    with connected(True) as (client, other):
        Shortcut(client, pytest.fail, True)
        other.sendall(stream)
        other.shutdown(socket.SHUT_WR)
        assert client.loop_read() and client.socket() is None
