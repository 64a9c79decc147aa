"""Messages of QoS 0 go past paho, many at a time. It makes several system calls and objects for each, which costs a
large fleet a quarter of a core. All other packets, and the connection itself, stay with paho.

Layouts: MQTT 3.1.1 and 5.0, sections 2.1 and 3.3. tests/live/test_shortcut.py holds what we rely on inside paho.
"""

from collections.abc import Callable, Iterable
from typing import Any

_PUBLISH, _RETAINED = 0x30, 0x01
_READ_BYTES = 1 << 18
_LONGEST_NUMBER_BYTES = 4


def _number_at(data: bytearray, at: int) -> tuple[int, int]:
    """A variable byte integer and where it ends. IndexError if it is not whole yet, and ValueError if too long."""
    number = 0
    for place in range(_LONGEST_NUMBER_BYTES):
        number |= (data[at + place] & 127) << 7 * place
        if data[at + place] < 128:
            return number, at + place + 1
    raise ValueError("not a variable byte integer")


def _encoded(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _encoded(number >> 7)


class Shortcut:
    """Stands between a paho client and its socket. `on_message` gets topic, payload and whether it was retained."""

    def __init__(self, client: Any, on_message: Callable[[str, bytes, bool], None], version_5: bool) -> None:
        self._client, self._on_message, self._version_5 = client, on_message, version_5
        self._unfinished, self._for_paho = bytearray(), bytearray()
        self._receive, self._read_packet = client._sock_recv, client.loop_read
        client._sock_recv, client.loop_read = self._give, self._read_packets

    def publish(self, messages: Iterable[tuple[str, bytes, int, bool]]) -> None:
        """Queue them behind all that paho has queued. Their QoS is taken to be 0."""
        parts: list[bytes] = []
        properties = b"\0" * self._version_5
        for topic, payload, _, retain in messages:
            name = topic.encode()
            size = _encoded(2 + len(name) + len(properties) + len(payload))
            parts += bytes([_PUBLISH | retain]), size, len(name).to_bytes(2), name, properties, payload
        if parts:
            self._client._packet_queue(0, b"".join(parts), 0, 0)

    def _read_packets(self) -> Any:
        """What waits here would not wake the event loop."""
        result = self._read_packet()
        while self._for_paho and not result:
            result = self._read_packet()
        return result

    def _give(self, size: int) -> bytes:
        if not self._for_paho:
            if not (data := self._receive(_READ_BYTES)):
                return b""
            self._unfinished += data
            self._sort()
            if not self._for_paho:
                raise BlockingIOError
        given = bytes(self._for_paho[:size])
        del self._for_paho[:size]
        return given

    def _sort(self) -> None:
        data, at = self._unfinished, 0
        while at < len(data):
            try:
                size, start = _number_at(data, at + 1)
            except IndexError:
                break
            except ValueError:  # paho will end the connection.
                self._for_paho += data[at:]
                at = len(data)
                break
            if start + size > len(data):
                break
            if data[at] & ~_RETAINED == _PUBLISH and (message := self._unpack(data[start : start + size])):
                self._on_message(*message, bool(data[at] & _RETAINED))
            else:
                self._for_paho += data[at : start + size]
            at = start + size
        del data[:at]

    def _unpack(self, body: bytearray) -> tuple[str, bytes] | None:
        """None if it is malformed, which is for paho to judge."""
        topic_end = payload_at = 2 + int.from_bytes(body[:2])
        try:
            if self._version_5:
                payload_at = sum(_number_at(body, topic_end))
            topic = body[2:topic_end].decode()
        except (IndexError, ValueError):
            return None
        return (topic, bytes(body[payload_at:])) if topic and payload_at <= len(body) else None
