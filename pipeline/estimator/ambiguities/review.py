"""Held integers are tested again at each epoch, a satellite at a time.

One more cycle on all of a satellite's bands looks like an error of its range. Far from the reference, a low satellite
has such errors, so it can be fixed one cycle off. No single phase is then an outlier, even when it has risen.
With p the wavelengths of its known phases and M as in `least_squares`, the other satellites put it

    pᵀ M y / pᵀ M p  cycles off,   with the variance  1 / pᵀ M p
"""

from math import sqrt

import numpy as np

from cognss.pipeline.arrays import Bools, Ints, Records
from cognss.pipeline.compiled import threaded
from cognss.pipeline.estimator.adjustment.batch import ALONE, Batch, stored_fit, user_rows
from cognss.pipeline.estimator.adjustment.least_squares import block_precision, weighted_residuals
from cognss.pipeline.estimator.adjustment.users import Adjustments
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.tracks import PHASE
from cognss.pipeline.parallel import in_parts

DISPUTED_CYCLES, DISPUTED_SIGMAS = 0.4, 1.7
"""Past both, the next integer fits about as well. Tuned on the recording `barcelona-51km`."""
SUSPECT_CYCLES = 0.3
"""A wrong integer pulls its neighbours' too, so all that are this far off go together."""
PATIENCE_S = 75.0
"""An error of an old base epoch ends with the next. With no patience, one band at 20 km loses 24% of its fixes."""


class Review:
    def __init__(self, fleet: Fleet) -> None:
        self._disputed_s = fleet.table(np.float64)

    def disputed(self, adjustments: Adjustments, chosen: Ints, receivers: Records) -> dict[int, Ints]:
        """By user, the tracks whose integers should be given up. Once for each epoch."""
        batch, disputed_s, slots = adjustments.batch, self._disputed_s.array, receivers["slot"][chosen]
        is_disputed, is_suspect = np.zeros(len(chosen), np.bool_), np.zeros(len(batch.rows), np.bool_)
        in_parts(_review, len(chosen), batch, chosen, is_disputed, is_suspect)
        disputed_s[slots] = (disputed_s[slots] + receivers["interval_s"][chosen]) * is_disputed
        found = {}
        for r in chosen[disputed_s[slots] >= PATIENCE_S].tolist():
            rows = adjustments.rows_of(r)
            found[r] = rows["track"][is_suspect[batch.users["start"][r] :][: len(rows)]]
        return found


@threaded
def _review(first: int, last: int, batch: Batch, chosen: Ints, is_disputed: Bools, is_suspect: Bools) -> None:
    """`is_disputed` is by chosen user, and `is_suspect` by row."""
    for k in range(first, last):
        rows, fit = user_rows(batch, chosen[k]), stored_fit(batch, chosen[k], ALONE)
        residuals, pattern = weighted_residuals(fit, fit.values_m)[0], np.zeros(len(rows))
        for block in range(len(fit.weights.edges) - 1):
            score = 0.0
            for i in range(fit.weights.edges[block], fit.weights.edges[block + 1]):
                pattern[i] = rows[i].wavelength_m * (rows[i].kind == PHASE and not rows[i].floating)
                score += pattern[i] * residuals[i]
            precision = block_precision(fit, block, pattern)
            if precision > 1 and abs(score) > SUSPECT_CYCLES * precision:
                is_disputed[k] |= abs(score) > max(DISPUTED_CYCLES * precision, DISPUTED_SIGMAS * sqrt(precision))
                for i in range(fit.weights.edges[block], fit.weights.edges[block + 1]):
                    is_suspect[batch.users[chosen[k]].start + i] = True
