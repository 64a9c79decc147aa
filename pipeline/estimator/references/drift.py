"""A reference station's carriers. At a known position a phase value only drifts, by the ionosphere and the clocks.

So a jump in one is a slip, and jumps in all that fit one displacement are a move of the antenna.
"""

from math import exp, sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Record, Records
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.estimator.linalg import dot, solve_symmetric
from cognss.pipeline.estimator.measurements.carriers import LONGEST_GAP_S, SIGHT_TURN_RAD_S
from cognss.pipeline.estimator.measurements.motion import fit_motion
from cognss.pipeline.estimator.measurements.slips import IONOSPHERE_RATE_M_S, SLIP_SIGMAS
from cognss.pipeline.estimator.robust import median
from cognss.pipeline.estimator.tracks import PHASE
from cognss.pipeline.shared_errors import WANDER_M2_S

DRIFT_MEMORY_S, DRIFT_PRIOR_S, WANDER_PRIOR_S = 360.0, 30.0, 60.0
"""How long a drift is averaged, and for how many seconds of data the priors count. Tuned on 30 s bases at Barcelona."""
SMALLEST_STEP_M, SMALLEST_CREEP_M, CREEP_WINDOW_S = 0.05, 0.2, 30.0
MOVE_CHI_SQUARED = 50.0
"""With these, no receiver at rest in the recordings of docs/accuracy.md is taken to move."""
LEAST_SATELLITES = 6
"""Two more than a displacement and a clock need, so that one slip cannot pass for a move."""

DRIFT = np.dtype(
    [
        ("arc", np.int64),
        ("value_m", np.float64),
        ("drift_m", np.float64),  # the drift, as a sum of changes over a sum of intervals
        ("drift_s", np.float64),
        ("wander_m2", np.float64),  # and the sum of squared departures from it
        ("wander_s", np.float64),
        ("recent_m", np.float64),  # a fading sum of those departures
        ("measured", np.bool_),
    ],
    align=True,
)


class Motion(NamedTuple):
    continuous: bool
    """The carriers show where the antenna went since the last epoch."""
    step_m: Floats
    """In ECEF; zero unless it is significant."""
    creep_m: float
    """A move too slow for that, over the last half minute."""
    slips: int


@inner
def drift_m_s(state: Record) -> float:
    return float(state["drift_m"] / (state["drift_s"] + DRIFT_PRIOR_S))


@inner
def wander_m2_s(state: Record) -> float:
    return float((state["wander_m2"] + WANDER_PRIOR_S * WANDER_M2_S) / (state["wander_s"] + WANDER_PRIOR_S))


@compiled
def follow_drift(
    tracks: Records, comparable_m: Floats, states: Records, interval_s: float, misplaced_m: float, first_arc: int
) -> Motion:
    """Give each track its arc. `comparable_m` are the phase values with the last epoch's ephemerides.

    `misplaced_m` is how far the position in use may be from the true one, which makes the values drift faster.
    """
    count = len(tracks)
    departures_m, variances_m2, ordered_m, tested = np.full(count, np.nan), np.zeros(count), np.empty(count), 0
    first_drift_m_s = 2 * IONOSPHERE_RATE_M_S + SIGHT_TURN_RAD_S * misplaced_m
    for t in range(count):
        state = states[t]
        if state.measured and interval_s <= LONGEST_GAP_S:
            departures_m[t] = comparable_m[t] - state.value_m - drift_m_s(state) * interval_s
            unknown_m = first_drift_m_s * DRIFT_PRIOR_S / (state.drift_s + DRIFT_PRIOR_S) * interval_s
            variances_m2[t] = wander_m2_s(state) * interval_s + unknown_m**2
    step_m, satellites = _displacement(tracks, departures_m, variances_m2, SMALLEST_STEP_M)
    continuous = satellites >= (LEAST_SATELLITES if dot(step_m, step_m) else 4)
    for axis in range(3):
        step_m[axis] *= continuous
    for t in range(count):
        for axis in range(3):
            departures_m[t] -= tracks[t].design[axis] * step_m[axis]
        if not (np.isnan(departures_m[t]) or tracks[t].lost_lock):
            ordered_m[tested], tested = departures_m[t], tested + 1
    clock_m, kept, slips = median(ordered_m, tested), exp(-interval_s / DRIFT_MEMORY_S), 0
    for t in range(count):
        track, state, departure_m = tracks[t], states[t], departures_m[t] - clock_m
        measured = not np.isnan(track.value_m[PHASE])
        jumped = departure_m**2 > max((0.6 * track.wavelength_m) ** 2, SLIP_SIGMAS**2 * variances_m2[t])
        if track.lost_lock or jumped or not (measured and state.measured and interval_s <= LONGEST_GAP_S):
            slips += measured and state.measured and interval_s <= LONGEST_GAP_S
            state.arc, state.drift_m, state.drift_s, state.recent_m = first_arc + t, 0.0, 0.0, 0.0
        elif not np.isnan(departure_m):
            state.wander_m2 = kept**0.25 * state.wander_m2 + departure_m**2
            state.wander_s = kept**0.25 * state.wander_s + interval_s
            state.recent_m = exp(-interval_s / CREEP_WINDOW_S) * state.recent_m + departure_m
            state.drift_m = kept * state.drift_m + departure_m + drift_m_s(state) * interval_s
            state.drift_s = kept * state.drift_s + interval_s
        track.arc, state.value_m, state.measured = state.arc, track.value_m[PHASE], measured
    return Motion(continuous, step_m, _creep_m(tracks, states), slips)


