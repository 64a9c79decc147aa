"""Which integers are taken as known from one epoch to the next."""

from math import exp

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints, Record, Records
from cognss.pipeline.compiled import compiled, inner, threaded
from cognss.pipeline.estimator.ambiguities.attempt import Attempt
from cognss.pipeline.estimator.ambiguities.validation import LOG_ODDS_FOR_ALL
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.rows import Rows, is_doubtful, rows_of
from cognss.pipeline.estimator.stochastic.model import UPPER_BAND_M
from cognss.pipeline.estimator.tracks import CODE, PHASE, Tracks, is_by_channel
from cognss.pipeline.parallel import in_parts

LONGEST_PROBATION_S = 120.0
"""For integers that barely pass: long enough for multipath to change, so that later searches are new evidence."""
CERTAIN_LOG_ODDS, CERTAIN_SUCCESS_RATE = 20.0, 0.999
"""Integers past both are held at once."""
PIVOT_MARGIN = 4.0
"""A pivot is replaced when another track has half its noise. Each change costs the integers on probation."""
CHANNEL_BIAS_STEP_M = 2.0
"""A smaller change moves GLONASS's outermost channels by under 5 mm, and is not worth its ambiguities."""

AMBIGUITY = np.dtype(
    [
        ("arc", np.int64),
        ("offset_cycles", np.float64),  # taken off the phase to keep the ambiguity small
        ("integer", np.float64),
        ("confirmed_s", np.float64),  # how long `integer` has kept passing validation
        ("held", np.bool_),  # `integer` is taken as known; a group's only held track is its pivot
        ("passed_over", np.bool_),  # as a pivot, after it led to no fix
    ],
    align=True,
)


def probation_s(attempt: Attempt) -> float:
    """How long integers must come out the same, each time from a fresh search, before they are held."""
    if attempt.log_odds > CERTAIN_LOG_ODDS and attempt.success_rate > CERTAIN_SUCCESS_RATE:
        return 0.0
    return max(LONGEST_PROBATION_S * exp(min(LOG_ODDS_FOR_ALL - attempt.log_odds, 0.0) / 3), 2.0)


class Holding:
    """With `single_epoch`, nothing is held."""

    def __init__(self, fleet: Fleet, single_epoch: bool) -> None:
        self._ambiguities, self._single_epoch = fleet.track_table(AMBIGUITY), single_epoch
        self._biases_m = fleet.table(np.float64, 2)
        """The channel biases with which the GLONASS ambiguities were centred."""

    def adopt_channel_biases(self, tracks: Tracks, biases_m: Floats) -> list[tuple[int, Ints]]:
        """`biases_m` is receivers × bands, NaN if unknown. Returns the slots and arcs whose ambiguities begin anew."""
        slots, renewed = tracks.receivers["slot"], []
        for r, band in np.argwhere(np.abs(biases_m - self._biases_m.array[slots]) > CHANNEL_BIAS_STEP_M).tolist():
            own = tracks.of(r)
            chosen = [t for t, track in enumerate(own) if is_by_channel(track) and _band(track) == band]
            self._biases_m.array[slots[r], band], self._ambiguities.array["arc"][slots[r], chosen] = (
                biases_m[r, band],
                -1,
            )
            renewed.append((int(slots[r]), own["arc"][chosen]))
        return renewed

    def attach(self, tracks: Tracks, rows: Rows, variances_m2: Floats, biases_m: Floats) -> Bools:
        """Give each group a pivot, and each phase row what is known of its ambiguity.

        `variances_m2` are the phases', by track. Returns which tracks' group has a new pivot.
        """
        repivoted, state = np.zeros(len(tracks.records), np.bool_), (self._ambiguities.array, self._single_epoch)
        in_parts(_attach, len(tracks.receivers), tracks, rows, variances_m2, biases_m, *state, repivoted)
        return repivoted

    def settle(self, tracks: Tracks, rows: Rows, probations_s: Floats) -> None:
        """Close the epoch: hold the integers that have passed validation for their receiver's probation."""
        _settle(tracks, rows, probations_s, self._ambiguities.array)

    def release(self, slot: int, tracks: Ints) -> None:
        if len(tracks):
            own = self._ambiguities.array[slot]
            own["held"][tracks], own["confirmed_s"][tracks] = False, 0.0

    def pass_over_pivots(self, slot: int) -> None:
        """A pivot with an unflagged half cycle spoils every ambiguity of its group."""
        self._ambiguities.array["passed_over"][slot] = self._ambiguities.array["held"][slot]

    def held_cycles(self, slot: int) -> Floats:
        """By track: the whole cycles in its phase value, up to one number for each group. NaN unless held."""
        own = self._ambiguities.array[slot]
        return np.where(own["held"], own["offset_cycles"] + own["integer"], np.nan)


