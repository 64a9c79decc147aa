"""The bytes of one connection to a serial port, a TCP server, an NTRIP caster or standard input."""

import asyncio
import os
import threading
import time
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

from cognss.adapters import ntrip
from cognss.pipeline.notices import InputError

CONNECT_S = 10.0
SILENCE_S = 90.0
"""A source that says nothing for this long is opened again: a dead link often looks just so."""
GGA_PERIOD_S = 10.0
_READ_BYTES = 16_384

Chunks = AsyncGenerator[bytes, None]


async def _read(reader: asyncio.StreamReader, patience_s: float) -> bytes:
    async with asyncio.timeout(patience_s):
        return await reader.read(_READ_BYTES)


@asynccontextmanager
async def _connected(
    host: str, port: int, tls: bool
) -> AsyncIterator[tuple[asyncio.StreamReader, asyncio.StreamWriter]]:
    async with asyncio.timeout(CONNECT_S):
        reader, writer = await asyncio.open_connection(host, port, ssl=tls or None)
    try:
        yield reader, writer
    finally:
        writer.transport.abort()


async def read_tcp(host: str, port: int) -> Chunks:
    async with _connected(host, port, tls=False) as (reader, _):
        while chunk := await _read(reader, SILENCE_S):
            yield chunk
    raise ConnectionError("the other end closed the connection")


async def read_ntrip(mount: ntrip.Mount, tls: bool, versions: list[int]) -> Chunks:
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
            raise await _with_table(mount, tls) or error from None
        except OSError as error:
            if not answer.streaming and not isinstance(error, ntrip.NtripRefusal):
                versions.append(versions.pop(0))
            raise
        finally:
            if reporter:
                reporter.cancel()


async def _with_table(mount: ntrip.Mount, tls: bool) -> ntrip.NtripRefusal | None:
    """The refusal again, naming the mount points that there are, if the caster will tell."""
    answer = ntrip.Answer(mount)
    try:
        async with asyncio.timeout(CONNECT_S), _connected(mount.host, mount.port, tls) as (reader, writer):
            writer.write(ntrip.request(replace(mount, name=""), 2))
            while not answer.streaming and (chunk := await reader.read(_READ_BYTES)):
                answer.feed(chunk)
            raise answer.why_closed()
    except OSError as error:
        return error if isinstance(error, ntrip.NtripRefusal) else None


def _gga(mount: ntrip.Mount) -> str:
    return ntrip.gga_sentence(mount.position, int(time.time()) % 86_400) if mount.position else ""


async def _report_position(mount: ntrip.Mount, writer: asyncio.StreamWriter) -> None:
    while True:
        if not writer.transport.get_write_buffer_size():
            writer.write(_gga(mount).encode())
        await asyncio.sleep(GGA_PERIOD_S)


async def read_serial(path: str, baud: int) -> Chunks:
    from serial_asyncio_fast import open_serial_connection

    try:
        reader, writer = await open_serial_connection(url=path, baudrate=baud)
    except ValueError as error:
        raise InputError(f"{path}: {error}.") from None
    except OSError as error:
        # This turns pyserial's one kind of error into the one that its number stands for.
        raise OSError(error.errno, str(error)) if error.errno else error from None
    try:
        while chunk := await _read(reader, SILENCE_S):
            yield chunk
    finally:
        writer.close()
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
