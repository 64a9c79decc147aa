"""The noise-free path of each signal from satellite to antenna."""

from math import asin, atan2, cos, degrees, sin, sqrt

import numpy as np

from cognss.pipeline.arrays import Floats
from cognss.pipeline.atmosphere import ionosphere_mapping, troposphere_mapping, zenith_delays_m
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.geodesy import EARTH_RATE_RAD_S, enu_axes, to_geodetic
from cognss.pipeline.signals import LIGHT_M_S


@compiled
def trace(states: Floats, antennas_m: Floats, velocities_m_s: Floats, clocks_s: Floats) -> Floats:
    """Five arrays by receiver and satellite.

    They are the range with troposphere and satellite clock, its rate, azimuth and elevation in degrees, and the
    ionosphere's slant factor. `states` and `antennas_m` hold at the time tag; each receiver really measures earlier
    by its clock's error.
    """
    paths = np.empty((5, len(antennas_m), len(states)))
    line_m = np.empty(3)
    for receiver in range(len(antennas_m)):
        antenna_m, velocity_m_s, clock_s = antennas_m[receiver], velocities_m_s[receiver], clocks_s[receiver]
        lat_rad, lon_rad, height_m = to_geodetic(antenna_m)
        axes = enu_axes(lat_rad, lon_rad)
        hydrostatic_m, wet_m = zenith_delays_m(lat_rad, height_m)
        for satellite in range(len(states)):
            state = states[satellite]
            range_m = _light_path_m(state, antenna_m, velocity_m_s, clock_s, line_m)
            east = north = up = rate_m_s = 0.0
            for axis in range(3):
                unit = line_m[axis] / range_m
                east, north, up = east + axes[0, axis] * unit, north + axes[1, axis] * unit, up + axes[2, axis] * unit
                rate_m_s += unit * (state[3 + axis] - state[6 + axis] * range_m / LIGHT_M_S - velocity_m_s[axis])
            hydrostatic_factor, wet_factor = troposphere_mapping(up)
            satellite_clock_s = state[9] - state[10] * (clock_s + range_m / LIGHT_M_S)
            troposphere_m = hydrostatic_m * hydrostatic_factor + wet_m * wet_factor
            paths[0, receiver, satellite] = range_m + troposphere_m - LIGHT_M_S * satellite_clock_s
            paths[1, receiver, satellite] = rate_m_s - LIGHT_M_S * state[10]
            paths[2, receiver, satellite] = degrees(atan2(east, north))
            paths[3, receiver, satellite] = degrees(asin(min(up, 1.0)))
            paths[4, receiver, satellite] = ionosphere_mapping(up)
    return paths


@inner
def _light_path_m(state: Floats, antenna_m: Floats, velocity_m_s: Floats, clock_s: float, line_m: Floats) -> float:
    """Solve the light-time equation, and leave in `line_m` the vector to the satellite in the frame of reception."""
    range_m = 0.08 * LIGHT_M_S
    for _ in range(3):
        flight_s = range_m / LIGHT_M_S
        early_s, turn_rad = clock_s + flight_s, EARTH_RATE_RAD_S * flight_s
        for axis in range(3):
            line_m[axis] = state[axis] - (state[3 + axis] - state[6 + axis] * early_s / 2) * early_s
        x_m, y_m = line_m[0], line_m[1]
        line_m[0], line_m[1] = x_m * cos(turn_rad) + y_m * sin(turn_rad), y_m * cos(turn_rad) - x_m * sin(turn_rad)
        for axis in range(3):
            line_m[axis] -= antenna_m[axis] - velocity_m_s[axis] * clock_s
        range_m = sqrt(line_m[0] ** 2 + line_m[1] ** 2 + line_m[2] ** 2)
    return range_m
