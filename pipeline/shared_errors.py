"""What differencing against a reference station leaves of the atmosphere and of time, and how receivers share it.

Between places p and q, with the reference at b, an error of the atmosphere has the covariance

    σ² [D(p, b) + D(q, b) − D(p, q)] / 2          D(d) ∝ (1 + d² / l²)^(5/6) − 1,   D(d₀) = 1

Beyond l, D is Kolmogorov's structure function, d^(5/3). Within l an error grows in proportion to the distance.
A satellite's range error walks at random from the reference's epoch, so ages s and t share min(s, t).

The sizes are standard deviations at the zenith, d₀ from the reference, before anything is learnt. They are the usual
figures for a quiet day at middle latitudes: 1 ppm for the ionosphere, and 0.15 ppm for troposphere and orbits.
"""

from typing import TypeVar

import numpy as np
from numba.extending import register_jitable

from cognss.pipeline.arrays import Floats

SCALE_DISTANCE_M = 20_000.0
"""d₀."""
LOCAL_DISTANCE_M = 10_000.0
"""l. With none, short baselines get twice the ionosphere, and the recording `rosalia` loses 7% of its fixes."""
IONOSPHERE_M = 0.02
"""On L1, for each satellite by itself."""
GRADIENT_M = 0.026
"""On L1, for all satellites alike: a gradient of the ionosphere. Its ratio to the above is tuned on the recordings."""
TROPOSPHERE_M = 0.003
"""For all satellites alike, beyond a standard troposphere."""
SLANT_M = 0.003
"""For each satellite by itself, alike on all bands: its orbit, and an uneven troposphere."""
TROPOSPHERE_PER_HEIGHT = 5e-6
"""Metres of zenith delay for each metre above the reference: a tenth of the standard wet delay's own slope."""
WANDER_M2_S = 0.002**2
"""How fast a range error walks. That is a frequency stability of 7e-12 at one second, as of the older GPS clocks."""


Distance = TypeVar("Distance", float, Floats)


@register_jitable
def structure(distance_m: Distance) -> Distance:
    at_scale = (1 + (SCALE_DISTANCE_M / LOCAL_DISTANCE_M) ** 2) ** (5 / 6) - 1
    value: Distance = ((1 + (distance_m / LOCAL_DISTANCE_M) ** 2) ** (5 / 6) - 1) / at_scale
    return value


def atmosphere_covariance(offsets_m: Floats, local_share: float = 0.0) -> Floats:
    """Places × places, in units of σ². `offsets_m` is places × 3, from the reference, in any Cartesian frame.

    The `local_share` of the variance is shared only between places within about l.
    """
    own = structure(np.linalg.norm(offsets_m, axis=1))
    between = structure(np.linalg.norm(offsets_m[:, None] - offsets_m, axis=2))
    kept = 1 + local_share * np.expm1(-between / structure(LOCAL_DISTANCE_M))
    covariance: Floats = (own[:, None] + own - between) / 2 * kept
    return covariance


def ageing_covariance_s(ages_s: Floats) -> Floats:
    """Places × places, to be multiplied by the wander. A negative age is before the reference's epoch."""
    return np.minimum.outer(np.abs(ages_s), np.abs(ages_s)) * (np.outer(ages_s, ages_s) > 0)
