"""What the estimator says about one user at one epoch."""

from dataclasses import dataclass
from enum import StrEnum
from math import nan

from cognss.pipeline.arrays import Floats, Ints, Vector3


class Status(StrEnum):
    NONE = "none"
    SINGLE = "single"
    DGNSS = "dgnss"
    FLOAT = "float"
    FIXED = "fixed"


@dataclass(slots=True)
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
    """The satellites in use, numbered as in `cognss.pipeline.signals`."""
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

    @property
    def alpha(self) -> float:
        """The base's code variance over this user's."""
        return (self.base_code_noise_m / self.code_noise_m) ** 2 if self.code_noise_m else nan
