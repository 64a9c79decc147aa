"""Cycle slips that the receiver did not flag. Each test marks single tracks, so the others keep their ambiguities.

Throughout, `before` holds each track's CARRIER as of the last epoch, and `broken` gets the marks.
"""

from math import sqrt

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Records
from cognss.pipeline.compiled import inner
from cognss.pipeline.estimator.measurements.motion import fit_motion
from cognss.pipeline.estimator.robust import median, variance_factor
from cognss.pipeline.estimator.tracks import PHASE

LONGEST_UNCHECKED_GAP_S = 10.0
"""Doppler, integrated by the trapezoid rule, cannot show a cycle over a longer time."""
SLIP_SIGMAS = 4.0
"""One false alarm in 16,000 tests."""
LEAST_SLIP_CYCLES = 0.25
"""Half of the smallest slip."""
LEAST_UNBROKEN_SHARE = 0.75
"""If more have slipped, the rest may agree by chance: test_many_unflagged_slips_at_once_give_no_wrong_fix."""
RIVAL_MARGIN = 12.0
"""A track that explains the misfit within this much χ² of the best suspect, odds of 400, cannot be cleared."""
IONOSPHERE_RATE_M_S = 0.001
"""How fast a slant delay changes on an ordinary day: 0.4 TEC units a minute."""


@inner
def find_slips(
    tracks: Records, before: Records, variances_m2: Floats, broken: Bools, interval_s: float, turn_m: float
) -> float:
    """All tests. `turn_m` is the change of range that the error of the last position causes.

    Returns the variance factor of the carriers' changes, which shows their noise without any ambiguity.
    """
    misses_m = doppler_test(tracks, before, broken, interval_s)
    precisions, factor = _displacement_test(tracks, before, variances_m2, broken, misses_m, turn_m)
    for t in range(len(tracks)):
        # Where the other satellites cannot vouch for a carrier, Doppler must; over a long gap nothing can.
        visibility = precisions[t] * tracks[t].wavelength_m ** 2
        if visibility < (2 * SLIP_SIGMAS) ** 2:
            broken[t] |= misses_m[t] > 0.5 * tracks[t].wavelength_m * max(interval_s, 1.0) ** 2
            broken[t] |= visibility < 1 and interval_s > LONGEST_UNCHECKED_GAP_S
    _geometry_free_test(tracks, before, variances_m2, broken, interval_s)
    return factor


@inner
def doppler_test(tracks: Records, before: Records, broken: Bools, interval_s: float) -> Floats:
    """Returns how far each carrier's change lies from the integrated Doppler, beyond the others' spread; or NaN."""
    misses_m, ordered_m, count = np.full(len(tracks), np.nan), np.empty(len(tracks)), 0
    for t in range(len(tracks)):
        if not broken[t]:
            mean_rate_m_s = (tracks[t].range_rate_m_s + before[t].range_rate_m_s) / 2
            misses_m[t] = tracks[t].carrier_m - before[t].carrier_m - mean_rate_m_s * interval_s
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
        broken[t] |= misses_m[t] > 0.4 + 0.5 * interval_s**2  # Two cycles, and an acceleration of 1 m/s².
    return misses_m


@inner
def phase_changes(
    tracks: Records, before: Records, variances_m2: Floats, broken: Bools, turn_m: float
) -> tuple[Floats, Floats]:
    """How each unbroken phase value has changed since the last position, less the bulk of the clock; and its weight."""
    changes_m, weights, clock_m = np.zeros(len(tracks)), np.zeros(len(tracks)), np.nan
    for t in range(len(tracks)):
        if not broken[t]:
            change_m = tracks[t].value_m[PHASE] - before[t].settled_m
            clock_m = change_m if np.isnan(clock_m) else clock_m
            changes_m[t], weights[t] = change_m - clock_m, 1 / (variances_m2[t] + before[t].variance_m2 + turn_m**2)
    return changes_m, weights


@inner
def _displacement_test(
    tracks: Records, before: Records, variances_m2: Floats, broken: Bools, misses_m: Floats, turn_m: float
) -> tuple[Floats, float]:
    """All carriers must agree on one displacement and clock change. This works on a single frequency.

    Returns the inverse variance with which a jump in each would have shown, and the variance factor.
    """
    count = len(tracks)
    changes_m, weights = phase_changes(tracks, before, variances_m2, broken, turn_m)
    misfits_m, precisions, tested = np.empty(count), np.empty(count), count
    for t in range(count):
        tested -= broken[t]
    remaining, factor = tested, 0.0
    while remaining >= LEAST_UNBROKEN_SHARE * tested:
        fit_motion(tracks, changes_m, weights, misfits_m, precisions)
        largest, factor = 0.0, factor or _factor_of(misfits_m, precisions)
        for t in range(count):
            if abs(misfits_m[t]) < LEAST_SLIP_CYCLES * tracks[t].wavelength_m:
                misfits_m[t] = 0.0
            largest = max(largest, misfits_m[t] ** 2 * precisions[t])
        if not largest > SLIP_SIGMAS**2:
            return precisions, factor
        # Several slips at once can put the largest misfit on a sound carrier, so Doppler names its suspects first.
        earlier = remaining
        for t in range(count):
            if weights[t] > 0 and misses_m[t] > 0.5 * tracks[t].wavelength_m:
                broken[t], weights[t], tested, remaining = True, 0.0, tested - 1, remaining - 1
        for t in range(count if remaining == earlier else 0):
            if misfits_m[t] ** 2 * precisions[t] > max(0.98 * largest - RIVAL_MARGIN, largest / 2):
                broken[t], weights[t], remaining = True, 0.0, remaining - 1
    for t in range(count):
        broken[t] = True
    return precisions, factor


@inner
def _factor_of(misfits_m: Floats, precisions: Floats) -> float:
    squares, count = np.empty(len(precisions)), 0
    for t in range(len(precisions)):
        squares[count] = misfits_m[t] ** 2 * precisions[t]
        count += precisions[t] > 0
    return variance_factor(squares, count, count - 4.0)


@inner
def _geometry_free_test(
    tracks: Records, before: Records, variances_m2: Floats, broken: Bools, interval_s: float
) -> None:
    """Two bands of a satellite must change alike, but for the ionosphere. Either may be at fault: both are marked."""
    first, first_change_m = -1, 0.0
    for t in range(len(tracks)):
        if broken[t]:
            continue
        change_m = tracks[t].carrier_m - tracks[t].correction_m[PHASE] - (before[t].carrier_m - before[t].correction_m)
        if first < 0 or tracks[first].satellite != tracks[t].satellite:
            first, first_change_m = t, change_m
            continue
        # A slip of one cycle on both L1 and L2 shows as 5.4 cm.
        limit_m = max(0.04, SLIP_SIGMAS * sqrt(2 * (variances_m2[t] + variances_m2[first])))
        if abs(change_m - first_change_m) > limit_m + IONOSPHERE_RATE_M_S * interval_s:
            broken[t] = broken[first] = True
