"""Whether a site's users get differential positions, and if not, why. Both classes are told the time."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from cognss.adapters.web.figures import Trouble
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.solution import Solution, Status

LASTING_S = 10.0
"""Longer than a bridge or a reconnection takes, and short enough to be seen before the first telephone call."""
GONE_S = 60.0
"""A user that has been silent so long is no longer waiting for anything."""
ROVERS = "+rovers"
"""The caster's clients, as one user. No receiver can have this name."""
_LEAST_TURN_S = 3.0
_DIFFERENTIAL = frozenset((Status.DGNSS, Status.FLOAT, Status.FIXED))


@dataclass(slots=True)
class _Wait:
    """Of one user, since its last differential position. Data that are played fast last by their own time."""

    first_s: float
    last_s: float
    first_ns: int = 0
    last_ns: int = 0
    reason: str = ""

    @property
    def is_lasting(self) -> bool:
        return max(self.last_s - self.first_s, (self.last_ns - self.first_ns) / SECOND_NS) >= LASTING_S


class Demand:
    """Who sends data and gets no differential position for them."""

    def __init__(self) -> None:
        self._waits: dict[str, _Wait] = {}
        self._served_s: dict[str, tuple[float, float]] = {}
        """By user: its last differential position, and when it will have missed two more."""
        self._dropped, self._overload = 0, _Wait(-inf, -inf)

    def ask(self, user: str, now_s: float) -> None:
        """An epoch of the user has come."""
        if wait := self._waits.get(user):
            wait.last_s = now_s
        else:
            self._waits[user] = _Wait(now_s, now_s)

    def answer(self, solutions: Sequence[Solution], reference_is_sound: bool, now_s: float) -> None:
        for solution in solutions:
            user = solution.user
            if reference_is_sound and solution.status in _DIFFERENTIAL:
                self._waits.pop(user, None)
                interval_s = now_s - self._served_s.get(user, (now_s,))[0]
                self._served_s[user] = now_s, now_s + min(max(2 * interval_s, _LEAST_TURN_S), 2 * GONE_S)
            elif wait := self._waits.get(user):
                wait.first_ns, wait.last_ns = wait.first_ns or solution.time_ns, solution.time_ns
                wait.reason = solution.reason
                if wait.is_lasting:
                    self._served_s.pop(user, None)

    def excuse(self, user: str) -> None:
        self._waits.pop(user, None)
        self._served_s.pop(user, None)

    def unserved(self, now_s: float) -> dict[str, str]:
        """Each with the reason of its last record; empty if it has had none."""
        self._waits = {user: wait for user, wait in self._waits.items() if now_s - wait.last_s < GONE_S}
        return {user: wait.reason for user, wait in self._waits.items() if wait.is_lasting}

    def serves_anybody(self, now_s: float) -> bool:
        return any(now_s <= until_s for _, until_s in self._served_s.values())

    def is_overloaded(self, dropped: int, now_s: float) -> bool:
        """`dropped` counts the epochs that were shed so far."""
        if now_s - self._overload.last_s > LASTING_S:
            self._overload = _Wait(inf, -inf)
        if dropped > self._dropped:
            self._overload = _Wait(min(self._overload.first_s, now_s), now_s)
        self._dropped = dropped
        return self._overload.is_lasting


class Symptoms(NamedTuple):
    """What else is known of a site at one moment. Texts are empty where nothing is wrong."""

    ephemerides: str
    base: str
    reference: str
    without_epochs: Mapping[str, str]
    """By user: why its bytes give none."""


def diagnose(unserved: Mapping[str, str], symptoms: Symptoms) -> Iterator[Trouble]:
    """The causes, for a site that serves nobody."""
    if symptoms.ephemerides:
        remedy = "Have a receiver send them (RTCM 1019, 1020, 1042, 1046, or UBX-RXM-SFRBX), or give --nav."
        yield Trouble("ephemerides", f"{symptoms.ephemerides}. {remedy}")
    if symptoms.base:
        yield Trouble("base", symptoms.base)
    if symptoms.ephemerides or symptoms.base:
        return
    reasons = Counter(filter(None, unserved.values()))
    if symptoms.reference and (reasons or ROVERS in unserved):
        remedy = "Check the base's antenna, and its position: --base-ecef, --base-llh, or its RTCM 1005 or 1006."
        yield Trouble("reference", f"{symptoms.reference}. {remedy}")
    elif reasons:
        remedy = "Check the users' antennas, --systems and --elevation-mask, and that the base tracks their signals."
        yield Trouble("users", f"no user has a differential position: {reasons.most_common(1)[0][0]}. {remedy}")
    elif unserved:
        remedy = "Check the receivers' clocks, and the counts of what was dropped."
        yield Trouble("input", f"epochs arrive, but none is solved. {remedy}")
    else:
        name, problem = next(iter(symptoms.without_epochs.items()))
        yield Trouble("input", f"no user's data give epochs. {name}: {problem}.")


def unserved_note(unserved: Mapping[str, str]) -> str:
    """For a site that serves others."""
    name, reason = min(unserved.items())
    others = f", nor have {len(unserved) - 1:,} others" * (len(unserved) > 1)
    return f"{name} has no differential position{f' ({reason})' * bool(reason)}{others}"
