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
    """The kind of a position, from the worst to the best. Each member equals its name in lower case."""

    NONE = "none"
    """There is no position."""
    SINGLE = "single"
    """A single-point position, without a base. It is good to a few metres."""
    DGNSS = "dgnss"
    """A differential position from code measurements."""
    FLOAT = "float"
    """A position from carrier phases whose ambiguities are not known as integers."""
    FIXED = "fixed"
    """A position from carrier phases with validated integer ambiguities."""


@dataclass(slots=True, eq=False, repr=False)
class Solution:
    """The position of one user's marker at one epoch.

    An unknown number is NaN, and an unknown array is `None`. Positions are in the datum of the base's position.
    East, north and up are the local axes at the user's own position.
    """

    time_ns: int
    """When the position held, in nanoseconds of GPS time since 1980-01-06."""
    user: str
    """The name of the user, which is the rover that this position belongs to."""
    status: Status = Status.NONE
    """The kind of the position."""
    reason: str = ""
    """Why the status is no better, in words that may change. It is empty at the best status that the mode allows."""
    epoch_ns: int = 0
    """The time of the site's epoch, counted as `time_ns` is. Users that were solved together share it."""
    ecef_m: Vector3 = (nan, nan, nan)
    """Earth-centred, Earth-fixed X, Y and Z, in metres."""
    lat_deg: float = nan
    """The geodetic latitude on the WGS 84 ellipsoid, in degrees north."""
    lon_deg: float = nan
    """The longitude, in degrees east."""
    height_m: float = nan
    """The height above the WGS 84 ellipsoid, in metres."""
    covariance_enu_m2: Floats | None = None
    """Shape (3, 3), in east, north and up, in m². It is this user's block of the cooperative Cramér-Rao bound."""
    sd_3d_m: float = nan
    """The 3D standard deviation in metres: the root of the covariance's trace."""
    sd_3d_alone_m: float = nan
    """The same without the other users, but with the same integer ambiguities, in metres."""
    aiding_users: int = 0
    """The number of other users that took part in this position."""
    velocity_enu_m_s: Vector3 = (nan, nan, nan)
    """The velocity east, north and up, in m/s."""
    satellites: int = 0
    """The number of satellites in use."""
    hdop: float = nan
    """The horizontal dilution of precision of those satellites."""
    vdop: float = nan
    """Their vertical dilution of precision."""
    age_s: float = nan
    """The age of the differential data in seconds: the user's time less that of the reference's epoch."""
    base_station_id: int = 0
    """The reference's RTCM station number, or 0 if it has none."""
    ratio: float = nan
    """The ratio test of the integer search: the second best squared distance over the best, at most 999.9."""
    success_rate: float = nan
    """The probability, from 0 to 1, with which the model expects the integer search to be right."""
    satellite_ids: Ints | None = None
    """Shape (satellites,). Internal numbers of the satellites in use; `satellite_names` gives their names."""
    sky_deg: Floats | None = None
    """Shape (satellites, 2). Each satellite's azimuth, clockwise from north, and its elevation, in degrees."""
    code_noise_m: float = nan
    """The standard deviation of the user's code in metres, given or estimated, typical of the signals in use."""
    phase_noise_m: float = nan
    """The same for its carrier phase, in metres."""
    base_code_noise_m: float = nan
    """The same for the reference's code, in metres."""
    base_phase_noise_m: float = nan
    """The same for the reference's carrier phase, in metres."""
    slips: int = 0
    """The number of cycle slips that were found at this epoch."""
    outliers: int = 0
    """The number of measurements that were weighted down or left out at this epoch."""
    screened: bool = False
    """True if this user's data were kept out of the estimate that the other users share."""
    reference: str = ""
    """The name of the receiver that this user was differenced against. It is empty if there was none."""
    map_position: Vector3 = (nan, nan, nan)
    """With the option `crs`: easting, northing and height in that system, and in its units."""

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
