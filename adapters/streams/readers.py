"""The bytes of one connection to a serial port, a TCP server, an NTRIP caster or standard input.

The first two can carry an outlet's messages the other way while they are read.
"""

import asyncio
import os
import socket
import ssl
import threading
import time
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, asynccontextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from cognss.adapters import ntrip
from cognss.adapters.streams.detached import detached
from cognss.adapters.streams.outlet import Outlet
from cognss.adapters.streams.passwords import read_password
from cognss.adapters.streams.wires import SerialWire, SocketWire
from cognss.pipeline.notices import InputError

CONNECT_S = 10.0
SILENCE_S = 90.0
"""A source that says nothing for this long is opened again: a dead link often looks just so."""
GGA_PERIOD_S = 10.0
MAX_REDIRECTS = 5
_READ_BYTES = 16_384

Chunks = AsyncGenerator[bytes, None]


async def _read(reader: asyncio.StreamReader, patience_s: float | None) -> bytes:
    async with asyncio.timeout(patience_s):
        return await reader.read(_READ_BYTES)


@asynccontextmanager
async def _connected(
    host: str, port: int, tls: bool
) -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
    context = await detached(ssl.create_default_context) if tls else None  # It reads every authority's certificate.
    # Each of a name's addresses has CONNECT_S, so a dead IPv6 route leaves time for IPv4.
    async with asyncio.timeout(3 * CONNECT_S):
        connection = await detached(partial(socket.create_connection, (host, port), CONNECT_S), socket.socket.close)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        name = host if tls else None
        reader, writer = await asyncio.open_connection(sock=connection, ssl=context, server_hostname=name)
    try:
        yield reader, writer
    finally:
        writer.transport.abort()


async def read_tcp(host: str, port: int, outlet: Outlet | None = None, may_be_silent: bool = False) -> Chunks:
    async with (
        _connected(host, port, tls=False) as (reader, writer),
        outlet.through(SocketWire(writer.transport)) if outlet else nullcontext(),
    ):
        while chunk := await _read(reader, None if may_be_silent else SILENCE_S):
            yield chunk
    raise ConnectionError("the other end closed the connection")


async def read_ntrip(mount: ntrip.Mount, tls: bool, versions: list[int]) -> Chunks:
    """Follows redirects, anew for each connection, since even a permanent one may be taken back."""
    for _ in range(MAX_REDIRECTS + 1):
        try:
            async with aclosing(_read_mount(mount, tls, versions)) as chunks:
                async for chunk in chunks:
                    yield chunk
            return
        except ntrip.Redirect as redirect:
            mount, tls = ntrip.redirected(mount, tls, redirect.location)
    raise ntrip.NtripRefusal(f"the caster redirects over {MAX_REDIRECTS} times, last to {ntrip.address(mount, tls)}")


async def _read_mount(mount: ntrip.Mount, tls: bool, versions: list[int]) -> Chunks:
    """Tries the first of `versions`, and moves it to the back if the caster does not follow it."""
    answer = ntrip.Answer(mount)
    async with _connected(mount.host, mount.port, tls) as (reader, writer):
        writer.write(ntrip.request(mount, versions[0], _gga(mount)))
        reporter: asyncio.Task[None] | None = None
        try:
            while not answer.ended and (chunk := await _read(reader, SILENCE_S if answer.streaming else CONNECT_S)):
                data = answer.feed(chunk)
                if answer.streaming and mount.position and not reporter:
                    reporter = asyncio.create_task(_report_position(mount, writer))
                if data:
                    yield data
            raise answer.why_closed()
        except ntrip.MountNotFound as error:
            raise (await _with_table(mount, tls))[0] or error from None
        except OSError as error:
            if not answer.streaming and not isinstance(error, ntrip.NtripRefusal | ntrip.Redirect):
                versions.append(versions.pop(0))
            raise
        finally:
            if reporter:
                reporter.cancel()


