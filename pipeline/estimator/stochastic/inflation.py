"""Variance inflation. Trouble, such as a row of trees, outlasts the epochs in which it is plain to see.

Without this, simulated users under trees and with useless phases fix wrongly (tests/estimator). The constants are
tuned on those.
"""

from math import exp

from cognss.pipeline.arrays import Records
from cognss.pipeline.compiled import compiled

Factors = tuple[float, float]
"""On the variances of code and phase."""

NO_INFLATION: Factors = (1.0, 1.0)
FADING_S = 4.0
SMALLEST_FACTOR, LARGEST_FACTOR = 1.2, 25.0


class Inflation:
    """What remains of one user's variance factors. One epoch's may be chance, so it takes two in a row."""

    def __init__(self) -> None:
        self._lasting = self._last = NO_INFLATION

    def factors(self, seen: Factors, interval_s: float) -> Factors:
        """Those to apply now, where this epoch alone shows `seen`."""
        if self._lasting == NO_INFLATION:
            return seen
        code, phase = self._faded(interval_s)
        return max(seen[0], code), max(seen[1], phase)

    def note(self, seen: Factors, interval_s: float) -> None:
        """Once for each epoch."""
        if seen != NO_INFLATION or self._lasting != NO_INFLATION:
            triples = zip(self._faded(interval_s), seen, self._last, strict=True)
            code, phase = (max(old, min(*pair, LARGEST_FACTOR)) for old, *pair in triples)
            self._lasting = code, phase
        self._last = seen

    def _faded(self, interval_s: float) -> Factors:
        code, phase = (factor ** exp(-interval_s / FADING_S) for factor in self._lasting)
        return code if code > SMALLEST_FACTOR else 1.0, phase if phase > SMALLEST_FACTOR else 1.0


@compiled
def inflate(rows: Records, code_factor: float, phase_factor: float) -> None:
    """Raise the user's own variances so that each kind's total grows by its factor."""
    factors = (code_factor, phase_factor)
    for row in rows:
        row.variance_m2 += (factors[row.kind] - 1) * (row.variance_m2 + row.base_variance_m2)
        row.excess_m2 = 0.0
