"""The horizontal error ellipse of a covariance."""

from math import atan2, degrees, hypot, sqrt


def error_ellipse(sd_e_m: float, sd_n_m: float, cov_en_m2: float) -> tuple[float, float, float]:
    """Standard deviations along the major and minor axes, and the major's bearing in degrees from 0 to 180."""
    mean_m2, half_gap_m2 = (sd_n_m**2 + sd_e_m**2) / 2, (sd_n_m**2 - sd_e_m**2) / 2
    radius_m2 = hypot(half_gap_m2, cov_en_m2)
    bearing_deg = degrees(atan2(cov_en_m2, half_gap_m2)) / 2 % 180
    return sqrt(mean_m2 + radius_m2), sqrt(max(mean_m2 - radius_m2, 0.0)), bearing_deg
