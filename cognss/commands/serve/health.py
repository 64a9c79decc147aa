"""Whether a site's users get differential positions, and if not, why. Both classes are told the time."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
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


class Demand:
    """Who sends data and gets no differential position for them."""

    def __init__(self) -> None:
        self._first_s: dict[str, float] = {}
        self._last_s: dict[str, float] = {}
        """By user: its first epoch since its last differential position, if it has sent one; and its newest."""
        self._refusals: dict[str, tuple[int, Solution]] = {}
        """By user that waits: the time of its first record since then, and its newest record."""
        self._served_s: dict[str, float] = {}
        self._served_before_s: dict[str, float] = {}
        """By user: its last differential position, and the one before."""
        self._dropped, self._first_drop_s, self._last_drop_s = 0, inf, -inf

    def ask(self, user: str, now_s: float) -> None:
        """An epoch of the user has come."""
        self._last_s[user] = now_s
        self._first_s.setdefault(user, now_s)

    def answer(self, solutions: Sequence[Solution], reference_is_sound: bool, now_s: float) -> None:
        """Nearly all records are served ones, and so those make no object and call nothing of ours."""
        good = _DIFFERENTIAL if reference_is_sound else frozenset()
        first_s, refusals, served_s, before_s = self._first_s, self._refusals, self._served_s, self._served_before_s
        for solution in solutions:
            user = solution.user
            if solution.status in good:
                first_s.pop(user, None)
                before_s[user], served_s[user] = served_s.get(user, now_s), now_s
                if refusals:
                    refusals.pop(user, None)
            elif user in first_s:
                refusals[user] = refusals[user][0] if user in refusals else solution.time_ns, solution
                if self._is_lasting(user):
                    served_s.pop(user, None)

    def excuse(self, user: str) -> None:
        for by_user in (self._first_s, self._last_s, self._refusals, self._served_s, self._served_before_s):
            by_user.pop(user, None)

    def unserved(self, now_s: float) -> dict[str, str]:
        """Each with the reason of its last record; empty if it has had none."""
        for user in [user for user in self._first_s if now_s - self._last_s[user] >= GONE_S]:
            del self._first_s[user]
            self._refusals.pop(user, None)
        lasting = filter(self._is_lasting, self._first_s)
        return {user: self._refusals[user][1].reason if user in self._refusals else "" for user in lasting}

    def serves_anybody(self, now_s: float) -> bool:
        """A user counts until it has missed two more positions."""
        return any(
            now_s <= last_s + min(max(2 * (last_s - self._served_before_s[user]), _LEAST_TURN_S), 2 * GONE_S)
            for user, last_s in self._served_s.items()
        )

    def _is_lasting(self, user: str) -> bool:
        """Data that are played fast last by their own time."""
        refusal = self._refusals.get(user)
        played_s = (refusal[1].time_ns - refusal[0]) / SECOND_NS if refusal else 0.0
        return max(self._last_s[user] - self._first_s[user], played_s) >= LASTING_S

    def is_overloaded(self, dropped: int, now_s: float) -> bool:
        """`dropped` counts the epochs that were shed so far."""
        if now_s - self._last_drop_s > LASTING_S:
            self._first_drop_s = inf
        if dropped > self._dropped:
            self._first_drop_s, self._last_drop_s = min(self._first_drop_s, now_s), now_s
        self._dropped = dropped
        return self._last_drop_s - self._first_drop_s >= LASTING_S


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
