"""Single-point positions: no base, so broadcast models stand in for its corrections."""

from math import atan2, sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Records, blank_records
from cognss.pipeline.atmosphere import klobuchar_delay_m
from cognss.pipeline.compiled import compiled
from cognss.pipeline.ephemeris import Klobuchar
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.estimator.adjustment.user import adjusted_alone
from cognss.pipeline.estimator.measurements.geometry import Sky, locate
from cognss.pipeline.estimator.measurements.signals import own_tracks
from cognss.pipeline.estimator.rows import GRADIENT, NO_ERRORS, ROW
from cognss.pipeline.estimator.stochastic.inflation import inflate
from cognss.pipeline.estimator.stochastic.model import ionosphere_factor
from cognss.pipeline.estimator.stochastic.noise import AUTO, shape
from cognss.pipeline.estimator.tracks import CODE
from cognss.pipeline.geodesy import enu_axes, to_geodetic
from cognss.pipeline.gpstime import DAY_NS, SECOND_NS
from cognss.pipeline.signals import CODES_PER_BAND, GLONASS, L1_HZ, LIGHT_M_S, SATELLITES_PER_SYSTEM

CODE_NOISE_M = 0.5
"""That of a cheap receiver. Nothing is learnt here."""
EPHEMERIS_ERROR_M, GLONASS_EPHEMERIS_ERROR_M = 1.0, 3.0
"""A little over the signal-in-space range errors of Montenbruck, Steigenberger and Hauschild (2018)."""
STALE_ORBIT_M = 15.0
"""Orbits stray quickly past their fit interval: this much more for each further one."""
UNMODELLED_IONOSPHERE_M = 3.0
"""At the zenith, without coefficients; with them, half of the model's delay, as IS-GPS-200 states."""


class SinglePoint(NamedTuple):
    antenna_m: Floats
    covariance_m2: Floats
    tracks: Records
    rows: Records


def single_point(
    epoch: Epoch, sky: Sky, usable: Bools, klobuchar: Klobuchar | None, least_sine: float, start_m: Floats
) -> SinglePoint | str:
    """The position of the antenna, or the reason why there is none."""
    tracks = own_tracks(epoch.observations, usable, sky.orbits.glonass_channel, True)
    if len(tracks) < 4:
        seen = len(set(epoch.observations["satellite"].tolist()))
        return f"only {len(tracks)} of {seen} satellites have a code and an ephemeris; 4 are needed"
    antenna_m, tag_s = start_m.copy(), sky.tag_s(epoch.time_ns)
    if not locate(tracks, sky.states, tag_s, antenna_m):
        return "the satellites do not determine a position"
    coefficients = np.array(klobuchar.alpha + klobuchar.beta) if klobuchar else np.empty(0)
    second_of_day = epoch.time_ns % DAY_NS / SECOND_NS
    satellites, ages_s = tracks["satellite"], np.abs(sky.orbits.toe_ns[tracks["satellite"]] - epoch.time_ns) / SECOND_NS
    glonass = satellites // SATELLITES_PER_SYSTEM == GLONASS
    orbits_m2 = np.where(glonass, GLONASS_EPHEMERIS_ERROR_M, EPHEMERIS_ERROR_M) ** 2
    orbits_m2 += (STALE_ORBIT_M * np.maximum(ages_s / np.where(glonass, 1800.0, 7200.0) - 1, 0.0)) ** 2
    rows, errors = blank_records(len(tracks), ROW), NO_ERRORS.copy()
    # Most of what is left of the ionosphere is the same above all satellites.
    count, errors[GRADIENT] = _fill_rows(
        rows, tracks, antenna_m, sky.orbits.group_delay_s, orbits_m2, coefficients, second_of_day, least_sine
    )
    adjustment = adjusted_alone(rows[:count], 0.0, errors)
    if adjustment and adjustment.factors[CODE] > 1:
        inflate(adjustment.rows, *adjustment.factors)
        adjustment = adjusted_alone(adjustment.rows, 0.0, errors)
    if not adjustment:
        return f"only {count} satellites are above the mask; 3 and one for each system are needed"
    offset_m, covariance_m2 = adjustment.position()
    return SinglePoint(antenna_m + offset_m, covariance_m2, tracks, adjustment.rows)


@compiled
def _fill_rows(
    rows: Records,
    tracks: Records,
    antenna_m: Floats,
    group_delay_s: Floats,
    orbits_m2: Floats,
    coefficients: Floats,
    second: float,
    least_sine: float,
) -> tuple[int, float]:
    """Codes less ionosphere and group delay. Returns their number, and the ionosphere's error at the zenith."""
    lat_rad, lon_rad, _ = to_geodetic(antenna_m)
    axes, zenith_m, count = enu_axes(lat_rad, lon_rad), UNMODELLED_IONOSPHERE_M, 0
    if len(coefficients):
        zenith_m = klobuchar_delay_m(coefficients, lat_rad, lon_rad, 0.0, np.pi / 2, second) / 2
    clocks = 0
    for t in range(len(tracks)):
        track, row = tracks[t], rows[count]
        if not track.sin_elevation > least_sine or track.wild:
            continue
        east = north = delay_m = 0.0
        for axis in range(3):
            east -= axes[0, axis] * track.design[axis]
            north -= axes[1, axis] * track.design[axis]
            row.design[axis] = track.design[axis]
        if len(coefficients):
            elevation_rad = atan2(track.sin_elevation, sqrt(east**2 + north**2))
            delay_m = klobuchar_delay_m(coefficients, lat_rad, lon_rad, atan2(east, north), elevation_rad, second)
        row.value_m = track.value_m[CODE] - delay_m * (track.wavelength_m * L1_HZ / LIGHT_M_S) ** 2
        row.value_m -= LIGHT_M_S * group_delay_s[track.satellite, track.signal // CODES_PER_BAND]
        row.ionosphere = ionosphere_factor(track.sin_elevation, track.wavelength_m, CODE)
        row.variance_m2 = CODE_NOISE_M**2 * shape(track, AUTO) + (zenith_m * row.ionosphere / 3) ** 2 + orbits_m2[t]
        row.satellite, row.track, row.clock = track.satellite, t, clocks
        for other in rows[:count]:
            row.clock = other.clock if tracks[other.track].group == track.group else row.clock
        clocks, count = max(clocks, row.clock + 1), count + 1
    return count, zenith_m
