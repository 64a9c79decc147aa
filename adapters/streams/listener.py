"""A TCP port or Unix socket at which local programs read a stream."""

import asyncio
import errno
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import cast

from cognss.adapters.nmea_server import MAX_CLIENTS_PER_PORT
from cognss.adapters.streams.outlet import Outlet, Parcel
from cognss.adapters.streams.wires import SocketWire
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices


class _Reader(asyncio.Protocol):
    """What it sends is ignored: gpsd probes every source for the makes that it knows."""

    def __init__(self, outlet: Outlet, admit: Callable[["_Reader"], bool], leave: Callable[["_Reader"], None]) -> None:
        self.outlet, self._admit, self._leave = outlet, admit, leave
        self.may_be_gone = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if self._admit(self):
            self.outlet.attach(SocketWire(self.transport))
        else:
            transport.close()

    def eof_received(self) -> bool:
        """`nc` closes its sending half when it has no input, and still reads. Only a write tells if it left."""
        self.may_be_gone = True
        return True

    def connection_lost(self, error: Exception | None) -> None:
        self._leave(self)


class Listener:
    """Each reader has an outlet of its own, so one that stalls costs the others nothing."""

    def __init__(self, address: tuple[str, int] | str, notices: Notices) -> None:
        """`address` is a host and port, or the path of a Unix socket."""
        self._address, self._notices = address, notices
        self._readers: list[_Reader] = []
        self._server: asyncio.Server | None = None

    @property
    def label(self) -> str:
        if isinstance(self._address, str):
            return f"unix:{self._address}"
        host, port = self._address
        return f"tcp://{f'[{host}]' if ':' in host else host}:{port}"

    async def open(self) -> None:
        loop = asyncio.get_running_loop()
        try:
            if isinstance(self._address, str):
                _refuse_if_in_use(self._address)
                self._server = await loop.create_unix_server(self._new_reader, self._address)
            else:
                self._server = await loop.create_server(self._new_reader, *self._address)
                self._address = self._address[0], self._server.sockets[0].getsockname()[1]
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
            raise InputError(f"cannot listen on {self.label}: {reason}. Choose another.") from None

    async def run(self) -> None:
        """The event loop accepts the readers."""

    def put(self, parcel: Parcel) -> None:
        for reader in tuple(self._readers):
            reader.outlet.put(parcel)

    def close(self) -> None:
        for reader in tuple(self._readers):
            self._leave(reader)
        if self._server:
            self._server.close()
            if isinstance(self._address, str):
                with suppress(OSError):
                    os.unlink(self._address)

    def _new_reader(self) -> _Reader:
        return _Reader(Outlet(f"a reader of {self.label}", self._notices), self._admit, self._leave)

    def _admit(self, reader: _Reader) -> bool:
        if len(self._readers) >= MAX_CLIENTS_PER_PORT:
            if (gone := next((other for other in self._readers if other.may_be_gone), None)) is None:
                message = f"{self.label} has its limit of {MAX_CLIENTS_PER_PORT} readers, and refuses more."
                self._notices.warn(kinds.WRITE_BACK_FAILURES, message)
                return False
            self._leave(gone)
        self._readers.append(reader)
        return True

    def _leave(self, reader: _Reader) -> None:
        if reader in self._readers:
            self._readers.remove(reader)
            reader.outlet.close()
            self._notices.count(kinds.WRITE_BACK_BYTES_LOST, reader.transport.get_write_buffer_size())
            reader.transport.abort()


def _refuse_if_in_use(path: str) -> None:
    """asyncio replaces a socket's file, which is right only for one that a dead process left."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        if probe.connect_ex(path) in (0, errno.EAGAIN):
            raise OSError(errno.EADDRINUSE, path)
