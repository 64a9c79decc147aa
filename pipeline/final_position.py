"""One position for a user at rest, from all its solutions.

It is their mean, weighted by their variances. Most of their errors last for an hour or for good, so the covariance is
hardly smaller than one epoch's. With C̄ their mean covariance, S their scatter, and n = 1 + duration / τ:

    C = (β + (1 − β) / n) C̄ + S / n + the floor + what the antennas' phase centres leave in doubt
"""

from dataclasses import dataclass
from math import degrees, nan

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Vector3
from cognss.pipeline.geodesy import enu_axes_at, to_geodetic
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.solution import Solution, Status

LASTING_S, PERMANENT_SHARE = 7200.0, 0.25
"""τ and β. Over 51 km, the means of three hours scatter by 11 mm in height, where an epoch states 29 mm."""
FLOOR_ENU_M = (0.002, 0.002, 0.004)
"""What an antenna's mount and surroundings do to its phase centre. Baselines of metres miss their truths by so much."""
ANTENNA_DOUBTS_ENU_M = ((0.003, 0.003, 0.03), (0.003, 0.003, 0.07), (0.0, 0.0, 0.0))
"""By the ends of the baseline that have a model. Phase centres lie 5 to 15 cm up, and types differ by up to 6 cm."""
ELSEWHERE_M, ELSEWHERE_SIGMAS = 0.1, 4.0
"""A stretch of time whose mean lies further than the sum of these from the median was spent at another place."""
LEAST_SHARE_IN_PLACE = 2 / 3
LEAST_FIXED_SHARE, ENOUGH_FIXES = 0.1, 300
"""A few fixes among many float positions are the likeliest to be wrong, so they do not decide alone."""
_STRETCHES = 64
_COUNT, _WEIGHT, _TIME, _POSITION, _COVARIANCE = 0, 1, 2, slice(3, 6), slice(6, 15)


@dataclass(frozen=True, slots=True, eq=False)
class FinalPosition:
    """One position for the marker of a user at rest, from all its solutions.

    It is in the datum of the base's position. The error of that position is not in its covariance.
    """

    user: str
    """The name of the user."""
    status: Status
    """The status of the solutions that were averaged."""
    ecef_m: Vector3
    """Earth-centred, Earth-fixed X, Y and Z, in metres. It can be given to a later replay as `base_ecef`."""
    lat_deg: float
    """The geodetic latitude on the WGS 84 ellipsoid, in degrees north."""
    lon_deg: float
    """The longitude, in degrees east."""
    height_m: float
    """The height above the WGS 84 ellipsoid, in metres."""
    covariance_enu_m2: Floats
    """Shape (3, 3), in east, north and up, in m²."""
    epochs: int
    """The number of solutions that were averaged."""
    duration_s: float
    """The time that those solutions span, in seconds."""
    epochs_elsewhere: int
    """The number of solutions that were left out, because they lie at another place."""
    antenna_sd_m: float
    """The part of the height's standard deviation that is due to missing antenna models, in metres."""
    map_position: Vector3 = (nan, nan, nan)
    """With the option `crs`: easting, northing and height in that system, and in its units."""

    @property
    def sd_enu_m(self) -> Vector3:
        """The standard deviations east, north and up, in metres."""
        east_m, north_m, up_m = np.sqrt(self.covariance_enu_m2.diagonal()).tolist()
        return east_m, north_m, up_m


