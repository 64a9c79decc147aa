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

from cognss.pipeline.arrays import Bools, Floats, Ints, Record, Records
from cognss.pipeline.compiled import inner, threaded
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.linalg import dot, solve_symmetric
from cognss.pipeline.estimator.measurements.motion import doppler_motion
from cognss.pipeline.estimator.tracks import Tracks
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.parallel import in_parts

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
        self, tracks: Tracks, own: Estimates, carried: Estimates, final: Bools, reference_ns: int, datum: int
    ) -> Floats:
        """Replace `own` unless it is `final`, and give the velocities; NaN where they are not known.

        `carried` is where the carriers put each receiver if its last own estimate was right; NaN if they broke.
        """
        velocities_m_s = np.full((len(final), 3), np.nan)
        arguments = tracks, *own, *carried, final, reference_ns, datum, self._states.array, velocities_m_s
        in_parts(_follow_all, len(final), *arguments)
        return velocities_m_s

    def forget(self, slots: Ints) -> None:
        self._states.array["time_ns"][slots] = 0


@threaded
def _follow_all(
    first: int,
    last: int,
    tracks: Tracks,
    offsets_m: Floats,
    covariances_m2: Floats,
    carried_m: Floats,
    carried_m2: Floats,
    final: Bools,
    reference_ns: int,
    datum: int,
    states: Records,
    velocities_m_s: Floats,
) -> None:
    # These two are of d and then v. A part is NaN if it is missing.
    measured, measured_covariance = np.empty((2, 3)), np.empty((2, 3, 3))
    own_m, back_m, back_m2 = np.empty(3), np.empty(3), np.empty((3, 3))
    for r in range(first, last):
        receiver = tracks.receivers[r]
        state, time_ns = states[receiver.slot], reference_ns + round(receiver.age_s * SECOND_NS)
        interval_s = (time_ns - state.time_ns) / SECOND_NS
        goes_on = state.datum == datum and abs(interval_s - receiver.interval_s) < 1e-6
        doppler_motion(tracks.records[receiver.start : receiver.end], measured[1], measured_covariance[1])
        is_carried, has_doppler = goes_on and not np.isnan(carried_m[r, 0]), not np.isnan(measured[1, 0])
        for i in range(3):
            own_m[i], measured[0, i] = receiver.antenna_m[i] + offsets_m[r, i], np.nan
            if is_carried:
                measured[0, i] = receiver.antenna_m[i] + carried_m[r, i] - state.own_m[i]
            elif goes_on and not has_doppler:
                measured[0, i] = own_m[i] - state.antenna_m[i]
            for j in range(3):
                by_positions_m2 = covariances_m2[r, i, j] + state.covariance_m2[i, j]
                measured_covariance[0, i, j] = carried_m2[r, i, j] if is_carried else by_positions_m2
        if not goes_on:
            interval_s = 1.0
            _start(state)
        moved_m, moved_m2 = _move(state, measured, measured_covariance, interval_s, own_m)
        for i in range(3):
            back_m[i] = state.antenna_m[i] + moved_m[i] - own_m[i]
            if has_doppler or (goes_on and interval_s <= LONGEST_DIFFERENCE_S):
                velocities_m_s[r, i] = state.velocity_m_s[i]
            for j in range(3):
                back_m2[i, j] = state.covariance_m2[i, j] + moved_m2[i, j]
        if goes_on and (is_carried or has_doppler) and not final[r]:
            _intersect(back_m, back_m2, offsets_m[r], covariances_m2[r], interval_s)
        state.time_ns, state.datum = time_ns, datum
        for i in range(3):
            state.own_m[i], state.antenna_m[i] = own_m[i], receiver.antenna_m[i] + offsets_m[r, i]
            for j in range(3):
                state.covariance_m2[i, j] = covariances_m2[r, i, j]


@inner
def _start(state: Record) -> None:
    state.acceleration_m2_s3[0] = state.acceleration_m2_s3[1] = 0.0
    for i in range(3):
        state.velocity_m_s[i] = 0.0
        for j in range(3):
            state.velocity_m2_s2[i, j] = 1e4 * (i == j)


