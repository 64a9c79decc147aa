"""Where a rover says that it is, and which of the fleet's users that makes it."""

from collections.abc import Mapping, Sequence
from math import cos, hypot, isfinite, nan, radians
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats
from cognss.pipeline.calendar_time import gps_to_utc_ns
from cognss.pipeline.geodesy import EQUATOR_RADIUS_M
from cognss.pipeline.gpstime import DAY_NS, SECOND_NS
from cognss.pipeline.solution import Solution

SAME_RECEIVER_M = 5.0
"""Horizontally. Until it has corrections a rover is a few metres off: GPS promises 8 m and gives about 2 m at 95%."""
STILL_THE_SAME_M = 30.0
"""A rover that was recognised keeps its name through the worse errors of a street."""
LONGEST_LEAD_S = 5.0
"""A user is carried along its velocity to a rover's time tag within this. Other tags are taken to be made up."""
_FASTEST_M_S = 60.0
_CANDIDATES = 8
_DAY_S = 86_400


class Fix(NamedTuple):
    """A position. What is unknown is NaN."""

    lat_deg: float
    lon_deg: float
    height_m: float = nan
    """Above the ellipsoid."""
    utc_day_s: float = nan


class Trail(NamedTuple):
    """A user's last two solutions that had a position; at first, the same one twice."""

    newest: Solution
    before: Solution

    @property
    def fix(self) -> Fix:
        return Fix(self.newest.lat_deg, self.newest.lon_deg, self.newest.height_m)


def recognise(fixes: Sequence[Fix], known_as: Sequence[str], trails: Mapping[str, Trail]) -> list[str]:
    """For each fix, the user that was at that spot at that time, or "". `known_as` is each rover's last answer."""
    from scipy.spatial import KDTree

    if not fixes or not trails:
        return [""] * len(fixes)
    names = list(trails)
    tree = KDTree(_on_sphere_m([(trail.newest.lat_deg, trail.newest.lon_deg) for trail in trails.values()]))
    reach_m = _FASTEST_M_S * LONGEST_LEAD_S
    _, neighbours = tree.query(_on_sphere_m([fix[:2] for fix in fixes]), _CANDIDATES, distance_upper_bound=reach_m)
    found = []
    for fix, former, near in zip(fixes, known_as, neighbours.tolist(), strict=True):
        misses = [(_miss_m(fix, trails[names[n]]), names[n]) for n in near if n < len(names)]
        miss_m, name = min(misses, default=(nan, ""))
        if not miss_m <= SAME_RECEIVER_M:
            name = former if former in trails and _miss_m(fix, trails[former]) <= STILL_THE_SAME_M else ""
        found.append(name)
    return found


def _on_sphere_m(angles_deg: Sequence[tuple[float, float]]) -> Floats:
    lat_rad, lon_rad = np.radians(angles_deg).T
    directions = np.cos(lat_rad) * np.cos(lon_rad), np.cos(lat_rad) * np.sin(lon_rad), np.sin(lat_rad)
    points_m: Floats = EQUATOR_RADIUS_M * np.column_stack(directions)
    return points_m


def _miss_m(fix: Fix, trail: Trail) -> float:
    east_m, north_m = _offset_m(trail.newest, fix)
    solved_day_s = gps_to_utc_ns(trail.newest.time_ns) % DAY_NS / SECOND_NS
    lead_s = (fix.utc_day_s - solved_day_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2
    if not abs(lead_s) <= LONGEST_LEAD_S:
        return hypot(east_m, north_m)
    east_m_s, north_m_s = _velocity_m_s(trail)
    return hypot(east_m - east_m_s * lead_s, north_m - north_m_s * lead_s)


def _velocity_m_s(trail: Trail) -> tuple[float, float]:
    """East and north: from Doppler, or from the last step for a user that sends none."""
    east_m_s, north_m_s, _ = trail.newest.velocity_enu_m_s
    if isfinite(east_m_s + north_m_s):
        return east_m_s, north_m_s
    step_s = (trail.newest.time_ns - trail.before.time_ns) / SECOND_NS
    east_m, north_m = _offset_m(trail.before, trail.newest)
    return (east_m / step_s, north_m / step_s) if step_s else (0.0, 0.0)


def _offset_m(start: Solution, end: Solution | Fix) -> tuple[float, float]:
    east_rad = radians((end.lon_deg - start.lon_deg + 180) % 360 - 180) * cos(radians(start.lat_deg))
    return EQUATOR_RADIUS_M * east_rad, EQUATOR_RADIUS_M * radians(end.lat_deg - start.lat_deg)
