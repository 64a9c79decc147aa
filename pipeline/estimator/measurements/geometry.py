"""Ranges and lines of sight, each receiver at its own time, and a first position from code alone."""

from math import atan2, degrees, sqrt

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.atmosphere import troposphere_mapping, zenith_delays_m
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.estimator.linalg import solve_symmetric
from cognss.pipeline.geodesy import EARTH_RATE_RAD_S, enu_axes, to_geodetic
from cognss.pipeline.gpstime import MILLISECOND_NS, SECOND_NS
from cognss.pipeline.orbits import Orbits
from cognss.pipeline.signals import LIGHT_M_S, SATELLITE_COUNT, SATELLITES_PER_SYSTEM, SYSTEMS

TRAVEL_TIME_NS = 80 * MILLISECOND_NS
"""Signals take 64 to 140 ms."""
LINEAR_WITHIN_M = 20.0
"""Over this distance a range departs from its tangent by 0.01 mm."""
NEARLY_LINEAR_M = 1000.0
"""And over this one by 3 cm, which no longer hides a wild code."""
WILD_CODE_M = 500.0
"""More than any reflection or ionosphere. Smaller errors are left to the w-test."""
SYSTEM_COUNT = len(SYSTEMS)


class Sky:
    """The satellites' states about one transmit time: computed once, then expanded to each receiver's own."""

    def __init__(self, orbits: Orbits, time_ns: int, satellites: Ints) -> None:
        self.orbits = orbits
        self._transmit_ns = time_ns - TRAVEL_TIME_NS
        self.states = np.full((SATELLITE_COUNT, 12), np.nan)
        self.states[satellites, :11] = orbits.states(self._transmit_ns, satellites)
        self.states[:, 11] = orbits.time_direction

    def tag_s(self, time_ns: int) -> float:
        """A receiver's time tag, counted from the time of the states."""
        return (time_ns - self._transmit_ns) / SECOND_NS


@compiled
def linearize(tracks: Records, states: Floats, tag_s: float, antenna_m: Floats) -> None:
    """Fill in each track's values and geometry for an antenna at `antenna_m`."""
    lat_rad, lon_rad, height_m = to_geodetic(antenna_m)
    up = enu_axes(lat_rad, lon_rad)[2]
    dry_m, wet_m = zenith_delays_m(lat_rad, height_m)
    higher_dry_m, higher_wet_m = zenith_delays_m(lat_rad, height_m + 1.0)
    line, satellite = np.empty(3), -1
    computed_m = sin_elevation = wet_mapping = by_height = rate_m_s = 0.0
    for track in tracks:
        if track.satellite != satellite:
            satellite, state = track.satellite, states[track.satellite]
            # The tag less the pseudorange is the satellite's clock at transmission, whatever the receiver's reads.
            sent_s = tag_s - state[11] * (track.pseudorange_m / LIGHT_M_S + state[9])
            for axis in range(3):
                line[axis] = state[axis] + sent_s * (state[3 + axis] + sent_s * state[6 + axis] / 2) - antenna_m[axis]
            distance_m = sqrt(line[0] ** 2 + line[1] ** 2 + line[2] ** 2)
            # The Earth turns while the signal travels (Sagnac): ω (xˢ yᵣ − yˢ xᵣ) / c.
            turn_m = EARTH_RATE_RAD_S / LIGHT_M_S * (line[0] * antenna_m[1] - line[1] * antenna_m[0])
            rate_m_s = EARTH_RATE_RAD_S / LIGHT_M_S * (state[3] * antenna_m[1] - state[4] * antenna_m[0])
            rate_m_s -= LIGHT_M_S * state[10]
            sin_elevation = 0.0
            for axis in range(3):
                line[axis] /= distance_m
                sin_elevation += line[axis] * up[axis]
                rate_m_s += line[axis] * (state[3 + axis] + sent_s * state[6 + axis])
            dry_mapping, wet_mapping = troposphere_mapping(max(sin_elevation, 0.03))
            delay_m = dry_m * dry_mapping + wet_m * wet_mapping
            by_height = higher_dry_m * dry_mapping + higher_wet_m * wet_mapping - delay_m
            computed_m = distance_m + turn_m + delay_m - LIGHT_M_S * (state[9] + sent_s * state[10])
        track.sin_elevation, track.wet_mapping, track.satellite_rate_m_s = sin_elevation, wet_mapping, rate_m_s
        for axis in range(3):
            track.design[axis] = by_height * up[axis] - line[axis]
        track.value_m[0] = np.nan if track.wild else track.pseudorange_m - computed_m - track.correction_m[0]
        track.value_m[1] = track.carrier_m - computed_m - track.correction_m[1]


