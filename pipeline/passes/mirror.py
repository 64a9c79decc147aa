"""A recording and its orbits with time reversed, t′ = T − t, so that the causal estimator can run backwards.

Positions, ranges and phases stay as they are. Rates change sign, and a slip belongs to the other end of its interval.
"""

from dataclasses import replace

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, copy_of
from cognss.pipeline.ephemeris import Ephemeris
from cognss.pipeline.epoch import SLIP, Epoch
from cognss.pipeline.gpstime import WEEK_NS
from cognss.pipeline.lost_slips import LostSlips
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.orbits import Orbits

_MIRROR_NS = 10_000 * WEEK_NS
"""T. Any whole second serves that leaves all times positive."""
_RATES = [3, 4, 5, 10]
"""The columns of a satellite's velocity and clock drift."""


def mirrored_ns(time_ns: int) -> int:
    return _MIRROR_NS - time_ns


class MirroredEpochs:
    """Takes each receiver's epochs from the last to the first."""

    def __init__(self) -> None:
        self._slips = LostSlips()

    def of(self, epoch: Epoch) -> Epoch:
        rows = copy_of(epoch.observations)
        rows["doppler_hz"] *= -1
        rows["flags"] &= ~SLIP
        mirrored = self._slips.restore(replace(epoch, time_ns=mirrored_ns(epoch.time_ns), observations=rows))
        self._slips.keep(epoch)
        return mirrored


class _MirroredOrbits(Orbits):
    time_direction = -1.0

    def __init__(self, ephemerides: tuple[Ephemeris, ...]) -> None:
        super().__init__(ephemerides)
        self._real = Orbits(ephemerides)
        self.toe_ns = np.where(self.available, _MIRROR_NS - self.toe_ns, 0)

    def states(self, time_ns: int, satellites: Ints) -> Floats:
        states = self._real.states(mirrored_ns(time_ns), satellites)
        states[:, _RATES] *= -1
        return states


class MirroredNavigation(Navigation):
    """Gives the orbits that the forward pass chose. It has no ionosphere model, since that goes by the time of day."""

    def choose(self, ephemerides: tuple[Ephemeris, ...]) -> None:
        if ephemerides != self._orbits.ephemerides:
            self._orbits = _MirroredOrbits(ephemerides)

    def orbits(self, time_ns: int) -> Orbits:
        return self._orbits
