"""From a live source as the user typed it to a way of connecting to it."""

import os
import re
import stat
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from urllib.parse import parse_qsl, unquote, urlsplit

from cognss.adapters import ntrip
from cognss.adapters.streams.readers import Chunks, read_ntrip, read_serial, read_standard_input, read_tcp
from cognss.pipeline.notices import InputError

DEFAULT_BAUD = 115_200
NTRIP_PORT = 2101
FORMS = "a file, -, serial:PORT?baud=N, tcp://HOST:PORT or ntrip://USER@HOST:PORT/MOUNT"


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
        return Stream(f"tcp://{parts.netloc}", partial(read_tcp, host, port))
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
    return Stream(f"{scheme}://{parts.netloc}{parts.path}", partial(read_ntrip, mount, scheme == "ntrips", versions))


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
    return Stream(path, partial(read_serial, path, int(baud)))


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
