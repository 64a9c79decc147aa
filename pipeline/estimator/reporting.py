"""From an estimate to the `Solution` that users see."""

from math import degrees, hypot, isnan, sqrt

import numpy as np

from cognss.pipeline.arrays import Floats, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.estimator.base import Base
from cognss.pipeline.estimator.geometry import view
from cognss.pipeline.estimator.member import LEAST_FIXED, Member
from cognss.pipeline.estimator.motion import doppler_velocity
from cognss.pipeline.estimator.rows import CODE, PHASE
from cognss.pipeline.estimator.user import User
from cognss.pipeline.geodesy import enu_axes, to_geodetic
from cognss.pipeline.gpstime import MILLISECOND_NS, SECOND_NS
from cognss.pipeline.signals import LIGHT_M_S
from cognss.pipeline.solution import Solution

LONGEST_DIFFERENCE_S = 5.0


@compiled
def _in_local_frame(marker_m: Floats, covariance_m2: Floats, tracks: Records, rows: Records) -> tuple:
    lat_rad, lon_rad, height_m = to_geodetic(marker_m)
    axes, velocity_m_s = enu_axes(lat_rad, lon_rad), doppler_velocity(tracks)
    local_m2, local_m_s = np.zeros((3, 3)), np.zeros(3)
    for i in range(3):
        for k in range(3):
            local_m_s[i] += axes[i, k] * velocity_m_s[k]
            for j in range(3):
                for m in range(3):
                    local_m2[i, j] += axes[i, k] * covariance_m2[k, m] * axes[j, m]
    clock_m = tracks[rows[0].track].value_m[CODE] + tracks[rows[0].track].correction_m[CODE]
    place = (marker_m[0], marker_m[1], marker_m[2]), degrees(lat_rad), degrees(lon_rad), height_m
    sd_m = sqrt(local_m2[0, 0] + local_m2[1, 1] + local_m2[2, 2])
    return place, local_m2, sd_m, (local_m_s[0], local_m_s[1], local_m_s[2]), clock_m, view(tracks, rows, axes)


def describe_position(
    solution: Solution,
    user: User,
    epoch: Epoch,
    antenna_m: Floats,
    covariance_m2: Floats,
    tracks: Records,
    rows: Records,
) -> None:
    offset_m = user.marker_offset_m(epoch, antenna_m)
    marker_m = antenna_m if offset_m is None else antenna_m - offset_m
    place, solution.covariance_enu_m2, solution.sd_3d_m, solution.velocity_enu_m_s, clock_m, seen = _in_local_frame(
        marker_m, covariance_m2, tracks, rows
    )
    solution.ecef_m, solution.lat_deg, solution.lon_deg, solution.height_m = place
    solution.satellite_ids, solution.sky_deg, solution.hdop, solution.vdop = seen
    solution.satellites, solution.sd_3d_alone_m = len(seen[0]), solution.sd_3d_m
    # Most receivers keep their clock within a millisecond, and their tags are left alone. Others' tags drift with it.
    clock_ms = clock_m / LIGHT_M_S * 1e3
    if abs(clock_ms) > 1.5:
        solution.time_ns = round(epoch.time_ns - clock_ms * MILLISECOND_NS + 0.5 * MILLISECOND_NS) // MILLISECOND_NS
        solution.time_ns *= MILLISECOND_NS
    if isnan(solution.velocity_enu_m_s[0]):
        _difference_positions(solution, user.solution)
    user.solution = solution


def _difference_positions(solution: Solution, before: Solution | None) -> None:
    """The velocity of a receiver that gives no Doppler."""
    if before and before.status == solution.status:
        interval_s = (solution.time_ns - before.time_ns) / SECOND_NS
        if 0 < interval_s <= LONGEST_DIFFERENCE_S:
            axes = enu_axes(np.radians(solution.lat_deg), np.radians(solution.lon_deg))
            solution.velocity_enu_m_s = tuple(
                (axes @ np.subtract(solution.ecef_m, before.ecef_m) / interval_s).tolist()
            )


def describe_noise(solution: Solution, user: User, base: Base, base_noise_known: bool) -> None:
    own_m, base_m = user.noise.typical_m, base.noise.typical_m
    if not base_noise_known and user.noise.given:
        base_m = user.learner.typical_m
    elif not base_noise_known:
        # One user's residuals show only the sum of the two variances. Each code's jitter shows how it divides.
        both_m = hypot(user.jitter_m, base.jitter_m)
        own_scale, base_scale = (sqrt(2) * j / both_m if both_m > 0 else 1.0 for j in (user.jitter_m, base.jitter_m))
        own_m, base_m = (own_m[CODE] * own_scale, own_m[PHASE]), (own_m[CODE] * base_scale, own_m[PHASE])
    solution.code_noise_m, solution.base_code_noise_m = own_m[CODE], base_m[CODE]
    if user.site.mode == "rtk":
        solution.phase_noise_m, solution.base_phase_noise_m = own_m[PHASE], base_m[PHASE]


def why_not_fixed(member: Member, user: User) -> str:
    if user.lost_hold:
        return "the held integers failed the residual test"
    if not member.floats and not member.fixed:
        return "no carrier phase in common with the base"
    if member.fixed + member.fixable < LEAST_FIXED:
        return "too few carrier phases can be fixed"
    if member.fixed >= LEAST_FIXED:
        return "the fixed satellites leave the position too loose"
    if isnan(member.attempt.ratio):
        return "the success rate is too low"
    return "no set of integers stands out"
