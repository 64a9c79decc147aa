"""Which integers are taken as known from one epoch to the next."""

from math import exp

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.fixing import LOG_ODDS_FOR_ALL, Attempt
from cognss.pipeline.estimator.residuals import DOUBTFUL_INTEGER_CYCLES
from cognss.pipeline.estimator.rows import CODE, PHASE
from cognss.pipeline.estimator.tracks import is_by_channel

LONGEST_PROBATION_S = 120.0
CERTAIN_LOG_ODDS, CERTAIN_SUCCESS_RATE = 20.0, 0.999
GROSS_SIGMAS = 8.0
BIASED_UNREST = 9.0
"""A track whose recent mean square residual is above this counts as an outlier."""
PIVOT_MARGIN = 4.0
"""A pivot is replaced when another track's variance is this many times smaller."""


@compiled
def choose_pivots(tracks: Records, like_receivers: bool, least_sine: float) -> Bools:
    """Give each group a held track, and each new arc its offset. Returns which tracks' group has a new pivot."""
    count = len(tracks)
    done, repivoted = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    members = np.empty(count, np.int64)
    for track in tracks:
        track.fixable = not track.half_cycle and (like_receivers or not is_by_channel(track))
    for first in range(count):
        if done[first]:
            continue
        size = 0
        for t in range(first, count):
            if tracks[t].group == tracks[first].group:
                done[t] = True
                if np.isnan(tracks[t].value_m[PHASE]) or not tracks[t].sin_elevation > least_sine:
                    tracks[t].held = False
                else:
                    members[size] = t
                    size += 1
        if size:
            _centre_new_arcs(tracks, members, size)
            if _settle_pivot(tracks, members, size):
                for k in range(size):
                    repivoted[members[k]], tracks[members[k]].confirmed_s = True, 0.0
    return repivoted


@compiled
def _centre_new_arcs(tracks: Records, members: np.ndarray, size: int) -> None:
    """Take off the whole cycles that the code suggests, level with the group's older arcs."""
    level_m = 0.0
    for k in range(size):
        track = tracks[members[k]]
        if not np.isnan(track.offset_cycles):
            level_m = track.value_m[1] - track.value_m[0] - track.wavelength_m * (track.offset_cycles + track.integer)
            if track.held:
                break
    for k in range(size):
        track = tracks[members[k]]
        if np.isnan(track.offset_cycles):
            track.offset_cycles = np.rint((track.value_m[1] - track.value_m[0] - level_m) / track.wavelength_m)


@compiled
def _settle_pivot(tracks: Records, members: np.ndarray, size: int) -> bool:
    held = sound = 0
    best, best_m2, pivot_m2 = members[0], np.inf, np.inf
    for k in range(size):
        track = tracks[members[k]]
        variance_m2 = track.phase_variance_m2 * (1e6 if track.half_cycle else 1e3 if track.passed_over else 1.0)
        if variance_m2 < best_m2:
            best, best_m2 = members[k], variance_m2
        if track.held:
            held, sound, pivot_m2 = held + 1, sound + (not track.half_cycle), min(pivot_m2, variance_m2)
    keep = sound > 1 or (held == 1 and pivot_m2 < PIVOT_MARGIN * best_m2)
    for k in range(size):
        track = tracks[members[k]]
        track.held = track.held and keep and (held == 1 or not track.half_cycle)
    if not keep:
        tracks[best].held, tracks[best].integer = True, 0.0
    return not keep


def probation_s(attempt: Attempt) -> float:
    """How long integers must come out the same, each time from a fresh search, before they are held."""
    if attempt.log_odds > CERTAIN_LOG_ODDS and attempt.success_rate > CERTAIN_SUCCESS_RATE:
        return 0.0
    return max(LONGEST_PROBATION_S * exp(min(LOG_ODDS_FOR_ALL - attempt.log_odds, 0.0) / 3), 2.0)


@compiled
def settle(tracks: Records, rows: Records, offset_m: Floats, interval_s: float, probation_s: float) -> int:
    """Close the epoch: hold the integers that have passed validation for `probation_s`, and let go of doubtful ones.

    Returns the number of outliers among the rows.
    """
    for track in tracks:
        track.settled_phase_m = track.value_m[PHASE]
        for axis in range(3):
            track.settled_phase_m -= track.design[axis] * offset_m[axis]
    outliers = 0
    for track in tracks:
        outliers += np.isnan(track.value_m[CODE])
    for row in rows:
        outliers += row.excess_m2 > 0 or tracks[row.track].unrest[row.kind] > BIASED_UNREST
        if row.kind != PHASE:
            continue
        track = tracks[row.track]
        if row.floating:
            track.confirmed_s = max(min(track.confirmed_s, 10.0) - interval_s, 0.0)
        elif row.excess_m2 > (DOUBTFUL_INTEGER_CYCLES * row.wavelength_m) ** 2:
            track.slipped = True
        elif not track.held:
            again = track.confirmed_s > 0 and track.integer == row.integer
            track.confirmed_s = track.confirmed_s + min(interval_s, probation_s / 2) if again else 1e-6
            track.integer, track.held = row.integer, track.confirmed_s >= probation_s
    return outliers


@compiled
def biased_satellites(tracks: Records, rows: Records) -> Ints:
    """Those whose code is wild, or a gross or a lasting outlier. Chance makes the other outliers."""
    satellites, count = np.empty(len(rows) + len(tracks), np.int64), 0
    for track in tracks:
        satellites[count] = track.satellite
        count += np.isnan(track.value_m[CODE])
    for row in rows:
        gross = row.excess_m2 > GROSS_SIGMAS**2 * (row.variance_m2 + row.base_variance_m2)
        if row.kind == CODE and (gross or tracks[row.track].unrest[CODE] > BIASED_UNREST):
            satellites[count] = row.satellite
            count += 1
    return satellites[:count]
