"""Each user's information filter from epoch to epoch."""

from dataclasses import dataclass, field
from math import exp

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Records
from cognss.pipeline.estimator.filter.information import Normals, Update, forget, no_memory, release_datum
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.stochastic.atmosphere import ATMOSPHERE_TIME_S
from cognss.pipeline.estimator.stochastic.variance_components import renewal

MEMORY_S = 900.0
"""Errors that never average out, such as an antenna's, must not be believed away. The sky has turned 8° by then."""
PHASE_TIME_S = 100.0
"""How long a phase's errors last: the prior for multipath. Float ambiguities absorb them, so it cannot be learnt."""


@dataclass(slots=True)
class _Filter:
    memory: Normals = field(default_factory=no_memory)
    marker_m: Floats = field(default_factory=lambda: np.zeros(3))
    """To which the memory's position refers."""
    datum: int = 0


class FloatFilters:
    def __init__(self, fleet: Fleet) -> None:
        self._filters = fleet.objects(_Filter)

    def memory(self, slot: int) -> Normals:
        return self._filters[slot].memory

    def clear(self, slot: int) -> None:
        self._filters[slot].memory = no_memory()

    def move(self, slot: int, marker_m: Floats, datum: int) -> None:
        """Refer a remembered position to this epoch's linearization point. It does not outlast its datum."""
        state = self._filters[slot]
        matrix, right, _ = state.memory
        right -= matrix[:, :3] @ (marker_m - state.marker_m)
        for axis in range(3 if datum != state.datum else 0):
            forget(matrix, right, axis)
        state.marker_m, state.datum = marker_m, datum

    def change_pivots(self, slot: int, tracks: Records, repivoted: Bools) -> None:
        memory = self._filters[slot].memory
        for group in set(tracks["group"][repivoted].tolist()) if len(memory.arcs) else ():
            release_datum(memory, tracks["arc"][tracks["group"] == group])

    def take(
        self,
        slot: int,
        update: Update | None,
        at_rest: bool,
        interval_s: float,
        ionosphere_share: float,
        code_correlations: tuple[Floats, Floats],
    ) -> None:
        """Add an epoch, worth as much as the part of its errors that is new.

        `ionosphere_share` is that of the phase's variance. The correlations are the user's and the reference's.
        """
        if update is None:
            if len(self._filters[slot].memory.arcs):
                self.clear(slot)
            return
        phase_weight = renewal(interval_s, 1.0, PHASE_TIME_S + (ATMOSPHERE_TIME_S - PHASE_TIME_S) * ionosphere_share)
        own, base = (1 / renewal(interval_s, *correlation.tolist()) for correlation in code_correlations)
        code_weight = 1 / (own + update.base_share * (base - own))
        self._filters[slot].memory = update.remember(exp(-interval_s / MEMORY_S), phase_weight, code_weight, at_rest)
