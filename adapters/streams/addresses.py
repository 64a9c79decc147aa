"""From a live source as the user typed it to a way of connecting to it."""

import os
import re
import stat
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Protocol
from urllib.parse import parse_qsl, unquote, urlsplit

from cognss.adapters import ntrip
from cognss.adapters.streams.outlet import Outlet
from cognss.adapters.streams.passwords import read_password
from cognss.adapters.streams.readers import (
    Chunks,
    explain_ntrip_silence,
    read_ntrip,
    read_ntrip_by_file,
    read_serial,
    read_standard_input,
    read_tcp,
)
from cognss.pipeline.notices import InputError

DEFAULT_BAUD = 115_200
NTRIP_PORT = 2101
LIVE_FORMS = "serial:PORT?baud=N, tcp://HOST:PORT or ntrip://USER@HOST:PORT/MOUNT"
FORMS = f"a file, -, {LIVE_FORMS}"


class BothWays(Protocol):
    def __call__(self, outlet: Outlet, may_be_silent: bool = False) -> Chunks: ...


@dataclass(frozen=True, slots=True, repr=False)
class Stream:
    label: str
    """Safe to show: it holds no password."""
    connect: Callable[[], Chunks]
    """One connection's bytes. Raises OSError when it is lost, and ends only if no more can ever come."""
    can_wait: bool = False
    """Whether the source loses nothing while it is not read."""
    both_ways: BothWays | None = None
    """As `connect`, and writes an outlet's messages to the same connection. None if it cannot be written to."""
    device: str = ""
    """The same for two names of one port. Empty where any number may connect."""
    explain_silence: Callable[[bool], Awaitable[str]] | None = None
    """Gives sentences on why nothing comes, or none. Its argument says whether it may guess."""


def parse_stream(text: str, password_file: Path | None = None) -> Stream | None:
    """None if the text names a file. No message repeats the text, which may hold a password."""
    if text == "-":
        return Stream("standard input", read_standard_input, can_wait=True)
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
        connect = partial(read_tcp, host, port)
        return Stream(f"tcp://{parts.netloc}", connect, both_ways=connect, device=f"tcp://{host}:{port}")
    if scheme not in ("ntrip", "ntrips") or not re.fullmatch(r"[\w.:%-]+", host):
        raise InputError(f"the address is incomplete or of an unknown kind. A source is {FORMS}.")
    options = _options(parts.query, ("version", "llh"))
    if options.get("version", "2") not in ("1", "2"):
        raise InputError("the NTRIP version is 1 or 2.")
    username, colon, password = login.partition(":")
    if password_file:
        password, origin = read_password(password_file), f"the password in {password_file}"
    elif colon:
        password, origin = unquote(password), "the password there"
    else:
        password = os.environ.get(ntrip.PASSWORD_VARIABLE, "") if username else ""
        origin = ntrip.PASSWORD_VARIABLE + ", which is not set" * (bool(username) and not password)
    mount = ntrip.Mount(
        host,
        port or (443 if scheme == "ntrips" else NTRIP_PORT),
        unquote(parts.path.strip("/")),
        unquote(username),
        password,
        _position(options["llh"]) if "llh" in options else None,
        origin,
    )
    versions = [int(options["version"])] if "version" in options else [2, 1]
    label, tls = f"{scheme}://{parts.netloc}{parts.path}", scheme == "ntrips"
    explain = None if mount.position else partial(explain_ntrip_silence, mount, tls)
    if password_file:
        return Stream(label, partial(read_ntrip_by_file, mount, tls, versions, password_file), explain_silence=explain)
    return Stream(label, partial(read_ntrip, mount, tls, versions), explain_silence=explain)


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
    if not path or "\0" in path or not re.fullmatch(r"[1-9]\d{1,7}", baud):
        raise InputError("write a serial port as serial:/dev/ttyUSB0?baud=115200.")
    path = f"/dev/{path}" if path.startswith("tty") else path
    connect = partial(read_serial, path, int(baud))
    return Stream(path, connect, both_ways=connect, device=os.path.realpath(path))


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
