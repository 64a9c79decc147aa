"""Calendar readings as files and messages write them."""

from datetime import date
from functools import lru_cache

from cognss.pipeline.calendar_time import GPS_ORIGIN, to_datetime
from cognss.pipeline.gpstime import DAY_NS, MILLISECOND_NS, SECOND_NS


def calendar_ns(year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0.0) -> int:
    """Nanoseconds from the origin to a calendar reading, in that reading's own scale. ValueError for no such day."""
    days = date(year, month, day).toordinal() - GPS_ORIGIN.toordinal()
    return days * DAY_NS + (hour * 3600 + minute * 60) * SECOND_NS + round(second * SECOND_NS)


@lru_cache(maxsize=256)
def iso(time_ns: int) -> str:
    """ISO 8601 to the nearest millisecond, with no zone."""
    return to_datetime(time_ns + MILLISECOND_NS // 2).isoformat(timespec="milliseconds")


def span_text(first_ns: int, last_ns: int) -> str:
    first, last = (iso(time_ns + SECOND_NS // 2)[:19].replace("T", " ") for time_ns in (first_ns, last_ns))
    return first if first == last else f"{first} to {last.removeprefix(first[:11])}"
