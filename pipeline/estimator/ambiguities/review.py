"""Held integers are tested again at each epoch, a satellite at a time.

One more cycle on all of a satellite's bands looks like an error of its range. Far from the reference, a low satellite
has such errors, so it can be fixed one cycle off. No single phase is then an outlier, even when it has risen.
With p the wavelengths of its known phases and M as in `least_squares`, the other satellites put it

    pᵀ M y / pᵀ M p  cycles off,   with the variance  1 / pᵀ M p
"""

from math import sqrt

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.adjustment.least_squares import Fit, block_precision, weighted_residuals
from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.tracks import PHASE

DISPUTED_CYCLES, DISPUTED_SIGMAS = 0.4, 1.7
"""Past both, the next integer fits about as well. Tuned on the recording `barcelona-51km`."""
SUSPECT_CYCLES = 0.3
"""A wrong integer pulls its neighbours' too, so all that are this far off go together."""
PATIENCE_S = 75.0
"""An error of an old base epoch ends with the next. With no patience, one band at 20 km loses 24% of its fixes."""


class Review:
    def __init__(self, fleet: Fleet) -> None:
        self._disputed_s = fleet.table(np.float64)

    def disputed(self, slot: int, adjustment: Adjustment, interval_s: float) -> Ints:
        """The tracks whose integers should be given up. Once for each epoch."""
        return _disputed(adjustment.rows, adjustment.alone.fit, self._disputed_s.array, slot, interval_s)


@compiled
def _disputed(rows: Records, fit: Fit, disputed_s: Floats, slot: int, interval_s: float) -> Ints:
    residuals, pattern = weighted_residuals(fit, fit.values_m)[0], np.zeros(len(rows))
    suspects, count, is_disputed = np.empty(len(rows), np.int64), 0, False
    for block in range(len(fit.blocks) - 1):
        score = 0.0
        for i in range(fit.blocks[block], fit.blocks[block + 1]):
            pattern[i] = rows[i].wavelength_m * (rows[i].kind == PHASE and not rows[i].floating)
            score += pattern[i] * residuals[i]
        precision = block_precision(fit, block, pattern)
        if precision > 1 and abs(score) > SUSPECT_CYCLES * precision:
            is_disputed |= abs(score) > max(DISPUTED_CYCLES * precision, DISPUTED_SIGMAS * sqrt(precision))
            for i in range(fit.blocks[block], fit.blocks[block + 1]):
                suspects[count], count = rows[i].track, count + 1
    disputed_s[slot] = disputed_s[slot] + interval_s if is_disputed else 0.0
    return suspects[: count if disputed_s[slot] >= PATIENCE_S else 0]
