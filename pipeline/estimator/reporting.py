"""From an estimate to the `Solution` that users see."""

from collections.abc import Sequence
from math import degrees, isnan, nan, sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import threaded
from cognss.pipeline.estimator.adjustment.outliers import count_outliers
from cognss.pipeline.estimator.ambiguities.attempt import NO_ATTEMPT, Attempt
from cognss.pipeline.estimator.ambiguities.resolution import LEAST_FIXED, Resolution
from cognss.pipeline.estimator.filter.trajectory import LONGEST_DIFFERENCE_S
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.measurements.geometry import view
from cognss.pipeline.estimator.measurements.motion import doppler_motion
from cognss.pipeline.estimator.rows import Rows, rows_of
from cognss.pipeline.estimator.tracks import CODE, PHASE, Tracks
from cognss.pipeline.geodesy import enu_axes, to_geodetic
from cognss.pipeline.gpstime import MILLISECOND_NS, SECOND_NS
from cognss.pipeline.parallel import in_parts
from cognss.pipeline.signals import LIGHT_M_S
from cognss.pipeline.solution import Solution

_X, _LATITUDE, _VELOCITY, _SD, _CLOCK, _HDOP, _VDOP, _NUMBERS = 0, 3, 6, 9, 10, 11, 12, 13


class Found(NamedTuple):
    """By receiver, in ECEF unless the name says otherwise."""

    antennas_m: Floats
    covariances_m2: Floats
    antennas_enu_m: Floats
    """From the markers."""
    velocities_m_s: Floats
    """If it is empty, this epoch's Doppler gives them."""


class _Local(NamedTuple):
    """By receiver. The last two begin where its tracks do."""

    numbers: Floats
    covariances_enu_m2: Floats
    counts: Ints
    """Its start among the tracks, its satellites, and its outliers."""
    satellites: Ints
    sky_deg: Floats


class Reports:
    """Remembers each user's last solution, and the search that gave its integers."""

    def __init__(self, fleet: Fleet) -> None:
        self._last: list[Solution | None] = fleet.objects(lambda: None)
        self._searches = fleet.objects(lambda: NO_ATTEMPT)

    def describe_positions(self, solutions: Sequence[Solution], tracks: Tracks, rows: Rows, found: Found) -> Ints:
        """Their `time_ns` must still be the tags, and their statuses set. Returns each one's number of outliers."""
        count, room = len(solutions), len(tracks.records)
        by_receiver = np.empty((count, _NUMBERS)), np.empty((count, 3, 3)), np.empty((count, 3), np.int64)
        local = _Local(*by_receiver, np.empty(room, np.int64), np.empty((room, 2)))
        in_parts(to_local_frames, count, tracks, rows, found, local)
        _, _, _, satellites, sky_deg = local
        columns = tracks.receivers["slot"].tolist(), local.numbers.tolist(), local.counts.tolist()
        for s, covariance_m2, slot, numbers, counts in zip(solutions, local.covariances_enu_m2, *columns, strict=True):
            x_m, y_m, z_m, s.lat_deg, s.lon_deg, s.height_m, east, north, up, sd_m, clock_ms, s.hdop, s.vdop = numbers
            start, s.satellites, _ = counts
            seen = slice(start, start + s.satellites)
            s.ecef_m, s.velocity_enu_m_s, s.sd_3d_m, s.sd_3d_alone_m = (x_m, y_m, z_m), (east, north, up), sd_m, sd_m
            # Copies, so that a solution that is kept does not keep its whole fleet's.
            s.covariance_enu_m2, s.satellite_ids = covariance_m2.copy(), satellites[seen].copy()
            s.sky_deg = sky_deg[seen].copy()
            # Most receivers keep their clock within a millisecond, and their tags stay. Others' drift with it.
            if abs(clock_ms) > 1.5:
                s.time_ns = round(s.time_ns + (0.5 - clock_ms) * MILLISECOND_NS) // MILLISECOND_NS * MILLISECOND_NS
            if isnan(east):
                _difference_positions(s, self._last[slot])
            self._last[slot] = s
        return local.counts[:, 2]

    def search_behind(self, slot: int, attempt: Attempt, fixed: int) -> Attempt:
        """That which gave most of the `fixed` integers in use, or else the last one."""
        if fixed < LEAST_FIXED or (attempt.subset is not None and 2 * len(attempt.subset) > fixed):
            self._searches[slot] = attempt
        return self._searches[slot]


