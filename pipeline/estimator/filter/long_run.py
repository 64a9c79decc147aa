"""What one epoch is worth among many, where the ionosphere is large and a second band can measure it.

An error that lasts for τ averages out like a white one with 2τ / Δt times its variance. Code, phase and atmosphere last
for different times, so the epoch is adjusted again with those variances. The code then goes on narrowing the wide lane
long after the ionosphere's prior has said all that it can.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Records
from cognss.pipeline.estimator.adjustment.least_squares import NOTHING_SHARED, solve
from cognss.pipeline.estimator.rows import GRADIENT, IONOSPHERE, SLANT, TROPOSPHERE
from cognss.pipeline.estimator.tracks import CODE

LARGE_IONOSPHERE_M = 0.01
"""At the zenith: several times a phase's noise. Below that, a second adjustment is not worth its time."""


class Weights(NamedTuple):
    """The share of each error of an epoch that is new."""

    own_code: float
    base_code: float
    phase: float
    atmosphere: float


def is_worthwhile(rows: Records, errors: Floats) -> bool:
    if errors[IONOSPHERE] < LARGE_IONOSPHERE_M:
        return False
    satellites = rows["satellite"][rows["floating"]]
    return bool(4 * np.count_nonzero(satellites[1:] == satellites[:-1]) > len(satellites))


def long_run_estimate(rows: Records, errors: Floats, position_weight: float, weights: Weights) -> tuple[Floats, Floats]:
    """The position and float ambiguities of one user alone, with their covariance; NaN if undetermined.

    `rows` are used up.
    """
    own, base = (np.where(rows["kind"] == CODE, weights.phase / each, 1.0) for each in weights[:2])
    rows["variance_m2"] *= own
    rows["excess_m2"] *= own
    rows["bias_m"] *= np.sqrt(own)
    rows["base_variance_m2"] *= base
    errors = errors.copy()
    errors[[IONOSPHERE, GRADIENT, TROPOSPHERE, SLANT]] *= sqrt(weights.phase / weights.atmosphere)
    values, covariance = solve(rows, errors, position_weight, True, True, NOTHING_SHARED)
    return values, covariance / weights.phase
