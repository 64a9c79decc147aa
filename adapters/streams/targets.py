"""From a place to write to, as the user typed it, to something that takes messages."""

import asyncio
import re
import socket
from collections.abc import Callable
from contextlib import aclosing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from cognss.adapters.nmea_server import parse_address
from cognss.adapters.streams.addresses import Stream, parse_stream
from cognss.adapters.streams.detached import detached
from cognss.adapters.streams.following import follow
from cognss.adapters.streams.listener import Listener
from cognss.adapters.streams.outlet import Outlet, Parcel
from cognss.adapters.streams.readers import Chunks
from cognss.adapters.streams.wires import DatagramWire
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices

TARGET_FORMS = "serial:PORT?baud=N, [HOST:]PORT to listen on, tcp://HOST:PORT, udp://HOST:PORT or unix:PATH"


class Destination(Protocol):
    @property
    def label(self) -> str: ...

    async def open(self) -> None:
        """InputError if it can never work."""

    async def run(self) -> None:
        """Keeps it connected until cancelled, if it needs that."""

    def put(self, parcel: Parcel) -> None: ...

    def close(self) -> None: ...


@dataclass(frozen=True, slots=True)
class Target:
    device: str
    """The same for two names of one port; empty if there can be no clash."""
    make: Callable[[Notices], Destination]


def parse_target(text: str) -> Target:
    """No message repeats the text, which may hold a password."""
    if unix := re.fullmatch(r"(?i)unix:(?://)?([^\0]+)", text):
        if not hasattr(socket, "AF_UNIX"):
            raise InputError("this system has no Unix sockets. Give a PORT to listen on.")
        return Target(f"unix:{unix[1]}", partial(Listener, unix[1]))
    if (udp := re.fullmatch(r"(?i)udp:(?://)?:?(.*)", text)) and (address := _host_and_port(udp[1])) and address[1]:
        host, port = address
        label = f"udp://{f'[{host}]' if ':' in host else host}:{port}"
        return Target(label, partial(_Connection, label, partial(_send_datagrams, host, port)))
    if not re.match(r"(?i)(?:serial|tcp|udp|COM\d+|tty\w+):", text) and (address := _host_and_port(text)):
        return Target(f"listen:{address}" if address[1] else "", partial(Listener, address))
    stream = None
    if re.match(r"(?i)tcp(?:cli)?://", text):
        with suppress(InputError):
            stream = parse_stream(text)
    elif "://" not in text or text.lower().startswith("serial:"):
        stream = parse_stream(text)
    if stream is None or stream.both_ways is None:
        raise InputError(f"that is nothing that can be written to. Give {TARGET_FORMS}.")
    return Target(stream.device, partial(_Connection, stream.label, partial(stream.both_ways, may_be_silent=True)))


def _host_and_port(text: str) -> tuple[str, int] | None:
    """On loopback unless a host is given."""
    with suppress(ValueError):
        user, host, port = parse_address(text)
        return None if user else (host.encode("idna").decode(), port)
    return None


class SharedPort:
    """Writes to a port that is open as a source. Whoever reads `stream` keeps it connected."""

    def __init__(self, label: str, both_ways: Callable[[Outlet], Chunks], notices: Notices) -> None:
        self.label, self._notices = label, notices
        remedy = "Check the link, and that it is being read." if "://" in label else "Check the cable, or raise ?baud=."
        self._outlet = Outlet(label, notices, remedy)
        self.stream = Stream(label, partial(both_ways, self._outlet))

    async def open(self) -> None:
        """A port that is not there yet is waited for."""

    async def run(self) -> None:
        """The reader of `stream` does all."""

    def put(self, parcel: Parcel) -> None:
        self._outlet.put(parcel)

    def close(self) -> None:
        self._outlet.close()


class _Connection(SharedPort):
    """A port that is opened only to be written to."""

    async def run(self) -> None:
        """What the port says is read, since that shows when it is gone, and is of no other use."""
        async with aclosing(follow(self.stream, self._notices, persist=True, kind=kinds.WRITE_BACK_FAILURES)) as chunks:
            async for _ in chunks:
                await asyncio.sleep(0)


async def _send_datagrams(host: str, port: int, outlet: Outlet) -> Chunks:
    """Not connected, so it outlasts a reader that starts late and a change of our own address."""
    found = await detached(partial(socket.getaddrinfo, host, port, type=socket.SOCK_DGRAM))
    # Nothing tells which address is being listened on, and readers of `localhost` mostly take IPv4.
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    with socket.socket(family, socket.SOCK_DGRAM) as sender:
        sender.setblocking(False)
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        async with outlet.through(DatagramWire(sender, address)):
            yield await asyncio.Future[bytes]()  # Nothing ever comes back.