@threaded
def to_local_frames(first: int, last: int, tracks: Tracks, rows: Rows, found: Found, local: _Local) -> None:
    marker_m, velocity_m_s, unused = np.empty(3), np.empty(3), np.empty((3, 3))
    for r in range(first, last):
        start, numbers, local_m2 = tracks.receivers[r].start, local.numbers[r], local.covariances_enu_m2[r]
        own, own_rows = tracks.records[start : tracks.receivers[r].end], rows_of(rows, tracks.receivers, r)
        lat_rad, lon_rad, _ = to_geodetic(found.antennas_m[r])
        axes = enu_axes(lat_rad, lon_rad)
        if not len(found.velocities_m_s):
            doppler_motion(own, velocity_m_s, unused)
        for k in range(3):
            marker_m[k] = found.antennas_m[r, k]
            for i in range(3):
                marker_m[k] -= axes[i, k] * found.antennas_enu_m[r, i]
            if len(found.velocities_m_s):
                velocity_m_s[k] = found.velocities_m_s[r, k]
        lat_rad, lon_rad, numbers[_LATITUDE + 2] = to_geodetic(marker_m)
        numbers[_LATITUDE], numbers[_LATITUDE + 1] = degrees(lat_rad), degrees(lon_rad)
        axes = enu_axes(lat_rad, lon_rad)
        for i in range(3):
            numbers[_X + i], numbers[_VELOCITY + i] = marker_m[i], 0.0
            for j in range(3):
                numbers[_VELOCITY + i] += axes[i, j] * velocity_m_s[j]
                local_m2[i, j] = 0.0
                for k in range(3):
                    for m in range(3):
                        local_m2[i, j] += axes[i, k] * found.covariances_m2[r, k, m] * axes[j, m]
        numbers[_SD], track = sqrt(local_m2[0, 0] + local_m2[1, 1] + local_m2[2, 2]), own[own_rows[0].track]
        numbers[_CLOCK] = (track.value_m[CODE] + track.correction_m[CODE]) / LIGHT_M_S * 1e3
        seen, numbers[_HDOP], numbers[_VDOP] = view(
            own, own_rows, axes, local.satellites[start:], local.sky_deg[start:]
        )
        local.counts[r, 0], local.counts[r, 1], local.counts[r, 2] = start, seen, count_outliers(own, own_rows)


def _difference_positions(solution: Solution, before: Solution | None) -> None:
    """The velocity of a receiver that gives no Doppler."""
    if before and before.status == solution.status:
        interval_s = (solution.time_ns - before.time_ns) / SECOND_NS
        if 0 < interval_s <= LONGEST_DIFFERENCE_S:
            axes = enu_axes(np.radians(solution.lat_deg), np.radians(solution.lon_deg))
            east, north, up = (axes @ np.subtract(solution.ecef_m, before.ecef_m) / interval_s).tolist()
            solution.velocity_enu_m_s = east, north, up


def split_noise(models: Records, own_jitters_m: Floats, base_jitter_m: float) -> tuple[Floats, Floats]:
    """The users' and the base's noise, each users × 2, while their `models` stand for the base too."""
    own_m, base_m, given = models["typical_m"] * sqrt(2), models["typical_m"].copy(), models["is_given"]
    # One user's residuals show only the sum of the two variances. Each code's jitter shows how it divides.
    # Nothing does so for the phases, and the user is given the whole sum.
    angles = np.where(own_jitters_m * base_jitter_m > 0, np.arctan2(base_jitter_m, own_jitters_m), np.pi / 4)
    base_m[:, CODE], base_m[:, PHASE] = own_m[:, CODE] * np.sin(angles), nan
    own_m[:, CODE] *= np.cos(angles)
    own_m[given], base_m[given] = models["given_typical_m"][given], models["typical_m"][given]
    return own_m, base_m


def why_not_fixed(floats: int, fixable: int, fixed: int, resolution: Resolution | None) -> str:
    if not floats and not fixed:
        return "no carrier phase in common with the base"
    if fixed + fixable < LEAST_FIXED:
        return "too few carrier phases can be fixed"
    if fixed >= LEAST_FIXED:
        return "the fixed satellites leave the position too loose"
    if resolution and resolution.is_put_off:
        return "the service is overloaded, and has put off the search"
    if not resolution or isnan(resolution.attempt.ratio):
        return "the success rate is too low"
    return "no set of integers stands out"
