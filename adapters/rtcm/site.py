"""What the receivers of a site know together, and no observation message says: the week, and GLONASS channels."""

import time
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from cognss.adapters.rtcm.tables import UNKNOWN_CHANNEL
from cognss.adapters.timescales import calendar_ns
from cognss.pipeline.calendar_time import utc_to_gps_ns
from cognss.pipeline.ephemeris import GlonassEphemeris, Klobuchar, NavigationRecord
from cognss.pipeline.gpstime import DAY_NS, SECOND_NS, WEEK_NS, nearest_time_ns
from cognss.pipeline.signals import SATELLITES_PER_SYSTEM

HOUR_NS = 3600 * SECOND_NS
HINT_REACH_NS = 6 * HOUR_NS
"""A hint dates only observations this close to it in the week. So stale ephemerides seldom get a say."""
STRONG, LIKELY, DOUBTFUL = 1.5, 1.0, 0.01
"""Weights of hints."""
CONVINCING = 3.0
"""The weight that settles the week. Until then a later hint may overrule the first."""

ERA_NS = 1024 * WEEK_NS
"""GPS and QZSS ephemerides name their week with ten bits."""

_MAX_HINTS = 2048
_HINT_LIFE_NS = 2 * DAY_NS
_CLOCK_TOLERANCE_NS = 30 * SECOND_NS
_UNIX_ORIGIN_NS = calendar_ns(1970, 1, 1)


def host_time_ns() -> int:
    """GPS time by this computer's clock, which may be wrong."""
    return utc_to_gps_ns(_UNIX_ORIGIN_NS + time.time_ns())


@dataclass(frozen=True, slots=True)
class TimeHint:
    """A message's word that the time is about `time_ns`."""

    time_ns: int
    weight: float
    week_of_sending: bool = False
    """As GPS and QZSS have it: the era is a guess, and near a week's end the week may not be that of `time_ns`."""


_Heard = dict[Hashable, tuple[TimeHint, int]]
"""By witness: the hint, and when we heard it."""


class RtcmSite:
    """Shared by the decoders of one site. A live site has a `clock`."""

    def __init__(self, clock: Callable[[], int] | None = None) -> None:
        self.glonass_channels = np.full(SATELLITES_PER_SYSTEM, UNKNOWN_CHANNEL, np.int64)
        self.latest_ns: int | None = None
        """The epoch that was dated last."""
        self.revision = 0
        """Changes when there may be a new answer from `vote`."""
        self._clock = clock
        self._hints: _Heard = {}
        self._agreed: _Heard = {}

    def learn(self, record: NavigationRecord) -> None:
        """Take in a record that is already dated, as from a RINEX file."""
        if isinstance(record, Klobuchar):
            return
        if isinstance(record, GlonassEphemeris):
            self.glonass_channels[record.satellite % SATELLITES_PER_SYSTEM] = record.channel
        self.hear(("hour", record.toe_ns // HOUR_NS), TimeHint(record.toe_ns, LIKELY))

    def hear(self, witness: Hashable, hint: TimeHint) -> None:
        """Each witness, such as a satellite, has one vote: its newest."""
        self._store(self._hints, witness, hint)

    def _store(self, heard: _Heard, witness: Hashable, hint: TimeHint) -> None:
        heard.pop(witness, None)
        heard[witness] = hint, self._now_ns()
        if len(heard) > _MAX_HINTS:
            del heard[next(iter(heard))]
        self.revision += 1

    def adopt(self, other: "RtcmSite") -> None:
        for witness, (hint, _) in other._hints.items():
            self.hear((witness, hint.time_ns // DAY_NS), hint)
        known = other.glonass_channels != UNKNOWN_CHANNEL
        self.glonass_channels[known] = other.glonass_channels[known]

    def agree(self, time_ns: int) -> None:
        """One receiver was dated so: others at about that time of the week get the same week."""
        self._store(self._agreed, time_ns // HOUR_NS, TimeHint(time_ns, CONVINCING))

    def vote(self, phase_ns: int, period_ns: int) -> tuple[int | None, float]:
        """The time that lies `phase_ns` into a week or a day, if any hint bears on it, and the weight behind it."""
        settled = self._count(self._agreed, phase_ns, period_ns)
        return settled if settled[0] else self._count(self._hints, phase_ns, period_ns)

    def _count(self, heard: _Heard, phase_ns: int, period_ns: int) -> tuple[int | None, float]:
        votes: dict[int, float] = defaultdict(float)
        of_known_era: set[int] = set()
        oldest_ns = self._now_ns() - _HINT_LIFE_NS
        for hint, heard_ns in heard.values():
            time_ns = nearest_time_ns(phase_ns, period_ns, hint.time_ns)
            if heard_ns < oldest_ns or abs(time_ns - hint.time_ns) > HINT_REACH_NS:
                continue
            weeks_ahead = hint.time_ns // WEEK_NS - time_ns // WEEK_NS
            if hint.week_of_sending and (weeks_ahead or hint.time_ns % WEEK_NS <= 2 * HOUR_NS):
                # Senders differ here in which of the two weeks they name. The standard names that of sending.
                votes[time_ns + max(weeks_ahead, 0) * WEEK_NS] += DOUBTFUL
            else:
                votes[time_ns] += hint.weight
            if not hint.week_of_sending:
                of_known_era.add(time_ns)
        for known_ns in of_known_era:
            if known_ns + ERA_NS not in of_known_era:
                votes[known_ns] += votes.pop(known_ns + ERA_NS, 0.0)
        return max(votes.items(), key=lambda vote: (vote[1], vote[0]), default=(None, 0.0))

    def date_by_clock(self, phase_ns: int, period_ns: int) -> int | None:
        """The host's clock is believed only when it shows the same time of the week as the receiver."""
        if self._clock is None or period_ns != WEEK_NS:
            return None
        now_ns = self._clock()
        time_ns = nearest_time_ns(phase_ns, period_ns, now_ns)
        return time_ns if abs(time_ns - now_ns) <= _CLOCK_TOLERANCE_NS else None

    def _now_ns(self) -> int:
        """For ageing hints on a live site, by a clock that nobody sets."""
        return time.monotonic_ns() if self._clock else 0