@inner
def _acceleration(state: Record, measured: Floats, covariance: Floats, dt_s: float, antenna_m: Floats) -> Floats:
    """Its spectral density, 3 × 3, as large as the last manoeuvre and these measurements ask."""
    acceleration, part, densities = np.zeros((3, 3)), np.empty((3, 3)), state.acceleration_m2_s3
    for is_up in range(2):
        for i in range(3):
            for j in range(3):
                vertical = antenna_m[i] * antenna_m[j] / dot(antenna_m, antenna_m)
                part[i, j] = vertical if is_up else (i == j) - vertical
        density, least_m2_s2 = max(densities[is_up] * exp(-dt_s / CALMING_S), LEAST_ACCELERATION_M2_S3), np.inf
        for is_velocity in range(2):
            if np.isnan(measured[is_velocity, 0]):
                continue
            scale, change_m2_s2, noise_m2_s2, doubt_m2_s2 = 1.0 if is_velocity else 1 / dt_s, 0.0, 0.0, 0.0
            for i in range(3):
                change_m_s = scale * measured[is_velocity, i] - state.velocity_m_s[i]
                for j in range(3):
                    change_m2_s2 += part[i, j] * change_m_s * (scale * measured[is_velocity, j] - state.velocity_m_s[j])
                    noise_m2_s2 += part[i, j] * covariance[is_velocity, i, j] * scale**2
                    doubt_m2_s2 += part[i, j] * state.velocity_m2_s2[i, j]
            excess = (change_m2_s2 - CLEAR_CHANGE * (noise_m2_s2 + doubt_m2_s2)) / dt_s
            density, least_m2_s2 = max(density, excess * (1 if is_velocity else 3)), min(least_m2_s2, noise_m2_s2)
        # What the measurements are too rough or too far apart to show may have happened all the same.
        unseen = min(least_m2_s2 / dt_s + max(dt_s - 1, 0.0), UNSEEN_ACCELERATION_M2_S3[is_up])
        densities[is_up] = max(density, unseen)
        for i in range(3):
            for j in range(3):
                acceleration[i, j] += densities[is_up] * part[i, j]
    return acceleration


@inner
def _move(state: Record, measured: Floats, covariance: Floats, dt_s: float, antenna_m: Floats) -> tuple[Floats, Floats]:
    """Update the velocity. Returns d and v with their covariance."""
    acceleration = _acceleration(state, measured, covariance, dt_s, antenna_m)
    mean, prior = np.empty(6), np.empty((6, 6))
    for i in range(3):
        mean[i], mean[3 + i] = state.velocity_m_s[i] * dt_s, state.velocity_m_s[i]
        for j in range(3):
            before, added = state.velocity_m2_s2[i, j], acceleration[i, j] * dt_s
            prior[i, j], prior[3 + i, 3 + j] = (before + added / 3) * dt_s**2, before + added
            prior[i, 3 + j] = prior[3 + i, j] = (before + added / 2) * dt_s
    for part in range(2):
        if not np.isnan(measured[part, 0]):
            _measure(mean, prior, 3 * part, measured[part], covariance[part])
    for i in range(3):
        state.velocity_m_s[i] = mean[3 + i]
        for j in range(3):
            state.velocity_m2_s2[i, j] = (prior[3 + i, 3 + j] + prior[3 + j, 3 + i]) / 2
    return mean, prior


@inner
def _measure(mean: Floats, prior: Floats, at: int, measured: Floats, covariance: Floats) -> None:
    """Kalman's update, in place, for a measurement of the three unknowns from `at` on."""
    innovation, total, link = np.empty(3), np.empty((3, 3)), np.empty((6, 3))
    for j in range(3):
        innovation[j] = measured[j] - mean[at + j]
        for i in range(3):
            total[i, j] = prior[at + i, at + j] + covariance[i, j]
        for i in range(6):
            link[i, j] = prior[i, at + j]
    weighted, weight = solve_symmetric(total, innovation)
    for i in range(6 if np.isfinite(weight[0, 0]) else 0):
        for k in range(3):
            gain = link[i, 0] * weight[0, k] + link[i, 1] * weight[1, k] + link[i, 2] * weight[2, k]
            mean[i] += link[i, k] * weighted[k]
            for j in range(6):
                prior[i, j] -= gain * link[j, k]


@inner
def _intersect(back_m: Floats, carried_m2: Floats, offset_m: Floats, own_m2: Floats, interval_s: float) -> None:
    """`back_m` leads from z to x. Moves `offset_m` from z to x₊, and replaces `own_m2` with P₊."""
    (pull, carried_weight), own_weight = solve_symmetric(carried_m2, back_m), solve_symmetric(own_m2, back_m)[1]
    own_trace_m2, carried_trace_m2, both_m2 = 0.0, 0.0, np.empty((3, 3))
    for i in range(3):
        own_trace_m2, carried_trace_m2 = own_trace_m2 + own_m2[i, i], carried_trace_m2 + carried_m2[i, i]
    share = max(1 - exp(-interval_s / FOLLOWING_S), 1 - own_trace_m2 / carried_trace_m2)
    for i in range(3):
        for j in range(3):
            both_m2[i, j] = carried_m2[i, j] + own_m2[i, j]
            carried_weight[i, j] += share * (own_weight[i, j] - carried_weight[i, j])
    misfit = dot(back_m, solve_symmetric(both_m2, back_m)[0])
    way_m, joined_m2 = solve_symmetric(carried_weight, pull)
    for i in range(3 if np.isfinite(misfit + way_m[0]) else 0):
        offset_m[i] += (1 - share) * way_m[i]
        for j in range(3):
            # Where the two disagree, one is wrong, and nothing says which.
            own_m2[i, j] = joined_m2[i, j] * max(misfit / DISAGREEING_CHI_SQUARED, 1.0)
