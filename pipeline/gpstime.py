"""Time is an integer count of nanoseconds of GPS time since 1980-01-06 00:00:00."""

MILLISECOND_NS = 1_000_000
SECOND_NS = 1_000_000_000
DAY_NS = 86_400 * SECOND_NS
WEEK_NS = 7 * DAY_NS
BEIDOU_LAG_NS = 14 * SECOND_NS
"""BeiDou time reads this much less than GPS time."""


def nearest_time_ns(phase_ns: int, period_ns: int, near_ns: int) -> int:
    """The time closest to `near_ns` that lies `phase_ns` into a period, such as a week or a day."""
    return near_ns + (phase_ns - near_ns + period_ns // 2) % period_ns - period_ns // 2
