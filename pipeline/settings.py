"""What the estimator can be told. The front door checks the values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from cognss.pipeline.arrays import Vector3

Mode = Literal["rtk", "dgnss"]
Weighting = Literal["auto", "elevation", "strength", "equal"]
Noise = tuple[float, float]
"""Standard deviations of code and phase in metres, of one receiver, at the zenith or at 45 dB-Hz."""


@dataclass(frozen=True, slots=True)
class UserSettings:
    noise_m: Noise | None = None
    static: bool = False
    surveyed_ecef_m: Vector3 | None = None
    """The known position of the marker."""
    antenna_enu_m: Vector3 | None = None
    """From marker to antenna; replaces what the receiver says."""


@dataclass(frozen=True, slots=True)
class EstimatorSettings:
    mode: Mode = "rtk"
    single_epoch: bool = False
    cooperation: bool = True
    weighting: Weighting = "auto"
    elevation_mask_deg: float = 10.0
    systems: str = "GRECJ"
    max_base_age_s: float = 60.0
    base_ecef_m: Vector3 | None = None
    """The base's marker; else as the base says."""
    base_antenna_enu_m: Vector3 | None = None
    base_noise_m: Noise | None = None
    """None estimates it from the data."""
    default_user: UserSettings = UserSettings()
    users: Mapping[str, UserSettings] = field(default_factory=dict)
    """Complete settings for the users that differ from `default_user`."""
