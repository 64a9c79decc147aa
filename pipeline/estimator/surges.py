"""Trouble, such as a row of trees, outlasts the epochs in which it is plain to see."""

from math import exp

CALM = (1.0, 1.0)
FADING_S = 4.0
LOUDEST = 25.0
FAINTEST = 1.2


class Lingering:
    """What remains of a user's surges of code and phase noise. One epoch's may be chance, so it takes two in a row."""

    def __init__(self) -> None:
        self.factors = self._last = CALM

    def fade(self, interval_s: float) -> None:
        if self.factors != CALM:
            code, phase = (factor ** exp(-interval_s / FADING_S) for factor in self.factors)
            self.factors = code if code > FAINTEST else 1.0, phase if phase > FAINTEST else 1.0

    def note(self, surges: tuple[float, float]) -> None:
        """Once for each epoch."""
        if surges != CALM:
            code, phase = (
                max(old, min(*pair, LOUDEST)) for old, *pair in zip(self.factors, surges, self._last, strict=True)
            )
            self.factors = code, phase
        self._last = surges