@compiled
def locate(tracks: Records, states: Floats, tag_s: float, antenna_m: Floats) -> bool:
    """Move `antenna_m` until the code's least squares stay within the linear range, and linearize there.

    A satellite whose code is wild, as when it is a millisecond off, loses its values.
    """
    steps, spare = 0, 4
    while steps < 12:
        linearize(tracks, states, tag_s, antenna_m)
        step_m, worst, misfit_m = _code_step(tracks)
        length_m = sqrt(step_m[0] ** 2 + step_m[1] ** 2 + step_m[2] ** 2)
        if np.isnan(length_m):
            return False
        if misfit_m > WILD_CODE_M and length_m < NEARLY_LINEAR_M:
            if worst < 0 or spare == 0:
                return False
            for track in tracks:
                if track.satellite == worst:
                    track.wild, track.carrier_m = True, np.nan
            steps, spare = 0, spare - 1
        elif length_m <= LINEAR_WITHIN_M:
            return True
        else:
            steps += 1
            for axis in range(3):
                antenna_m[axis] += step_m[axis]
    return False


@inner
def _code_step(tracks: Records) -> tuple[Floats, int, float]:
    """Unweighted least squares with a clock for each system.

    Also the satellite that fits worst, or -1 if too few can tell, and the largest residual.
    """
    size, used, satellites, last = 3 + SYSTEM_COUNT, 0, 0, -1
    normal, right, level_m = np.zeros((size, size)), np.zeros(size), np.nan
    for track in tracks:
        if not np.isnan(track.value_m[0]):
            level_m = track.value_m[0] if np.isnan(level_m) else level_m
            clock, value_m = 3 + track.satellite // SATELLITES_PER_SYSTEM, track.value_m[0] - level_m
            satellites, last, used = (
                satellites + (track.satellite != last),
                track.satellite,
                used + (normal[clock, clock] == 0),
            )
            normal[clock, clock] += 1.0
            right[clock] += value_m
            for i in range(3):
                normal[clock, i] += track.design[i]
                right[i] += track.design[i] * value_m
                for j in range(3):
                    normal[i, j] += track.design[i] * track.design[j]
    for clock in range(3, size):
        normal[clock, clock] = max(normal[clock, clock], 1.0)
    step_m, cofactors = solve_symmetric(normal, right)
    worst, worst_m2, largest_m = -1, 0.0, 0.0
    for track in tracks:
        clock = 3 + track.satellite // SATELLITES_PER_SYSTEM
        residual_m = track.value_m[0] - level_m - step_m[clock]
        for i in range(3):
            residual_m -= track.design[i] * step_m[i]
        if abs(residual_m) > WILD_CODE_M / 4:
            largest_m, redundancy = max(largest_m, abs(residual_m)), 1 - cofactors[clock, clock]
            for i in range(3):
                redundancy -= 2 * track.design[i] * cofactors[clock, i]
                for j in range(3):
                    redundancy -= track.design[i] * cofactors[i, j] * track.design[j]
            if residual_m**2 > worst_m2 * redundancy:
                worst, worst_m2 = track.satellite, residual_m**2 / redundancy
    return step_m, worst if satellites - 3 - used >= 2 else -1, largest_m


@inner
def view(tracks: Records, rows: Records, axes: Floats, satellites: Ints, sky_deg: Floats) -> tuple[int, float, float]:
    """Fill in the satellites of `rows`, and their azimuths and elevations. Returns their number, HDOP and VDOP."""
    count = 0
    normal, line = np.zeros((4, 4)), np.full(4, 1.0)
    for row in rows:
        if count and satellites[count - 1] == row.satellite:
            continue
        for i in range(3):
            line[i] = -(axes[i, 0] * row.design[0] + axes[i, 1] * row.design[1] + axes[i, 2] * row.design[2])
        line[2] = tracks[row.track].sin_elevation
        satellites[count] = row.satellite
        sky_deg[count, 0] = degrees(atan2(line[0], line[1])) % 360
        sky_deg[count, 1] = degrees(atan2(line[2], sqrt(line[0] ** 2 + line[1] ** 2)))
        count += 1
        for i in range(4):
            for j in range(4):
                normal[i, j] += line[i] * line[j]
    cofactors = solve_symmetric(normal, line)[1]
    return count, sqrt(cofactors[0, 0] + cofactors[1, 1]), sqrt(cofactors[2, 2])
