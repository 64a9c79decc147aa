"""What differencing against a reference station leaves of the atmosphere and of time, and how receivers share it.

Between places p and q, with the reference at b, an error of the atmosphere has the covariance

    σ² [D(p, b) + D(q, b) − D(p, q)] / 2          D(d) = (d / d₀)^(5/3)

D is Kolmogorov's structure function (Treuhaft and Lanyi 1987 for the troposphere, Mevius and others 2016 for the
ionosphere). A satellite's range error walks at random from the reference's epoch, so ages s and t share min(s, t).

The sizes are standard deviations at the zenith, d₀ from the reference, before anything is learnt. They are the usual
figures for a quiet day at middle latitudes: 1 ppm for the ionosphere, and 0.15 ppm for troposphere and orbits.
"""

import numpy as np
from scipy.spatial.distance import cdist

from cognss.pipeline.arrays import Floats

SCALE_DISTANCE_M = 20_000.0
"""d₀."""
STRUCTURE_EXPONENT = 5 / 3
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


def structure(distance_m: Floats) -> Floats:
    return (distance_m / SCALE_DISTANCE_M) ** STRUCTURE_EXPONENT


def atmosphere_covariance(offsets_m: Floats) -> Floats:
    """Places × places, in units of σ². `offsets_m` is places × 3, from the reference, in any Cartesian frame."""
    own = structure(np.linalg.norm(offsets_m, axis=1))
    return (own[:, None] + own - structure(cdist(offsets_m, offsets_m))) / 2


def ageing_covariance_s(ages_s: Floats) -> Floats:
    """Places × places, to be multiplied by the wander. A negative age is before the reference's epoch."""
    return np.minimum.outer(np.abs(ages_s), np.abs(ages_s)) * (np.outer(ages_s, ages_s) > 0)
