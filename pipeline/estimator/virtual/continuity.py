"""The reference's values as one steady receiver would have measured them, whichever station is in use.

Its clock is taken out, so that it can be given any time tag. At a handover, each carrier's step is taken out too.
What is taken off is whole cycles, or common to a carrier's satellites, so double differences keep their integers.
"""

from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints, Records
from cognss.pipeline.estimator.corrections import Corrections
from cognss.pipeline.estimator.tracks import CODE, PHASE
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.signals import (
    BAND_COUNT,
    CHANNEL_STEP_HZ,
    CODES_PER_BAND,
    GPS,
    QZSS,
    SATELLITES_PER_SYSTEM,
    SYSTEMS,
)

LARGEST_CLOCK_M = 300.0
"""A microsecond. Past this the code has stepped without the phase, as some receivers' does by a millisecond."""


class Steady(NamedTuple):
    """By record of the corrections."""

    values_m: Floats
    """Records × 2: observed less computed, at the reference's epoch."""
    slipped: Bools


class _Previous(NamedTuple):
    corrections: Corrections
    keys: Ints
    cycles: Floats
    """Taken off each phase, to keep it near its code."""


class Continuity:
    def __init__(self) -> None:
        self._levels_m = np.zeros((len(SYSTEMS) * BAND_COUNT, 2))
        """By carrier and kind: the clock, and the receiver's biases."""
        self._previous: _Previous | None = None

    def follow(self, corrections: Corrections, tracks: Records) -> Steady:
        """`tracks` are the reference's own, one for each record. Slips count from the last call."""
        records, carriers = corrections.records, _carriers(tracks)
        cycles, goes_on = np.zeros(len(records)), np.zeros(len(records), np.bool_)
        if previous := self._previous:
            at = np.minimum(previous.keys.searchsorted(tracks["key"]), len(previous.keys) - 1)
            before, cycles = previous.corrections.records[at], previous.cycles[at]
            steps_m = records["value_m"] - before["value_m"]
            interval_s = (corrections.epoch.time_ns - previous.corrections.epoch.time_ns) / SECOND_NS
            steps_m[:, PHASE] -= before["drift_m_s"] * interval_s
            goes_on = (before["arc"] == records["arc"]) & (previous.keys[at] == tracks["key"])
            goes_on &= np.isfinite(steps_m[:, PHASE])
            if corrections.datum != previous.corrections.datum:
                self._hand_over(steps_m, goes_on, carriers, tracks["group"])
            elif goes_on.any():
                self._levels_m += np.median(steps_m[goes_on, PHASE])
        clock_m = np.median(records["value_m"][:, CODE] - self._levels_m[carriers, CODE])
        if abs(clock_m) > LARGEST_CLOCK_M or not goes_on.any():
            self._levels_m[:, CODE] += clock_m
        values_m = records["value_m"] - self._levels_m[carriers]
        cycles = np.where(goes_on, cycles, np.rint((values_m[:, PHASE] - values_m[:, CODE]) / records["wavelength_m"]))
        values_m[:, PHASE] -= cycles * records["wavelength_m"]
        self._previous = _Previous(corrections, tracks["key"].copy(), cycles)
        return Steady(values_m, ~goes_on)

    def _hand_over(self, steps_m: Floats, goes_on: Bools, carriers: Ints, groups: Ints) -> None:
        """Level each carrier, and clear `goes_on` where the integers are not known.

        They were carried across within groups, so one group of each carrier can go on. GLONASS's channels cannot,
        since one step of whole cycles is another length on each.
        """
        clock_m = np.median(steps_m[goes_on, CODE]) if goes_on.any() else 0.0
        goes_on &= CHANNEL_STEP_HZ.ravel()[carriers] == 0
        shifts_m = np.full_like(self._levels_m, clock_m)
        for carrier in np.unique(carriers[goes_on]).tolist():
            own = goes_on & (carriers == carrier)
            numbers, counts = np.unique(groups[own], return_counts=True)
            largest = own & (groups == numbers[counts.argmax()])
            goes_on &= largest | ~own
            shifts_m[carrier] = np.median(steps_m[largest], axis=0)
        self._levels_m += shifts_m


def _carriers(tracks: Records) -> Ints:
    """A number for each system's band. Rovers difference QZSS with GPS, so those two share their numbers."""
    systems = tracks["satellite"] // SATELLITES_PER_SYSTEM
    carriers: Ints = np.where(systems == QZSS, GPS, systems) * BAND_COUNT + tracks["signal"] // CODES_PER_BAND
    return carriers
