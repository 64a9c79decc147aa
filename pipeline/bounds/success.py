"""Bounds on the probability that integer least squares finds the right integers."""

from math import erf, exp, lgamma, pi, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc

from cognss.pipeline.estimator.ambiguities.decorrelation import bootstrap_success_rate, decorrelate
from cognss.pipeline.notices import InputError


class FixProbability(NamedTuple):
    """Bounds on the probability that integer least squares finds the right integers."""

    lower: float
    """From 0 to 1. It is the success rate of bootstrapping after decorrelation."""
    upper: float
    """From 0 to 1. It follows from the volume and the width of the pull-in region."""


def fix_probability(covariance_cycles2: ArrayLike) -> FixProbability:
    """Bound the probability that integer least squares finds the right integers.

    The upper bound is the lesser of two: that of the ellipsoid with the pull-in region's volume, P(χ²ₙ ≤ cₙ / ADOP²),
    and that of the narrowest band, 2Φ(‖z‖ / 2) − 1 over the decorrelated unit vectors z.

    Args:
        covariance_cycles2: Shape (n, n), in cycles². The covariance of the float ambiguities.

    Raises:
        InputError: The matrix is not symmetric and positive definite.
    """
    covariance = np.array(covariance_cycles2, float, order="C")
    size = len(covariance) if covariance.ndim else 0
    square = size > 0 and covariance.shape == (size, size) and np.isfinite(covariance).all()
    if not (square and np.allclose(covariance, covariance.T) and np.linalg.eigvalsh(covariance)[0] > 0):
        raise InputError("the ambiguities' covariance must be a symmetric, positive definite matrix")
    lower, variances, _, _ = decorrelate(covariance)
    radius2 = exp(2 / size * lgamma(size / 2 + 1) - np.log(variances).mean()) / pi
    shortest2 = (np.linalg.inv(lower) ** 2 / variances[:, None]).sum(axis=0).min()
    least = bootstrap_success_rate(variances)
    most = min(float(gammainc(size / 2, radius2 / 2)), erf(sqrt(shortest2 / 8)))
    return FixProbability(least, max(most, least))  # They meet in one dimension, up to rounding.
