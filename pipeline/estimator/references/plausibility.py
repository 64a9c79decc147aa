"""A reference station's stated position against its own single-point one. That finds errors of tens of metres."""

from math import sqrt

import numpy as np

from cognss.pipeline import kinds
from cognss.pipeline.arrays import Floats
from cognss.pipeline.estimator.references.monitor import chi_squared
from cognss.pipeline.estimator.single import SinglePoint
from cognss.pipeline.notices import InputError, Notices

REFUSED_M = 100.0
"""Beyond ten standard deviations more, no ionosphere explains it: the coordinates are mistyped."""
DOUBTED_M, DOUBTED_CHI_SQUARED = 15.0, 25.0
"""The geoid lies farther than this from the ellipsoid over most land. No right position in the recordings does."""


def check_typed(antenna_m: Floats, own: SinglePoint, notices: Notices) -> None:
    if is_far(antenna_m, own):
        raise InputError(
            f"The position given for the base is {_beside(antenna_m, own)}. Check the order and the signs of the "
            "coordinates.",
            setting="base_ecef_m",
        )
    error_m = antenna_m - own.antenna_m
    if np.linalg.norm(error_m) > DOUBTED_M and chi_squared(error_m, own.covariance_m2) > DOUBTED_CHI_SQUARED:
        notices.warn(
            kinds.DOUBTFUL_BASE_POSITIONS,
            f"The position given for the base is {_beside(antenna_m, own)}, and every result moves with it. Check its "
            "datum, and that its height is above the ellipsoid and not above sea level.",
            setting="base_ecef_m",
        )


def report_announced(marker_m: Floats, antenna_m: Floats, own: SinglePoint, notices: Notices) -> None:
    text = ",".join(f"{value:.4f}" for value in marker_m)
    notices.warn(
        kinds.BASE_POSITIONS_FROM_DATA,
        f"The base's position, ECEF {text}, is from its header or station message. That may be metres off, "
        "and every result moves with it; give a surveyed one."
        + (f" It is {_beside(antenna_m, own)}." if is_far(antenna_m, own) else ""),
        setting="base_ecef_m",
    )


def is_far(antenna_m: Floats, own: SinglePoint) -> bool:
    return bool(np.linalg.norm(antenna_m - own.antenna_m) > REFUSED_M + 10 * sqrt(own.covariance_m2.trace()))


def _beside(antenna_m: Floats, own: SinglePoint) -> str:
    x_m, y_m, z_m = own.antenna_m
    distance_m = np.linalg.norm(antenna_m - own.antenna_m)
    return f"{distance_m:,.0f} m from where its own measurements put it, ECEF {x_m:.0f},{y_m:.0f},{z_m:.0f}"
