"""Single-point positions: no base, so broadcast models stand in for its corrections."""

from math import atan2, sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Records
from cognss.pipeline.atmosphere import ionosphere_mapping, klobuchar_delay_m
from cognss.pipeline.compiled import compiled
from cognss.pipeline.ephemeris import Klobuchar
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.estimator.geometry import Sky, locate
from cognss.pipeline.estimator.member import Member
from cognss.pipeline.estimator.model import L1_WAVELENGTH_M, Separation, build_rows, widen
from cognss.pipeline.estimator.noise import AUTO, shape
from cognss.pipeline.estimator.tracks import NO_TRACKS, follow, pick_own
from cognss.pipeline.geodesy import enu_axes, to_geodetic
from cognss.pipeline.gpstime import DAY_NS, SECOND_NS
from cognss.pipeline.signals import CODES_PER_BAND, GLONASS, LIGHT_M_S, SATELLITES_PER_SYSTEM

CODE_NOISE_M = 0.5
STALE_ORBIT_M = 15.0
EPHEMERIS_ERROR_M, GLONASS_EPHEMERIS_ERROR_M = 1.0, 3.0
UNMODELLED_IONOSPHERE_M = 3.0
"""At the zenith, without coefficients; with them, half of the model's delay."""
_NO_SLOTS = np.zeros((1, 2), np.int64)


class SinglePoint(NamedTuple):
    antenna_m: Floats
    covariance_m2: Floats
    tracks: Records
    rows: Records


def single_point(
    epoch: Epoch, sky: Sky, usable: np.ndarray, klobuchar: Klobuchar | None, least_sine: float, start_m: Floats
) -> SinglePoint | str:
    """The position of the antenna, or the reason why there is none."""
    picks = pick_own(epoch.observations, usable, True)
    if len(picks) < 4:
        seen = len(set(epoch.observations["satellite"].tolist()))
        return f"only {len(picks)} of {seen} satellites have a code and an ephemeris; 4 are needed"
    tracks = follow(epoch.observations, picks, NO_TRACKS, NO_TRACKS, sky.orbits.glonass_channel, 0.0)
    antenna_m, tag_s = start_m.copy(), sky.tag_s(epoch.time_ns)
    if not locate(tracks, sky.states, tag_s, antenna_m):
        return "the satellites do not determine a position"
    coefficients = np.array(klobuchar.alpha + klobuchar.beta) if klobuchar else np.empty(0)
    second_of_day = epoch.time_ns % DAY_NS / SECOND_NS
    zenith_m = _correct(tracks, antenna_m, sky.orbits.group_delay_s, coefficients, second_of_day)
    # Orbits stray quickly once past their fit interval: by 50 m or so at the end of the time for which we take them.
    satellites, ages_s = tracks["satellite"], np.abs(sky.orbits.toe_ns[tracks["satellite"]] - epoch.time_ns) / SECOND_NS
    fit_s = np.where(satellites // SATELLITES_PER_SYSTEM == GLONASS, 1800.0, 7200.0)
    tracks["variance_m2"][:, 0] += (STALE_ORBIT_M * np.maximum(ages_s / fit_s - 1, 0.0)) ** 2
    # Most of what is left of the ionosphere is the same above all satellites, as the troposphere's error is.
    rows = build_rows(
        tracks, NO_TRACKS, _NO_SLOTS, Separation(0.0, 0.0, zenith_m, 0.0, 0.0, False), False, False, least_sine
    )
    member = Member(rows)
    if member.surges[0] > 1:
        widen(rows, *member.surges)
        member.screen()
    if not member.solvable:
        return f"only {len(rows)} satellites are above the mask; 3 and one for each system are needed"
    offset_m, covariance_m2 = member.epoch_position()
    return SinglePoint(antenna_m + offset_m, covariance_m2, tracks, rows)


@compiled
def _correct(tracks: Records, antenna_m: Floats, group_delay_s: Floats, coefficients: Floats, second: float) -> float:
    """Take off ionosphere and group delay, and set the variances. Returns the error left at the zenith."""
    lat_rad, lon_rad, _ = to_geodetic(antenna_m)
    axes, zenith_m = enu_axes(lat_rad, lon_rad), UNMODELLED_IONOSPHERE_M
    if len(coefficients):
        zenith_m = klobuchar_delay_m(coefficients, lat_rad, lon_rad, 0.0, np.pi / 2, second) / 2
    for track in tracks:
        east = north = delay_m = 0.0
        for axis in range(3):
            east -= axes[0, axis] * track.design[axis]
            north -= axes[1, axis] * track.design[axis]
        sine, dispersion = max(track.sin_elevation, 0.0), (track.wavelength_m / L1_WAVELENGTH_M) ** 2
        if len(coefficients):
            elevation_rad = atan2(sine, sqrt(east**2 + north**2))
            delay_m = klobuchar_delay_m(coefficients, lat_rad, lon_rad, atan2(east, north), elevation_rad, second)
        correction_m = delay_m * dispersion + LIGHT_M_S * group_delay_s[track.satellite, track.signal // CODES_PER_BAND]
        track.value_m[0] -= correction_m
        track.correction_m[0], track.smoothing_gain = correction_m, 1.0
        track.wet_mapping = ionosphere_mapping(sine) * dispersion
        glonass = track.satellite // SATELLITES_PER_SYSTEM == GLONASS
        track.variance_m2[0] = CODE_NOISE_M**2 * shape(track, int(AUTO)) + (zenith_m * track.wet_mapping / 3) ** 2
        track.variance_m2[0] += (GLONASS_EPHEMERIS_ERROR_M if glonass else EPHEMERIS_ERROR_M) ** 2
    return zenith_m
