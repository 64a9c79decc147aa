"""When each receiver reports, and so who is worth waiting for and what time it is at the site.

Time here is counted in ticks of 50 ms. A fixed grid, unlike clustering, groups tags the same way in whatever order
they arrive, which is what makes a live run equal to its replay.
"""

from collections import deque
from collections.abc import Iterable
from math import inf

from cognss.pipeline.epoch import Epoch
from cognss.pipeline.gpstime import MILLISECOND_NS, SECOND_NS

TICK_NS = 50 * MILLISECOND_NS
TICKS_PER_S = SECOND_NS // TICK_NS
NEVER = -(2**62)

AGREEMENT_TICKS = 60 * TICKS_PER_S
"""Clocks further apart than this are not telling the same time."""
MISSES_FORGIVEN = 1
"""A receiver that misses more deadlines in a row is not waited for until it is punctual again."""
VOTE_LASTS_S = 5.0
REMEMBERED_EPOCHS = 128
PACE_WINDOW_S, FASTEST_REAL_TIME = 5.0, 1.5
"""Links' delays change by a second or two, which over this window is less than this factor."""


def tick_of(time_ns: int) -> int:
    return (time_ns + TICK_NS // 2) // TICK_NS


class Cadence:
    """One receiver's rate and clock, learnt from its epochs."""

    __slots__ = ("due", "fresh_s", "heard_s", "misses", "newest", "period", "reading", "seen", "steps", "strays")

    def __init__(self) -> None:
        self.newest = NEVER
        self.period = TICKS_PER_S
        self.steps: deque[int] = deque(maxlen=4)
        self.seen: deque[int] = deque(maxlen=REMEMBERED_EPOCHS)
        self.due: int | None = None
        """The tick at which it is awaited, if it is."""
        self.misses = 0
        self.reading = NEVER
        """What its clock showed when it was last heard."""
        self.heard_s = -inf
        self.fresh_s = -inf
        self.strays: list[tuple[Epoch, str]] = []
        """The last epochs in a row that ran forward in time but were refused, and why."""

    def note(self, tick: int, now_s: float) -> None:
        """Take in an epoch that was accepted."""
        step = tick - self.newest
        if step > 0 and self.seen:
            # The shortest recent step is the rate; the longer ones are gaps.
            self.steps.append(step)
            self.period = min(self.steps)
        if step > 0 or step < -AGREEMENT_TICKS:
            self.newest = tick
        self.seen.append(tick)
        self.reading, self.heard_s, self.fresh_s = self.newest, now_s, now_s
        self.strays.clear()

    def note_stray(self, epoch: Epoch, refusal: str, now_s: float) -> None:
        tick = tick_of(epoch.time_ns)
        self.strays = (
            [*self.strays[-REMEMBERED_EPOCHS:], (epoch, refusal)] if tick > self.reading else [(epoch, refusal)]
        )
        self.reading, self.heard_s = tick, now_s

    def clock(self, now_s: float) -> float:
        return self.reading + (now_s - self.heard_s) * TICKS_PER_S

    def votes(self, now_s: float) -> bool:
        return now_s - self.heard_s < VOTE_LASTS_S + min(self.period, AGREEMENT_TICKS) / TICKS_PER_S


class Pace:
    """Tells receivers that measure now from a recording that is played faster."""

    def __init__(self) -> None:
        self._opened: deque[tuple[int, float]] = deque(maxlen=REMEMBERED_EPOCHS)

    def is_real_time(self, tick: int, now_s: float) -> bool:
        """Call it for the first epoch of each tick."""
        opened = self._opened
        while len(opened) > 1 and now_s - opened[0][1] > PACE_WINDOW_S:
            opened.popleft()
        opened.append((tick, now_s))
        first, first_s = opened[0]
        return (tick - first) / TICKS_PER_S < FASTEST_REAL_TIME * (now_s - first_s)


class Roster:
    """The awaited receivers by the tick at which each is due, so that a push costs the same in any fleet."""

    def __init__(self) -> None:
        self._due: dict[int, set[Cadence]] = {}
        self.first_due: float = inf

    def expect(self, cadence: Cadence, after: int) -> None:
        """Await the receiver's next epoch that lies beyond the tick `after`."""
        self.excuse(cadence)
        if cadence.misses > MISSES_FORGIVEN:
            return
        periods = max(after - cadence.newest, 0) // cadence.period + 1
        cadence.due = due = cadence.newest + periods * cadence.period
        self._due.setdefault(due, set()).add(cadence)
        if due < self.first_due:
            self.first_due = due

    def excuse(self, cadence: Cadence) -> None:
        if cadence.due is None:
            return
        others = self._due[cadence.due]
        others.remove(cadence)
        if not others:
            del self._due[cadence.due]
            self.first_due = min(self._due, default=inf)
        cadence.due = None

    def give_up_through(self, tick: int) -> None:
        if self.first_due > tick:
            return
        for cadence in [cadence for due, group in self._due.items() if due <= tick for cadence in group]:
            cadence.misses += 1
            self.expect(cadence, tick)


def site_clock(base: Cadence | None, users: Iterable[Cadence], now_s: float) -> float:
    """The latest tick that the site can be trusted to have reached.

    The users speak through their median, so no single one moves it. Where they and the base are far apart it takes
    two users that agree to outvote the base.
    """
    clocks = sorted(user.clock(now_s) for user in users if user.votes(now_s))
    by_users = clocks[(len(clocks) - 1) // 2] if clocks else -inf
    if base is None or not base.votes(now_s):
        return by_users
    by_base = base.clock(now_s)
    if abs(by_users - by_base) <= AGREEMENT_TICKS:
        return max(by_users, by_base)
    agreeing = sum(abs(clock - by_users) <= AGREEMENT_TICKS for clock in clocks)
    return by_users if agreeing >= 2 else by_base
