"""When an epoch was truly measured. A tag may be a millisecond off, in which a drone flies 2 cm."""

from collections.abc import Sequence
from math import isnan

import numpy as np

from cognss.pipeline.arrays import Vector3
from cognss.pipeline.consistency.almanac import Almanac
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.signals import LIGHT_M_S
from cognss.pipeline.solution import Solution


class Instants:
    def __init__(self, navigation: Navigation) -> None:
        self._almanac = Almanac(navigation)
        self._places_m: dict[str, Vector3] = {}

    def of(self, epochs: Sequence[Epoch], solutions: Sequence[Solution]) -> list[int]:
        """Each tag less its receiver's clock error, to about a microsecond."""
        self._places_m.update((each.user, each.ecef_m) for each in solutions if not isnan(each.ecef_m[0]))
        return [epoch.time_ns - self._clock_ns(epoch) for epoch in epochs]

    def _clock_ns(self, epoch: Epoch) -> int:
        """The median of code − range + the satellite's clock."""
        if epoch.receiver not in self._places_m:
            return 0
        minute, rows = self._almanac.at(epoch.time_ns), epoch.observations
        states, since_s = minute.states[rows["satellite"]], (epoch.time_ns - minute.time_ns) / SECOND_NS
        lines_m = (
            states[:, :3] + since_s * (states[:, 3:6] + since_s / 2 * states[:, 6:9]) - self._places_m[epoch.receiver]
        )
        clocks_s = (rows["code_m"] - np.linalg.norm(lines_m, axis=1)) / LIGHT_M_S + states[:, 9]
        clocks_s = np.sort(clocks_s[np.isfinite(clocks_s)])
        return round(clocks_s.item(len(clocks_s) // 2) * SECOND_NS) if len(clocks_s) else 0
