"""Each user's position and velocity from epoch to epoch. It shapes what is reported, and feeds no search.

The carriers and Doppler give the displacement d and the velocity v, by a Kalman filter whose acceleration is white
noise of a size that follows the data. The last position moved by d is x, with the covariance P. This epoch's estimate
is z, with C. Both hold the same lasting errors, to an unknown degree, so they are joined by covariance intersection:

    P₊⁻¹ = (1 − ω) P⁻¹ + ω C⁻¹          x₊ = x + ω P₊ C⁻¹ (z − x)

P₊ is not too small, whatever the correlation and ω. A fixed position is taken as it is.
"""

from math import exp
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Record, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.corrections import Corrections
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.linalg import solve_symmetric
from cognss.pipeline.estimator.measurements.motion import doppler_motion
from cognss.pipeline.estimator.tracks import Tracks
from cognss.pipeline.gpstime import SECOND_NS

FOLLOWING_S = 20.0
"""In this time the reported position follows the epochs' own: about as long as a code's multipath lasts."""
LEAST_ACCELERATION_M2_S3 = 0.01
UNSEEN_ACCELERATION_M2_S3 = (2.0, 0.2)
"""Level and up, while nothing measures the motion: in 5 s a car that was at rest may have gone 10 m, and climbed 3."""
CALMING_S, CLEAR_CHANGE = 10.0, 4.0
"""A manoeuvre is remembered so long. A change of velocity counts from so many times its noise's variance."""
DISAGREEING_CHI_SQUARED = 11.3
"""Of three degrees of freedom: one chance in 100."""
LONGEST_DIFFERENCE_S = 5.0
"""Over a longer time, a displacement says little of the velocity."""

_STATE = np.dtype(
    [
        ("time_ns", np.int64),
        ("datum", np.int64),
        ("own_m", np.float64, (3,)),  # the epoch's own estimate of the antenna, in ECEF
        ("antenna_m", np.float64, (3,)),
        ("covariance_m2", np.float64, (3, 3)),
        ("velocity_m_s", np.float64, (3,)),
        ("velocity_m2_s2", np.float64, (3, 3)),
        ("acceleration_m2_s3", np.float64, (2,)),  # spectral density, level and up
    ]
)


class Estimates(NamedTuple):
    """By receiver, in ECEF."""

    offsets_m: Floats
    """From the linearization point."""
    covariances_m2: Floats


class Trajectories:
    def __init__(self, fleet: Fleet) -> None:
        self._states = fleet.table(_STATE)

    def follow(
        self, tracks: Tracks, own: Estimates, carried: Estimates, final: Bools, corrections: Corrections
    ) -> Floats:
        """Replace `own` unless it is `final`, and give the velocities; NaN where they are not known.

        `carried` is where the carriers put each receiver if its last own estimate was right; NaN if they broke.
        """
        return _follow_all(
            tracks, *own, *carried, final, corrections.epoch.time_ns, corrections.datum, self._states.array
        )

    def forget(self, slot: int) -> None:
        self._states.array["time_ns"][slot] = 0


@compiled
def _follow_all(
    tracks: Tracks,
    offsets_m: Floats,
    covariances_m2: Floats,
    carried_m: Floats,
    carried_m2: Floats,
    final: Bools,
    reference_ns: int,
    datum: int,
    states: Records,
) -> Floats:
    velocities_m_s = np.full((len(final), 3), np.nan)
    for r in range(len(final)):
        receiver = tracks.receivers[r]
        state, own_m = states[receiver.slot], receiver.antenna_m + offsets_m[r]
        time_ns = reference_ns + round(receiver.age_s * SECOND_NS)
        interval_s = (time_ns - state.time_ns) / SECOND_NS
        goes_on = state.datum == datum and abs(interval_s - receiver.interval_s) < 1e-6
        measured, measured_covariance = np.full(6, np.nan), np.zeros((6, 6))
        measured[3:], measured_covariance[3:, 3:] = doppler_motion(tracks.records[receiver.start : receiver.end])
        if not goes_on:
            state.velocity_m_s[:], state.velocity_m2_s2[:], state.acceleration_m2_s3[:] = 0.0, 1e4 * np.eye(3), 0.0
            interval_s = 1.0
        elif not np.isnan(carried_m[r, 0]):
            measured[:3], measured_covariance[:3, :3] = receiver.antenna_m + carried_m[r] - state.own_m, carried_m2[r]
        follows = not (np.isnan(measured[0]) and np.isnan(measured[3]))
        if goes_on and not follows:
            measured[:3], measured_covariance[:3, :3] = own_m - state.antenna_m, covariances_m2[r] + state.covariance_m2
        moved_m, moved_m2 = _move(state, measured, measured_covariance, interval_s, own_m / np.sqrt(own_m @ own_m))
        if not np.isnan(measured[3]) or (goes_on and interval_s <= LONGEST_DIFFERENCE_S):
            velocities_m_s[r] = state.velocity_m_s
        if goes_on and follows and not final[r]:
            back_m = state.antenna_m + moved_m - own_m
            offsets_m[r] += _intersect(back_m, state.covariance_m2 + moved_m2, covariances_m2[r], interval_s)
        state.time_ns, state.datum = time_ns, datum
        state.own_m[:], state.antenna_m[:] = own_m, receiver.antenna_m + offsets_m[r]
        state.covariance_m2[:] = covariances_m2[r]
    return velocities_m_s


