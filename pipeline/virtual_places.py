"""Where the virtual bases stand: few places, each near its rovers, which stay put while the rovers stay near."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from math import cos, degrees, dist, isnan, radians, sin

from cognss.pipeline import kinds
from cognss.pipeline.arrays import Floats, Vector3
from cognss.pipeline.geodesy import EQUATOR_RADIUS_M, to_ecef, to_geodetic
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.rovers import Fix

JOIN_M = 1_000.0
STAY_M = 2_000.0
"""The ionosphere differs by 1 ppm and more, so this costs a rover a few millimetres."""
HEIGHT_WEIGHT = 10.0
"""A metre of height counts as this many along the ground. 200 m are 6 cm of troposphere, of which a rover's own model
leaves a few millimetres."""
FARTHEST_M = 100_000.0
"""From the middle of a fleet that may reach 60 km from its base to either side."""
HEIGHT_REACH_M, STEEPEST_SLOPE = 500.0, 0.1
"""A height is believed within so much of the fleet's, and a tenth of the distance to it: a drone, or an Alpine pass."""
MIDDLE_PATIENCE_NS = 60 * SECOND_NS
"""The middle jumps when a far user comes or goes. A place follows only a change that outlasts a tunnel."""
LINGER_NS = 120 * SECOND_NS
"""A rover that reconnects within this finds its place and its station number again."""
HIGHEST_NUMBER = 4095
_GRID_DECIMALS = 3
"""Of a degree, about 100 m: a place that others will share must not give away where its first rover stood."""

Point = tuple[float, float, float, float]
"""On a sphere, and the weighted height, so that `dist` measures what a rover loses."""


@dataclass(frozen=True, slots=True, eq=False)
class Place:
    number: int
    """RTCM's station number."""
    ecef_m: Vector3
    """In whole metres, which 1006 holds exactly."""
    point: Point


@dataclass(slots=True)
class _Rover:
    told: Fix | None = None
    believed: Fix | None = None
    place: Place | None = None


class Places:
    def __init__(self, most: int, notices: Notices, remedy: str = "") -> None:
        """`remedy` says how the user raises `most`."""
        self._most, self._notices, self._remedy = most, notices, remedy
        self._rovers: dict[Hashable, _Rover] = {}
        self._holders: Counter[Place] = Counter()
        self._used_ns: dict[Place, int] = {}
        self._middle: Fix | None = None
        self._middle_near_ns = self._time_ns = self._number = 0

    def assign(self, time_ns: int, middle_m: Floats, fixes: Mapping[Hashable, Fix | None]) -> dict[Hashable, Place]:
        """A place for each rover, by its newest fix or else at the middle. Rovers that are not named have left."""
        self._time_ns = time_ns
        for key in self._rovers.keys() - fixes.keys():
            self._hold(self._rovers.pop(key), None)
        for place, used_ns in list(self._used_ns.items()):
            if self._holders[place]:
                self._used_ns[place] = time_ns
            elif abs(time_ns - used_ns) > LINGER_NS:
                self._remove(place)
        lat_rad, lon_rad, height_m = to_geodetic(middle_m)
        middle = Fix(degrees(lat_rad), degrees(lon_rad), height_m)
        settled, moved = self._settle(middle)
        places = {}
        for key, fix in fixes.items():
            rover = self._rovers.get(key) or self._rovers.setdefault(key, _Rover())
            if rover.place and fix is rover.told and not moved:
                places[key] = rover.place
                continue
            if fix is not None and fix is not rover.told:
                rover.believed = self._believe(fix, middle) or rover.believed
            rover.told = fix
            places[key] = self._choose(rover, rover.believed or settled)
        return places

    def _settle(self, middle: Fix) -> tuple[Fix, bool]:
        """The middle as those who tell no position get it, and whether that has just changed."""
        settled = self._middle
        if settled is not None and dist(_point(middle), _point(settled)) <= STAY_M:
            self._middle_near_ns = self._time_ns
            return settled, False
        waiting = abs(self._time_ns - self._middle_near_ns) < MIDDLE_PATIENCE_NS
        if settled is not None and waiting and any(rover.believed is None for rover in self._rovers.values()):
            return settled, False
        self._middle, self._middle_near_ns = middle, self._time_ns
        return middle, True

    def _believe(self, fix: Fix, middle: Fix) -> Fix | None:
        distance_m = dist(_point(fix)[:3], _point(middle)[:3])
        if not distance_m <= FARTHEST_M:
            message = f"a rover's position is ignored, as it is over {FARTHEST_M / 1000:.0f} km from the fleet"
            self._notices.warn(kinds.CASTER_POSITIONS_IGNORED, f"{message}. Check the position that its client sends.")
            return None
        if abs(fix.height_m - middle.height_m) <= HEIGHT_REACH_M + STEEPEST_SLOPE * distance_m:
            return fix
        if not isnan(fix.height_m):
            message = "a rover's height is far from the fleet's, so its virtual base stands at the fleet's height"
            self._notices.warn(kinds.CASTER_POSITIONS_IGNORED, message)
        return fix._replace(height_m=middle.height_m)

    def _choose(self, rover: _Rover, fix: Fix) -> Place:
        point, former = _point(fix), rover.place
        if former and dist(point, former.point) <= STAY_M:
            return former
        self._hold(rover, None)
        place = min(self._used_ns, key=lambda other: dist(point, other.point), default=None)
        if place is None or (dist(point, place.point) > JOIN_M and self._make_room()):
            place = self._found(fix)
        elif dist(point, place.point) > JOIN_M:
            message = f"all {self._most} virtual bases are in use, so a rover gets the nearest one. {self._remedy}"
            self._notices.warn(kinds.VIRTUAL_BASES_BEYOND_LIMIT, message)
            if former and dist(point, former.point) <= dist(point, place.point) + JOIN_M:
                place = former
        self._hold(rover, place)
        return place

    def _hold(self, rover: _Rover, place: Place | None) -> None:
        if rover.place:
            self._holders[rover.place] -= 1
        if place:
            self._holders[place] += 1
        rover.place = place

    def _make_room(self) -> bool:
        if len(self._used_ns) >= self._most and (idle := [p for p in self._used_ns if not self._holders[p]]):
            self._remove(min(idle, key=self._used_ns.__getitem__))
        return len(self._used_ns) < self._most

    def _remove(self, place: Place) -> None:
        del self._used_ns[place], self._holders[place]

    def _found(self, fix: Fix) -> Place:
        fix = Fix(round(fix.lat_deg, _GRID_DECIMALS), round(fix.lon_deg, _GRID_DECIMALS), fix.height_m)
        x_m, y_m, z_m = to_ecef(radians(fix.lat_deg), radians(fix.lon_deg), fix.height_m).round().tolist()
        # Starting from the time, a restarted service is unlikely to give an old number to a new place.
        number, taken = self._number or self._time_ns // SECOND_NS, {place.number for place in self._used_ns}
        while (number := number % HIGHEST_NUMBER + 1) in taken:
            pass
        self._number, place = number, Place(number, (x_m, y_m, z_m), _point(fix))
        self._used_ns[place] = self._time_ns
        return place


def _point(fix: Fix) -> Point:
    lat_rad, lon_rad = radians(fix.lat_deg), radians(fix.lon_deg)
    axis_m = EQUATOR_RADIUS_M * cos(lat_rad)
    return axis_m * cos(lon_rad), axis_m * sin(lon_rad), EQUATOR_RADIUS_M * sin(lat_rad), HEIGHT_WEIGHT * fix.height_m
