"""What hides the sky from a receiver, and how noise grows towards the horizon."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cognss.pipeline.arrays import Bools, Floats

AZIMUTHS_DEG = np.arange(360.0)


@dataclass(frozen=True, eq=False)
class Horizon:
    elevations_deg: Floats
    """The lowest visible elevation at each whole degree of azimuth."""

    @classmethod
    def mask(cls, elevation_deg: float) -> "Horizon":
        return cls(np.full(len(AZIMUTHS_DEG), float(elevation_deg)))

    @classmethod
    def canyon(cls, height_m: float, width_m: float, heading_deg: float = 0.0) -> "Horizon":
        """The middle of a long street, whose walls rise `height_m` above the antenna."""
        across = np.abs(np.sin(np.radians(AZIMUTHS_DEG - heading_deg)))
        return cls(np.degrees(np.arctan2(height_m * across, width_m / 2)))

    @classmethod
    def profile(cls, azimuths_deg: Sequence[float] | Floats, elevations_deg: Sequence[float] | Floats) -> "Horizon":
        """Straight lines between points of the skyline, given in any order."""
        return cls(np.interp(AZIMUTHS_DEG, azimuths_deg, elevations_deg, period=360))

    def combined(self, other: "Horizon") -> "Horizon":
        return Horizon(np.maximum(self.elevations_deg, other.elevations_deg))

    def shows(self, azimuths_deg: Floats, elevations_deg: Floats) -> Bools:
        shown: Bools = elevations_deg >= self.elevations_deg[azimuth_index(azimuths_deg)]
        return shown


def elevation_scales(elevations_deg: Floats) -> Floats:
    """A standard deviation over that at the zenith."""
    scales: Floats = np.sqrt((1 + 1 / np.sin(np.radians(np.maximum(elevations_deg, 1.0))) ** 2) / 2)
    return scales


def azimuth_index(azimuths_deg: Floats) -> np.ndarray:
    return np.rint(azimuths_deg).astype(np.int64) % len(AZIMUTHS_DEG)
