"""A position between epochs, on the smoothest path through their positions and velocities.

On each axis, the rate of the acceleration is white noise of the density q, which makes the best estimate a quintic
smoothing spline (Wahba, 1978). Neither q nor the velocities' noise is known. Each pair of a grid gives an estimate and
a variance, and they are averaged by how likely that pair makes the epochs around the event.
"""

from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints

JERK_DENSITIES_M2_S5 = 10.0 ** np.arange(-3.0, 4.5)
"""From a tripod to a drone that changes its acceleration by 100 m/s² within a second."""
VELOCITY_NOISES_M_S = np.array([0.02, 0.1, 0.5, 2.5])
"""From Doppler in the open to a velocity that was differenced, and lags."""
POSITION_NOISE_M = 0.005
"""The part of a fix's error that changes from one epoch to the next."""
_FIRST_STATE_SDS = np.array([30.0, 30.0, 5.0])
"""Position and velocity about the chord between the two nearest epochs, and acceleration; in metres and seconds."""
_Q_POWERS = np.array([[5, 4, 3], [4, 3, 2], [3, 2, 1]])
_Q_DIVISORS = np.array([[20, 8, 6], [8, 3, 2], [6, 2, 1]])


class Between(NamedTuple):
    position_m: Floats
    velocity_m_s: Floats
    covariance_m2: Floats
    """Of the interpolation alone, without the errors that the epochs share."""


def interpolate(times_s: Floats, positions_m: Floats, velocities_m_s: Floats) -> Between:
    """At the time zero, which `times_s` rise through. The others are epochs × 3, and a velocity may be NaN."""
    after = min(max(int(times_s.searchsorted(0.0)), 1), len(times_s) - 1)
    chord_m_s = (positions_m[after] - positions_m[after - 1]) / (times_s[after] - times_s[after - 1])
    chord_m = positions_m[after] - times_s[after] * chord_m_s
    has_velocity = np.isfinite(velocities_m_s).all(axis=1)
    values = np.vstack([positions_m - chord_m - np.outer(times_s, chord_m_s), velocities_m_s[has_velocity] - chord_m_s])
    # The event's position and velocity come first, then all that was measured.
    orders = np.repeat([0, 1, 0, 1], [1, 1, len(times_s), has_velocity.sum()])
    start, walk = _covariances(np.concatenate([[0.0, 0.0], times_s, times_s[has_velocity]]), orders)
    densities, noises_m_s = (grid.reshape(-1, 1) for grid in np.meshgrid(JERK_DENSITIES_M2_S5, VELOCITY_NOISES_M_S))
    prior = start + densities[:, :, None] * walk
    measured = prior[:, 2:, 2:] + np.eye(len(values)) * np.where(orders[2:], noises_m_s, POSITION_NOISE_M)[:, None] ** 2
    # In units of the measurements' covariance, every product below is a plain one.
    roots = np.linalg.cholesky(measured)
    white, reach = np.linalg.solve(roots, values[None]), np.linalg.solve(roots, prior[:, 2:, :2])
    means = reach.transpose(0, 2, 1) @ white
    variances_m2 = np.maximum(prior[:, 0, 0] - (reach[:, :, 0] ** 2).sum(axis=1), 0.0)
    log_likelihoods = -(white**2).sum(axis=(1, 2)) / 2 - 3 * np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
    shares = np.exp(log_likelihoods - log_likelihoods.max())
    shares /= shares.sum()
    position_m, velocity_m_s = np.tensordot(shares, means, 1)
    spread_m = means[:, 0] - position_m
    covariance_m2 = shares @ variances_m2 * np.eye(3) + spread_m.T @ (shares[:, None] * spread_m)
    return Between(chord_m + position_m, chord_m_s + velocity_m_s, covariance_m2)


def _covariances(times_s: Floats, orders: Ints) -> tuple[Floats, Floats]:
    """Between derivatives of these orders at these times: from the first state, and from white jerk of unit density.

    With the transition Φ, and Q(t) what the jerk has added by the earlier time t, the second is Φ(t₁ − t) Q Φ(t₂ − t)ᵀ.
    """

    def transitions(steps_s: Floats) -> Floats:
        """The row of Φ for each one's order, which is 0 or 1."""
        order, ones = orders.reshape(-1, *[1] * steps_s.ndim), np.ones_like(steps_s)
        return np.where(order, np.stack([0 * ones, ones, steps_s], -1), np.stack([ones, steps_s, steps_s**2 / 2], -1))

    since_s = times_s - times_s.min()
    earlier_s, first = np.minimum.outer(since_s, since_s), transitions(since_s) * _FIRST_STATE_SDS
    onward, added = transitions(since_s[:, None] - earlier_s), earlier_s[:, :, None, None] ** _Q_POWERS / _Q_DIVISORS
    return first @ first.T, np.einsum("ija,ijab,jib->ij", onward, added, onward)
