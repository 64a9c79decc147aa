"""Whether a satellite may be used: the flags of one broadcast, and which broadcast decides at a given time."""

from bisect import bisect_left, bisect_right
from itertools import takewhile
from operator import attrgetter
from typing import NamedTuple

from cognss.pipeline.ephemeris import Ephemeris, GlonassEphemeris
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.signals import QZSS, SATELLITES_PER_SYSTEM

WORST_ACCURACY_M = 300.0
ON_AIR_MINUTES = ((-120, 0), (-15, 15), (0, 20), (0, 60), (-60, 0))
"""By system: from when to when a data set is usually sent, counted from its toe.

GPS and QZSS send it for the first half of its fit interval, and GLONASS for the half hour about tb. BeiDou begins at
toe, once an hour. Galileo begins 11 minutes after toe, and mostly has a new set 10 minutes later.
"""
MOST_REMEMBERED = 10_000
"""Broadcasts of one satellite and message, as many as there are ephemerides."""

# IS-QZSS-PNT: a satellite sends either L1C/A or L1C/B, and flags the other as unhealthy.
_QZSS_HEALTH_MASK = 0b101110
_MINUTE_NS = 60 * SECOND_NS


def is_healthy(ephemeris: Ephemeris) -> bool:
    """A flag on any signal bars the whole satellite."""
    if isinstance(ephemeris, GlonassEphemeris):
        return ephemeris.health == 0
    mask = _QZSS_HEALTH_MASK if ephemeris.satellite // SATELLITES_PER_SYSTEM == QZSS else -1
    # RINEX writes Galileo's "no accuracy prediction available" as −1.
    doubtful = ephemeris.accuracy_m < 0 or ephemeris.accuracy_m > WORST_ACCURACY_M
    return not (ephemeris.health & mask or doubtful)


def on_air_ns(satellite: int, toe_ns: int) -> tuple[int, int]:
    first, last = ON_AIR_MINUTES[satellite // SATELLITES_PER_SYSTEM]
    return toe_ns + first * _MINUTE_NS, toe_ns + last * _MINUTE_NS


def sent_by_ns(satellite: int, toe_ns: int, heard_ns: int) -> int:
    """When a data set that a stream brings at `heard_ns` was sent. Receivers repeat sets that have left the air."""
    first_ns, last_ns = on_air_ns(satellite, toe_ns)
    return min(max(heard_ns, first_ns), last_ns)


class Broadcast(NamedTuple):
    sent_ns: int
    toe_ns: int
    healthy: bool


_order = attrgetter("sent_ns", "toe_ns")
_sent_ns = attrgetter("sent_ns")


class HealthHistory:
    """What one message of one satellite has said of its health, in the order of sending."""

    def __init__(self) -> None:
        self.was_ever_flagged = False
        self._broadcasts: list[Broadcast] = []

    def add(self, ephemeris: Ephemeris) -> bool:
        """Whether it is news. Of two that were sent at one time, the one added later stands."""
        sent_ns = ephemeris.sent_ns or on_air_ns(ephemeris.satellite, ephemeris.toe_ns)[0]
        new, held = Broadcast(sent_ns, ephemeris.toe_ns, is_healthy(ephemeris)), self._broadcasts
        at = bisect_right(held, _order(new), key=_order)
        # Each receiver of a fleet brings the same sets, at times of its own.
        said = next((old for old in reversed(held[max(at - 8, 0) : at]) if old.toe_ns == new.toe_ns), None)
        if said and said.healthy == new.healthy:
            return False
        if at and _order(held[at - 1]) == _order(new):
            held[at - 1] = new
        else:
            held.insert(at, new)
        del held[:-MOST_REMEMBERED]
        self.was_ever_flagged |= not new.healthy
        return True

    def forget(self, before_ns: int) -> None:
        del self._broadcasts[: bisect_left(self._broadcasts, before_ns, key=_sent_ns)]

    def deciding(self, time_ns: int, validity_ns: int) -> tuple[Broadcast | None, set[int]]:
        """The newest valid broadcast, or else the next; and the toes that no flag parts from it.

        A satellite is flagged while it is moved, so an orbit from the other side of a flag is of no use.
        """
        first, last = (bisect_left(self._broadcasts, time_ns + side * validity_ns, key=_sent_ns) for side in (-2, 2))
        valid = [one for one in self._broadcasts[first:last] if abs(one.toe_ns - time_ns) <= validity_ns]
        if not valid:
            return None, set()
        at = max(bisect_left(valid, time_ns, key=_sent_ns) - 1, 0)
        sides = (takewhile(attrgetter("healthy"), side) for side in (valid[at::-1], valid[at:]))
        return valid[at], {one.toe_ns for side in sides for one in side}
