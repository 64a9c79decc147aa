"""Held integers are tested again at each epoch, against their nearest rival.

One more cycle on all of a satellite's bands looks like an error of its range. Far from the reference, a low satellite
has such errors, so it can be fixed one cycle off. No single phase is then an outlier, even when it has risen.
With p the wavelengths of its known phases and M as in `least_squares`, the log odds of that rival are

    |pᵀ M y| − pᵀ M p / 2
"""

import numpy as np

from cognss.pipeline.arrays import Ints, Record, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.adjustment.least_squares import Fit, block_precision, weighted_residuals
from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.tracks import PHASE

LOG_ODDS_TO_RELEASE = 1.0
"""Above zero, so that a satellite which hardly shows either way keeps its integers."""
PATIENCE_S = 60.0
"""An error of an old base epoch ends with the next. With no patience, one band at 20 km loses a quarter of its fixes."""

_DOUBT = np.dtype([("satellite", np.int64), ("lasted_s", np.float64)])


class Review:
    def __init__(self, fleet: Fleet) -> None:
        self._doubts = fleet.table(_DOUBT)

    def outweighed(self, slot: int, adjustment: Adjustment, interval_s: float) -> Ints:
        """The tracks whose integers should be given up. Once for each epoch."""
        return _outweighed(adjustment.rows, adjustment.alone.fit, self._doubts.array[slot], interval_s)


@compiled
def _outweighed(rows: Records, fit: Fit, doubt: Record, interval_s: float) -> Ints:
    residuals, pattern = weighted_residuals(fit, fit.values_m)[0], np.zeros(len(rows))
    worst, best_odds = -1, LOG_ODDS_TO_RELEASE
    for block in range(len(fit.blocks) - 1):
        score = 0.0
        for i in range(fit.blocks[block], fit.blocks[block + 1]):
            pattern[i] = rows[i].wavelength_m * (rows[i].kind == PHASE and not rows[i].floating)
            score += pattern[i] * residuals[i]
        odds = abs(score) - block_precision(fit, block, pattern) / 2
        if odds > best_odds:
            worst, best_odds = block, odds
    if worst < 0:
        doubt["satellite"] = -1
        return np.arange(0)
    first, last = rows[fit.blocks[worst]], rows[fit.blocks[worst + 1] - 1]
    doubt["lasted_s"] = doubt["lasted_s"] + interval_s if first.satellite == doubt["satellite"] else 0.0
    doubt["satellite"] = first.satellite
    return np.arange(first.track, last.track + 1 if doubt["lasted_s"] >= PATIENCE_S else 0)