async def read_ntrip_by_file(mount: ntrip.Mount, tls: bool, versions: list[int], password_file: Path) -> Chunks:
    """The file is read for each attempt, so a wrong password is mended without a restart."""
    if password_file.is_file():  # A pipe gave all that it had at the start.
        with suppress(InputError):
            mount = replace(mount, password=await detached(partial(read_password, password_file)))
    async with aclosing(read_ntrip(mount, tls, versions)) as chunks:
        async for chunk in chunks:
            yield chunk


async def _with_table(mount: ntrip.Mount, tls: bool) -> tuple[ntrip.NtripRefusal | None, bytes]:
    """The refusal again, naming the mount points that there are, and the source table, if the caster will tell."""
    answer = ntrip.Answer(mount)
    try:
        async with asyncio.timeout(CONNECT_S), _connected(mount.host, mount.port, tls) as (reader, writer):
            writer.write(ntrip.request(replace(mount, name="", query=""), 2))
            while not answer.streaming and (chunk := await reader.read(_READ_BYTES)):
                answer.feed(chunk)
            raise answer.why_closed()
    except OSError as error:
        return error if isinstance(error, ntrip.NtripRefusal) else None, answer.table


async def explain_ntrip_silence(mount: ntrip.Mount, tls: bool, may_guess: bool) -> str:
    """Why a mount point that is given no position sends nothing. Empty if the source table shows no cause."""
    remedy = "Add ?llh=LAT,LON,H to the address, in degrees and metres."
    _, table = await _with_table(mount, tls)
    if ntrip.needs_position(table, mount.name):
        return f"The caster says that this mount point needs your position, as a virtual station does. {remedy}"
    is_listed = b"STR;" + mount.name.encode() + b";" in table
    guess = f"If this mount point is a virtual station, it needs your position. {remedy}"
    return guess if may_guess and not is_listed else ""


def _gga(mount: ntrip.Mount) -> str:
    return ntrip.gga_sentence(mount.position, int(time.time()) % 86_400) if mount.position else ""


async def _report_position(mount: ntrip.Mount, writer: asyncio.StreamWriter) -> None:
    while True:
        if not writer.transport.get_write_buffer_size():
            writer.write(_gga(mount).encode())
        await asyncio.sleep(GGA_PERIOD_S)


async def read_serial(path: str, baud: int, outlet: Outlet | None = None, may_be_silent: bool = False) -> Chunks:
    from serial_asyncio_fast import open_serial_connection

    try:
        reader, writer = await open_serial_connection(url=path, baudrate=baud)
    except ValueError as error:
        raise InputError(f"{path}: {error}.") from None
    except OSError as error:
        # This turns pyserial's one kind of error into the one that its number stands for.
        raise OSError(error.errno, str(error), path) if error.errno else error from None
    except Exception as error:  # termios.error, from a port that vanishes while it is set up, is no OSError.
        raise OSError(f"the port cannot be set up ({error})") from None
    wire = SerialWire(writer.transport, baud)
    try:
        async with outlet.through(wire) if outlet else nullcontext():
            while chunk := await _read(reader, None if may_be_silent else SILENCE_S):
                yield chunk
    finally:
        wire.close()
    raise ConnectionError("the port closed")


async def read_standard_input() -> Chunks:
    """In a thread, since files and Windows' pipes cannot be watched. It reads on only when the last was taken."""
    loop, chunks, wanted = asyncio.get_running_loop(), asyncio.Queue[bytes](), threading.Semaphore(2)

    def pump() -> None:
        chunk = b" "
        while chunk and wanted.acquire():
            try:
                chunk = os.read(0, _READ_BYTES)
            except OSError:
                chunk = b""
            with suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(chunks.put_nowait, chunk)

    threading.Thread(target=pump, daemon=True).start()
    while chunk := await chunks.get():
        wanted.release()
        yield chunk
