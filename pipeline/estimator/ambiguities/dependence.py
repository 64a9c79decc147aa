"""Whose integers each user has leant on. A fix is only as sure as those, and goes when they go."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cognss.pipeline.arrays import Floats
from cognss.pipeline.estimator.fleet import Fleet

NEIGHBOURHOOD_M = 1000.0
"""Helpers within this, or within twice the distance of the nearest, are taken to have had an equal say."""
FATAL_SHARE = 1 / 3
"""The others would have outvoted fewer wrong helpers than this, and the test of each against the pool found them."""


@dataclass(slots=True)
class _Support:
    helpers: frozenset[int] = frozenset()
    withdrawn: int = 0


def nearest_helpers(place_m: Floats, helpers_m: Floats, slots: list[int]) -> frozenset[int]:
    distances_m = np.linalg.norm(helpers_m - place_m, axis=1)
    near = distances_m <= max(2 * distances_m.min(initial=np.inf), NEIGHBOURHOOD_M)
    return frozenset(np.compress(near, slots).tolist())


class Dependence:
    def __init__(self, fleet: Fleet) -> None:
        self._supports = fleet.objects(_Support)

    def lean(self, slot: int, helpers: frozenset[int]) -> None:
        self._supports[slot] = _Support(helpers)

    def helpers_of(self, slot: int) -> frozenset[int]:
        return self._supports[slot].helpers

    def withdraw(self, slots: Iterable[int]) -> set[int]:
        """These fixes were wrong. Returns all users that must start again with them, however indirectly they leant."""
        gone = set(slots)
        released = set(gone)
        while gone:
            for slot in gone:
                self._supports[slot] = _Support()
            newly = set()
            for slot, support in enumerate(self._supports):
                support.withdrawn += len(gone & support.helpers)
                if support.helpers and support.withdrawn >= FATAL_SHARE * len(support.helpers):
                    newly.add(slot)
            gone = newly
            released |= newly
        return released
