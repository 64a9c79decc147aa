"""The quick look at every epoch, in one compiled call. Only an epoch that fails it is examined for the cause."""

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.consistency.groups import number_groups
from cognss.pipeline.consistency.ranges import RATE_M_S, USED, VALUE_M, fit, fit_velocity
from cognss.pipeline.consistency.rates import CODE, DOPPLER, PHASE, rates_m_s, tolerance_m_s, wavelength_m
from cognss.pipeline.signals import LIGHT_M_S

WORST_OFFSET_M, WORST_LONE_OFFSET_M = 150.0, 500.0
"""Between the clocks of two groups. Above a receiver's usual delays, and well below what the estimator calls wild.

The second is for a group of under three satellites, whose clock a reflection moves as well.
"""
WORST_CLOCK_M = 0.05 * LIGHT_M_S
"""Within it, an epoch is aligned with the others of its instant, and its codes are taken for ranges."""
WORST_TAG_S, TAG_SIGMAS = 0.1, 6.0
"""A tag is in doubt if it is off by more than both. The recordings' tags come out within 0.1 s, or within 6 σ."""
SHORTEST_CODE_M, LONGEST_CODE_M = 1.9e7 - WORST_CLOCK_M, 4.2e7 + WORST_CLOCK_M

FIRST_DOPPLER_M_S, FASTEST_M_S = 3.0, 150.0
"""First Dopplers that miss one velocity by more, or imply a higher one, wait until the codes can vouch for them.

A phone's noise is about 1 m/s. With few satellites a wrong sign leaves no residual, but implies over 1,000 m/s.
"""

CODES_IN_DOUBT, RATES_IN_DOUBT, WAS_FITTED, HAS_COMPARED_DOPPLER, DOPPLER_FITS = 1, 2, 4, 8, 16
_DRIFTS_TRIED = 3


@compiled
def screen(
    rows: Records, earlier: Records, interval_s: float, states: Floats, tag_s: float, estimate: Floats, channels: Ints
) -> int:
    """A sum of the flags above. An interval of zero compares nothing."""
    places, group_count = number_groups(rows)
    verdict = 0
    if interval_s:
        verdict = _screen_rates(rates_m_s(rows, earlier, interval_s, channels), interval_s, places, group_count)
    tallies = np.zeros((group_count, 4))  # Codes, those that are no range, those that fit, and their sum.
    for n in range(len(rows)):
        if not np.isnan(rows[n].code_m):
            tallies[places[n], 0] += 1
            tallies[places[n], 1] += not SHORTEST_CODE_M < rows[n].code_m < LONGEST_CODE_M
    for tally in tallies:
        if 2 * tally[1] > tally[0]:
            return verdict | CODES_IN_DOUBT
    is_found, spare, tag_step_s, tag_sigma_s, lines = fit(rows, states, tag_s, estimate)
    if spare < 0:
        return verdict
    if not is_found or abs(tag_step_s) > max(WORST_TAG_S, TAG_SIGMAS * tag_sigma_s):
        return verdict | CODES_IN_DOUBT
    largest = 0
    for n in range(len(rows)):
        tally = tallies[places[n]]
        tally[0] -= np.isnan(lines[n, VALUE_M]) and not np.isnan(rows[n].code_m)
        if lines[n, USED]:
            tally[2], tally[3] = tally[2] + 1, tally[3] + lines[n, VALUE_M]
            largest = places[n] if tally[2] > tallies[largest, 2] else largest
    clock_m = tallies[largest, 3] / tallies[largest, 2]
    for tally in tallies:
        is_offset = abs(tally[3] / tally[2] - clock_m) > (WORST_OFFSET_M if tally[2] >= 3 else WORST_LONE_OFFSET_M)
        if (is_offset and has_clock(tally[2], tally[0])) or is_scattered(tally[2], tally[0]):
            return verdict | CODES_IN_DOUBT
    if abs(clock_m) > WORST_CLOCK_M:
        return verdict | CODES_IN_DOUBT
    if not interval_s and _dopplers_fit(rows, lines, channels):
        verdict |= DOPPLER_FITS
    return verdict | WAS_FITTED


@inner
def _dopplers_fit(rows: Records, lines: Floats, channels: Ints) -> bool:
    """Whether those of all signals fit one plausible velocity. The `lines` are used up."""
    for n in range(len(rows)):
        lines[n, VALUE_M] = -rows[n].doppler_hz * wavelength_m(rows[n], channels) - lines[n, RATE_M_S]
    speed_m_s, worst_m_s = fit_velocity(lines)
    return speed_m_s <= FASTEST_M_S and worst_m_s <= FIRST_DOPPLER_M_S


@compiled
def has_clock(fitting: float, codes: float) -> bool:
    """Of two codes that disagree, either may be the wild one."""
    return fitting >= 2 or fitting == codes == 1


@compiled
def is_scattered(fitting: float, codes: float) -> bool:
    """One code always fits, since the group's clock is free, and a few more may by chance."""
    return codes >= 4 and fitting <= codes / 3


@inner
def _screen_rates(rates: Floats, interval_s: float, places: Ints, group_count: int) -> int:
    """All rates may exceed the codes' by one drift, as when the clock jumps in the codes alone. Rows propose it."""
    verdict = 0
    for observable in (PHASE, DOPPLER):
        limit_m_s, drift_m_s = tolerance_m_s(observable, interval_s), 0.0
        for attempt in range(_DRIFTS_TRIED + 1):
            votes, compared, proposal_m_s = np.zeros(group_count, np.int64), 0, 0.0
            for n in range(len(rates)):
                excess_m_s = rates[n, observable] - rates[n, CODE]
                if not np.isnan(excess_m_s):
                    votes[places[n]] += 1 if abs(excess_m_s - drift_m_s) > limit_m_s else -1
                    proposal_m_s = excess_m_s if compared <= 2 * attempt else proposal_m_s
                    compared += 1
            is_sound, drift_m_s = True, proposal_m_s
            for vote in votes:
                is_sound &= bool(vote <= 0)
            if is_sound:
                break
        verdict |= 0 if is_sound else RATES_IN_DOUBT
        verdict |= HAS_COMPARED_DOPPLER if observable == DOPPLER and compared >= 4 and interval_s > 0.5 else 0
    return verdict
