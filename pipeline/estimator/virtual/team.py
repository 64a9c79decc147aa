"""The few users that tell most about the errors that a fleet shares."""

import numpy as np

from cognss.pipeline import shared_errors
from cognss.pipeline.arrays import Floats

MOST_HELPERS = 16
"""N equal helpers leave 1 / N of one's noise. Each costs an adjustment, and a solution if it is to be left out."""
_BASE_NOISE_M = 0.002
"""Of a phase."""


def choose_team(antennas_m: Floats, variances_m2: Floats, ionosphere_m: float) -> list[int]:
    """Each in turn is the user whose error is least known so far, against its own noise: a greedy D-optimal design.

    `antennas_m` is users × 3, from the reference. The error is one number, the base's noise and an ionosphere.
    """
    if len(variances_m2) <= MOST_HELPERS:
        return list(range(len(variances_m2)))
    own = shared_errors.structure(np.linalg.norm(antennas_m, axis=1))
    unknown_m2, weights = _BASE_NOISE_M**2 + ionosphere_m**2 * own, 1 / variances_m2
    root_m, team = np.zeros((MOST_HELPERS, len(own))), []
    for rank in range(MOST_HELPERS):
        team.append(best := int((unknown_m2 * weights).argmax()))
        between = shared_errors.structure(np.linalg.norm(antennas_m - antennas_m[best], axis=1))
        covariance_m2 = _BASE_NOISE_M**2 + ionosphere_m**2 * (own + own[best] - between) / 2 - root_m[:, best] @ root_m
        root_m[rank] = covariance_m2 / np.sqrt(unknown_m2[best] + variances_m2[best])
        unknown_m2, weights[best] = np.maximum(unknown_m2 - root_m[rank] ** 2, 1e-12), 0.0
    return sorted(team)
