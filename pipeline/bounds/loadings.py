"""The errors of `shared_errors` as loadings: receiver r suffers F_r z, where z is white and the same for all.

Each kind of error has the covariance k(r, s) P Pᵀ between the measurements of receivers r and s. The columns of P are
its patterns over one receiver's measurements, and k is its covariance between places or between ages. With
k(r, s) = w_r·w_s, its part of F_r is w_rᵀ ⊗ P. That is exact, and z grows only with the places and ages that differ.
"""

from collections.abc import Callable, Sequence
from math import sqrt

import numpy as np

from cognss.pipeline import shared_errors
from cognss.pipeline.arrays import Floats
from cognss.pipeline.atmosphere import ionosphere_mapping, troposphere_mapping
from cognss.pipeline.notices import InputError

MOST_SHARED_ERRORS = 6_000
"""Entries of z. A square matrix of that size takes 290 MB."""
_ROUNDING = 1e-14
"""An eigenvalue below this share of the largest is a rounding error."""


class Loadings:
    """Rows are code on every band, then phase on every band, each over the whole sky.

    `bands_over_l1` are the wavelengths over L1's. `offsets_enu_m` and `ages_s` have a row for each receiver.
    """

    def __init__(
        self,
        elevations_deg: Floats,
        bands_over_l1: Sequence[float],
        offsets_enu_m: Floats,
        ages_s: Floats,
        ionosphere_activity: float,
    ) -> None:
        self._kinds: list[tuple[Floats, Floats]] = []
        alike = np.tile(np.eye(len(elevations_deg)), (2 * len(bands_over_l1), 1))
        if offsets_enu_m.any():
            sines = np.sin(np.radians(elevations_deg)).tolist()
            # The ionosphere delays code and advances phase, by the square of the wavelength.
            dispersion = np.outer([1, -1], np.square(bands_over_l1)).reshape(-1, 1)
            ionosphere = ionosphere_activity * np.kron(dispersion, np.diag([*map(ionosphere_mapping, sines)]))
            wet = alike * [troposphere_mapping(sine)[1] for sine in sines]
            patterns_m = np.hstack(
                [
                    ionosphere @ _own_and_common(shared_errors.IONOSPHERE_M, shared_errors.GRADIENT_M, len(sines)),
                    wet @ _own_and_common(shared_errors.SLANT_M, shared_errors.TROPOSPHERE_M, len(sines)),
                ]
            )
            self._add(offsets_enu_m, shared_errors.atmosphere_covariance, patterns_m)
            if (heights_m := offsets_enu_m[:, 2:]).any():
                self._kinds.append((heights_m, shared_errors.TROPOSPHERE_PER_HEIGHT * wet.sum(axis=1, keepdims=True)))
        if ages_s.any():
            self._add(ages_s, shared_errors.ageing_covariance_s, sqrt(shared_errors.WANDER_M2_S) * alike)

    @property
    def size(self) -> int:
        return sum(weights.shape[1] * patterns.shape[1] for weights, patterns in self._kinds)

    def of(self, receiver: int, combinations: Floats) -> Floats:
        """`combinations` times F_r, in metres."""
        parts = (np.kron(weights[receiver], combinations @ patterns) for weights, patterns in self._kinds)
        return np.hstack([combinations[:, :0], *parts])

    def _add(self, places: Floats, covariance: Callable[[Floats], Floats], patterns: Floats) -> None:
        distinct, place_of = np.unique(places, axis=0, return_inverse=True)
        if self.size + len(distinct) * patterns.shape[1] > MOST_SHARED_ERRORS:
            raise InputError(
                f"{len(distinct):,} different places or ages under this sky make over {MOST_SHARED_ERRORS:,} shared "
                "errors. Give users that are near each other the same offset, and the same age."
            )
        values, vectors = np.linalg.eigh(covariance(distinct))
        kept = values > _ROUNDING * values[-1]
        self._kinds.append(((vectors[:, kept] * np.sqrt(values[kept]))[place_of.ravel()], patterns))


def _own_and_common(own_m: float, common_m: float, satellites: int) -> Floats:
    """A root of own² I + common² 1 1ᵀ: an error for each satellite by itself, and one for all alike."""
    return np.linalg.cholesky(own_m**2 * np.eye(satellites) + common_m**2).astype(np.float64)
