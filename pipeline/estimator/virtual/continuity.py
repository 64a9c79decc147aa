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
EASING_M_S, EASED_AFTER_S = 0.015, 2.0
"""When an epoch ends so long an extrapolation, the part of its step that looks like a move comes in at this speed.

On the Barcelona recording that part reaches 10 cm after 30 s, and a rover that watches its base stops fixing. The rest
comes at once, since it bears on the integers.
"""


class Steady(NamedTuple):
    """By record of the corrections."""

    values_m: Floats
    """Records × 2: observed less computed, at the time that was asked for."""
    slipped: Bools
    withheld_m: Floats
    """The part of each phase value that is still to be eased in."""


class _Previous(NamedTuple):
    time_ns: int
    corrections: Corrections
    keys: Ints
    cycles: Floats
    """Taken off each phase, to keep it near its code."""


class Continuity:
    """`has_integers` says that an arc which lasts through a handover has kept its integer. In DGNSS it has not."""

    def __init__(self, has_integers: bool) -> None:
        self._has_integers = has_integers
        self._levels_m = np.zeros((len(SYSTEMS) * BAND_COUNT, 2))
        """By carrier and kind: the clock, and the receiver's biases."""
        self._shift_m = np.zeros(3)
        """The apparent move that is being eased in, in ECEF."""
        self._previous: _Previous | None = None

    def follow(self, time_ns: int, corrections: Corrections, tracks: Records) -> Steady:
        """`tracks` are the reference's own, linearized, one for each record. Slips count from the last call."""
        records, carriers = corrections.records, _carriers(tracks)
        goes_on, cycles = np.zeros(len(records), np.bool_), np.zeros(len(records))
        if self._previous:
            goes_on, cycles = self._join(self._previous, time_ns, corrections, tracks)
        clock_m = np.median(records["value_m"][:, CODE] - self._levels_m[carriers, CODE])
        if abs(clock_m) > LARGEST_CLOCK_M or not goes_on.any():
            self._levels_m[:, CODE] += clock_m
            # Off the code alone, the clock would be a bias between GLONASS's channels.
            self._levels_m[:, PHASE] += 0.0 if goes_on.any() else clock_m
        values_m, withheld_m = records["value_m"] - self._levels_m[carriers], -tracks["design"] @ self._shift_m
        cycles = np.where(goes_on, cycles, np.rint((values_m[:, PHASE] - values_m[:, CODE]) / records["wavelength_m"]))
        age_s = (time_ns - corrections.epoch.time_ns) / SECOND_NS
        values_m[:, PHASE] += records["drift_m_s"] * age_s + withheld_m - cycles * records["wavelength_m"]
        self._previous = _Previous(time_ns, corrections, tracks["key"].copy(), cycles)
        return Steady(values_m, ~goes_on, withheld_m)

    def _join(self, previous: _Previous, time_ns: int, new: Corrections, tracks: Records) -> tuple[Bools, Floats]:
        """Move the levels and the shift. Returns which phases go on, and their cycles."""
        records, old, carriers = new.records, previous.corrections, _carriers(tracks)
        at = np.minimum(previous.keys.searchsorted(tracks["key"]), len(previous.keys) - 1)
        before, levels_m = old.records[at], self._levels_m[carriers, PHASE]
        age_s, old_age_s = ((time_ns - each.epoch.time_ns) / SECOND_NS for each in (new, old))
        steps_m = records["value_m"] - before["value_m"]
        steps_m[:, PHASE] += records["drift_m_s"] * age_s - before["drift_m_s"] * old_age_s
        goes_on = (before["arc"] == records["arc"]) & (previous.keys[at] == tracks["key"])
        goes_on &= np.isfinite(steps_m[:, PHASE])
        if new.datum != old.datum:
            self._hand_over(steps_m, goes_on, carriers, tracks["group"])
        elif goes_on.any():
            self._levels_m += np.median(steps_m[goes_on, PHASE])
        interval_s = (time_ns - previous.time_ns) / SECOND_NS
        if new.datum != old.datum or old_age_s - age_s - interval_s > EASED_AFTER_S:
            # A new ephemeris moves a value, but not the measurement.
            real = goes_on & (before["toe_ns"] == records["toe_ns"])
            left_m = steps_m[:, PHASE] - (self._levels_m[carriers, PHASE] - levels_m)
            self._shift_m += _apparent_move_m(tracks[real], left_m[real])
        if length_m := np.linalg.norm(self._shift_m):
            self._shift_m *= max(1 - EASING_M_S * max(interval_s, 1.0) / length_m, 0.0) * goes_on.any()
        return goes_on, previous.cycles[at]

    def _hand_over(self, steps_m: Floats, goes_on: Bools, carriers: Ints, groups: Ints) -> None:
        """Level each carrier, and clear `goes_on` where the integers are not known.

        They were carried across within groups, so one group of each carrier can go on. GLONASS's channels cannot,
        since one step of whole cycles is another length on each.
        """
        clock_m = np.median(steps_m[goes_on, CODE]) if goes_on.any() else 0.0
        goes_on &= (CHANNEL_STEP_HZ.ravel()[carriers] == 0) & self._has_integers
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


def _apparent_move_m(tracks: Records, steps_m: Floats) -> Floats:
    """By least squares, with a clock. Zero if too few satellites can tell."""
    if len(np.unique(tracks["satellite"])) <= 4:
        return np.zeros(3)
    weights = tracks["sin_elevation"]
    design = np.column_stack([tracks["design"], np.ones(len(tracks))]) * weights[:, None]
    move_m: Floats = np.linalg.lstsq(design, steps_m * weights, rcond=None)[0][:3]
    return move_m
