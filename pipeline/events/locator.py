"""Matches the users' time marks with their solutions, as both come."""

from bisect import bisect_left, bisect_right, insort
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Literal

from cognss.pipeline import kinds
from cognss.pipeline.epoch import Epoch, TimeMark
from cognss.pipeline.events.event import NEIGHBOURS, Event, Node, event_at
from cognss.pipeline.notices import Notices
from cognss.pipeline.solution import Solution, Status

KEPT_EPOCHS = 64
"""A receiver reports a mark within an epoch or two, or within a second: 20 epochs at the highest rate."""
_COUNT_PERIOD = 65_536


@dataclass(slots=True)
class _User:
    nodes: deque[Node] = field(default_factory=lambda: deque(maxlen=KEPT_EPOCHS))
    waiting_ns: list[int] = field(default_factory=list)
    heard_ns: set[int] = field(default_factory=set)
    counts: dict[int, int] = field(default_factory=dict)
    """The last of each channel."""


class EventLocator:
    """Only the marks from `from_ns` to `until_ns` count."""

    def __init__(
        self, edge: Literal["falling", "rising", "both"], from_ns: int, until_ns: int, notices: Notices
    ) -> None:
        self._edge, self._from_ns, self._until_ns, self._notices = edge, from_ns, until_ns, notices
        self._users: defaultdict[str, _User] = defaultdict(_User)
        self._events: list[Event] = []

    def hear(self, epoch: Epoch) -> Epoch:
        for mark in epoch.marks:
            if self._from_ns <= mark.time_ns <= self._until_ns:
                self._hear(epoch.receiver, mark)
        return epoch

    def take(self, solutions: Sequence[Solution], instants_ns: Sequence[int]) -> None:
        """Each user's in order of time."""
        for solution, instant_ns in zip(solutions, instants_ns, strict=True):
            user = self._users[solution.user]
            if solution.status is not Status.NONE and not (user.nodes and instant_ns <= user.nodes[-1].instant_ns):
                user.nodes.append(Node(instant_ns, solution))
                if user.waiting_ns and len(user.nodes) >= NEIGHBOURS:
                    self._locate(solution.user, user.nodes[-NEIGHBOURS].instant_ns)

    def so_far(self) -> list[Event]:
        """In order of time, and numbered."""
        self._events.sort(key=attrgetter("time_ns", "user"))
        numbers: Counter[str] = Counter()
        for event in self._events:
            numbers[event.user] = event.number = numbers[event.user] + 1
        return self._events

    def finish(self) -> None:
        for name in self._users:
            self._locate(name, self._until_ns)

    def _hear(self, name: str, mark: TimeMark) -> None:
        user = self._users[name]
        if mark.rising is not None:
            if self._edge not in ("both", "rising" if mark.rising else "falling"):
                self._notices.count(kinds.EVENTS_OF_OTHER_EDGE)
                return
            step = (mark.count - user.counts.get(mark.channel, mark.count)) % _COUNT_PERIOD
            user.counts[mark.channel] = mark.count
            if 1 < step < _COUNT_PERIOD // 2:
                message = f"{name} counted more pulses than it timed, so some photographs may have no event."
                self._notices.warn(kinds.EVENTS_MISSED, message, step - 1)
        if mark.time_ns not in user.heard_ns:  # Files may overlap.
            user.heard_ns.add(mark.time_ns)
            insort(user.waiting_ns, mark.time_ns)

    def _locate(self, name: str, until_ns: int) -> None:
        user = self._users[name]
        due = bisect_right(user.waiting_ns, until_ns)
        nodes = list(user.nodes) if due else []
        for time_ns in user.waiting_ns[:due]:
            at = bisect_left(nodes, time_ns, key=attrgetter("instant_ns"))
            self._events.append(event := event_at(time_ns, name, nodes[:at][::-1], nodes[at:]))
            if event.status is Status.NONE:
                self._notices.count(kinds.EVENTS_WITHOUT_POSITION)
        del user.waiting_ns[:due]
