"""Signal delays in the troposphere and the ionosphere."""

from math import cos, exp, pi, sin, sqrt

from cognss.pipeline.arrays import Floats
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.signals import LIGHT_M_S

LOWEST_HEIGHT_M = -2_000.0
TROPOPAUSE_M = 11_000.0
STRATOSPHERE_SCALE_HEIGHT_M = 6_341.6
RELATIVE_HUMIDITY = 0.5
MEAN_EARTH_RADIUS_M = 6_371_000.0
IONOSPHERE_HEIGHT_M = 350_000.0


@inner
def zenith_delays_m(lat_rad: float, height_m: float) -> tuple[float, float]:
    """Hydrostatic and wet delay by Saastamoinen's model, in the standard atmosphere. Finite at any height."""
    capped_m = min(max(height_m, LOWEST_HEIGHT_M), TROPOPAUSE_M)
    thinning = exp(-max(height_m - TROPOPAUSE_M, 0.0) / STRATOSPHERE_SCALE_HEIGHT_M)
    temperature_k = 288.15 - 0.0065 * capped_m
    pressure_hpa = 1013.25 * (temperature_k / 288.15) ** 5.25588
    celsius = temperature_k - 273.15
    vapour_hpa = RELATIVE_HUMIDITY * 6.112 * exp(17.62 * celsius / (243.12 + celsius))  # Magnus's formula
    hydrostatic_m = 0.0022768 * pressure_hpa / (1 - 0.00266 * cos(2 * lat_rad) - 2.8e-7 * capped_m)
    wet_m = 0.002277 * (1255 / temperature_k + 0.05) * vapour_hpa
    return hydrostatic_m * thinning, wet_m * thinning


@inner
def troposphere_mapping(sin_elevation: float) -> tuple[float, float]:
    """Hydrostatic and wet slant factors: Niell's (1996) continued fractions, with the yearly mean at 45° latitude."""
    sine = max(sin_elevation, 0.01)
    return (
        _continued_fraction(sine, 1.2465397e-3, 2.9288445e-3, 63.721774e-3),
        _continued_fraction(sine, 5.8118019e-4, 1.4572752e-3, 4.3908931e-2),
    )


@inner
def _continued_fraction(sine: float, a: float, b: float, c: float) -> float:
    """(1 + a / (1 + b / (1 + c))) / (s + a / (s + b / (s + c))), cleared to one division by a variable."""
    inner = sine * (sine + c) + b
    return (1 + a / (1 + b / (1 + c))) * inner / (sine * inner + a * (sine + c))


@compiled
def ionosphere_mapping(sin_elevation: float) -> float:
    """The slant factor of a thin shell."""
    ratio = MEAN_EARTH_RADIUS_M / (MEAN_EARTH_RADIUS_M + IONOSPHERE_HEIGHT_M)
    return 1 / sqrt(1 - ratio**2 * (1 - sin_elevation**2))


@compiled
def klobuchar_delay_m(
    coefficients: Floats, lat_rad: float, lon_rad: float, azimuth_rad: float, elevation_rad: float, second_of_day: float
) -> float:
    """The slant delay at L1 by IS-GPS-200, figure 20-4. `coefficients` are α0 to α3, then β0 to β3."""
    # Angles are in semicircles from here on.
    elevation = max(elevation_rad, 0.0) / pi
    earth_angle = 0.0137 / (elevation + 0.11) - 0.022
    pierce_lat = min(max(lat_rad / pi + earth_angle * cos(azimuth_rad), -0.416), 0.416)
    pierce_lon = lon_rad / pi + earth_angle * sin(azimuth_rad) / cos(pierce_lat * pi)
    magnetic_lat = pierce_lat + 0.064 * cos((pierce_lon - 1.617) * pi)
    amplitude_s = period_s = 0.0
    for power in range(3, -1, -1):
        amplitude_s = amplitude_s * magnetic_lat + coefficients[power]
        period_s = period_s * magnetic_lat + coefficients[4 + power]
    local_time_s = (43_200 * pierce_lon + second_of_day) % 86_400
    phase_rad = 2 * pi * (local_time_s - 50_400) / max(period_s, 72_000.0)
    vertical_s = 5e-9
    if abs(phase_rad) < 1.57:
        vertical_s += max(amplitude_s, 0.0) * (1 - phase_rad**2 / 2 + phase_rad**4 / 24)
    return LIGHT_M_S * vertical_s * (1 + 16 * (0.53 - elevation) ** 3)
