"""The writing ends of open ports and sockets. None ever blocks, and each can say how far behind it is."""

import asyncio
import os
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Protocol

SOCKET_SLACK_BYTES = 4_096
"""Two epochs of MSM7 for four systems, so that a peer which delays its acknowledgements is not waited for."""
SERIAL_SLACK_S = 0.05
"""More than the outlet's polling step, so that a busy line never falls idle between two messages."""
DATAGRAM_BYTES = 1_232
"""IPv6's least MTU less the headers (RFC 8200), so that no datagram is fragmented. The longest RTCM frame fits."""
_BITS_PER_BYTE = 10


class Wire(Protocol):
    def unsent_bytes(self) -> int:
        """Moves on what it can, and says how much has not left this computer."""

    def is_ready(self) -> bool:
        """Whether a message written now would leave without waiting behind older ones."""

    def is_open(self) -> bool: ...

    def write(self, parts: Sequence[bytes]) -> None:
        """Takes all of a message's frames or sentences, or raises OSError."""


class SocketWire:
    def __init__(self, transport: asyncio.WriteTransport) -> None:
        self._transport, self._socket = transport, transport.get_extra_info("socket")
        # Where the system does not tell what it holds, this bounds it.
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 * SOCKET_SLACK_BYTES)

    def unsent_bytes(self) -> int:
        return self._transport.get_write_buffer_size() + (_unacknowledged_bytes(self._socket) if self.is_open() else 0)

    def is_ready(self) -> bool:
        return self.is_open() and self.unsent_bytes() <= SOCKET_SLACK_BYTES

    def is_open(self) -> bool:
        return not self._transport.is_closing()

    def write(self, parts: Sequence[bytes]) -> None:
        self._transport.write(b"".join(parts))


def _unacknowledged_bytes(connection: socket.socket) -> int:
    if sys.platform == "linux":
        import fcntl
        import termios

        with suppress(OSError):
            return int.from_bytes(fcntl.ioctl(connection.fileno(), termios.TIOCOUTQ, bytes(4)), sys.byteorder)
    return 0


class SerialWire:
    """On POSIX it writes past pyserial, which takes a full port for a fatal error and would end the reading too."""

    def __init__(self, transport: asyncio.WriteTransport, baud: int) -> None:
        self._transport, self._port = transport, transport.get_extra_info("serial")
        self._slack_bytes = SERIAL_SLACK_S * baud / _BITS_PER_BYTE
        self._rest = b""

    def unsent_bytes(self) -> int:
        queued_bytes = 0
        if self.is_open():
            with suppress(OSError):  # The reading end finds the same fault, and reports it.
                self._push()
                queued_bytes = self._port.out_waiting
        return len(self._rest) + self._transport.get_write_buffer_size() + queued_bytes

    def is_ready(self) -> bool:
        return self.is_open() and self.unsent_bytes() <= self._slack_bytes and not self._rest

    def is_open(self) -> bool:
        return not self._transport.is_closing()

    def write(self, parts: Sequence[bytes]) -> None:
        if sys.platform == "win32":
            self._transport.write(b"".join(parts))
        else:
            self._rest += b"".join(parts)
            self.unsent_bytes()

    def close(self) -> None:
        """Without waiting for the port to drain, as the system would for 30 s and pyserial for ever."""
        if self.is_open():
            with suppress(Exception):  # termios.error is no OSError.
                if self._port.out_waiting:
                    self._port.reset_output_buffer()
            self._transport.abort()

    def _push(self) -> None:
        if self._rest:
            with suppress(BlockingIOError):
                self._rest = self._rest[os.write(self._port.fileno(), self._rest) :]


class DatagramWire:
    """A datagram holds whole frames or sentences, so a lost one leaves no halves."""

    def __init__(self, sender: socket.socket, address: Any) -> None:
        self._sender, self._address = sender, address

    def unsent_bytes(self) -> int:
        return 0

    def is_ready(self) -> bool:
        return True

    def is_open(self) -> bool:
        return True

    def write(self, parts: Sequence[bytes]) -> None:
        datagram = b""
        for part in parts:
            if datagram and len(datagram) + len(part) > DATAGRAM_BYTES:
                self._sender.sendto(datagram, self._address)
                datagram = b""
            datagram += part
        self._sender.sendto(datagram, self._address)
