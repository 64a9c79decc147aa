"""From what a station says of its marker to where its antenna is."""

from math import dist

import numpy as np

from cognss.pipeline.arrays import Vector3
from cognss.pipeline.geodesy import enu_axes_at

SAME_PLACE_M = 30.0
"""A receiver's own rough positions of one place lie within this: about ten times the error of a single-point fix."""
_SAME_POINT_M = 0.0005
"""RTCM and RINEX round each coordinate, and the height, to 0.1 mm."""


def shifted(point_ecef_m: Vector3, offset_enu_m: Vector3) -> Vector3:
    if not any(offset_enu_m):
        return point_ecef_m
    point_m = np.array(point_ecef_m, float)
    x_m, y_m, z_m = (point_m + np.array(offset_enu_m) @ enu_axes_at(point_m)).tolist()
    return x_m, y_m, z_m


def is_same_point(one_ecef_m: Vector3, other_ecef_m: Vector3) -> bool:
    return dist(one_ecef_m, other_ecef_m) <= _SAME_POINT_M
