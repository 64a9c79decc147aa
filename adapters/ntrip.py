"""The client's side of NTRIP 1 and 2, without I/O: what to send to a caster, and what its answer means."""

import re
from base64 import b64encode
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import reduce
from operator import xor
from urllib.parse import quote, unquote, urljoin, urlsplit

MAX_HEADER_BYTES = 16_384
MAX_TABLE_BYTES = 4 * 2**20
PASSWORD_VARIABLE = "COGNSS_NTRIP_PASSWORD"

_LISTED_MOUNTS = 20
_REDIRECTS = (b"301", b"302", b"303", b"307", b"308")
_PORTS = {"http": 80, "https": 443, "ntrip": 2101, "ntrips": 443}
_NEEDS_POSITION_FIELD = 11
"""Of a source table's STR record, counted from 0: 1 if the client must send NMEA."""
_MAX_SIZE_LINE_BYTES = 256


class NtripError(ConnectionError):
    """The caster's answer is of no use now, but another attempt may work."""


class NtripRefusal(NtripError):
    """The caster does not accept the login or the mount point."""


class LoginRefused(NtripRefusal):
    """Casters shut out an address that keeps trying a wrong password."""


class MountNotFound(NtripRefusal):
    """NTRIP 2 says so without its source table, which takes a second request."""


class Redirect(NtripError):
    def __init__(self, location: str) -> None:
        super().__init__("the caster answered with a redirect")
        self.location = location


@dataclass(frozen=True, slots=True)
class Mount:
    host: str
    port: int
    name: str
    username: str = ""
    password: str = field(default="", repr=False)
    position: tuple[float, float, float] | None = None
    """Latitude and longitude in degrees and height in metres, for casters that choose a station by them."""
    password_origin: str = PASSWORD_VARIABLE
    """What to check when the login is refused."""
    query: str = field(default="", repr=False)
    """From a redirect, which may put a token there."""
    refusal: str = ""
    """What a refused login means, if it is not a wrong one."""


def _authority(mount: Mount) -> str:
    return f"[{mount.host}]:{mount.port}" if ":" in mount.host else f"{mount.host}:{mount.port}"


def _path(mount: Mount) -> str:
    return "/" + quote(mount.name, safe="/+,=:@")


def address(mount: Mount, tls: bool) -> str:
    """As the user would type it, without a login."""
    return f"ntrip{'s' * tls}://{_authority(mount)}{_path(mount)}"


def redirected(mount: Mount, tls: bool, location: str) -> tuple[Mount, bool]:
    """The new mount, and whether it uses TLS. The login stays with the server that the user gave it for."""
    try:
        parts = urlsplit(urljoin(f"http{'s' * tls}://{_authority(mount)}{_path(mount)}", location))
        host, port = (parts.hostname or "").encode("idna").decode(), parts.port or _PORTS[parts.scheme]
        if not re.fullmatch(r"[\w.:%-]+", host):
            raise ValueError(host)
    except (ValueError, KeyError):
        raise NtripRefusal("the caster redirects to an address that cannot be read") from None
    new_tls, query = parts.scheme.endswith("s"), quote(parts.query, safe="%&=+/:,@")
    new = replace(mount, host=host, port=port, name=unquote(parts.path.strip("/")), query=query)
    if tls and not new_tls:
        raise NtripRefusal(f"the caster redirects to {address(new, False)}, without TLS; give that address to allow it")
    if host != mount.host or (port != mount.port and new_tls == tls):
        refusal = f"the caster redirects to {address(new, new_tls)}, which wants a login; give that address with USER@"
        new = replace(new, username="", password="", refusal=refusal)
    return new, new_tls


def needs_position(table: bytes, name: str) -> bool:
    records = (line.split(b";") for line in table.splitlines() if line.startswith(b"STR;" + name.encode() + b";"))
    return any(record[_NEEDS_POSITION_FIELD : _NEEDS_POSITION_FIELD + 1] == [b"1"] for record in records)


def request(mount: Mount, version: int, gga: str = "") -> bytes:
    lines = [
        f"GET {_path(mount)}{'?' * bool(mount.query)}{mount.query} HTTP/1.{version - 1}",
        f"Host: {_authority(mount)}",
        "User-Agent: NTRIP cognss",
    ]
    if version == 2:
        lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"] + [f"Ntrip-GGA: {gga.strip()}"] * bool(gga)
    if mount.username or mount.password:
        lines.append(f"Authorization: Basic {b64encode(f'{mount.username}:{mount.password}'.encode()).decode()}")
    return "\r\n".join([*lines, "", ""]).encode()


def gga_sentence(position: tuple[float, float, float], utc_day_s: int) -> str:
    """Casters ignore a position without a fix, so this claims a plain one."""
    lat_deg, lon_deg, height_m = position
    time = f"{utc_day_s // 3600:02}{utc_day_s // 60 % 60:02}{utc_day_s % 60:02}.00"
    body = f"GPGGA,{time},{_angle(lat_deg, 2, 'NS')},{_angle(lon_deg, 3, 'EW')},1,12,1.0,{height_m:.1f},M,0.0,M,,"
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


def _angle(angle_deg: float, digits: int, sides: str) -> str:
    degrees, steps = divmod(round(abs(angle_deg) * 600_000), 600_000)
    return f"{degrees:0{digits}}{steps / 10_000:07.4f},{sides[angle_deg < 0]}"


