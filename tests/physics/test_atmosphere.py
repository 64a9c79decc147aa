from math import radians, sin

import numpy as np
import pytest

from cognss.pipeline.atmosphere import ionosphere_mapping, klobuchar_delay_m, troposphere_mapping, zenith_delays_m

COEFFICIENTS = np.array([3.82e-8, 1.49e-8, -1.79e-7, 0, 1.43e5, 0, -3.28e5, 1.13e5])


def test_klobuchar_gives_the_textbook_example_by_day_and_five_nanoseconds_by_night():
    assert klobuchar_delay_m(COEFFICIENTS, *np.radians([40, -100, 210, 20]), 74_700.0) == pytest.approx(
        23.784, abs=1e-3
    )
    assert klobuchar_delay_m(COEFFICIENTS, *np.radians([40, 0, 0, 90]), 3_600.0) == pytest.approx(1.5, abs=1e-3)


@pytest.mark.parametrize(
    ("height_m", "pressure_hpa"), [(0, 1013.25), (2000, 794.95), (11_000, 226.32), (20_000, 54.75)]
)
def test_the_hydrostatic_delay_follows_the_standard_atmospheres_pressure(height_m, pressure_hpa):
    assert zenith_delays_m(radians(45), float(height_m))[0] == pytest.approx(0.002277 * pressure_hpa, rel=0.004)


def test_zenith_delays_fall_smoothly_and_are_finite_anywhere():
    delays_m = np.array([zenith_delays_m(0.5, height_m) for height_m in np.arange(-1000.0, 30_000, 10)])
    assert (np.diff(delays_m, axis=0) < 0).all() and np.abs(np.diff(delays_m, 2, axis=0)).max() < 1e-5
    assert np.isfinite([zenith_delays_m(0.5, height_m) for height_m in (-6.4e6, 4e7)]).all()


@pytest.mark.parametrize("elevation_deg", [5, 10, 30, 90])
def test_niells_mapping_agrees_with_that_of_chao(elevation_deg):
    angle = radians(elevation_deg)
    chao = [1 / (sin(angle) + a / (np.tan(angle) + b)) for a, b in ((0.00143, 0.0445), (0.00035, 0.017))]
    assert troposphere_mapping(sin(angle)) == pytest.approx(chao, rel=0.03 if elevation_deg == 5 else 0.01)


@pytest.mark.parametrize("elevation_deg", [5, 30, 90])
def test_the_thin_shell_agrees_with_the_gps_obliquity_factor(elevation_deg):
    obliquity = 1 + 16 * (0.53 - elevation_deg / 180) ** 3
    assert ionosphere_mapping(sin(radians(elevation_deg))) == pytest.approx(obliquity, rel=0.02)
