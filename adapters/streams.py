"""Live bytes from a receiver: a serial port, TCP, an NTRIP caster or standard input. All but the last reconnect."""

import asyncio
import os
import random
import re
import ssl
import stat
import threading
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import aclosing, asynccontextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from urllib.parse import parse_qsl, unquote, urlsplit

from adapters import ntrip
from pipeline.notices import InputError, Notices

DEFAULT_BAUD = 115_200
NTRIP_PORT = 2101
CONNECT_S = 10.0
SILENCE_S = 90.0
"""A source that says nothing for this long is opened again: a dead link often looks just so."""
FIRST_RETRY_S, LAST_RETRY_S = 0.5, 30.0
GGA_PERIOD_S = 10.0
FORMS = "a file, -, serial:PORT?baud=N, tcp://HOST:PORT or ntrip://USER@HOST:PORT/MOUNT"

_READ_BYTES = 16_384

Chunks = AsyncGenerator[bytes, None]


@dataclass(frozen=True, slots=True)
class Stream:
    label: str
    """Safe to show: it holds no password."""
    connect: Callable[[], Chunks]
    """One connection's bytes. Raises OSError when it is lost, and ends only if no more can ever come."""
    can_wait: bool = False
    """Whether the source loses nothing while it is not read."""


def parse_stream(text: str) -> Stream | None:
    """None if the text names a file. No message repeats the text, which may hold a password."""
    if text == "-":
        return Stream("standard input", _read_standard_input, can_wait=True)
    if text.lower().startswith("serial:") or re.fullmatch(r"(?i)COM\d+(?:[?:].*)?", text) or _is_port(text):
        return _parse_serial(text)
    if not re.match(r"[A-Za-z]{2,}://", text):
        return None
    scheme, _, rest = text.partition("://")
    login, _, address = rest.rpartition("@")
    try:
        parts = urlsplit(f"//{address}")
        host, port = (parts.hostname or "").encode("idna").decode(), parts.port
    except ValueError:
        raise InputError(f"the address cannot be read. A source is {FORMS}.") from None
    scheme = scheme.lower()
    if scheme in ("tcp", "tcpcli") and host and port:
        _options(parts.query, ())
        return Stream(f"tcp://{parts.netloc}", partial(_read_tcp, host, port))
    if scheme not in ("ntrip", "ntrips") or not re.fullmatch(r"[\w.:%-]+", host):
        raise InputError(f"the address is incomplete or of an unknown kind. A source is {FORMS}.")
    options = _options(parts.query, ("version", "llh"))
    if options.get("version", "2") not in ("1", "2"):
        raise InputError("the NTRIP version is 1 or 2.")
    username, colon, password = login.partition(":")
    mount = ntrip.Mount(
        host,
        port or (443 if scheme == "ntrips" else NTRIP_PORT),
        unquote(parts.path.strip("/")),
        unquote(username),
        unquote(password) if colon else os.environ.get(ntrip.PASSWORD_VARIABLE, "") if username else "",
        _position(options["llh"]) if "llh" in options else None,
    )
    versions = [int(options["version"])] if "version" in options else [2, 1]
    return Stream(f"{scheme}://{parts.netloc}{parts.path}", partial(_read_ntrip, mount, scheme == "ntrips", versions))


def _is_port(text: str) -> bool:
    """A device that is not plugged in yet is known by its name."""
    if re.match(r"/dev/(?:tty|serial|cu\.|rfcomm|pts/)", text):
        return True
    with suppress(OSError, ValueError):
        return stat.S_ISCHR(os.stat(text).st_mode) and os.path.realpath(text).startswith(("/dev/tty", "/dev/pts/"))
    return False


def _parse_serial(text: str) -> Stream:
    path, _, query = re.sub(r"(?i)^serial:(?://)?", "", text).partition("?")
    baud = _options(query, ("baud",)).get("baud", str(DEFAULT_BAUD))
    if rtklib_style := re.fullmatch(r"(.+):(\d{3,7})", path):
        path, baud = rtklib_style.groups()
    if not path or not re.fullmatch(r"[1-9]\d{1,7}", baud):
        raise InputError("write a serial port as serial:/dev/ttyUSB0?baud=115200.")
    path = f"/dev/{path}" if path.startswith("tty") else path
    return Stream(path, partial(_read_serial, path, int(baud)))


def _options(query: str, known: tuple[str, ...]) -> dict[str, str]:
    options = dict(parse_qsl(query, keep_blank_values=True))
    if not options.keys() <= set(known):
        raise InputError(f"this kind of source takes {' and '.join(f'?{name}=' for name in known) or 'no options'}.")
    return options


def _position(text: str) -> tuple[float, float, float]:
    with suppress(ValueError):
        lat_deg, lon_deg, height_m = map(float, text.split(","))
        if abs(lat_deg) <= 90 and abs(lon_deg) <= 180 and abs(height_m) < 1e5:
            return lat_deg, lon_deg, height_m
    raise InputError("write the position for the caster as ?llh=LAT,LON,H, in degrees and metres.")


async def follow(stream: Stream, notices: Notices) -> Chunks:
    """The stream's bytes, through any number of reconnections. A refusal is an InputError until data have come once."""
    retry_s, has_worked = FIRST_RETRY_S, False
    while True:
        began_s = time.monotonic()
        try:
            async with aclosing(stream.connect()) as chunks:
                async for chunk in chunks:
                    has_worked = True
                    yield chunk
            return
        except OSError as error:
            if not has_worked and isinstance(
                error, ntrip.NtripRefusal | ssl.SSLCertVerificationError | PermissionError
            ):
                raise InputError(f"{stream.label}: {_plainly(error)}.") from None
            notices.warn("source connections lost or failed", f"{stream.label}: {_plainly(error)}. Trying again.")
        if time.monotonic() - began_s > LAST_RETRY_S:
            retry_s = FIRST_RETRY_S
        await asyncio.sleep(retry_s * random.uniform(0.5, 1.0))
        retry_s = min(2 * retry_s, LAST_RETRY_S)


def _plainly(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate failed verification ({error.verify_message})"
    if isinstance(error, TimeoutError):
        return "nothing came in time"
    if error.errno and error.errno > 0 and not isinstance(error, ssl.SSLError):
        return os.strerror(error.errno)
    return error.strerror or str(error)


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


async def _read_tcp(host: str, port: int) -> Chunks:
    async with _connected(host, port, tls=False) as (reader, _):
        while chunk := await _read(reader, SILENCE_S):
            yield chunk
    raise ConnectionError("the other end closed the connection")


async def _read_ntrip(mount: ntrip.Mount, tls: bool, versions: list[int]) -> Chunks:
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


async def _read_serial(path: str, baud: int) -> Chunks:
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


async def _read_standard_input() -> Chunks:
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
