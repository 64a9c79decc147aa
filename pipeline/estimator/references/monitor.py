"""How far a reference station's antenna has moved, by its own measurements.

Unbroken carriers show a move to a centimetre. Across a break only the code can, to metres: most of a single-point
position's error lasts for minutes, and so cancels between before and after.
"""

from math import exp

import numpy as np

from cognss.pipeline.arrays import Floats
from cognss.pipeline.estimator.references.drift import Motion
from cognss.pipeline.estimator.single import SinglePoint
from cognss.pipeline.gpstime import SECOND_NS

CODE_PERIOD_S, WATCH_S = 10.0, 30.0
"""The code is solved this often, to save time; and at every epoch for this long after a break."""
USUAL_MEMORY_S, LASTING_S = 120.0, 900.0
"""The single-point position is averaged over the first. After the second its error is a new one."""
PASSING_SHARE, MOVE_CHI_SQUARED = 0.15, 30.0
"""The share of its variance that does not last. With these, no break put into the recordings is taken for a move."""


def chi_squared(shift_m: Floats, covariance_m2: Floats) -> float:
    return float(shift_m @ np.linalg.solve(covariance_m2, shift_m))


class Monitor:
    def __init__(self) -> None:
        self.carrier_shift_m, self.code_shift_m = np.zeros(3), np.zeros(3)
        """In ECEF, since this monitor began."""
        self.crept_m = 0.0
        """A slow move, of which the carriers show only a part."""
        self.broken_ns = 0
        """When the carriers last failed to show where the antenna went."""
        self._usual_m: Floats | None = None
        self._scatter_m2 = np.zeros((3, 3))
        self._since_break_m = np.zeros(3)
        self._samples = self._samples_since_break = self._usual_ns = self._solved_ns = 0

    def note_carriers(self, motion: Motion, time_ns: int) -> None:
        self.carrier_shift_m = self.carrier_shift_m + motion.step_m
        self.crept_m += motion.creep_m
        if not motion.continuous and self._usual_m is not None:
            self.broken_ns = time_ns

    def wants_code(self, time_ns: int) -> bool:
        return self._is_watching(time_ns) or time_ns - self._solved_ns >= CODE_PERIOD_S * SECOND_NS

    def note_code(self, own: SinglePoint, time_ns: int) -> None:
        position_m, self._solved_ns = own.antenna_m - self.carrier_shift_m, time_ns
        if self._usual_m is not None and self._is_watching(time_ns) and self._has_moved(position_m, own, time_ns):
            return
        usual_m = position_m if self._usual_m is None else self._usual_m
        self._samples += 1
        share = max(1 / self._samples, 1 - exp((self._usual_ns - time_ns) / SECOND_NS / USUAL_MEMORY_S))
        self._scatter_m2 += share * (np.outer(position_m - usual_m, position_m - usual_m) - self._scatter_m2)
        self._usual_m, self._usual_ns, self._samples_since_break = usual_m + share * (position_m - usual_m), time_ns, 0

    def _is_watching(self, time_ns: int) -> bool:
        return bool(self.code_shift_m.any()) or time_ns - self.broken_ns <= WATCH_S * SECOND_NS

    def _has_moved(self, position_m: Floats, own: SinglePoint, time_ns: int) -> bool:
        """Or may have: the usual position is left alone while a break is fresh."""
        assert self._usual_m is not None
        lost_share = min((time_ns - self._usual_ns) / SECOND_NS / LASTING_S, 1.0)
        passing_m2 = PASSING_SHARE * (1 + 1 / self._samples) * own.covariance_m2 + 2 * self._scatter_m2
        if chi_squared(position_m - self._since_break_m, passing_m2) > MOVE_CHI_SQUARED:
            self._samples_since_break = 0
        self._samples_since_break = min(self._samples_since_break + 1, round(WATCH_S))
        self._since_break_m += (position_m - self._since_break_m) / self._samples_since_break
        shift_m = self._since_break_m - self._usual_m
        if chi_squared(shift_m, passing_m2 + 2 * lost_share * own.covariance_m2) > MOVE_CHI_SQUARED:
            self.code_shift_m = shift_m
        elif np.linalg.norm(shift_m) < np.linalg.norm(self.code_shift_m) / 2:
            self.code_shift_m = np.zeros(3)
        # A receiver without carriers is always at a break, and must go on learning.
        return bool(self.code_shift_m.any()) or time_ns - self._usual_ns < WATCH_S * SECOND_NS
