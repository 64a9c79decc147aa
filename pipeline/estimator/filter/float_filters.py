"""Each user's information filter from epoch to epoch."""

from dataclasses import dataclass, field
from math import exp
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints, Records
from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.filter.information import Normals, Update, forget, no_memory, release_datum
from cognss.pipeline.estimator.filter.lasting import Lasting
from cognss.pipeline.estimator.filter.long_run import Weights, long_run_estimate
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.rows import IONOSPHERE
from cognss.pipeline.estimator.stochastic.atmosphere import ATMOSPHERE_TIME_S
from cognss.pipeline.estimator.stochastic.variance_components import renewal

MEMORY_S = 900.0
"""Errors that never average out, such as an antenna's, must not be believed away. The sky has turned 8° by then."""
PHASE_TIME_S = 100.0
"""How long a phase's errors last: the prior for multipath. Float ambiguities absorb them, so it cannot be learnt."""


class Correlations(NamedTuple):
    """Of the codes' errors in time. See `NoiseModels.code_correlations`."""

    own: Floats
    base: Floats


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
    codes: float = 0.0
    """The same as `code_weight`, but kept by every kind of update."""
    base_share: float = 0.0
    """See `Update`; that of the last epoch."""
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
        self._filters, self._is_in_use = fleet.objects(_Filter), fleet.table(np.bool_)

    def memory(self, slot: int) -> Normals:
        return self._filters[slot].memory

    def clear(self, slot: int) -> None:
        state = self._filters[slot]
        state.memory, state.epochs, state.phase_weight, state.code_weight = no_memory(), 0.0, 0.0, 0.0
        state.codes = 0.0

    def begin_anew(self, slot: int) -> None:
        """As `clear`, and the next epoch counts as a new user's first."""
        self.clear(slot)
        self._filters[slot].is_new = self._is_in_use.array[slot] = True

    def skip(self, slots: Ints) -> None:
        """An epoch that has nothing to add. Ambiguities that it does not carry on are gone."""
        for slot in slots[self._is_in_use.array[slots]].tolist():
            self._filters[slot].is_new = self._is_in_use.array[slot] = False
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

    def forget_arcs(self, slot: int, arcs: Ints) -> None:
        matrix, right, remembered = self._filters[slot].memory
        for at in np.flatnonzero(np.isin(remembered, arcs)).tolist():
            forget(matrix, right, 3 + at)

    def lasting(self, slot: int, interval_s: float, correlations: Correlations) -> Lasting:
        state = self._filters[slot]
        return Lasting(_code_weights(state.base_share, interval_s, correlations)[2], state.codes)

    def take(
        self,
        slot: int,
        update: Update,
        adjustment: Adjustment,
        at_rest: bool,
        interval_s: float,
        correlations: Correlations,
        phase_m: float,
    ) -> None:
        """Add an epoch, worth as much as the part of its errors that is new."""
        state = self._filters[slot]
        interval_s, state.is_new = MEMORY_S if state.is_new else interval_s, False
        kept, self._is_in_use.array[slot] = exp(-interval_s / MEMORY_S), True
        own, base, code_weight = _code_weights(update.base_share, interval_s, correlations)
        base = base if adjustment.pool else own
        state.codes, state.base_share = kept * state.codes + code_weight, update.base_share
        if update.rows is not None:
            weights = Weights(
                own, base, *(renewal(interval_s, 1.0, each) for each in (PHASE_TIME_S, ATMOSPHERE_TIME_S))
            )
            found = long_run_estimate(update.rows, adjustment.errors, adjustment.position_weight, weights)
            state.memory = update.remember_instead(kept, *found, at_rest)
            return
        ionosphere_m2 = adjustment.errors.item(IONOSPHERE) ** 2
        share = ionosphere_m2 / (ionosphere_m2 + phase_m**2)
        phase_weight = renewal(interval_s, 1.0, PHASE_TIME_S + (ATMOSPHERE_TIME_S - PHASE_TIME_S) * share)
        state.memory = update.remember(*state.spread(kept, phase_weight, code_weight), at_rest)


def _code_weights(base_share: float, interval_s: float, correlations: Correlations) -> tuple[float, float, float]:
    """The share that is new of the user's code errors, of the base's, and of the position that both give."""
    own, base = (renewal(interval_s, *each.tolist()) for each in correlations)
    return own, base, 1 / ((1 - base_share) / own + base_share / base)