class Occupation:
    """Sums over at most 64 stretches of time, which grow as the recording goes on."""

    def __init__(self, user: str) -> None:
        self._user, self._origin_m = user, np.zeros(3)
        self._first_ns, self._stretch_s = 0, 1.0
        self._sums = np.zeros((2, _STRETCHES, _COVARIANCE.stop))
        """Of the unfixed solutions, and of the fixed ones."""
        self._unfixed = Status.DGNSS

    @property
    def is_empty(self) -> bool:
        return not self._first_ns

    def add(self, solution: Solution) -> None:
        if solution.status in (Status.NONE, Status.SINGLE) or solution.covariance_enu_m2 is None:
            return
        if not self._first_ns:
            self._first_ns, self._origin_m = solution.time_ns, np.array(solution.ecef_m)
        since_s = max(solution.time_ns - self._first_ns, 0) / SECOND_NS
        while since_s >= _STRETCHES * self._stretch_s:
            pairs = self._sums[:, 0::2] + self._sums[:, 1::2]
            self._sums, self._stretch_s = np.concatenate([pairs, np.zeros_like(pairs)], axis=1), 2 * self._stretch_s
        weight = solution.sd_3d_m**-2
        sums = self._sums[int(solution.status is Status.FIXED), int(since_s / self._stretch_s)]
        sums[:3] += 1, weight, since_s
        sums[_POSITION] += weight * (solution.ecef_m - self._origin_m)
        sums[_COVARIANCE] += weight * solution.covariance_enu_m2.ravel()
        self._unfixed = Status.FLOAT if solution.status is Status.FLOAT else self._unfixed

    def conclude(self, modelled_ends: int) -> FinalPosition | None:
        """None if it did not stay at one place. Like antennas at both ends count as two that are modelled."""
        unfixed, fixed = self._sums[:, :, _COUNT].sum(axis=1)
        is_fixed = fixed >= min(LEAST_FIXED_SHARE * (unfixed + fixed), ENOUGH_FIXES)
        sums = self._sums[int(is_fixed)]
        sums, axes = sums[sums[:, _COUNT] > 0], enu_axes_at(self._origin_m)
        in_place = _in_place(sums)
        kept, elsewhere = sums[in_place], int(sums[~in_place, _COUNT].sum())
        total = kept.sum(axis=0)
        if total[_COUNT] < LEAST_SHARE_IN_PLACE * (total[_COUNT] + elsewhere):
            return None
        mean_m, weights = total[_POSITION] / total[_WEIGHT], kept[:, _WEIGHT, None]
        departures_m = (kept[:, _POSITION] / weights - mean_m) @ axes.T
        duration_s = float(np.ptp(kept[:, _TIME] / kept[:, _COUNT]))
        independent = 1 + min(duration_s, len(kept) * self._stretch_s) / LASTING_S
        # A float position has averaged its epochs already.
        share = PERMANENT_SHARE + (1 - PERMANENT_SHARE) / independent if is_fixed else 1.0
        antennas_m = ANTENNA_DOUBTS_ENU_M[modelled_ends]
        covariance_m2 = (
            share * total[_COVARIANCE].reshape(3, 3) + departures_m.T @ (weights * departures_m) / independent
        ) / total[_WEIGHT] + np.diag(np.square(FLOOR_ENU_M) + np.square(antennas_m))
        ecef_m = self._origin_m + mean_m
        (x_m, y_m, z_m), (lat_rad, lon_rad, height_m) = ecef_m.tolist(), to_geodetic(ecef_m)
        return FinalPosition(
            self._user, Status.FIXED if is_fixed else self._unfixed, (x_m, y_m, z_m), degrees(lat_rad),
            degrees(lon_rad), height_m, covariance_m2, int(total[_COUNT]), duration_s, elsewhere, antennas_m[2],
        )  # fmt: skip


def _in_place(sums: Floats) -> Bools:
    means_m = sums[:, _POSITION] / sums[:, _WEIGHT, None]
    variances_m2 = sums[:, _COUNT] / sums[:, _WEIGHT]
    apart_m = np.linalg.norm(means_m[:, None] - means_m, axis=2)
    # The stretch nearest to all others is a median that stays at one of the places, however many there are.
    middle = (apart_m @ sums[:, _COUNT]).argmin()
    in_place: Bools = apart_m[middle] < ELSEWHERE_M + ELSEWHERE_SIGMAS * np.sqrt(
        np.maximum(variances_m2, variances_m2[middle])
    )
    return in_place
