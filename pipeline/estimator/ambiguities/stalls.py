"""Where a strong model fits no integers for long, one of its assumptions is wrong."""

import numpy as np

from cognss.pipeline.arrays import Ints
from cognss.pipeline.estimator.ambiguities.resolution import Resolution
from cognss.pipeline.estimator.ambiguities.validation import POOR_FIT
from cognss.pipeline.estimator.fleet import Fleet

STALL_S = 15.0
"""Tuned on the recording `laos`, which has 11 wrong fixes if nothing is done.

It takes three epochs at least, of the user and of the reference.
"""


class Stalls:
    def __init__(self, fleet: Fleet) -> None:
        self._stalled_s = fleet.table(np.float64)

    def end(self, slots: Ints) -> None:
        """These have integers."""
        self._stalled_s.array[slots] = 0.0

    def is_due(self, slot: int, resolution: Resolution, interval_s: float, reference_interval_s: float) -> bool:
        """Whether it is time to try other assumptions. Once for each epoch."""
        stalled_s = self._stalled_s.array
        if resolution.attempt.misfit > POOR_FIT and not resolution.adjustment.phases.fixed:
            stalled_s[slot] += interval_s * STALL_S / max(3 * interval_s, 3 * reference_interval_s, STALL_S)
            if stalled_s[slot] >= STALL_S:
                stalled_s[slot] = 0.0
                return True
        return False
