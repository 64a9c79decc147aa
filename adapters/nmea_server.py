"""NMEA over TCP. Each user has a port of its own, since gpsd and its like take a stream to be one receiver."""

import asyncio
import os
import re
import socket
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast

from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices

MAX_CLIENTS_PER_PORT = 32
MAX_UNREAD_BYTES = 16_384
"""Beyond this, and the system's own buffer, a client misses epochs until it reads again."""
MAX_ASSIGNED_PORTS = 100
_LOOPBACK = "127.0.0.1"


class NmeaAddress(NamedTuple):
    user: str | None
    """None gives ports from this one upwards to the users that have no other, as they appear."""
    host: str
    port: int


def parse_address(text: str) -> NmeaAddress:
    """From `[USER=][HOST:]PORT`. ValueError if it is not that."""
    found = re.fullmatch(r"(?:(.+?)\s*=\s*)?(?:\[([\da-fA-F:.]+)\]:|([\w.-]+):)?(\d{1,5})", text.strip(), re.ASCII)
    if not found or int(found[4]) > 65_535:
        raise ValueError(f"expected USER=PORT, USER=HOST:PORT or a first PORT for all users, not {text!r}")
    return NmeaAddress(found[1], found[2] or found[3] or _LOOPBACK, int(found[4]))


class _Client(asyncio.Protocol):
    """What it sends is ignored: gpsd probes every source for the makes that it knows."""

    def __init__(self, clients: set[asyncio.Transport], notices: Notices) -> None:
        self._clients, self._notices = clients, notices

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if len(self._clients) >= MAX_CLIENTS_PER_PORT:
            self._notices.warn(
                kinds.NMEA_CLIENTS_REFUSED, f"an NMEA port has its limit of {MAX_CLIENTS_PER_PORT} clients"
            )
            transport.close()
            return
        # A large buffer would only hold stale positions.
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, MAX_UNREAD_BYTES)
        self._clients.add(self._transport)

    def eof_received(self) -> bool:
        """`nc` closes its sending half when it has no input, and still reads."""
        return True

    def connection_lost(self, error: Exception | None) -> None:
        self._clients.discard(self._transport)


class NmeaServer:
    def __init__(self, addresses: Sequence[NmeaAddress], notices: Notices, say: Callable[[str], None]) -> None:
        self._addresses, self._notices, self._say = addresses, notices, say
        self._pool = next((address for address in addresses if address.user is None), None)
        self._assigned = 0
        self._servers: list[asyncio.Server] = []
        self._clients: dict[str, set[asyncio.Transport]] = {}
        self.ports: dict[str, int] = {}

    async def start(self) -> None:
        for user, host, port in self._addresses:
            try:
                if user is None:
                    (await asyncio.get_running_loop().create_server(asyncio.Protocol, host, port)).close()
                else:
                    await self._listen(user, host, port)
            except OSError as error:
                reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
                raise InputError(f"--nmea-tcp: cannot listen on {host}:{port}: {reason}. Choose another.") from None

    async def welcome(self, user: str) -> None:
        """Give a new user the next free port, if ports are being given out. It keeps it while we run."""
        while self._pool and user not in self.ports:
            if self._assigned >= MAX_ASSIGNED_PORTS:
                message = f"{user} gets no NMEA port, as {MAX_ASSIGNED_PORTS} were given out; name one with USER=PORT"
                self._notices.warn(kinds.USERS_WITHOUT_NMEA_PORT, message)
                return
            self._assigned += 1
            try:
                await self._listen(user, self._pool.host, self._pool.port and self._pool.port + self._assigned - 1)
            except (OSError, OverflowError):
                continue

    def wanted(self) -> set[str]:
        """The users that someone is listening to."""
        return {user for user, clients in self._clients.items() if clients}

    def write(self, user: str, sentences: bytes) -> None:
        for client in tuple(self._clients.get(user, ())):
            if client.get_write_buffer_size() > MAX_UNREAD_BYTES:
                self._notices.warn(kinds.NMEA_STALLED_EPOCHS, f"a client of {user} is not reading")
            elif not client.is_closing():
                client.write(sentences)

    def close(self) -> None:
        for server in self._servers:
            server.close()
        for client in [client for clients in self._clients.values() for client in clients]:
            client.close()

    async def _listen(self, user: str, host: str, port: int) -> None:
        factory = partial(_Client, self._clients.setdefault(user, set()), self._notices)
        self._servers.append(server := await asyncio.get_running_loop().create_server(factory, host, port))
        self.ports[user] = server.sockets[0].getsockname()[1]
        self._say(f"NMEA of {user} is at tcp://{host}:{self.ports[user]}")