@inner
def _creep_m(tracks: Records, states: Records) -> float:
    recent_m, variances_m2 = np.full(len(tracks), np.nan), np.empty(len(tracks))
    for t in range(len(tracks)):
        variances_m2[t] = wander_m2_s(states[t]) * CREEP_WINDOW_S + (IONOSPHERE_RATE_M_S * CREEP_WINDOW_S / 2) ** 2
        if states[t].drift_s > 2 * CREEP_WINDOW_S:
            recent_m[t] = states[t].recent_m
    creep_m, satellites = _displacement(tracks, recent_m, variances_m2, SMALLEST_CREEP_M)
    if not dot(creep_m, creep_m) or satellites <= LEAST_SATELLITES:
        return 0.0
    for t in range(len(tracks)):
        states[t].recent_m = 0.0
    return sqrt(creep_m[0] ** 2 + creep_m[1] ** 2 + creep_m[2] ** 2)


@inner
def _displacement(tracks: Records, changes_m: Floats, variances_m2: Floats, smallest_m: float) -> tuple[Floats, int]:
    """A significant displacement or zero, and how many satellites agree on it: none, if over a third do not."""
    count, first, used, level_m = len(tracks), -1, 0, np.nan
    values_m, weights, misfits_m, precisions = np.zeros(count), np.zeros(count), np.empty(count), np.empty(count)
    for t in range(count):
        if np.isnan(changes_m[t]):
            continue
        if first < 0 or tracks[first].satellite != tracks[t].satellite:
            first, used, level_m = t, used + 1, changes_m[t] if used == 0 else level_m
            values_m[t] = changes_m[t] - level_m
            weights[t] = 1 / (variances_m2[t] + (0.003 / max(tracks[t].sin_elevation, 0.1)) ** 2)
        elif weights[first] > 0:
            # What differs between a satellite's bands is the ionosphere or a slip, and never a move.
            weights[first] = 1 / (1 / weights[first] + (1.5 * (changes_m[t] - changes_m[first])) ** 2)
    for t in range(count):
        # A satellite whose bands disagree by a cycle says nothing, and so does not count as agreeing.
        if 0 < weights[t] < 1 / (variances_m2[t] * 100 + 0.19**2):
            weights[t], used = 0.0, used - 1
    remaining = used
    while remaining >= 4 and 3 * remaining >= 2 * used:
        motion, covariance = fit_motion(tracks, values_m, weights, misfits_m, precisions)
        worst, largest, misfit = -1, SLIP_SIGMAS**2, 0.0
        for t in range(count):
            if precisions[t] > 0:
                square = misfits_m[t] ** 2 * precisions[t]
                misfit += square * precisions[t] / weights[t]
                if square > largest:
                    worst, largest = t, square
        if worst < 0:
            step_m, square, length_m2 = motion[:3].copy(), 0.0, 0.0
            weighted = solve_symmetric(covariance[:3, :3].copy(), step_m)[0]
            for axis in range(3):
                square, length_m2 = square + step_m[axis] * weighted[axis], length_m2 + step_m[axis] ** 2
            significant = square > MOVE_CHI_SQUARED * max(misfit / max(remaining - 4, 1), 1.0)
            return step_m if significant and length_m2 > smallest_m**2 else np.zeros(3), remaining
        weights[worst], remaining = 0.0, remaining - 1
    return np.zeros(3), 0
