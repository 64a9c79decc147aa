"""Variance inflation. Trouble, such as a row of trees, outlasts the epochs in which it is plain to see.

Without this, simulated users under trees and with useless phases fix wrongly (tests/estimator). The constants are
tuned on those.
"""

from math import log

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.fleet import Fleet

FADING_S = 4.0
SMALLEST_FACTOR, LARGEST_FACTOR = 1.2, 25.0


class Inflations:
    """What remains of each user's variance factors. One epoch's may be chance, so it takes two in a row.

    Factors are users × 2, on the variances of code and phase. They are kept as logarithms.
    """

    def __init__(self, fleet: Fleet) -> None:
        self._lasting, self._last = fleet.table(np.float64, 2), fleet.table(np.float64, 2)

    def factors(self, slots: Ints, seen: Floats, intervals_s: Floats) -> Floats:
        """Those to apply now, where this epoch alone shows `seen`."""
        return np.maximum(seen, np.exp(self._faded(slots, intervals_s)))

    def note(self, slots: Ints, seen: Floats, intervals_s: Floats) -> None:
        """Once for each epoch."""
        now = np.log(np.minimum(seen, LARGEST_FACTOR))
        twice = np.minimum(now, self._last.array[slots])
        self._lasting.array[slots], self._last.array[slots] = np.maximum(self._faded(slots, intervals_s), twice), now

    def _faded(self, slots: Ints, intervals_s: Floats) -> Floats:
        faded: Floats = self._lasting.array[slots]
        if np.count_nonzero(faded):
            faded *= np.exp(-intervals_s / FADING_S)[:, None]
            faded[faded <= log(SMALLEST_FACTOR)] = 0.0
        return faded


@compiled
def inflate(rows: Records, code_factor: float, phase_factor: float) -> None:
    """Raise the user's own variances so that each kind's total grows by its factor."""
    factors = (code_factor, phase_factor)
    for row in rows:
        row.variance_m2 += (factors[row.kind] - 1) * (row.variance_m2 + row.base_variance_m2)
        row.excess_m2 = 0.0
