"""Map coordinates, by PROJ through pyproj, which is an extra. Nothing is fetched from the network."""

import os
import warnings
from collections.abc import Sequence
from functools import cache
from math import degrees, isfinite, nan
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from cognss.pipeline import kinds
from cognss.pipeline.arrays import Vector3
from cognss.pipeline.geodesy import to_geodetic
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.solution import Solution

GEOCENTRIC_WITHIN_M = 10.0
"""Geocentric datums, such as ETRS89 and NAD83, lie within 3 m of WGS 84. Classical ones are tens of metres off."""
AREA_MARGIN_DEG = 1.0
_SYSTEM_GRIDS = "/usr/share/proj"
_UNITS = {"metre": "m", "foot": "ft", "US survey foot": "us_ft"}
_AXES = ("easting", "westing", "northing", "southing")
_EXAMPLE = "Look up the code at epsg.org; UTM zone 32N is EPSG:25832 on ETRS89, and EPSG:32632 on WGS 84."


class Placed(Protocol):
    @property
    def lat_deg(self) -> float: ...
    @property
    def lon_deg(self) -> float: ...
    @property
    def height_m(self) -> float: ...


@cache
def _pyproj() -> Any:
    try:
        import pyproj
    except ImportError:
        raise InputError('map coordinates need pyproj. Install it with: pip install "cognss[crs]"') from None
    pyproj.network.set_network_enabled(False)  # type: ignore[attr-defined]
    # pyproj's wheel looks only in its own folder and the user's. Its own stays first, for the database.
    for folder in (*os.environ.get("PROJ_DATA", "").split(os.pathsep), _SYSTEM_GRIDS):
        if folder and Path(folder).is_dir():
            pyproj.datadir.append_data_dir(folder)
    return pyproj


class MapSystem:
    """`code` is EPSG:N, or EPSG:N+M with a system of heights."""

    def __init__(self, code: str) -> None:
        pyproj = _pyproj()
        try:
            self.crs = pyproj.CRS(code)
        except pyproj.exceptions.CRSError:
            raise InputError(f"PROJ {pyproj.proj_version_str} does not know {code}. {_EXAMPLE}") from None
        self.level = self.crs.sub_crs_list[0] if self.crs.is_compound else self.crs
        self.level_code, self.title = f"EPSG:{self.level.to_epsg()}", f"{code} ({self.crs.name})"
        axes = self.crs.axis_info
        names = [axis.name.lower() for axis in axes[:2]]
        if not self.level.is_projected or not set(names) <= set(_AXES) or any(a.direction != "up" for a in axes[2:]):
            raise InputError(f"{self.title} has no easting, northing and height. Give a projected system. {_EXAMPLE}")
        self.order = [*sorted(range(2), key=lambda axis: _AXES.index(names[axis])), 2]
        """Of its axes, from the easting on."""
        units = [(axes[axis].unit_name, axes[axis].unit_conversion_factor) for axis in self.order[: len(axes)]]
        units += [("metre", 1.0)] * (3 - len(units))
        self.scales = [1.0 if name in _UNITS else factor for name, factor in units]
        """Links and chains become metres."""
        self.height_unit_m = units[2][1] / self.scales[2]
        titles = (*(names[axis] for axis in self.order[:2]), "map_height")
        self.fields = tuple(f"{title}_{_UNITS.get(unit, 'm')}" for title, (unit, _) in zip(titles, units, strict=True))


map_system = cache(MapSystem)


def map_fields(code: str | None) -> tuple[str, ...]:
    return map_system(code).fields if code else ()


