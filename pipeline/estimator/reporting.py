"""From an estimate to the `Solution` that users see."""

from math import degrees, hypot, isnan, nan, sqrt
from typing import Any

import numpy as np

from cognss.pipeline.arrays import Floats, Record, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.ambiguities.resolution import LEAST_FIXED, Resolution
from cognss.pipeline.estimator.ambiguities.validation import NO_ATTEMPT
from cognss.pipeline.estimator.filter.trajectory import LONGEST_DIFFERENCE_S
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.measurements.geometry import view
from cognss.pipeline.estimator.measurements.motion import doppler_motion
from cognss.pipeline.estimator.tracks import CODE, PHASE
from cognss.pipeline.geodesy import enu_axes, to_geodetic
from cognss.pipeline.gpstime import MILLISECOND_NS, SECOND_NS
from cognss.pipeline.signals import LIGHT_M_S
from cognss.pipeline.solution import Solution


class Reports:
    """Remembers each user's last solution, and the search that gave its integers."""

    def __init__(self, fleet: Fleet) -> None:
        self._last: list[Solution | None] = fleet.objects(lambda: None)
        self._searches = fleet.objects(lambda: NO_ATTEMPT)

    def describe_position(
        self,
        solution: Solution,
        slot: int,
        marker_m: Floats,
        covariance_m2: Floats,
        tracks: Records,
        rows: Records,
        velocity_m_s: Floats | None = None,
    ) -> None:
        """All in ECEF. Without a velocity, this epoch's Doppler gives it. `solution.time_ns` must still be the tag."""
        velocity_m_s = doppler_motion(tracks)[0] if velocity_m_s is None else velocity_m_s
        place, solution.covariance_enu_m2, solution.sd_3d_m, solution.velocity_enu_m_s, clock_m, seen = _in_local_frame(
            marker_m, covariance_m2, velocity_m_s, tracks, rows
        )
        solution.ecef_m, solution.lat_deg, solution.lon_deg, solution.height_m = place
        solution.satellite_ids, solution.sky_deg, solution.hdop, solution.vdop = seen
        solution.satellites, solution.sd_3d_alone_m = len(seen[0]), solution.sd_3d_m
        # Most receivers keep their clock within a millisecond, and their tags are left alone. Others' drift with it.
        clock_ms = clock_m / LIGHT_M_S * 1e3
        if abs(clock_ms) > 1.5:
            solution.time_ns = round(solution.time_ns + (0.5 - clock_ms) * MILLISECOND_NS) // MILLISECOND_NS
            solution.time_ns *= MILLISECOND_NS
        if isnan(solution.velocity_enu_m_s[0]):
            _difference_positions(solution, self._last[slot])
        self._last[slot] = solution

    def describe_search(self, solution: Solution, slot: int, resolution: Resolution) -> None:
        """That which gave most of the integers in use, or else the last one."""
        attempt, fixed = resolution.attempt, resolution.adjustment.phases.fixed
        if fixed < LEAST_FIXED or (attempt.subset is not None and 2 * len(attempt.subset) > fixed):
            self._searches[slot] = attempt
        solution.ratio, solution.success_rate = self._searches[slot].ratio, self._searches[slot].success_rate


@compiled
def _in_local_frame(
    marker_m: Floats, covariance_m2: Floats, velocity_m_s: Floats, tracks: Records, rows: Records
) -> tuple[Any, ...]:
    lat_rad, lon_rad, height_m = to_geodetic(marker_m)
    axes = enu_axes(lat_rad, lon_rad)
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


def _difference_positions(solution: Solution, before: Solution | None) -> None:
    """The velocity of a receiver that gives no Doppler."""
    if before and before.status == solution.status:
        interval_s = (solution.time_ns - before.time_ns) / SECOND_NS
        if 0 < interval_s <= LONGEST_DIFFERENCE_S:
            axes = enu_axes(np.radians(solution.lat_deg), np.radians(solution.lon_deg))
            east, north, up = (axes @ np.subtract(solution.ecef_m, before.ecef_m) / interval_s).tolist()
            solution.velocity_enu_m_s = east, north, up


def split_noise(model: Record, own_jitter_m: float, base_jitter_m: float) -> tuple[list[float], list[float]]:
    """The user's and the base's noise, while the user's `model` stands for the base too."""
    typical_m = model["typical_m"].tolist()
    if model["is_given"]:
        return model["given_typical_m"].tolist(), typical_m
    # One user's residuals show only the sum of the two variances. Each code's jitter shows how it divides.
    # Nothing does so for the phases, and the user is given the whole sum.
    jitters_m, both_m = (own_jitter_m, base_jitter_m), hypot(own_jitter_m, base_jitter_m)
    own_scale, base_scale = (sqrt(2) * each_m / both_m if all(jitters_m) else 1.0 for each_m in jitters_m)
    return [typical_m[CODE] * own_scale, sqrt(2) * typical_m[PHASE]], [typical_m[CODE] * base_scale, nan]


def why_not_fixed(resolution: Resolution) -> str:
    phases = resolution.adjustment.phases
    if not phases.floats and not phases.fixed:
        return "no carrier phase in common with the base"
    if phases.fixed + phases.fixable < LEAST_FIXED:
        return "too few carrier phases can be fixed"
    if phases.fixed >= LEAST_FIXED:
        return "the fixed satellites leave the position too loose"
    if isnan(resolution.attempt.ratio):
        return "the success rate is too low"
    return "no set of integers stands out"
