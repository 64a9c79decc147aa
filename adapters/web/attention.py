"""Whether anybody looks at a site's page, and at which receivers. Work that only the page needs waits for that."""

from collections.abc import Callable, Iterable, Mapping
from math import inf
from time import monotonic
from typing import Any

LAPSE_S = 10.0
"""A page asks every second, and waits 4 s for an answer."""
MOST_RECEIVERS = 16
"""Each browser shows one. Any more displace the one that was asked for longest ago."""
_SNAPSHOT_LIFE_S_PER_ROVER = 0.001
"""A rover's row takes about 35 µs, so snapshots take under 4% of a core."""


def snapshot_life_s(sites: Iterable[Mapping[str, Any]]) -> float:
    """How long these snapshots must serve before new ones are made."""
    return _SNAPSHOT_LIFE_S_PER_ROVER * sum(len(site["users"]) for site in sites)


class Attention:
    """For the event loop only."""

    def __init__(self, clock: Callable[[], float] = monotonic) -> None:
        self._clock, self._noted_s = clock, -inf
        self._receivers_s: dict[str, float] = {}

    def note(self, *receivers: str) -> None:
        self._noted_s = self._clock()
        for name in receivers:
            self._receivers_s.pop(name, None)
            self._receivers_s[name] = self._noted_s
        self._receivers_s = dict(list(self._receivers_s.items())[-MOST_RECEIVERS:])

    def receivers(self) -> frozenset[str] | None:
        """None if nobody looks at all."""
        since_s = self._clock() - LAPSE_S
        if self._noted_s < since_s:
            return None
        return frozenset(name for name, noted_s in self._receivers_s.items() if noted_s >= since_s)
