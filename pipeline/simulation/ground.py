"""Where the receivers stand on the curved Earth."""

from collections.abc import Sequence
from math import radians

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Vector3
from cognss.pipeline.geodesy import enu_axes, to_ecef, to_geodetic


class Ground:
    """The local frame of each receiver: that of the site's origin, or of the centre of its cluster."""

    def __init__(self, origin_llh: Vector3, centres_en_m: Sequence[tuple[float, float]]) -> None:
        lat_rad, lon_rad, height_m = radians(origin_llh[0]), radians(origin_llh[1]), origin_llh[2]
        self.origin_m, self.axes = to_ecef(lat_rad, lon_rad, height_m), enu_axes(lat_rad, lon_rad)
        self.centres_m = np.tile(self.origin_m, (len(centres_en_m), 1))
        self._clusters = []
        for centre_en_m in set(centres_en_m) - {(0.0, 0.0)}:
            members = np.flatnonzero([centre_en_m == other for other in centres_en_m])
            lat_rad, lon_rad, _ = to_geodetic(self.origin_m + np.array(centre_en_m) @ self.axes[:2])
            self.centres_m[members] = to_ecef(lat_rad, lon_rad, height_m)
            self._clusters.append((members, enu_axes(lat_rad, lon_rad)))

    def risen(self, satellites_m: Floats) -> Bools:
        """Which satellites are above the level of the origin, or of any centre."""
        risen: Bools = (satellites_m - self.origin_m) @ self.axes[2] > 0
        for members, axes in self._clusters:
            risen |= (satellites_m - self.centres_m[members[0]]) @ axes[2] > 0
        return risen

    def turned(self, vectors_enu: Floats) -> Floats:
        """One vector for each receiver, from its own frame to the axes of ECEF."""
        vectors = vectors_enu @ self.axes
        for members, axes in self._clusters:
            vectors[members] = vectors_enu[members] @ axes
        return vectors
