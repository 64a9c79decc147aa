"""The GGA sentences that a client sends. pynmeagps takes 70 µs for each, and a thousand may come in a second."""

import re
from functools import reduce
from math import nan
from operator import xor

from cognss.adapters.sinks.geoid import geoid_height_m
from cognss.pipeline.rovers import Fix

_LONGEST_BYTES = 160
"""NMEA allows 82, and receivers that write more decimals go beyond that."""
_SENTENCE = re.compile(rb"\$([A-Z]{2}GGA,[^$*\r\n]{0,%d})(?:\*([0-9A-Fa-f]{2})|[\r\n])" % _LONGEST_BYTES)
_FIELDS = re.compile(
    rb"..GGA,(?:(\d\d)(\d\d)(\d\d(?:\.\d*)?)|[^,]*),(\d{0,2}?)([0-5]?\d(?:\.\d*)?),([NS]),"
    rb"(\d{0,3}?)([0-5]?\d(?:\.\d*)?),([EW]),0?[1-9],[^,]*,[^,]*(?:,([-+]?\d*\.?\d+)?[^,]*,[^,]*(?:,([-+]?\d*\.?\d+)?)?)?"
)


class GgaReader:
    """Takes bytes that are cut anywhere and mixed with anything, such as other sentences or HTTP's chunk sizes."""

    __slots__ = ("_rest",)

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> Fix | None:
        """The position in the last GGA that these bytes complete. ValueError says why that one is of no use."""
        data = self._rest + data
        *_, last = None, *_SENTENCE.finditer(data)
        self._rest = data[max(last.end() if last else 0, len(data) - _LONGEST_BYTES - 10) :]
        return _parse(last[1], last[2]) if last else None


def _parse(body: bytes, checksum: bytes | None) -> Fix:
    if checksum is None or reduce(xor, body) != int(checksum, 16):
        raise ValueError("its checksum is wrong or missing")
    if not (found := _FIELDS.match(body)):
        raise ValueError("it has no fix")
    hour, minute, second, lat, lat_minutes, north, lon, lon_minutes, east, altitude, separation = found.groups()
    lat_deg = (int(lat or 0) + float(lat_minutes) / 60) * (1 if north == b"N" else -1)
    lon_deg = (int(lon or 0) + float(lon_minutes) / 60) * (1 if east == b"E" else -1)
    if abs(lat_deg) > 90 or abs(lon_deg) > 180 or lat_deg == lon_deg == 0:
        raise ValueError("its position is zero or impossible")
    # A client that is given only a latitude and a longitude writes a height of zero.
    height_m = (float(altitude or 0) or nan) + float(separation or 0)
    if separation is None:
        height_m += geoid_height_m(lat_deg, lon_deg)
    return Fix(lat_deg, lon_deg, height_m, 3600 * int(hour) + 60 * int(minute) + float(second) if hour else nan)
