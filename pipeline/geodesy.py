"""WGS 84 coordinates and local frames."""

from math import atan2, cos, hypot, sin, sqrt

import numpy as np

from cognss.pipeline.arrays import Floats
from cognss.pipeline.compiled import compiled

EQUATOR_RADIUS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)
EARTH_RATE_RAD_S = 7.2921151467e-5


@compiled
def to_geodetic(ecef_m: Floats) -> tuple[float, float, float]:
    """Latitude and longitude in radians, and ellipsoidal height in metres."""
    axis_distance_m, z_m = hypot(ecef_m[0], ecef_m[1]), ecef_m[2]
    # Iterate on where the ellipsoid's normal meets the axis: z + N e² sin φ. Each step gains a factor of e².
    lifted_z_m, normal_m = z_m / (1 - ECCENTRICITY_SQUARED), EQUATOR_RADIUS_M
    for _ in range(5):
        sin_lat = lifted_z_m / max(sqrt(axis_distance_m**2 + lifted_z_m**2), 1e-9)
        normal_m = EQUATOR_RADIUS_M / sqrt(1 - ECCENTRICITY_SQUARED * sin_lat**2)
        lifted_z_m = z_m + normal_m * ECCENTRICITY_SQUARED * sin_lat
    height_m = hypot(axis_distance_m, lifted_z_m) - normal_m
    return atan2(lifted_z_m, axis_distance_m), atan2(ecef_m[1], ecef_m[0]), height_m


def to_ecef(lat_rad: float, lon_rad: float, height_m: float) -> Floats:
    normal_m = EQUATOR_RADIUS_M / sqrt(1 - ECCENTRICITY_SQUARED * sin(lat_rad) ** 2)
    axis_distance_m = (normal_m + height_m) * cos(lat_rad)
    z_m = (normal_m * (1 - ECCENTRICITY_SQUARED) + height_m) * sin(lat_rad)
    return np.array([axis_distance_m * cos(lon_rad), axis_distance_m * sin(lon_rad), z_m])


@compiled
def enu_axes(lat_rad: float, lon_rad: float) -> Floats:
    """Rows east, north and up in ECEF, so that `enu = axes @ ecef`."""
    sin_lat, cos_lat, sin_lon, cos_lon = sin(lat_rad), cos(lat_rad), sin(lon_rad), cos(lon_rad)
    axes = np.empty((3, 3))
    axes[0, 0], axes[0, 1], axes[0, 2] = -sin_lon, cos_lon, 0.0
    axes[1, 0], axes[1, 1], axes[1, 2] = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    axes[2, 0], axes[2, 1], axes[2, 2] = cos_lat * cos_lon, cos_lat * sin_lon, sin_lat
    return axes


def enu_axes_at(ecef_m: Floats) -> Floats:
    lat_rad, lon_rad, _ = to_geodetic(ecef_m)
    return enu_axes(lat_rad, lon_rad)
