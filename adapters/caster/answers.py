"""What the caster says, in the version of NTRIP in which it was asked."""

from collections.abc import Iterable
from email.utils import formatdate
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import quote

from cognss.adapters.rtcm.tables import MSM_BASE
from cognss.version import VERSION

LAST_CHUNK = b"0\r\n\r\n"


class Listing(NamedTuple):
    """A mount point's line in the source table."""

    name: str
    msm: int
    lat_deg: float
    lon_deg: float
    needs_login: bool
    bits_per_s: int


def stream_head(version: int) -> bytes:
    if version == 1:
        return b"ICY 200 OK\r\n\r\n"
    # BKG's client looks for these two lines letter for letter.
    lines = ["Content-Type: gnss/data", *["Transfer-Encoding: chunked"] * (version == 2)]
    return _head("HTTP/1.1 200 OK", version, "Cache-Control: no-store, no-cache, max-age=0", *lines)


def chunk(data: bytes) -> bytes:
    return b"%x\r\n%b\r\n" % (len(data), data)


def source_table(version: int, listings: Iterable[Listing]) -> bytes:
    body = "".join(f"{line}\r\n" for line in (*map(_record, listings), "ENDSOURCETABLE")).encode()
    status = "SOURCETABLE 200 OK" if version == 1 else "HTTP/1.1 200 OK"
    content = ("text/plain; charset=utf-8", "text/plain", "gnss/sourcetable")[version]
    return _head(status, version, f"Content-Type: {content}", f"Content-Length: {len(body)}") + body


def refusal(version: int, status: HTTPStatus, reason: str) -> bytes:
    body = f"{reason}\r\n".encode()
    lines = ["Content-Type: text/plain; charset=utf-8", f"Content-Length: {len(body)}"]
    if status == HTTPStatus.UNAUTHORIZED:
        lines.append('WWW-Authenticate: Basic realm="cognss", charset="UTF-8"')
    return _head(f"HTTP/1.{int(version != 1)} {status.value} {status.phrase}", version, *lines) + body


def mount_point(name: str) -> str:
    """As in an address, so that every client can send it back as it is."""
    return quote(name, safe="")


def _head(status: str, version: int, *lines: str) -> bytes:
    common = [f"Server: NTRIP cognss/{VERSION}", f"Date: {formatdate(usegmt=True)}", "Connection: close"]
    return "\r\n".join([status, *["Ntrip-Version: Ntrip/2.0"] * (version == 2), *common, *lines, "", ""]).encode()


def _record(listing: Listing) -> str:
    """The fields of a STR record, in the order of NTRIP 1.0."""
    observations = (str(base + listing.msm) for base in sorted(MSM_BASE.values()))
    fields = {
        "type": "STR",
        "mount point": mount_point(listing.name),
        "identifier": listing.name.replace(";", ","),
        "format": "RTCM 3.3",
        "messages": ",".join(["1006(5),1008(5),1013(5),1033(5),1019,1020,1042,1044,1045,1046", *observations]),
        "carriers": 2,
        "systems": "GPS+GLO+GAL+BDS+QZS",
        "network": "cognss",
        "country": "",
        # Anyone may read the table, so it places the site to 10 km only.
        "latitude": f"{listing.lat_deg:.1f}0",
        "longitude": f"{listing.lon_deg:.1f}0",
        "wants GGA": 1,
        "from a network": 1,
        "generator": "cognss",
        "compression": "none",
        "authentication": "B" if listing.needs_login else "N",
        "fee": "N",
        "bit rate": listing.bits_per_s,
        "remark": "virtual base",
    }
    return ";".join(map(str, fields.values()))
