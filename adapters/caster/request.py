"""A client's request, in NTRIP 1 or 2. No HTTP server will do, since NTRIP 1 answers with lines that are not HTTP."""

import re
from base64 import b64decode
from dataclasses import dataclass, field
from urllib.parse import unquote_to_bytes

from cognss.adapters.text import decode

MAX_REQUEST_BYTES = 8_192

_END = re.compile(rb"\r?\n\r?\n")
_TLS_HANDSHAKE = b"\x16\x03"
# RTKLIB and pygnssutils send a mount point as it was typed, spaces and all. A proxy's client sends the whole address.
_FIRST_LINE = re.compile(rb"GET (?:https?://[^/ ]*+)?/?(.*) HTTP/1\.\d\s*+")


class BadRequest(ValueError):
    """Its message never quotes the request, which may hold a password."""


@dataclass(frozen=True, slots=True)
class Request:
    paths: tuple[str, ...]
    """The readings of what follows the first slash, the likeliest first."""
    version: int
    """Of NTRIP; 0 for a browser or curl, which must be answered in HTTP."""
    host: str = ""
    """The name by which the client knows us, without the port."""
    gga: bytes = b""
    login: str | None = None
    password: str = field(default="", repr=False)


def read_request(data: bytes) -> tuple[Request, bytes] | None:
    """The request and the bytes that follow it, or None while it is not whole."""
    head = data.lstrip()
    if head.startswith(_TLS_HANDSHAKE):
        raise BadRequest("it speaks TLS, which this caster does only with --caster-cert-file")
    if head.startswith((b"SOURCE ", b"POST ")):
        raise BadRequest("this caster takes no streams in; send them with cognss publish")
    if not b"GET ".startswith(head[:4]):
        raise BadRequest("it is not an NTRIP request")
    end = _END.search(head, 0, MAX_REQUEST_BYTES)
    if end is None:
        if len(data) >= MAX_REQUEST_BYTES:
            raise BadRequest(f"its request is longer than {MAX_REQUEST_BYTES:,} bytes")
        return None
    first, *lines = head[: end.start()].split(b"\n")
    if not (found := _FIRST_LINE.fullmatch(first)):
        raise BadRequest("its first line is not GET /MOUNT HTTP/1.x")
    headers = {name.strip().lower(): value.strip() for name, _, value in (line.partition(b":") for line in lines)}
    # NTRIP 1 has the GGA after the blank line, but some clients put it before.
    gga = headers.get(b"ntrip-gga") or next((line for line in lines if line.startswith(b"$")), b"")
    host = re.sub(r":\d*$", "", decode(headers.get(b"host", b""))).strip("[]")
    request = Request(_paths(found[1]), _version(headers), host, gga, *_credentials(headers.get(b"authorization", b"")))
    return request, head[end.end() :]


def _paths(target: bytes) -> tuple[str, ...]:
    readings = unquote_to_bytes(target), target, unquote_to_bytes(target.partition(b"?")[0])
    return tuple(dict.fromkeys(decode(reading) for reading in readings))


def _version(headers: dict[bytes, bytes]) -> int:
    if b"2." in headers.get(b"ntrip-version", b""):
        return 2
    return 0 if headers.get(b"user-agent", b"").lower().startswith((b"mozilla/", b"curl/", b"wget/")) else 1


def _credentials(header: bytes) -> tuple[str | None, str]:
    scheme, _, encoded = header.partition(b" ")
    if scheme.lower() != b"basic":
        return None, ""
    try:
        login, _, password = decode(b64decode(encoded + b"==")).partition(":")
    except ValueError:
        return None, ""
    return login, password
