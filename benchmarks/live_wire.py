"""Just enough MQTT 3.1.1 for the load test. A client library would cost as much CPU as the service under test."""

import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

_CONNECT, _PUBLISH, _SUBSCRIBE = 0x10, 0x30, 0x82


def _text(text: str) -> bytes:
    return len(text.encode()).to_bytes(2) + text.encode()


def _packet(kind: int, body: bytes) -> bytes:
    head, size = bytearray([kind]), len(body)
    while size > 127:
        head.append(size & 127 | 128)
        size >>= 7
    return bytes([*head, size]) + body


def publish_packet(topic: str, payload: bytes) -> bytes:
    return _packet(_PUBLISH, _text(topic) + payload)


def connect(port: int, identifier: str) -> socket.socket:
    """A clean session with no keep-alive."""
    connection = socket.create_connection(("127.0.0.1", port))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.sendall(_packet(_CONNECT, _text("MQTT") + bytes([4, 2, 0, 0]) + _text(identifier)))
    if connection.recv(4, socket.MSG_WAITALL) != bytes([0x20, 2, 0, 0]):
        raise ConnectionError("the broker refused the load test")
    return connection


class Listener:
    """Saves what a subscription brings and when, and parses it only afterwards."""

    def __init__(self, port: int, topic_filter: str, path: Path) -> None:
        self._connection, self._path = connect(port, "listener"), path
        self._connection.sendall(_packet(_SUBSCRIBE, bytes([0, 1]) + _text(topic_filter) + bytes([0])))
        self._connection.recv(5, socket.MSG_WAITALL)
        self._arrivals: list[tuple[int, float]] = []
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def _listen(self) -> None:
        with self._path.open("wb") as file:
            while data := self._connection.recv(1 << 20):
                self._arrivals.append((len(data), time.monotonic()))
                file.write(data)
                time.sleep(0.0005)  # Waking for every message would cost more than it adds in precision.

    def finish(self, quiet_s: float) -> Iterator[tuple[float, bytes]]:
        """Once nothing has come for `quiet_s`: each payload, with the time at which its last byte came."""
        heard = -1
        while heard != len(self._arrivals):
            heard = len(self._arrivals)
            time.sleep(quiet_s)
        self._connection.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._connection.close()
        return self._payloads()

    def _payloads(self) -> Iterator[tuple[float, bytes]]:
        data = bytearray()
        with self._path.open("rb") as file:
            for size, arrived_s in self._arrivals:
                data += file.read(size)
                while body := _cut_body(data):
                    yield arrived_s, body[2 + int.from_bytes(body[:2]) :]


def _cut_body(data: bytearray) -> bytes | None:
    """Remove the first packet, if it is whole."""
    size = 0
    for at, byte in enumerate(data[1:5]):
        size |= (byte & 127) << 7 * at
        if byte < 128:
            if len(data) < (end := at + 2 + size):
                return None
            body = bytes(data[at + 2 : end])
            del data[:end]
            return body
    return None