class _Chunks:
    """Undoes HTTP's chunked coding (RFC 9112, section 7.1), passing data on before a chunk is whole."""

    def __init__(self) -> None:
        self.ended = False
        self._line = b""
        self._left = 0

    def feed(self, data: bytes) -> bytes:
        data, self._line = self._line + data, b""
        parts, at = [], 0
        while at < len(data) and not self.ended:
            if self._left:
                parts.append(data[at : at + self._left])
                at, self._left = at + len(parts[-1]), self._left - len(parts[-1])
                continue
            end = data.find(b"\n", at, at + _MAX_SIZE_LINE_BYTES)
            if end < 0 and len(data) - at < _MAX_SIZE_LINE_BYTES:
                self._line = data[at:]
                break
            size = re.fullmatch(rb"\s*(?:([0-9A-Fa-f]{1,8})\s*(?:;.*)?)?", data[at:end]) if end >= 0 else None
            if size is None:
                raise NtripError("the caster's chunks are malformed; try ?version=1")
            if size[1]:
                self._left = int(size[1], 16)
                self.ended = not self._left
            at = end + 1
        return b"".join(parts)


class Answer:
    """Takes a caster's bytes, cut anywhere, and gives the stream in them. NtripError if there is none."""

    def __init__(self, mount: Mount) -> None:
        self.streaming = False
        self._mount = mount
        self._head = b""
        self._table: bytearray | None = None
        self._chunks: _Chunks | None = None
        self._is_redirect = False

    @property
    def table(self) -> bytes:
        return bytes(self._table or b"")

    @property
    def ended(self) -> bool:
        return self._chunks is not None and self._chunks.ended

    def feed(self, data: bytes) -> bytes:
        if not self.streaming and self._table is None:
            data = self._read_head(data)
        if self._chunks:
            data = self._chunks.feed(data)
        if self._table is None:
            return data
        self._table += data
        if b"ENDSOURCETABLE" in self._table[-len(data) - 16 :] or len(self._table) > MAX_TABLE_BYTES or self.ended:
            raise self.why_closed()
        return b""

    def why_closed(self) -> NtripError:
        if self._table is not None:
            return NtripRefusal(self._offer(bytes(self._table)))
        return NtripError("the caster closed the connection" + ("" if self.streaming else " without an answer"))

    def _read_head(self, data: bytes) -> bytes:
        """What follows the head, once that is whole."""
        self._head += data
        status, newline, rest = self._head.lstrip().partition(b"\n")
        if newline and self._read_status(status.strip()):
            return rest
        if blank := re.search(rb"(?:\A|\n)\r?\n", rest):
            return self._read_headers(rest[: blank.start()], rest[blank.end() :])
        if len(self._head) > MAX_HEADER_BYTES:
            raise NtripError(f"the answer's header is over {MAX_HEADER_BYTES} bytes; is this an NTRIP caster?")
        return b""

    def _read_status(self, status: bytes) -> bool:
        """True if the head ends here. NTRIP 1 may add header lines, but those are no RTCM and so fall away later."""
        code = re.match(rb"(ICY|SOURCETABLE|HTTP/1\.\d) +(\d{3})", status)
        if status.startswith(b"ERROR - Bad Password") or (code and code[2] in (b"401", b"403")):
            who = f"user {self._mount.username!r}" if self._mount.username else "a login without a user name"
            origin = self._mount.password_origin
            raise LoginRefused(
                self._mount.refusal or f"the caster refused {who}; check USER@ in the address, and {origin}"
            )
        if code is None:
            raise NtripError("the answer is not NTRIP; for a plain stream write tcp://HOST:PORT")
        if code[2] == b"404":
            raise MountNotFound(self._offer(b""))
        if code[2] in _REDIRECTS:
            self._is_redirect = True
            return False
        if code[2] != b"200":
            raise NtripError(f"the caster answered with status {code[2].decode()}")
        self.streaming = code[1] == b"ICY"
        if code[1] == b"SOURCETABLE":
            self._table = bytearray()
        return not code[1].startswith(b"HTTP")

    def _read_headers(self, headers: bytes, body: bytes) -> bytes:
        if self._is_redirect:
            location = re.search(rb"(?im)^location:[ \t]*([!-~]+)", headers)
            raise Redirect(location[1].decode()) if location else NtripError("the caster's redirect names no place")
        headers = headers.lower()
        if re.search(rb"(?m)^transfer-encoding:.*chunked", headers):
            self._chunks = _Chunks()
        if re.search(rb"(?m)^content-type: *text/html", headers):
            raise NtripError("the answer is a web page; check the caster's port")
        if re.search(rb"(?m)^content-type: *gnss/sourcetable", headers) or not self._mount.name:
            self._table = bytearray()
        else:
            self.streaming = True
        return body

    def _offer(self, table: bytes) -> str:
        wanted = self._mount.name
        names = [name.decode() for name in re.findall(rb"(?m)^STR;([ -:<-~]{1,100});", table)]
        if wanted in names:
            return f"the caster lists {wanted} but does not send it now"
        problem = f"the caster has no mount point {wanted}" if wanted else "the address names no mount point"
        if not names:
            return problem
        by_lower = {name.lower(): name for name in names}
        close = [by_lower[name] for name in get_close_matches(wanted.lower(), list(by_lower)[:5000], 5)]
        listed = list(dict.fromkeys(close + names))
        shown = listed[:_LISTED_MOUNTS] if wanted else listed
        more = f" and {len(listed) - len(shown)} more" if len(listed) > len(shown) else ""
        return f"{problem}; it offers {', '.join(shown)}{more}"
