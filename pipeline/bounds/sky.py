"""Where the satellites stand, and checks on what the bounds are given."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cognss.pipeline.arrays import Floats, Ints
from cognss.pipeline.notices import InputError

MOST_SATELLITES = 500
WORST_CONDITION = 1e6
"""Of a design matrix. Past it, a dilution of precision is about a million and its digits are rounding errors."""


class Sky:
    """The directions to the n satellites that the base tracks. All users are taken to see them in the same directions.

    Args:
        azimuth_deg: Shape (n,), in degrees clockwise from north. n is at most 500.
        elevation_deg: Shape (n,), in degrees above the horizon.
        systems: n labels, such as `"G"` and `"E"`. Satellites with the same label share a receiver clock.
            Without labels, all do.
    """

    def __init__(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike, systems: Sequence[object] | None = None):
        self.azimuth_deg, self.elevation_deg = np.array(azimuth_deg, float), np.array(elevation_deg, float)
        count = self.azimuth_deg.size
        labels = [""] * count if systems is None else [str(label) for label in systems]
        if not self.azimuth_deg.shape == self.elevation_deg.shape == (len(labels),):
            raise InputError("a sky needs one azimuth, one elevation and at most one system for each satellite")
        if count > MOST_SATELLITES:
            raise InputError(f"a sky of {count:,} satellites is past the limit of {MOST_SATELLITES}")
        if not (np.isfinite(self.azimuth_deg).all() and (np.abs(self.elevation_deg) <= 90).all()):
            raise InputError("azimuths must be finite, and elevations between -90 and 90 degrees")
        azimuth, elevation = np.radians(self.azimuth_deg), np.radians(self.elevation_deg)
        level = np.cos(elevation)
        self._directions = np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)])
        self._clocks = np.unique(labels, return_inverse=True)[1]

    def __len__(self) -> int:
        return len(self.azimuth_deg)

    def design(self, satellites: Sequence[int] | Ints | None = None) -> Floats:
        """The design matrix H of a single-point position.

        Args:
            satellites: The indices of the m satellites in use, counted from 0. `None` takes all.

        Returns:
            Shape (m, 3 + systems), with no unit. The columns are east, north, up, and the clock of each system in use.
        """
        chosen = np.arange(len(self)) if satellites is None else np.asarray(satellites, np.int64)
        clocks = self._clocks[chosen]
        return np.hstack([-self._directions[chosen], clocks[:, None] == np.unique(clocks)])

    def gdop(self, satellites: Sequence[int] | Ints | None = None) -> float:
        """The geometric dilution of precision.

        Args:
            satellites: The indices of the satellites in use, counted from 0. `None` takes all.
        """
        design = self.design(satellites)
        require_solvable(design, "this user")
        return float(np.sqrt(np.trace(np.linalg.inv(design.T @ design))))


def is_solvable(design: Floats) -> bool:
    return len(design) >= design.shape[1] and bool(np.linalg.cond(design) < WORST_CONDITION)


def require_solvable(design: Floats, who: str) -> None:
    needed = max(design.shape[1], 4)
    if len(design) < needed:
        raise InputError(
            f"{who} sees {len(design)} satellites and needs at least {needed}: three for the position, "
            "and one for each system's clock"
        )
    if not is_solvable(design):
        raise InputError(
            f"the geometry of {who} is singular: its {len(design)} satellites lie on one circle of the sky, "
            "as when all have the same elevation. Add or move one."
        )


def checked_sigmas_m(sigmas_m: ArrayLike, count: int, what: str, *, zero_allowed: bool = False) -> Floats:
    """One standard deviation for each satellite, from one for all or one for each."""
    values_m = np.asarray(sigmas_m, float)
    if values_m.shape not in ((), (count,)):
        raise InputError(f"{what} needs one value, or one for each of the sky's {count} satellites")
    valid = ((values_m >= 1e-9) & (values_m <= 1e9)) | (zero_allowed & (values_m == 0))
    if not valid.all():
        raise InputError(
            f"{what} is a standard deviation in metres and must be {'zero or ' * zero_allowed}positive, "
            f"from 1e-9 to 1e9, not {values_m[~valid].flat[0]:g}"
        )
    return np.broadcast_to(values_m, count)


def rms_3d_m(covariance_m2: Floats) -> float:
    return float(np.sqrt(np.trace(covariance_m2[:3, :3])))
