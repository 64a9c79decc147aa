"""TIM-TM2: the times of edges on a receiver's EXTINT pins."""

import struct

from cognss.adapters.ubx.messages import payload_of
from cognss.pipeline.calendar_time import utc_to_gps_ns
from cognss.pipeline.epoch import TimeMark
from cognss.pipeline.gpstime import MILLISECOND_NS, WEEK_NS

_LAYOUT = struct.Struct("<BBHHHIIII4x")
_NEW_FALLING, _TIME_VALID, _NEW_RISING = 0x04, 0x40, 0x80
_GNSS_TIME, _UTC = 1, 2
"""Time bases. The third is the receiver's own clock, whose error the message does not give."""


def marks_of(frame: bytes) -> tuple[list[TimeMark], int] | None:
    """The new edges in order, and how many more have no valid time. None if the message is malformed."""
    payload = payload_of(frame)
    if len(payload) != _LAYOUT.size:
        return None
    channel, flags, count, rising_week, falling_week, rising_ms, rising_ns, falling_ms, falling_ns = _LAYOUT.unpack(
        payload
    )
    edges = [(rising_week * WEEK_NS + rising_ms * MILLISECOND_NS + rising_ns, True)] * bool(flags & _NEW_RISING)
    edges += [(falling_week * WEEK_NS + falling_ms * MILLISECOND_NS + falling_ns, False)] * bool(flags & _NEW_FALLING)
    base = flags >> 3 & 3
    marks = [
        TimeMark(utc_to_gps_ns(time_ns) if base == _UTC else time_ns, rising, channel, count)
        for time_ns, rising in sorted(edges)
        if flags & _TIME_VALID and base in (_GNSS_TIME, _UTC) and WEEK_NS < time_ns < 8192 * WEEK_NS
    ]
    return marks, len(edges) - len(marks)
