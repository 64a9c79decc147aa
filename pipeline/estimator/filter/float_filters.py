"""Each user's information filter from epoch to epoch."""

from dataclasses import dataclass, field
from math import exp
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Records
from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.filter.information import Normals, Update, forget, no_memory, release_datum
from cognss.pipeline.estimator.filter.long_run import Weights, long_run_estimate
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.rows import IONOSPHERE
from cognss.pipeline.estimator.stochastic.atmosphere import ATMOSPHERE_TIME_S
from cognss.pipeline.estimator.stochastic.variance_components import renewal

MEMORY_S = 900.0
"""Errors that never average out, such as an antenna's, must not be believed away. The sky has turned 8° by then."""
PHASE_TIME_S = 100.0
"""How long a phase's errors last: the prior for multipath. Float ambiguities absorb them, so it cannot be learnt."""


class Noise(NamedTuple):
    phase_m: float
    code_correlation: Floats
    """See `NoiseModels.code_correlations`."""
    base_code_correlation: Floats


@dataclass(slots=True)
class _Filter:
    memory: Normals = field(default_factory=no_memory)
    marker_m: Floats = field(default_factory=lambda: np.zeros(3))
    """To which the memory's position refers."""
    datum: int = 0
    epochs: float = 0.0
    phase_weight: float = 0.0
    code_weight: float = 0.0
    """These three are sums over the memory, and fade with it."""
    is_new: bool = False

    def spread(self, kept: float, phase_weight: float, code_weight: float) -> tuple[float, float, float]:
        """The same three, such that the total weights stay, but all epochs have an equal say.

        A first epoch is worth a whole sample and later ones little, as errors last. But if it kept its say, its white
        noise would stay in the memory for minutes.
        """
        past_phase, past_code = kept * self.phase_weight, kept * self.code_weight
        self.epochs = kept * self.epochs + 1
        self.phase_weight, self.code_weight = past_phase + phase_weight, past_code + code_weight
        shortfall = max(self.code_weight / self.epochs - code_weight, 0.0)
        moved = shortfall / past_code if past_code else 0.0
        return kept * (1 - moved), phase_weight + moved * past_phase, code_weight + moved * past_code


class FloatFilters:
    def __init__(self, fleet: Fleet) -> None:
        self._filters = fleet.objects(_Filter)

    def memory(self, slot: int) -> Normals:
        return self._filters[slot].memory

    def clear(self, slot: int) -> None:
        state = self._filters[slot]
        state.memory, state.epochs, state.phase_weight, state.code_weight = no_memory(), 0.0, 0.0, 0.0

    def begin_anew(self, slot: int) -> None:
        """As `clear`, and the next epoch counts as a new user's first."""
        self.clear(slot)
        self._filters[slot].is_new = True

    def skip(self, slot: int) -> None:
        """An epoch that has nothing to add. Ambiguities that it does not carry on are gone."""
        self._filters[slot].is_new = False
        if len(self._filters[slot].memory.arcs):
            self.clear(slot)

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
        self, slot: int, update: Update, adjustment: Adjustment, at_rest: bool, interval_s: float, noise: Noise
    ) -> None:
        """Add an epoch, worth as much as the part of its errors that is new."""
        state = self._filters[slot]
        interval_s, state.is_new = MEMORY_S if state.is_new else interval_s, False
        kept = exp(-interval_s / MEMORY_S)
        own = renewal(interval_s, *noise.code_correlation.tolist())
        base = renewal(interval_s, *noise.base_code_correlation.tolist()) if adjustment.pool else own
        if update.rows is not None:
            weights = Weights(
                own, base, *(renewal(interval_s, 1.0, each) for each in (PHASE_TIME_S, ATMOSPHERE_TIME_S))
            )
            found = long_run_estimate(update.rows, adjustment.errors, adjustment.position_weight, weights)
            state.memory = update.remember_instead(kept, *found, at_rest)
            return
        ionosphere_m2 = adjustment.errors.item(IONOSPHERE) ** 2
        share = ionosphere_m2 / (ionosphere_m2 + noise.phase_m**2)
        phase_weight = renewal(interval_s, 1.0, PHASE_TIME_S + (ATMOSPHERE_TIME_S - PHASE_TIME_S) * share)
        code_weight = 1 / ((1 - update.base_share) / own + update.base_share / base)
        weighting = kept, phase_weight, code_weight
        # A pool's first epochs are its worst. For a user alone, spreading gives a cold start on `rosalia` a wrong fix.
        state.memory = update.remember(*(state.spread(*weighting) if adjustment.pool else weighting), at_rest)