@compiled
def _move(state: Record, measured: Floats, covariance: Floats, dt_s: float, up: Floats) -> tuple[Floats, Floats]:
    """Update the velocity. `measured` is d and then v, each NaN if it is missing. Returns d and its covariance."""
    velocity_m_s, velocity_m2_s2, vertical = state["velocity_m_s"], state["velocity_m2_s2"], np.outer(up, up)
    densities = state["acceleration_m2_s3"]
    for axis in range(2):
        part = vertical if axis else np.eye(3) - vertical
        density = max(densities[axis] * exp(-dt_s / CALMING_S), LEAST_ACCELERATION_M2_S3)
        least_m2_s2 = np.inf
        for at in (0, 3):
            if not np.isnan(measured[at]):
                scale = 1.0 if at else 1 / dt_s
                change_m_s = scale * measured[at : at + 3] - velocity_m_s
                noise_m2_s2 = (part * covariance[at : at + 3, at : at + 3]).sum() * scale**2
                excess = change_m_s @ part @ change_m_s - CLEAR_CHANGE * (noise_m2_s2 + (part * velocity_m2_s2).sum())
                density, least_m2_s2 = max(density, excess / dt_s * (1 if at else 3)), min(least_m2_s2, noise_m2_s2)
        # What the measurements are too rough or too far apart to show may have happened all the same.
        unseen = min(least_m2_s2 / dt_s + max(dt_s - 1, 0.0), UNSEEN_ACCELERATION_M2_S3[axis])
        densities[axis] = max(density, unseen)
    acceleration = densities[0] * (np.eye(3) - vertical) + densities[1] * vertical
    mean, prior = np.empty(6), np.empty((6, 6))
    mean[:3], mean[3:] = velocity_m_s * dt_s, velocity_m_s
    prior[:3, :3] = velocity_m2_s2 * dt_s**2 + acceleration * dt_s**3 / 3
    prior[:3, 3:] = prior[3:, :3] = velocity_m2_s2 * dt_s + acceleration * dt_s**2 / 2
    prior[3:, 3:] = velocity_m2_s2 + acceleration * dt_s
    for at in (0, 3):
        if not np.isnan(measured[at]):
            seen = slice(at, at + 3)
            gain = prior[:, seen].copy() @ solve_symmetric(prior[seen, seen] + covariance[seen, seen], up)[1]
            if np.isfinite(gain[0, 0]):
                mean += gain @ (measured[seen] - mean[seen])
                prior -= gain @ prior[seen]
    velocity_m_s[:], velocity_m2_s2[:] = mean[3:], (prior[3:, 3:] + prior[3:, 3:].T) / 2
    return mean[:3], prior[:3, :3].copy()


@compiled
def _intersect(back_m: Floats, carried_m2: Floats, own_m2: Floats, interval_s: float) -> Floats:
    """`back_m` leads from z to x. Returns the way from z to x₊, and replaces `own_m2` with P₊."""
    misfit = float(back_m @ solve_symmetric(carried_m2 + own_m2, back_m)[0])
    carried_weight, own_weight = solve_symmetric(carried_m2, back_m)[1], solve_symmetric(own_m2, back_m)[1]
    share = max(1 - exp(-interval_s / FOLLOWING_S), 1 - float(np.trace(own_m2) / np.trace(carried_m2)))
    way_m, joined_m2 = solve_symmetric(carried_weight + share * (own_weight - carried_weight), carried_weight @ back_m)
    if not np.isfinite(misfit + way_m[0]):
        return np.zeros(3)
    # One of the two is wrong, and nothing says which.
    own_m2[:] = joined_m2 * max(misfit / DISAGREEING_CHI_SQUARED, 1.0)
    return (1 - share) * way_m
