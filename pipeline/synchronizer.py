"""Aligns the epochs of a base and any number of users. A state machine that is told the time."""

from bisect import bisect_left, bisect_right, insort
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from math import inf
from operator import itemgetter

from cognss.pipeline import kinds
from cognss.pipeline.cadence import (
    AGREEMENT_TICKS,
    NEVER,
    REMEMBERED_EPOCHS,
    TICK_NS,
    TICKS_PER_S,
    Cadence,
    Pace,
    Roster,
    site_clock,
    tick_of,
)
from cognss.pipeline.epoch import Epoch, NetworkEpoch
from cognss.pipeline.lost_slips import LostSlips
from cognss.pipeline.notices import Notices

DEADLINE_S = 0.5
QUIET_S, BURST_S = 0.03, 0.1
"""Epochs that were sent together arrive with pauses under `QUIET_S`, and a thousand of them within `BURST_S`."""
QUICKEST_LEAD_S = 4.0
"""Links over radio and mobile networks delay by up to 3 s. A receiver further ahead of the rest has a wrong clock."""
HISTORY_EPOCHS = 600
HISTORY_TICKS = 600 * TICKS_PER_S
"""A late epoch is solved if it lies within both of these."""
MAX_WAITING_EPOCHS = 50_000
MAX_OPEN_TICKS = 4_096
BASE_ALONE_S = 5.0
"""Nobody waits on an epoch that holds only the base, so it stays open for users whose streams run behind."""
AHEAD_KEPT_S = 600.0
RESTART_EPOCHS, RESTART_S = 5, 2.0
"""How long a receiver must go on in the past before the site considers following it there."""


_tick = itemgetter(0)


@dataclass(slots=True)
class _Gathering:
    """The epochs of one tick."""

    opened_s: float
    hurried: bool
    """It waits only for those that arrive together."""
    first_user_s: float = inf
    last_s: float = inf
    premature: bool = False
    """Opened by a clock that runs ahead, so the deadline counts from when the site gets here."""
    epochs: dict[str, Epoch] = field(default_factory=dict)


