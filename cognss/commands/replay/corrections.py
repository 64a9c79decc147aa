"""`--corrections`: the fleet's virtual base at one place, in a file."""

from collections.abc import Iterable
from math import dist
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cognss.adapters.sinks.station_file import open_station_file
from cognss.pipeline import kinds
from cognss.pipeline.arrays import Vector3
from cognss.pipeline.estimator.stochastic.pooling import FARTHEST_M
from cognss.pipeline.notices import InputError, Notices

if TYPE_CHECKING:
    from cognss.pipeline.estimator.virtual.bases import VirtualBases


class CorrectionsFile:
    """With no `place_m`, the base stands where the middle of the fleet is at its first epoch."""

    def __init__(self, path: Path, place_m: Vector3 | None, notices: Notices) -> None:
        self._path, self._notices, self._file = path, notices, open_station_file(path, notices)
        self._place_m = None if place_m is None else np.array(place_m)

    def write(self, bases: "VirtualBases | str | None") -> None:
        if isinstance(bases, str):
            self._notices.warn(kinds.EPOCHS_WITHOUT_CORRECTIONS, f"{self._path} lacks an epoch: {bases}.")
        elif bases:
            # Both formats state the position to 0.1 mm.
            self._place_m = (bases.middle_m if self._place_m is None else self._place_m).round(4)
            check_place(self._place_m, bases.reference_m)
            self._file.write(bases.epoch(self._place_m), bases.orbits.ephemerides)

    def close(self) -> None:
        self._file.close()


def check_place(place_m: Iterable[float], reference_m: Iterable[float]) -> None:
    if (away_m := dist(place_m, reference_m)) > FARTHEST_M:
        raise InputError(
            f"the place for --corrections is {away_m / 1000:,.0f} km from the base, and the limit is "
            f"{FARTHEST_M / 1000:.0f} km. Check the order and the signs in --corrections-ecef or --corrections-llh."
        )
