"""From the pipeline's nanoseconds of GPS time to UTC, and to the calendar."""

from bisect import bisect_right
from datetime import datetime, timedelta

from cognss.pipeline.gpstime import DAY_NS, SECOND_NS

GPS_ORIGIN = datetime(1980, 1, 6)

# The months that began with a leap second behind them (IERS Bulletin C).
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip
_LEAPS_UTC_NS = [(datetime(year, month, 1) - GPS_ORIGIN).days * DAY_NS for year, month in _LEAP_MONTHS]
_LEAPS_GPS_NS = [utc_ns + (before + 1) * SECOND_NS for before, utc_ns in enumerate(_LEAPS_UTC_NS)]


def leap_seconds(gps_ns: int) -> int:
    """GPS time less UTC."""
    return bisect_right(_LEAPS_GPS_NS, gps_ns)


def utc_to_gps_ns(utc_ns: int) -> int:
    return utc_ns + bisect_right(_LEAPS_UTC_NS, utc_ns) * SECOND_NS


def gps_to_utc_ns(gps_ns: int) -> int:
    return gps_ns - leap_seconds(gps_ns) * SECOND_NS


def to_datetime(time_ns: int) -> datetime:
    """The calendar reading, in the same scale, to the nearest microsecond."""
    return GPS_ORIGIN + timedelta(microseconds=(time_ns + 500) // 1000)
