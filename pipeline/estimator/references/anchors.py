"""Users of known position: surveyed, or at rest and fixed. They witness the reference, and can stand in for it."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.linalg import norm

from cognss.pipeline.arrays import Floats
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.estimator.references.monitor import chi_squared
from cognss.pipeline.estimator.references.survey import SURVEY_ERROR_M, SURVEY_SPREAD_M2, Sighting
from cognss.pipeline.gpstime import SECOND_NS

KEPT_EPOCHS = 8
"""From these a stand-in learns its drift before it takes over."""
WIDEST_ANCHOR_M = 0.045
"""In 3D. That leaves its users 3 cm within the widest fix."""
AVERAGING_S = 1800.0
"""Three times as long as the atmosphere's errors last."""
DISAGREEING_CHI_SQUARED, DISAGREEING_EPOCHS = 16.0, 3
"""Of three degrees of freedom: one chance in 1,000, and several times in a row."""
OWN_MOVE_M = 0.3
"""The reference's carriers would have shown so sudden a move, and a slow one is seen earlier. So the user has moved."""
OWN_MOVE_EPOCHS = 60
"""So has one that stays alone in its disagreement."""
ERROR_PER_BASELINE = 2e-6
"""Of a fix, in 3D: Barcelona's users are 4 cm off at 20 km."""


@dataclass(slots=True)
class Anchor:
    surveyed: bool
    first_ns: int
    epochs: deque[Epoch] = field(default_factory=lambda: deque(maxlen=KEPT_EPOCHS))
    known: Sighting | None = None
    mean: Sighting | None = None
    """Of its fixes. That is better than `known`, as long as the reference has stood still."""
    shift_m: Floats = field(default_factory=lambda: np.zeros(3))
    """Of the last sighting from the known position."""
    disagreements: int = 0
    sighted: bool = False
    fixed: bool = False
    refuted: bool = False
    """While it stood in, the base showed its survey to be wrong."""
    _fixes: int = 0

    def is_surveyed_near(self, place_m: Floats, distance_m: float) -> bool:
        return bool(self.surveyed and self.known and self.sighted and norm(self.known.antenna_m - place_m) < distance_m)

    def survey(self, antenna_m: Floats) -> None:
        self.known = Sighting(antenna_m, SURVEY_ERROR_M**2 * np.eye(3))

    def note(self, sighting: Sighting | None, fix: Sighting | None) -> None:
        """`fix` is the user's position, if its integers are held."""
        self.fixed = fix is not None
        if sighting and self.known:
            self.shift_m, self.sighted = sighting.antenna_m - self.known.antenna_m, True
            spread_m2 = sighting.covariance_m2 + SURVEY_SPREAD_M2 + (not self.surveyed) * self.known.covariance_m2
            disagrees = chi_squared(self.shift_m, spread_m2) > DISAGREEING_CHI_SQUARED
            self.disagreements = self.disagreements + 1 if disagrees else 0
        if self.surveyed:
            return
        if self.disagreements and (norm(self.shift_m) > OWN_MOVE_M or self.disagreements > OWN_MOVE_EPOCHS):
            self.forget()
        if fix and not self.disagreements and fix.covariance_m2.trace() < WIDEST_ANCHOR_M**2:
            self._average_in(fix)
            # Only a clearly better position replaces the known one, so that a creeping reference cannot drag it along.
            if not self.known or fix.covariance_m2.trace() < 0.8 * self.known.covariance_m2.trace():
                self.known, self.sighted = fix, True

    def _average_in(self, fix: Sighting) -> None:
        """The covariance is averaged too, and so does not shrink: most of a fix's error lasts."""
        old, self._fixes = self.mean or fix, self._fixes + 1 if self.mean else 1
        interval_s = (self.epochs[-1].time_ns - self.epochs[0].time_ns) / SECOND_NS / len(self.epochs)
        share = min(max(1 / self._fixes, interval_s / AVERAGING_S), 1.0)
        self.mean = Sighting(*(before + share * (now - before) for before, now in zip(old, fix, strict=True)))

    def forget(self) -> None:
        if not self.surveyed:
            self.known, self.mean, self.disagreements = None, None, 0


def dissenters(witnesses: dict[str, Anchor]) -> list[str]:
    """Those that agree on one error of the reference's position, if they are at least two and the majority."""
    names = [name for name, anchor in witnesses.items() if anchor.disagreements >= DISAGREEING_EPOCHS]
    if len(names) < 2:
        return []
    shift_m = np.median([witnesses[name].shift_m for name in names], axis=0)
    names = [name for name in names if norm(witnesses[name].shift_m - shift_m) < norm(shift_m) / 4]
    return names if len(names) >= 2 and 2 * len(names) > sum(each.sighted for each in witnesses.values()) else []


def best_anchor(names: Iterable[str], anchors: dict[str, Anchor], users_m: Floats) -> str | None:
    """A fixed one carries the integers across. Of those, the one that leaves the users at `users_m` least in error."""

    def cost(name: str) -> tuple[bool, float]:
        known = anchors[name].known
        assert known
        baseline_error_m = ERROR_PER_BASELINE * float(norm(known.antenna_m - users_m))
        return not anchors[name].fixed, known.covariance_m2.trace() + baseline_error_m**2

    return min(sorted(names), key=cost, default=None)