@threaded
def _attach(
    first: int,
    last: int,
    tracks: Tracks,
    rows: Rows,
    variances_m2: Floats,
    biases_m: Floats,
    ambiguities: Records,
    afresh: bool,
    repivoted: Bools,
) -> None:
    for r in range(first, last):
        start, end, states = tracks.receivers[r].start, tracks.receivers[r].end, ambiguities[tracks.receivers[r].slot]
        own, own_rows = tracks.records[start:end], rows_of(rows, tracks.receivers, r)
        pending, members = np.zeros(end - start, np.bool_), np.empty(end - start, np.int64)
        for row in own_rows:
            pending[row.track] |= row.kind == PHASE
        for t in range(end - start):
            state = states[t]
            if afresh or state.arc != own[t].arc:
                state.arc, state.offset_cycles, state.integer, state.confirmed_s = own[t].arc, np.nan, 0.0, 0.0
            state.held = state.held and pending[t] and not np.isnan(state.offset_cycles)
        for head in range(end - start):
            size = 0
            for t in range(head, end - start if pending[head] else 0):
                if pending[t] and own[t].group == own[head].group:
                    members[size], size, pending[t] = t, size + 1, False
            if size:
                bias_m = biases_m[r, _band(own[head])] if is_by_channel(own[head]) else 0.0
                _centre_new_arcs(own, states, members[:size], 0.0 if np.isnan(bias_m) else bias_m)
                if _choose_pivot(own, states, variances_m2[start:end], members[:size]):
                    for t in members[:size]:
                        repivoted[start + t], states[t].confirmed_s = True, 0.0
        for row in own_rows:
            if row.kind == PHASE:
                track, state = own[row.track], states[row.track]
                row.value_m -= track.wavelength_m * state.offset_cycles
                row.floating, row.held, row.integer = not state.held, state.held, state.integer
                row.fixable = not track.half_cycle and not (
                    is_by_channel(track) and np.isnan(biases_m[r, _band(track)])
                )
                row.confirmed = state.confirmed_s > 0


@inner
def _band(track: Record) -> int:
    return int(track["wavelength_m"] > UPPER_BAND_M)


@inner
def _centre_new_arcs(tracks: Records, states: Records, members: Ints, level_m: float) -> None:
    """Take off the whole cycles that the code suggests, level with the group's older arcs, or else at `level_m`."""
    for t in members:
        track, state = tracks[t], states[t]
        if not np.isnan(state.offset_cycles):
            cycles = state.offset_cycles + state.integer
            level_m = track.value_m[PHASE] - track.value_m[CODE] - track.wavelength_m * cycles
            if state.held:
                break
    for t in members:
        track = tracks[t]
        if np.isnan(states[t].offset_cycles):
            states[t].offset_cycles = np.rint(
                (track.value_m[PHASE] - track.value_m[CODE] - level_m) / track.wavelength_m
            )


@inner
def _choose_pivot(tracks: Records, states: Records, variances_m2: Floats, members: Ints) -> bool:
    held = sound = 0
    best, best_m2, pivot_m2 = members[0], np.inf, np.inf
    for t in members:
        variance_m2 = variances_m2[t] * (1e6 if tracks[t].half_cycle else 1e3 if states[t].passed_over else 1.0)
        if variance_m2 < best_m2:
            best, best_m2 = t, variance_m2
        if states[t].held:
            held, sound, pivot_m2 = held + 1, sound + (not tracks[t].half_cycle), min(pivot_m2, variance_m2)
    keep = sound > 1 or (held == 1 and pivot_m2 < PIVOT_MARGIN * best_m2)
    for t in members:
        states[t].held = states[t].held and keep and (held == 1 or not tracks[t].half_cycle)
    if not keep:
        states[best].held, states[best].integer = True, 0.0
    return not keep


@compiled
def _settle(tracks: Tracks, rows: Rows, probations_s: Floats, ambiguities: Records) -> None:
    for r in range(len(tracks.receivers)):
        interval_s = tracks.receivers[r].interval_s
        for row in rows_of(rows, tracks.receivers, r):
            state = ambiguities[tracks.receivers[r].slot, row.track]
            if row.kind != PHASE:
                continue
            if row.floating or is_doubtful(row):
                state.held, state.confirmed_s = False, max(min(state.confirmed_s, 10.0) - interval_s, 0.0)
            elif not state.held:
                again = state.confirmed_s > 0 and state.integer == row.integer
                state.confirmed_s = state.confirmed_s + min(interval_s, probations_s[r] / 2) if again else 1e-6
                state.integer, state.held = row.integer, state.confirmed_s >= probations_s[r]
                row.held = state.held
