"""How much of each user's information enters the pool, so that cooperation does no harm."""

import numpy as np

from cognss.pipeline.arrays import Bools, Floats
from cognss.pipeline.estimator.tracks import CODE

LOUDEST_GIVEN_FACTOR = 9.0
"""A user whose noise is given, and whose code is three times that, is not the receiver that was described."""
LOUDEST_CODE_M, LOUDEST_TO_MEDIAN = 10.0, 10.0
"""Telephones reach 5 m. Code past both of these is a fault, such as a wrong time tag."""
HEAVIEST_TO_MEDIAN, HEAVIEST_GIVEN_TO_MEDIAN = 4.0, 8.0
"""No user weighs more than this many typical ones, with its noise estimated and with it given. Without the limit, one
that claims 30 times too little noise gives the others of a simulated fleet 9 wrong fixes in 960.
"""


def assign_trust(noise_m: Floats, factors: Floats, given: Bools) -> Floats:
    """Users × 2, as are their typical `noise_m` and this epoch's variance `factors`. Zero for garbage code."""
    variances_m2 = noise_m**2 * factors
    ordered_m2, count = np.sort(variances_m2, axis=0), len(given)
    median_m2 = (ordered_m2[(count - 1) // 2] + ordered_m2[count // 2]) / 2
    heaviest = np.where(given, HEAVIEST_GIVEN_TO_MEDIAN, HEAVIEST_TO_MEDIAN)[:, None]
    trust: Floats = np.minimum(heaviest * variances_m2 / median_m2, 1.0)
    # Given variances are not inflated by their factor, so the user's say is cut instead.
    trust[given] /= factors[given]
    loud = variances_m2[:, CODE] > max(LOUDEST_CODE_M**2, LOUDEST_TO_MEDIAN**2 * median_m2[CODE])
    trust[loud | (given & (factors[:, CODE] > LOUDEST_GIVEN_FACTOR))] = 0.0
    return trust
