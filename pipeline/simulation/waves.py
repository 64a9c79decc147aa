"""An uneven atmosphere: plane waves that travel through a thin shell.

This is on purpose not the model of `shared_errors`, so that the estimator is not tested against its own assumptions.
The zenith delay at the point x of the shell is

    z(x, t) = Σ aᵢ sin(kᵢ·x − |kᵢ| vᵢ t + φᵢ)

Over all times and bearings, two points d apart differ by the mean square Σ aᵢ² (1 − J₀(|kᵢ| d)). Each aᵢ is in
proportion to its wavelength, so that all waves are equally steep.
"""

from dataclasses import dataclass
from math import pi, sqrt, tau

import numpy as np
from scipy.special import j0

from cognss.pipeline.arrays import Floats
from cognss.pipeline.atmosphere import IONOSPHERE_HEIGHT_M, MEAN_EARTH_RADIUS_M

ROUGHNESS_DISTANCE_M = 20_000.0
"""The roughness is exact at this distance, a usual one to a public base. Nearer it is more, and farther less."""
WAVES = 16
"""Enough that no bearing is calm and no pattern repeats."""
GOLDEN_ANGLE_RAD = pi * (3 - sqrt(5))
"""Steps of this angle spread any number of bearings evenly."""


@dataclass(frozen=True, slots=True)
class Layer:
    height_m: float
    wavelengths_m: tuple[float, float]
    speeds_m_s: tuple[float, float]


IONOSPHERE = Layer(IONOSPHERE_HEIGHT_M, (50e3, 500e3), (50.0, 300.0))
"""The usual ranges of small and medium travelling ionospheric disturbances."""
TROPOSPHERE = Layer(2_000.0, (10e3, 300e3), (3.0, 15.0))
"""Water vapour at its scale height, in patches from showers to fronts, that drift with a moderate wind."""


class Waves:
    """`roughness` is the RMS difference of the zenith delay in metres per metre. `axes` are level at the site."""

    def __init__(self, layer: Layer, roughness: float, axes: Floats, random: np.random.Generator) -> None:
        self._height_m = layer.height_m
        wavelengths_m = np.geomspace(*layer.wavelengths_m, WAVES)
        numbers_rad_m = tau / wavelengths_m
        bearings_rad = random.uniform(0, tau) + GOLDEN_ANGLE_RAD * np.arange(WAVES)
        directions = np.column_stack([np.sin(bearings_rad), np.cos(bearings_rad)]) @ axes[:2]
        self._vectors_rad_m = numbers_rad_m[:, None] * directions
        self._rates_rad_s = numbers_rad_m * random.uniform(*layer.speeds_m_s, WAVES)
        self._phases_rad = random.uniform(0, tau, WAVES)
        unscaled_m = sqrt(wavelengths_m**2 @ (1 - j0(numbers_rad_m * ROUGHNESS_DISTANCE_M)))
        self._amplitudes_m = wavelengths_m * roughness * ROUGHNESS_DISTANCE_M / unscaled_m

    def slant_delays_m(self, elapsed_s: float, antennas_m: Floats, satellites_m: Floats) -> Floats:
        """By receiver and satellite: z where the ray pierces the shell, over the cosine of its zenith angle there.

        The shell is h above each antenna. With R the Earth's radius and e the elevation, that cosine is
        c = √(1 − (R cos e / (R + h))²), and the ray runs (R + h) c − R sin e to get there.
        """
        lines = satellites_m - antennas_m[:, None]
        lines /= np.linalg.norm(lines, axis=2, keepdims=True)
        sines = np.einsum("rsx,rx->rs", lines, antennas_m / np.linalg.norm(antennas_m, axis=1, keepdims=True))
        shell_m = MEAN_EARTH_RADIUS_M + self._height_m
        cosines = np.sqrt(1 - (MEAN_EARTH_RADIUS_M / shell_m) ** 2 * (1 - sines**2))
        pierced_m = antennas_m[:, None] + lines * (shell_m * cosines - MEAN_EARTH_RADIUS_M * sines)[:, :, None]
        angles_rad = pierced_m @ self._vectors_rad_m.T + (self._phases_rad - self._rates_rad_s * elapsed_s)
        delays_m: Floats = np.sin(angles_rad) @ self._amplitudes_m / cosines
        return delays_m