class Projection:
    """The right grid depends on the place. Without `near_ecef_m`, it is chosen at the first position."""

    def __init__(self, code: str, near_ecef_m: Vector3 | None, notices: Notices) -> None:
        self.system, self._notices = map_system(code), notices
        self._transformer: Any = None
        if near_ecef_m:
            lat_rad, lon_rad, _ = to_geodetic(np.array(near_ecef_m, float))
            self._choose(degrees(lat_rad), degrees(lon_rad))

    def place(self, solutions: Sequence[Solution]) -> None:
        for solution, position in zip(solutions, self.of(solutions), strict=True):
            solution.map_position = position

    def of(self, places: Sequence[Placed]) -> list[Vector3]:
        """NaN for one that is unknown, or that the system or its grid does not reach."""
        first = next((place for place in places if isfinite(place.lat_deg)), None)
        if first is None:
            return [(nan, nan, nan)] * len(places)
        if self._transformer is None:
            self._choose(first.lat_deg, first.lon_deg)
        angles_deg = [place.lat_deg for place in places], [place.lon_deg for place in places]
        columns = self._transformer.transform(*angles_deg, [place.height_m for place in places])
        (x_scale, y_scale, z_scale), found = self.system.scales, []
        for place, x, y, z in zip(places, *(columns[axis] for axis in self.system.order), strict=True):
            found.append((x * x_scale, y * y_scale, z * z_scale) if isfinite(x + y + z) else (nan, nan, nan))
            if isfinite(place.lat_deg) and not isfinite(x + y + z):
                message = f"some positions lie beyond the reach of {self.system.title}, and get no map coordinates."
                self._notices.warn(kinds.POSITIONS_OFF_THE_MAP, message)
        return found

    def _choose(self, lat_deg: float, lon_deg: float) -> None:
        system, pyproj = self.system, _pyproj()
        datum, here = system.level.geodetic_crs, f"{lat_deg:.3f}, {lon_deg:.3f}"
        is_geocentric = _is_geocentric(datum, lat_deg, lon_deg)
        source = datum.to_3d() if is_geocentric else pyproj.CRS("EPSG:4979")
        area = pyproj.aoi.AreaOfInterest(*[(lon_deg + 180) % 360 - 180, lat_deg] * 2)
        with warnings.catch_warnings(action="ignore"):  # It warns of a missing grid, which we refuse.
            group = pyproj.transformer.TransformerGroup(source, system.crs, area_of_interest=area, allow_ballpark=False)
        if not group.best_available:
            grids = [grid for grid in group.unavailable_operations[0].grids if not grid.available]
            raise InputError(
                f"{system.title} needs {' and '.join(grid.url or grid.short_name for grid in grids)}, which PROJ does "
                f"not find. Put that grid in {pyproj.datadir.get_user_data_dir()}, or choose a system that needs none."
            )
        best = next(iter(group.transformers), None)
        if best is None or not isfinite(sum(best.transform(lat_deg, lon_deg, 0.0))):
            raise InputError(f"{system.title} does not reach the site, at {here}. Choose a system for that place.")
        self._transformer = best
        if not _covers(system.level.area_of_use, lat_deg, lon_deg):
            message = f"{system.title} is not meant for {here}, and distorts lengths there. Check the zone."
            self._notices.warn(kinds.POSITIONS_OFF_THE_MAP, message)
        self._notices.warn(kinds.MAP_DATUMS, _assumptions(system, best, is_geocentric))


def open_projection(code: str | None, near_ecef_m: Vector3 | None, notices: Notices) -> Projection | None:
    return Projection(code, near_ecef_m, notices) if code else None


def _is_geocentric(datum: Any, lat_deg: float, lon_deg: float) -> bool:
    """Only then can a base's position be given in it."""
    pyproj = _pyproj()
    if abs(datum.ellipsoid.semi_major_metre - 6_378_137.0) > 1 or datum.axis_info[0].direction != "north":
        return False
    there = pyproj.Transformer.from_crs("EPSG:4326", datum.to_2d()).transform(lat_deg, lon_deg)
    return not pyproj.Geod(ellps="WGS84").inv(lon_deg, lat_deg, there[1], there[0])[2] > GEOCENTRIC_WITHIN_M


def _covers(area: Any, lat_deg: float, lon_deg: float) -> bool:
    if area is None:
        return True
    width_deg = (area.east - area.west) % 360 or 360
    is_between_meridians = (lon_deg - area.west + AREA_MARGIN_DEG) % 360 <= width_deg + 2 * AREA_MARGIN_DEG
    return bool(is_between_meridians and area.south - AREA_MARGIN_DEG <= lat_deg <= area.north + AREA_MARGIN_DEG)


def _assumptions(system: MapSystem, transformer: Any, is_geocentric: bool) -> str:
    datum = system.level.geodetic_crs.name
    text = f"Map coordinates are in {system.title}. They assume that the base's position is in {datum}."
    if not is_geocentric:
        shifts = [step.name for step in transformer.operations if "Transformation" in step.type_name]
        text = (
            f"Map coordinates are in {system.title}. GNSS positions cannot be given in {datum}, so they assume that "
            f"the base's is in the region's geocentric datum, such as ETRS89, and are moved by "
            f"{' and '.join(shifts) or 'PROJ'}"
            + (f", which is good to {transformer.accuracy:g} m." if transformer.accuracy > 0 else ".")
        )
    return text + " Heights stay ellipsoidal." * (not system.crs.is_compound)
