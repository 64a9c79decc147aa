"""How long ago a receiver gave the epoch that an answer is about. It needs no clock that is set right."""

from collections import OrderedDict

from cognss.adapters.rtcm.assembly import DAY_MS
from cognss.pipeline.calendar_time import leap_seconds
from cognss.pipeline.gpstime import MILLISECOND_NS

MAX_EPOCHS = 20_000
"""As many as can wait for the broker."""
_SLOT_MS = 50
"""Time tags this close are one epoch, as in the service."""


class RoundTrips:
    def __init__(self) -> None:
        self._read_s: OrderedDict[int, float] = OrderedDict()
        self._last_ns = 0
        self._leap_ms = 0

    def read(self, time_ns: int, now_s: float) -> None:
        if time_ns != self._last_ns:  # A packet without observations has the time of the last with some.
            self._last_ns, self._leap_ms = time_ns, 1000 * leap_seconds(time_ns)
            slot = _slot(time_ns // MILLISECOND_NS)
            self._read_s[slot] = now_s
            self._read_s.move_to_end(slot)
            if len(self._read_s) > MAX_EPOCHS:
                self._read_s.popitem(last=False)

    def age_s(self, day_ms: int, is_utc: bool, now_s: float) -> float:
        """Zero if the receiver gave no epoch at that time of day, or did half a day ago, which is yesterday's."""
        age_s = now_s - self._read_s.get(_slot(day_ms + self._leap_ms * is_utc), now_s)
        return age_s if 1000 * age_s < DAY_MS / 2 else 0.0


def _slot(time_ms: int) -> int:
    return (time_ms + _SLOT_MS // 2) % DAY_MS // _SLOT_MS
