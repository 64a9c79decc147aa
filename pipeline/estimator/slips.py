"""Cycle slips that the receiver did not flag. Each test marks single tracks, so the others keep their ambiguities."""

from math import sqrt

import numpy as np

from cognss.pipeline.arrays import Floats, Record, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.dense import median
from cognss.pipeline.estimator.motion import fit_motion
from cognss.pipeline.estimator.residuals import significant_factor

LONGEST_GAP_S = 120.0
LONGEST_UNCHECKED_GAP_S = 10.0
SLIP_SIGMAS = 4.0
LEAST_SLIP_CYCLES = 0.25
LEAST_UNBROKEN_SHARE = 0.75
RIVAL_MARGIN = 12.0
"""A track that explains the misfit within this much χ² of the best suspect cannot be cleared."""
SIGHT_TURN_RAD_S = 1.5e-4
"""How fast a line of sight turns, which makes an error of position look like a change of range."""
IONOSPHERE_CHANGE_M_S = 0.001


@compiled
def is_unbroken(track: Record) -> bool:
    return not (track["slipped"] or np.isnan(track["carrier_m"]))


@compiled
def find_slips(tracks: Records, previous: Records, interval_s: float, position_error_m: float) -> float:
    """All tests, for a user. `position_error_m` is that of its last solution.

    Returns the surge of the carriers' changes, which shows their noise without any ambiguity.
    """
    if interval_s > LONGEST_GAP_S:
        for track in tracks:
            track.slipped = True
        return 1.0
    misses_m = _doppler_misses(tracks, previous, interval_s)
    for t in range(len(tracks)):
        tracks[t].slipped |= misses_m[t] > 0.4 + 0.5 * interval_s**2
    precisions, surge = _displacement_test(tracks, previous, misses_m, position_error_m * SIGHT_TURN_RAD_S * interval_s)
    for t in range(len(tracks)):
        # Where the other satellites cannot vouch for a carrier, Doppler must; over a long gap nothing can.
        track = tracks[t]
        visibility = precisions[t] * track.wavelength_m**2
        if visibility < (2 * SLIP_SIGMAS) ** 2:
            track.slipped |= misses_m[t] > 0.5 * track.wavelength_m * max(interval_s, 1.0) ** 2
            track.slipped |= visibility < 1 and interval_s > LONGEST_UNCHECKED_GAP_S
    _geometry_free_test(tracks, previous, interval_s)
    return surge


@compiled
def _doppler_misses(tracks: Records, previous: Records, interval_s: float) -> Floats:
    """How far each carrier's change lies from the integrated Doppler, beyond the spread of the others; or NaN."""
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
    spread_m = 5 * median(ordered_m, count)
    for t in range(len(tracks)):
        misses_m[t] = abs(misses_m[t] - clock_m) - spread_m
    return misses_m


@compiled
def _displacement_test(tracks: Records, previous: Records, misses_m: Floats, turn_m: float) -> tuple[Floats, float]:
    """All carriers must agree on one displacement and clock change. This works on a single frequency.

    Returns the inverse variance with which a jump in each would have shown, and the surge.
    """
    count = len(tracks)
    changes_m, weights, misfits_m, precisions = np.zeros(count), np.zeros(count), np.empty(count), np.empty(count)
    tested, clock_m = 0, np.nan
    for t in range(count):
        track = tracks[t]
        if is_unbroken(track):
            change_m = track.value_m[1] - track.settled_phase_m
            clock_m = change_m if np.isnan(clock_m) else clock_m
            changes_m[t], tested = change_m - clock_m, tested + 1
            weights[t] = 1 / (track.phase_variance_m2 + previous[track.previous].phase_variance_m2 + turn_m**2)
    remaining, surge = tested, 0.0
    while remaining >= LEAST_UNBROKEN_SHARE * tested:
        fit_motion(tracks, changes_m, weights, misfits_m, precisions)
        largest, surge = 0.0, surge or _jitter_surge(misfits_m, precisions)
        for t in range(count):
            if abs(misfits_m[t]) < LEAST_SLIP_CYCLES * tracks[t].wavelength_m:
                misfits_m[t] = 0.0
            largest = max(largest, misfits_m[t] ** 2 * precisions[t])
        if not largest > SLIP_SIGMAS**2:
            return precisions, surge
        # Several slips at once can put the largest misfit on a sound carrier, so Doppler names its suspects first.
        before = remaining
        for t in range(count):
            if weights[t] > 0 and misses_m[t] > 0.5 * tracks[t].wavelength_m:
                tracks[t].slipped, weights[t], tested, remaining = True, 0.0, tested - 1, remaining - 1
        for t in range(count if remaining == before else 0):
            if misfits_m[t] ** 2 * precisions[t] > max(0.98 * largest - RIVAL_MARGIN, largest / 2):
                tracks[t].slipped, weights[t], remaining = True, 0.0, remaining - 1
    # So many slipped that the rest may agree by chance.
    for track in tracks:
        track.slipped = True
    return precisions, surge


@compiled
def _jitter_surge(misfits_m: Floats, precisions: Floats) -> float:
    squares, count = np.empty(len(precisions)), 0
    for t in range(len(precisions)):
        squares[count] = misfits_m[t] ** 2 * precisions[t]
        count += precisions[t] > 0
    return significant_factor(squares, count, count - 4.0)


@compiled
def _geometry_free_test(tracks: Records, previous: Records, interval_s: float) -> None:
    """Two bands of a satellite must change alike, but for the ionosphere. Either may be at fault: both are marked."""
    first, first_change_m = -1, 0.0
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
        if abs(change_m - first_change_m) > max(0.04, SLIP_SIGMAS * noise_m) + IONOSPHERE_CHANGE_M_S * interval_s:
            track.slipped = tracks[first].slipped = True


@compiled
def start_arcs(tracks: Records, first_arc: int) -> int:
    """Give each broken carrier a new arc with nothing known. Returns how many of them had been whole."""
    slips = 0
    for t in range(len(tracks)):
        track = tracks[t]
        if not is_unbroken(track):
            slips += not np.isnan(track.carrier_m) and track.smoothed_epochs > 0
            track.arc, track.held, track.integer, track.confirmed_s = first_arc + t, False, 0.0, 0.0
            track.offset_cycles, track.smoothed_epochs, track.drift_m, track.drift_s = np.nan, 0.0, 0.0, 0.0
            track.short_sum[1] = track.short_weight[1] = track.long_sum[1] = track.long_weight[1] = 0.0
        track.slipped = False
    return slips
