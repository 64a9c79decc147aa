"""The reference's code noise, before the pool has shown it.

A user with few satellites cannot see a noisy base. So at first, all noise that those with a wide sky see is the base's.
"""

import heapq
from collections.abc import Callable

import numpy as np

from cognss.pipeline.estimator.measurements.geometry import Sky
from cognss.pipeline.estimator.references.handover import Reference
from cognss.pipeline.estimator.steps.alone import solve_alone
from cognss.pipeline.estimator.steps.stages import Rover, Stages
from cognss.pipeline.estimator.tracks import CODE
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.settings import UserSettings

WITNESSES = 7
"""Their median outvotes three broken ones."""
WIDE_SKY_SHARE = 0.75
"""Of the most satellites that any user has. A street leaves about half."""
OPEN_FOR_S = 5.0
"""Until those on the slowest links are heard. Without this, street users lose a fifth of their first minute's fixes."""


class FirstGuess:
    """`borrow` gives a slot for this epoch only."""

    def __init__(self, stages: Stages, borrow: Callable[[UserSettings], int]) -> None:
        self._stages, self._borrow = stages, borrow
        self._satellites = self._open_until_ns = 0
        self._misled: set[int] = set()

    def review(self, rovers: list[Rover], reference: Reference, sky: Sky, time_ns: int) -> None:
        """Guess if nothing is known, and again if users with a much wider sky come soon after."""
        stages, is_new = self._stages, reference.station.receiver.noise_is_new
        if is_new:
            self._satellites, self._open_until_ns, self._misled = 0, time_ns + round(OPEN_FOR_S * SECOND_NS), set()
        elif time_ns > self._open_until_ns or reference.station.receiver.noise_is_given:
            return
        best = heapq.nlargest(WITNESSES, rovers, key=lambda rover: len(rover.epoch.observations))
        satellites = [len(np.unique(rover.epoch.observations["satellite"])) for rover in best]
        if self._satellites < (wide := WIDE_SKY_SHARE * max(satellites)):
            self._satellites = max(satellites)
            self._guess([rover for rover, count in zip(best, satellites, strict=True) if count >= wide], reference, sky)
            for slot in self._misled:
                stages.filters.begin_anew(slot)
        self._misled.update(rover.slot for rover in rovers)

    def _guess(self, witnesses: list[Rover], reference: Reference, sky: Sky) -> None:
        plain = UserSettings()
        copies = [Rover(self._borrow(plain), rover.epoch, plain, rover.solution) for rover in witnesses]
        group, _ = solve_alone(self._stages, copies, reference, sky, base_known=False, blames_base=True)
        own = np.flatnonzero(~group.tracks.receivers["is_copy"])
        if len(own):
            median = own[np.argsort(group.noise["typical_m"][own, CODE], kind="stable")[(len(own) - 1) // 2]]
            reference.station.guess_noise(self._stages.noise.learnt(group.rovers[median].slot))