class Synchronizer:
    """Groups epochs whose tags round to the same 50 ms, and releases the groups in order.

    A group closes when every receiver that is due has reported, or `deadline_s` after its first user did. `now_s` is
    any steady clock. Only `poll` acts on deadlines, so a caller that has fallen behind can first push its backlog.

    With `hurry`, and while epochs come in real time, a group closes as soon as its first burst of arrivals has ended.
    Those on slower links then follow as `late` groups. With `serves_base` too, a base epoch that no user has joined
    goes out within the deadline, since rovers wait for it.

    The times of the groups that are not `late` never decrease, unless the whole site goes back in time, as when a
    recording is played again; the caller then needs a new estimator.
    """

    def __init__(
        self,
        base_name: str,
        notices: Notices,
        deadline_s: float = DEADLINE_S,
        hurry: bool = False,
        serves_base: bool = False,
    ) -> None:
        self._base_name = base_name
        self._notices = notices
        self._deadline_s, self._hurry, self._serves_base = deadline_s, hurry, serves_base
        self._start()

    def _start(self) -> None:
        self._cadences: dict[str, Cadence] = {}
        self._roster, self._pace = Roster(), Pace()
        self._slips = LostSlips()
        self._open: dict[int, _Gathering] = {}
        self._open_ticks: list[int] = []
        self._late: dict[int, dict[str, Epoch]] = {}
        self._ready: list[NetworkEpoch] = []
        self._closed = NEVER
        self._bases: deque[tuple[int, Epoch]] = deque(maxlen=HISTORY_EPOCHS)
        self._waits: deque[tuple[int, float]] = deque(maxlen=HISTORY_EPOCHS)
        """When the wait would have ended, for each closed tick."""
        self._base_arrivals: deque[tuple[int, float]] = deque(maxlen=8)
        self._settled_s = inf
        self._users_served_s = self._watched_s = -inf
        self.waiting = 0
        """Epochs in the groups that are still open."""

    def push(self, epoch: Epoch, now_s: float) -> list[NetworkEpoch]:
        """Take one epoch, and return the groups that it completes."""
        if self._settled_s == inf:
            # Nobody is known yet, so the first group waits for whoever comes.
            self._settled_s = now_s + self._deadline_s
        self._admit(epoch, now_s)
        if self._open_ticks and self._open_ticks[0] < self._roster.first_due and now_s >= self._settled_s:
            self._close_those_ready(now_s, by_deadline=False)
        if self.waiting > MAX_WAITING_EPOCHS or len(self._open) > MAX_OPEN_TICKS:
            self._make_room(now_s)
        return self._take_ready()

    def poll(self, now_s: float) -> list[NetworkEpoch]:
        """Return the late epochs, and the groups whose deadline has passed. Call it often."""
        self._release_late()
        if self._open and now_s >= self._settled_s:
            self._close_those_ready(now_s, by_deadline=True)
            self._watch_wild_clocks(now_s)
        return self._take_ready()

    def flush(self) -> list[NetworkEpoch]:
        """Return all that is held: the input has ended."""
        self._close_through(self._open_ticks[-1] if self._open_ticks else NEVER)
        return self._take_ready()

    def push_in_order(self, epoch: Epoch) -> list[NetworkEpoch]:
        """Take an epoch with the promise that no earlier one follows, which makes waiting needless."""
        self._close_through(tick_of(epoch.time_ns) - 1)
        self._admit(epoch, 0.0, is_awaited=False)
        return self._take_ready()

    def forget(self, receiver: str) -> None:
        """Free what is kept about a receiver that has left."""
        if cadence := self._cadences.pop(receiver, None):
            self._roster.excuse(cadence)
        self._slips.forget(receiver)

    def _take_ready(self) -> list[NetworkEpoch]:
        ready, self._ready = self._ready, []
        return ready

    # Taking epochs in

    def _admit(self, epoch: Epoch, now_s: float, is_awaited: bool = True) -> None:
        name, tick = epoch.receiver, tick_of(epoch.time_ns)
        cadence = self._cadences.get(name)
        if cadence is None:
            cadence = self._cadences[name] = Cadence()
        if tick > self._closed:
            if not self._gather(epoch, tick, now_s):
                return
            cadence.misses = 0
        elif refusal := self._refusal(epoch, tick, cadence):
            self._refuse(epoch, refusal)
            cadence.note_stray(epoch, refusal, now_s)
            self._restart_if_all_went_back(cadence, now_s)
            return
        else:
            self._take_late(epoch, tick)
            if self._was_punctual(tick, now_s):
                cadence.misses = 0
        cadence.note(tick, now_s)
        if is_awaited:
            self._roster.expect(cadence, self._closed)
        if name == self._base_name:
            self._base_arrivals.append((tick, now_s))

    def _gather(self, epoch: Epoch, tick: int, now_s: float) -> bool:
        group = self._open.get(tick)
        if group is None:
            group = self._open[tick] = _Gathering(now_s, self._hurry and self._pace.is_real_time(tick, now_s))
            insort(self._open_ticks, tick)
        if rival := group.epochs.get(epoch.receiver):
            if abs(epoch.time_ns - tick * TICK_NS) < abs(rival.time_ns - tick * TICK_NS):
                group.epochs[epoch.receiver], epoch, rival = epoch, rival, epoch
            self._refuse(epoch, kinds.REPEATED_EPOCHS if epoch.time_ns == rival.time_ns else kinds.EPOCHS_TOO_FAST)
            return False
        group.epochs[epoch.receiver] = epoch
        self.waiting, group.last_s = self.waiting + 1, now_s
        if now_s < group.first_user_s and epoch.receiver != self._base_name:
            group.first_user_s = now_s
        return True

    def _refusal(self, epoch: Epoch, tick: int, cadence: Cadence) -> str:
        """Why an epoch whose time has been closed is of no use, if it is not."""
        if tick in cadence.seen:
            return kinds.REPEATED_EPOCHS
        if epoch.receiver == self._base_name:
            oldest = self._bases[-1][0] + 1 if self._bases else NEVER
        else:
            oldest = self._bases[0][0] if len(self._bases) == HISTORY_EPOCHS else NEVER
        if len(cadence.seen) == REMEMBERED_EPOCHS:
            oldest = max(oldest, min(cadence.seen))
        return kinds.EPOCHS_TOO_OLD if tick < max(oldest, self._closed - HISTORY_TICKS) else ""

    def _refuse(self, epoch: Epoch, why: str) -> None:
        name = epoch.receiver
        if why == kinds.REPEATED_EPOCHS:
            self._notices.count(why)
            return
        self._slips.keep(epoch)
        advice = {
            kinds.EPOCHS_TOO_OLD: (
                f"{name} sent an epoch too far behind the site's time to be used. Check its clock and its link."
            ),
            kinds.EPOCHS_TOO_FAST: f"{name} measures faster than 20 Hz. One epoch in each 50 ms is used.",
            kinds.EPOCHS_AHEAD: (
                f"{name} is ahead of the site's time, and its epochs could be held no longer. Check its clock."
            ),
        }
        self._notices.warn(why, advice[why])

    def _take_late(self, epoch: Epoch, tick: int) -> None:
        self._notices.count(kinds.LATE_EPOCHS)
        if epoch.receiver == self._base_name:
            self._bases.append((tick, self._slips.restore(epoch)))
            self._ready.append(NetworkEpoch(self._closed * TICK_NS, self._bases[-1][1], ()))
        else:
            self._late.setdefault(tick, {})[epoch.receiver] = epoch

    def _was_punctual(self, tick: int, now_s: float) -> bool:
        """Whether an epoch that missed its group would have made it, had it been waited for."""
        at = bisect_left(self._waits, tick, key=_tick)
        return at < len(self._waits) and now_s <= self._waits[at][1]

    def _restart_if_all_went_back(self, stray: Cadence, now_s: float) -> None:
        if len(stray.strays) < RESTART_EPOCHS or now_s - stray.fresh_s < RESTART_S:
            return
        back_s = (self._closed - self._site_clock(now_s)) / TICKS_PER_S
        if back_s > RESTART_S:
            self._notices.warn(kinds.TIME_RESTARTS, f"The site's time went back {back_s:.0f} s. Starting over.")
            self._release_late()
            self._notices.count(kinds.EPOCHS_AHEAD, self.waiting)
            ready, strays = self._ready, [pair for cadence in self._cadences.values() for pair in cadence.strays]
            self._start()
            self._ready, self._settled_s = ready, now_s + self._deadline_s
            for epoch, refusal in strays:
                self._notices.count(refusal, -1)
                self._admit(epoch, now_s)

    # Letting groups out

    def _site_clock(self, now_s: float) -> float:
        base = self._cadences.get(self._base_name)
        return site_clock(base, (cadence for cadence in self._cadences.values() if cadence is not base), now_s)

    def _close_those_ready(self, now_s: float, by_deadline: bool) -> None:
        """Close up to the newest group that is ready, and that the site's clock has reached."""
        limit = self._base_catching_up(now_s)
        if not by_deadline:
            limit = min(limit, self._roster.first_due)
        candidates = self._open_ticks[: bisect_left(self._open_ticks, limit)]
        ready = [tick for tick in candidates if self._is_ready(tick, now_s)]
        if not ready:
            return
        clock, deadline_ticks = self._site_clock(now_s), self._deadline_s * TICKS_PER_S
        for tick in reversed(ready):
            group = self._open[tick]
            if tick > clock + (QUICKEST_LEAD_S * TICKS_PER_S if group.hurried else deadline_ticks):
                group.premature = True
            elif tick < self._roster.first_due or not group.premature or tick <= clock - deadline_ticks:
                self._close_through(tick, now_s)
                return

    def _is_ready(self, tick: int, now_s: float) -> bool:
        group = self._open[tick]
        if group.first_user_s < inf:
            return tick < self._roster.first_due or now_s >= self._wait_ends_s(group)
        if group.hurried and self._serves_base:
            return len(self._cadences) == 1 or now_s - group.opened_s >= self._deadline_s
        return now_s - max(group.opened_s, self._users_served_s) >= BASE_ALONE_S

    def _wait_ends_s(self, group: _Gathering) -> float:
        if group.hurried and group.first_user_s < inf:
            return min(group.last_s + QUIET_S, group.first_user_s + BURST_S)
        return group.first_user_s + self._deadline_s

    def _base_catching_up(self, now_s: float) -> float:
        """The base's next tick if it is coming much faster than real time, and so is worth waiting for."""
        base = self._cadences.get(self._base_name)
        if base is None or len(self._base_arrivals) < 2:
            return inf
        (first, first_s), (last, last_s) = self._base_arrivals[0], self._base_arrivals[-1]
        racing = (last - first) / TICKS_PER_S > 2 * (now_s - first_s) + self._deadline_s
        flowing = now_s - last_s < 2 * self._deadline_s + (last_s - first_s) / (len(self._base_arrivals) - 1)
        return base.newest + base.period if racing and flowing and last > self._closed - HISTORY_TICKS else inf

    def _close_through(self, last: int, now_s: float = -inf) -> None:
        self._release_late()
        count = bisect_right(self._open_ticks, last)
        if not count:
            return
        for tick in self._open_ticks[:count]:
            group = self._open.pop(tick)
            self.waiting -= len(group.epochs)
            if base := group.epochs.pop(self._base_name, None):
                self._bases.append((tick, self._slips.restore(base)))
            if group.epochs:
                self._users_served_s = now_s
            self._waits.append((tick, self._wait_ends_s(group)))
            self._release(tick, group.epochs, late=False)
            self._closed = tick
        del self._open_ticks[:count]
        self._roster.give_up_through(self._closed)

    def _release_late(self) -> None:
        if self._late:
            for tick in sorted(self._late):
                self._release(tick, self._late.pop(tick), late=True)

    def _release(self, tick: int, users: dict[str, Epoch], late: bool) -> None:
        at = bisect_right(self._bases, tick, key=_tick)
        ordered = tuple(self._slips.restore(users[name]) for name in sorted(users))
        self._ready.append(NetworkEpoch(tick * TICK_NS, self._bases[at - 1][1] if at else None, ordered, late))

    # Staying bounded

    def _watch_wild_clocks(self, now_s: float) -> None:
        """Once a second, name the receivers that are far ahead, and in the end let go of their epochs."""
        if now_s - self._watched_s < 1.0:
            return
        self._watched_s = now_s
        for tick in [tick for tick, group in self._open.items() if now_s - group.opened_s > AHEAD_KEPT_S]:
            self._drop(tick)
        stuck = [tick for tick, group in self._open.items() if now_s - group.first_user_s > BASE_ALONE_S]
        if stuck and max(stuck) > self._site_clock(now_s):
            for name in self._open[max(stuck)].epochs:
                self._notices.warn(
                    kinds.SECONDS_WITH_CLOCK_AHEAD,
                    f"{name} is ahead of the site's time, so its epochs wait. Check its clock.",
                )

    def _make_room(self, now_s: float) -> None:
        furthest = self._open_ticks[-1]
        if furthest > self._site_clock(now_s) + AGREEMENT_TICKS:
            self._drop(furthest)
        else:
            self._close_through(self._open_ticks[0], now_s)

    def _drop(self, tick: int) -> None:
        self._open_ticks.remove(tick)
        for epoch in self._open.pop(tick).epochs.values():
            self.waiting -= 1
            self._refuse(epoch, kinds.EPOCHS_AHEAD)


def synchronize(epochs: Iterable[Epoch], base_name: str, notices: Notices) -> Iterator[NetworkEpoch]:
    """Group the epochs of a recording, which come in order of time."""
    synchronizer = Synchronizer(base_name, notices)
    for epoch in epochs:
        yield from synchronizer.push_in_order(epoch)
    yield from synchronizer.flush()
