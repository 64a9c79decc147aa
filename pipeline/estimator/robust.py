"""Statistics that a few wild values do not spoil."""

from math import sqrt

import numpy as np

from cognss.pipeline.arrays import Floats
from cognss.pipeline.compiled import inner

MEDIAN_OF_CHI_SQUARED = 0.4549
"""Of one degree of freedom."""
MEDIAN_VARIANCE = 5.4
"""A variance that is estimated from a median of ν squares has this relative variance, over ν."""


@inner
def median(values: Floats, count: int) -> float:
    """The upper median of the first `count` values; zero of none. Counting ranks has no branches, and beats sorting."""
    low, high = -np.inf, np.inf
    for i in range(count):
        value = values[i]
        if low < value < high:
            below = same = 0
            for j in range(count):
                below += values[j] < value
                same += values[j] == value
            if below > count // 2:
                high = value
            elif below + same <= count // 2:
                low = value
            else:
                return float(value)
    return 0.0


@inner
def variance_factor(squares: Floats, count: int, freedom: float) -> float:
    """The variance that the median of the first `count` squares shows, if that is 4 σ above one; else 1."""
    limit, beyond = MEDIAN_OF_CHI_SQUARED * (1 + 4 * sqrt(MEDIAN_VARIANCE / freedom)) if freedom > 0 else np.inf, 0
    for i in range(count):
        beyond += squares[i] > limit
    return median(squares, count) / MEDIAN_OF_CHI_SQUARED if beyond and 2 * beyond >= count else 1.0
