"""What the estimator says about one user at one epoch."""

from dataclasses import dataclass, fields
from datetime import UTC, datetime
from enum import StrEnum
from math import isnan, nan

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Vector3
from cognss.pipeline.calendar_time import gps_to_utc_ns, to_datetime
from cognss.pipeline.signals import satellite_name


class Status(StrEnum):
    NONE = "none"
    SINGLE = "single"
    DGNSS = "dgnss"
    FLOAT = "float"
    FIXED = "fixed"


@dataclass(slots=True, eq=False, repr=False)
class Solution:
    """The position of a user's marker. Whatever is unknown is NaN or None."""

    time_ns: int
    """Nanoseconds of GPS time since 1980-01-06 at which the position held."""
    user: str
    status: Status = Status.NONE
    reason: str = ""
    """Why the status is no better; empty when it is the best that the mode allows."""
    epoch_ns: int = 0
    """The time of the site's epoch, the same for all users that were solved together."""
    ecef_m: Vector3 = (nan, nan, nan)
    lat_deg: float = nan
    lon_deg: float = nan
    height_m: float = nan
    """Above the WGS 84 ellipsoid."""
    covariance_enu_m2: Floats | None = None
    """3 × 3: this user's block of the cooperative Cramér-Rao bound."""
    sd_3d_m: float = nan
    sd_3d_alone_m: float = nan
    """The same bound without the other users."""
    aiding_users: int = 0
    velocity_enu_m_s: Vector3 = (nan, nan, nan)
    satellites: int = 0
    hdop: float = nan
    vdop: float = nan
    age_s: float = nan
    base_station_id: int = 0
    ratio: float = nan
    success_rate: float = nan
    satellite_ids: Ints | None = None
    """The satellites in use, numbered as in `cognss.pipeline.signals`. See `satellite_names`."""
    sky_deg: Floats | None = None
    """Azimuth and elevation of each of `satellite_ids`."""
    code_noise_m: float = nan
    """The user's noise in force, given or estimated: a standard deviation typical of the signals in use."""
    phase_noise_m: float = nan
    base_code_noise_m: float = nan
    base_phase_noise_m: float = nan
    slips: int = 0
    outliers: int = 0
    """Measurements that were weighted down or left out at this epoch."""
    screened: bool = False
    """This user's data were kept out of the estimate that the others share."""
    reference: str = ""
    """The name of the receiver that this user was differenced against; empty if none."""
    map_position: Vector3 = (nan, nan, nan)
    """Easting, northing and height in the coordinate reference system that was asked for, and in its units."""

    @property
    def time_gps(self) -> datetime:
        """`time_ns` to the microsecond. It has no zone, since GPS time runs ahead of UTC by the leap seconds."""
        return to_datetime(self.time_ns)

    @property
    def time_utc(self) -> datetime:
        """The same instant in UTC, with its zone."""
        return to_datetime(gps_to_utc_ns(self.time_ns)).replace(tzinfo=UTC)

    @property
    def satellite_names(self) -> tuple[str, ...]:
        """The satellites in use as RINEX names them, such as "G05", in the order of `sky_deg`."""
        return () if self.satellite_ids is None else tuple(map(satellite_name, self.satellite_ids.tolist()))

    @property
    def alpha(self) -> float:
        """The base's code variance over this user's."""
        return (self.base_code_noise_m / self.code_noise_m) ** 2 if self.code_noise_m else nan

    def __eq__(self, other: object) -> bool:
        """By value, field for field. Unknown equals unknown."""
        if not isinstance(other, Solution):
            return NotImplemented
        return all(_same(getattr(self, field.name), getattr(other, field.name)) for field in fields(self))

    def __repr__(self) -> str:
        parts = [repr(self.user), f"{self.time_gps.isoformat(timespec='milliseconds')} GPS", str(self.status)]
        if not isnan(self.lat_deg):
            parts += [f"lat_deg={self.lat_deg:.9f}", f"lon_deg={self.lon_deg:.9f}", f"height_m={self.height_m:.4f}"]
            parts += [f"sd_3d_m={self.sd_3d_m:.3g}", f"satellites={self.satellites}"]
        if self.reason:
            parts.append(f"reason={self.reason!r}")
        return f"<Solution {' '.join(parts)}>"


def _same(ours: object, theirs: object) -> bool:
    if ours is None or theirs is None:
        return ours is theirs
    if isinstance(ours, str | int):
        return ours == theirs
    return np.array_equal(np.asarray(ours), np.asarray(theirs), equal_nan=True)
