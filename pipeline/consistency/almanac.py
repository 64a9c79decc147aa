"""The satellites' states, once a minute for all receivers of a site."""

from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints
from cognss.pipeline.navigation import SELECTION_PERIOD_NS, Navigation
from cognss.pipeline.orbits import STATE_SIZE, Orbits
from cognss.pipeline.signals import GLONASS, SATELLITE_COUNT, SATELLITES_PER_SYSTEM
from cognss.pipeline.wavelengths import HIGHEST_CHANNEL

_MINUTES_KEPT = 8


class Minute(NamedTuple):
    time_ns: int
    """Its middle. Half a minute away, the states' expansion to second order is good to 0.4 m."""
    states: Floats
    """Satellite × the columns of `Orbits.states`; NaN without an ephemeris."""
    glonass_channels: Ints
    """As `wavelengths_m` takes them."""


class Almanac:
    def __init__(self, navigation: Navigation) -> None:
        self._navigation = navigation
        self._revision = -1
        self._orbits = Orbits()
        self._minutes: dict[int, Minute] = {}

    def at(self, time_ns: int) -> Minute:
        if self._revision != self._navigation.revision:
            self._revision = self._navigation.revision
            self._minutes.clear()
        period = time_ns // SELECTION_PERIOD_NS
        if period not in self._minutes:
            self._minutes[period] = self._compute(period * SELECTION_PERIOD_NS + SELECTION_PERIOD_NS // 2)
            if len(self._minutes) > _MINUTES_KEPT:
                del self._minutes[next(iter(self._minutes))]
        return self._minutes[period]

    def _compute(self, time_ns: int) -> Minute:
        if (chosen := self._navigation.chosen(time_ns)) != self._orbits.ephemerides:
            self._orbits = Orbits(chosen)
        orbits, states = self._orbits, np.full((SATELLITE_COUNT, STATE_SIZE), np.nan)
        if chosen:
            states[orbits.available] = orbits.states(time_ns, np.flatnonzero(orbits.available))
        glonass = slice(GLONASS * SATELLITES_PER_SYSTEM, (GLONASS + 1) * SATELLITES_PER_SYSTEM)
        channels = np.where(orbits.available[glonass], orbits.glonass_channel[glonass], HIGHEST_CHANNEL + 1)
        return Minute(time_ns, states, channels)
