"""Cycle slips that the receiver did not flag. Each test marks single tracks, so the others keep their ambiguities."""

from math import sqrt

import numpy as np

from pipeline.arrays import Records
from pipeline.compiled import compiled
from pipeline.estimator.dense import median
from pipeline.estimator.motion import fit_motion

LONGEST_GAP_S = 120.0
SLIP_SIGMAS = 4.0
LEAST_SLIP_CYCLES = 0.25
SIGHT_TURN_RAD_S = 1.5e-4
"""How fast a line of sight turns, which makes an error of position look like a change of range."""


@compiled
def is_unbroken(track: Records) -> bool:
    return not (track["slipped"] or np.isnan(track["carrier_m"]))


@compiled
def doppler_test(tracks: Records, previous: Records, interval_s: float) -> None:
    """The carrier's change against the integrated Doppler. It needs no geometry, but sees only several cycles."""
    misses_m, ordered_m, count = np.full(len(tracks), np.nan), np.empty(len(tracks)), 0
    for t in range(len(tracks)):
        track = tracks[t]
        if is_unbroken(track):
            before = previous[track.previous]
            mean_rate_m_s = (track.range_rate_m_s + before.range_rate_m_s) / 2
            misses_m[t] = track.carrier_m - before.carrier_m - mean_rate_m_s * interval_s
            if not np.isnan(misses_m[t]):
                ordered_m[count] = misses_m[t]
                count += 1
    # The median is the clock, jumps included. The spread about it comes from motion between the two epochs.
    clock_m = median(ordered_m, count)
    for k in range(count):
        ordered_m[k] = abs(ordered_m[k] - clock_m)
    limit_m = 0.4 + 0.5 * interval_s**2 + 6 * median(ordered_m, count)
    for t in range(len(tracks)):
        if abs(misses_m[t] - clock_m) > limit_m:
            tracks[t].slipped = True


@compiled
def geometry_free_test(tracks: Records, previous: Records, interval_s: float, ionosphere_m_s: float) -> None:
    """Two bands of a satellite must change alike, but for the ionosphere. Either may be at fault, so both are marked."""
    first, marked = -1, np.zeros(len(tracks), np.bool_)
    first_change_m = 0.0
    for t in range(len(tracks)):
        track = tracks[t]
        if not is_unbroken(track):
            continue
        change_m = track.carrier_m - track.correction_m[1]
        change_m -= previous[track.previous].carrier_m - previous[track.previous].correction_m[1]
        if first < 0 or tracks[first].satellite != track.satellite:
            first, first_change_m = t, change_m
            continue
        noise_m = sqrt(2 * (track.phase_variance_m2 + tracks[first].phase_variance_m2))
        if abs(change_m - first_change_m) > max(0.04, SLIP_SIGMAS * noise_m) + ionosphere_m_s * interval_s:
            marked[t] = marked[first] = True
    for t in range(len(tracks)):
        tracks[t].slipped |= marked[t]


@compiled
def displacement_test(tracks: Records, previous: Records, interval_s: float, position_error_m: float) -> None:
    """All carriers must agree on one displacement and clock change. This works on a single frequency."""
    count = len(tracks)
    changes_m, weights, misfits_m, precisions = np.zeros(count), np.zeros(count), np.empty(count), np.empty(count)
    tested, clock_m = 0, np.nan
    for t in range(count):
        track = tracks[t]
        if is_unbroken(track):
            change_m = track.value_m[1] - track.settled_phase_m
            clock_m = change_m if np.isnan(clock_m) else clock_m
            changes_m[t], tested = change_m - clock_m, tested + 1
            turn_m = position_error_m * SIGHT_TURN_RAD_S * interval_s
            weights[t] = 1 / (track.phase_variance_m2 + previous[track.previous].phase_variance_m2 + turn_m**2)
    remaining = tested
    while True:
        fit_motion(tracks, changes_m, weights, misfits_m, precisions)
        worst, largest = -1, SLIP_SIGMAS
        for t in range(count):
            sigmas = abs(misfits_m[t]) * sqrt(precisions[t])
            if sigmas > largest and abs(misfits_m[t]) > LEAST_SLIP_CYCLES * tracks[t].wavelength_m:
                worst, largest = t, sigmas
        if worst < 0:
            break
        tracks[worst].slipped, weights[worst], remaining = True, 0.0, remaining - 1
        if remaining < 5 or remaining < tested / 2:
            # Too few are left to say which ones slipped.
            for track in tracks:
                track.slipped = True
            return
    if interval_s > 10.0:
        # Over a long gap, a carrier that cannot be checked is not believed.
        for t in range(count):
            if weights[t] > 0 and precisions[t] * tracks[t].wavelength_m ** 2 < 1.0:
                tracks[t].slipped = True


@compiled
def find_slips(tracks: Records, previous: Records, interval_s: float, position_error_m: float) -> None:
    """All tests, for a user. `position_error_m` is that of its last solution."""
    if interval_s > LONGEST_GAP_S:
        for track in tracks:
            track.slipped = True
        return
    doppler_test(tracks, previous, interval_s)
    displacement_test(tracks, previous, interval_s, position_error_m)
    geometry_free_test(tracks, previous, interval_s, 0.001)


@compiled
def start_arcs(tracks: Records, first_arc: int) -> int:
    """Give each broken carrier a new arc with nothing known. Returns how many of them had been whole."""
    slips = 0
    for t in range(len(tracks)):
        track = tracks[t]
        if not is_unbroken(track):
            slips += track.previous >= 0 and not np.isnan(track.carrier_m + track.settled_phase_m)
            track.arc, track.held, track.integer, track.confirmed_s = first_arc + t, False, 0.0, 0.0
            track.offset_cycles, track.smoothed_epochs, track.drift_m, track.drift_s = np.nan, 0.0, 0.0, 0.0
            track.short_sum[1] = track.short_weight[1] = track.long_sum[1] = track.long_weight[1] = 0.0
        track.slipped = False
    return slips
