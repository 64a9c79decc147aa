"""Where a reference station's antenna is taken to be: from what was typed, what it announces, and what it measures.

A typed position belongs to the station that was there first. docs/references.md has the rules as a table.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from cognss.pipeline import kinds
from cognss.pipeline.arrays import Floats, Vector3
from cognss.pipeline.epoch import Station
from cognss.pipeline.estimator.references.drift import SMALLEST_STEP_M, Motion
from cognss.pipeline.estimator.references.monitor import Monitor, chi_squared
from cognss.pipeline.estimator.single import SinglePoint
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices

SAME_POINT_M = 0.1
"""Two surveys of one point, or a survey and a step of the carriers, agree this well."""
WANDER_M, SETTLED_S = 10.0, 300.0
"""A receiver that announces its own single-point position changes it by metres, more often than this."""
LATEST_ANNOUNCEMENT_S = 120.0
"""Casters repeat a station's position every 10 to 60 s."""
BETTER_CHI_SQUARED = 16.0
"""By this much the station's own code must prefer its old position, for a new one to be held back: 4 σ."""


class Doubt(NamedTuple):
    size_m: float = 0.0
    reason: str = ""


class Position:
    """`label` names the station in messages. `antenna_enu_m` replaces the offset that it announces."""

    def __init__(self, label: str, typed_m: Vector3 | None, antenna_enu_m: Vector3 | None, notices: Notices) -> None:
        self.antenna_m: Floats | None = None
        self.monitor = Monitor()
        self._label, self._typed_m, self._antenna_enu_m, self._notices = label, typed_m, antenna_enu_m, notices
        self._adopted = self._heard = Station()
        self._heard_ns = self._pending_ns = self._broken_ns = 0
        self._wanders = self._has_moved = False
        self._unplaced = Doubt()
        self._expected_m = np.zeros(3)
        """A change that was followed before any move was seen. It may be a correction, or have come early."""

    def begin(self, station: Station) -> None:
        """Until there is an `antenna_m`."""
        self._adopted = self._heard = station
        self.antenna_m = self._from_typed(station) if self._typed_m else self._announced_m(station)

    def resume(self, announced: Station, antenna_m: Floats, unseen_until_ns: int) -> None:
        """In place of `begin`: go on from an earlier run, after which nobody followed the carriers."""
        self._adopted = self._heard = announced
        self.antenna_m, self._broken_ns = antenna_m, unseen_until_ns

    @property
    def announced(self) -> Station:
        """The announcement that is in force."""
        return self._adopted

    def review(self, station: Station, time_ns: int, motion: Motion, own: SinglePoint | None) -> bool:
        """Take in an epoch that was measured at `antenna_m`. Returns whether that or the station has changed."""
        self.monitor.note_carriers(motion, time_ns)
        self._broken_ns = max(self._broken_ns, self.monitor.broken_ns)
        if own:
            self.monitor.note_code(own, time_ns)
        if station is not self._heard and _place_of(station) != _place_of(self._heard):
            if station.marker_ecef_m != self._heard.marker_ecef_m and self._heard.marker_ecef_m:
                self._wanders, self._heard_ns = time_ns - self._heard_ns < SETTLED_S * SECOND_NS, time_ns
            self._pending_ns = self._pending_ns or time_ns
        self._heard = station
        if _place_of(station) == _place_of(self._adopted):
            self._pending_ns = 0
        return bool(self._pending_ns) and self._consider(station, time_ns, own)

    def wants_code(self, station: Station, time_ns: int) -> bool:
        return self.monitor.wants_code(time_ns) or station != self._heard

    @property
    def doubt(self) -> Doubt:
        monitor = self.monitor
        moved_m = monitor.carrier_shift_m + monitor.code_shift_m
        size_m = float(norm(moved_m))
        tolerance_m = norm(self._expected_m) / 2 if monitor.code_shift_m.any() else SAME_POINT_M
        if size_m < SMALLEST_STEP_M or (self._expected_m.any() and norm(moved_m - self._expected_m) < tolerance_m):
            size_m = 0.0
        if size_m + monitor.crept_m <= self._unplaced.size_m:
            return self._unplaced
        # Of a slow move, the drift takes up most.
        size_m += 3 * monitor.crept_m
        text = f"{size_m:.2f}" if size_m < 10 else f"{size_m:,.0f}"
        return Doubt(size_m, f"{self._label} has moved by about {text} m, and its new position is not known")

    def _consider(self, station: Station, time_ns: int, own: SinglePoint | None) -> bool:
        """An announcement that differs from the one in force."""
        assert self.antenna_m is not None
        old, new_m, old_m = self._adopted, self._announced_m(station), self._announced_m(self._adopted)
        renamed = station.station_id != old.station_id or any(
            "" != before != now != ""
            for before, now in ((old.marker_name, station.marker_name), (old.marker_number, station.marker_number))
        )
        # Unless the carriers broke about then, they know what the antenna did.
        unseen = self._broken_ns >= self._pending_ns - LATEST_ANNOUNCEMENT_S * SECOND_NS
        if station.marker_ecef_m == old.marker_ecef_m and not (renamed and new_m is None and unseen):
            change_m = self._offset_m(station, self.antenna_m) - self._offset_m(old, self.antenna_m)
            return self._follow(station, self.antenna_m + change_m, renamed)
        if new_m is None:
            if renamed and (unseen or not self._typed_m):
                self._unplaced = Doubt(inf, f"{self._label} is another station now, which has not given its position")
            return False
        if old_m is None:
            if renamed and unseen:
                return self._follow(station, new_m, renamed, inf)
            return self._follow(station, self._from_typed(station), renamed)
        change_m, shift_m = new_m - old_m, self.monitor.carrier_shift_m
        if norm(change_m) < 0.001:
            # As when a 1006 follows a 1005. The height is news, and a typed marker needs it.
            is_news = self._typed_m and not (any(old.antenna_enu_m) or self._has_moved)
            return self._follow(station, self._from_typed(station) if is_news else self.antenna_m, renamed)
        measured = bool(shift_m.any()) and norm(change_m - shift_m) < SAME_POINT_M
        rough = not (renamed or measured) and norm(change_m) < WANDER_M
        error_m = float(norm(old_m - self.antenna_m))
        if not self._typed_m:
            if rough and self._wanders and time_ns - self._heard_ns < SETTLED_S * SECOND_NS:
                message = f"The position that {self._label} announces wanders. It is held until it settles."
                self._notices.warn(kinds.WANDERING_POSITIONS, message, time_ns == self._heard_ns)
                return False
            return (measured or self._may_follow(new_m, own)) and self._follow(station, new_m, renamed)
        if measured:
            return self._follow(station, self.antenna_m + change_m, renamed)
        if rough and (error_m > SAME_POINT_M or self._wanders):
            self._adopted = station
            return False
        if not (unseen and self._may_follow(new_m, own)):
            return False
        if error_m > SAME_POINT_M:
            return self._follow(station, new_m, renamed, 2 * error_m)
        return self._follow(station, self.antenna_m + change_m, renamed)

    def _may_follow(self, antenna_m: Floats, own: SinglePoint | None) -> bool:
        """Not while the station's own code says that it still stands where it stood."""
        if own is None or self.antenna_m is None:
            return False
        old, new = (chi_squared(own.antenna_m - place_m, own.covariance_m2) for place_m in (self.antenna_m, antenna_m))
        return new < 2 * old + BETTER_CHI_SQUARED

    def _follow(self, station: Station, antenna_m: Floats, renamed: bool, error_m: float = 0.0) -> bool:
        assert self.antenna_m is not None
        old, change_m = self._adopted, antenna_m - self.antenna_m
        self._adopted, self._pending_ns, moved_m = station, 0, float(norm(change_m))
        if moved_m > 0.001 or error_m:
            self._has_moved, self._expected_m = True, change_m * (not self.doubt.size_m)
            self.antenna_m, self.monitor, self._unplaced = antenna_m, Monitor(), Doubt()
        elif not renamed:
            return False
        elif self._unplaced.size_m == inf and station.marker_ecef_m:
            self._unplaced = Doubt()
        if error_m:
            reason = f"the position given for {self._label} is another station's, and this one's own is not surveyed"
            self._unplaced = Doubt(min(error_m, WANDER_M / 2), reason)
        names = [" ".join(filter(None, (str(each.station_id), each.marker_name))) for each in (old, station)]
        names = names if old.station_id == station.station_id else [str(old.station_id), str(station.station_id)]
        change = f"changed from station {names[0]} to {names[1]} and moved" if renamed else "announces that it moved"
        message = f"{capitalized(self._label)} {change} by {moved_m:.3f} m. All ambiguities start again."
        self._notices.warn(kinds.BASE_STATION_CHANGES, message)
        return True

    def _offset_m(self, station: Station, near_m: Floats) -> Floats:
        return enu_axes_at(near_m).T @ (self._antenna_enu_m or station.antenna_enu_m)

    def _announced_m(self, station: Station) -> Floats | None:
        if station.marker_ecef_m is None:
            return None
        marker_m: Floats = np.array(station.marker_ecef_m, float)
        return marker_m + self._offset_m(station, marker_m)

    def _from_typed(self, station: Station) -> Floats:
        """A typed position is the marker's, unless it is plainly the point that the station gives for its antenna."""
        typed_m: Floats = np.array(self._typed_m, float)
        offset_m, announced_m = self._offset_m(station, typed_m), self._announced_m(station)
        height_m = float(norm(offset_m))
        if self._antenna_enu_m or height_m < SMALLEST_STEP_M / 2:
            return typed_m + offset_m
        says = f"{self._label} says that its antenna is {height_m:.3f} m from its marker"
        if announced_m is not None and norm(typed_m - announced_m) < min(height_m / 2, SAME_POINT_M):
            message = f"The position given is that of the antenna, so nothing is added, although {says}."
            self._notices.warn(kinds.UNCLEAR_ANTENNA_HEIGHTS, message, setting="base_antenna_enu_m")
            return typed_m
        if announced_m is None or norm(typed_m + offset_m - announced_m) > height_m / 2:
            message = (
                f"The position given is taken as the marker's, and {says}. If it is the antenna's, give a zero offset."
            )
            self._notices.warn(kinds.UNCLEAR_ANTENNA_HEIGHTS, message, setting="base_antenna_enu_m")
        return typed_m + offset_m


def capitalized(label: str) -> str:
    return label[0].upper() + label[1:]


def _place_of(station: Station) -> tuple[object, ...]:
    return station.marker_ecef_m, station.antenna_enu_m, station.station_id, station.marker_name, station.marker_number
