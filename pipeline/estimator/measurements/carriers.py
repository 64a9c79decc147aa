"""Each user's carriers from epoch to epoch: which are unbroken, and so keep their arc and their ambiguity."""

from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints, Records
from cognss.pipeline.compiled import compiled, inner, threaded
from cognss.pipeline.epoch import SLIP
from cognss.pipeline.estimator.corrections import Corrections
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.measurements.motion import carrier_motion
from cognss.pipeline.estimator.measurements.signals import SIGNALS
from cognss.pipeline.estimator.measurements.slips import doppler_test, find_slips, phase_changes
from cognss.pipeline.estimator.robust import median
from cognss.pipeline.estimator.rows import Rows, is_doubtful, rows_of
from cognss.pipeline.estimator.tracks import PHASE, Tracks
from cognss.pipeline.parallel import in_parts

LONGEST_GAP_S = 120.0
"""By then an ordinary ionosphere has changed by over half a cycle, and no test can vouch for a carrier."""
SIGHT_TURN_RAD_S = 1.5e-4
"""How fast a line of sight turns, once in twelve hours. It makes an error of position look like a change of range."""

CARRIER = np.dtype(
    [
        ("arc", np.int64),
        ("base_arc", np.int64),
        ("group", np.int64),
        ("carrier_m", np.float64),
        ("range_rate_m_s", np.float64),
        ("correction_m", np.float64),
        ("drift_m_s", np.float64),  # of the correction
        ("toe_ns", np.int64),
        ("settled_m", np.float64),  # the phase value at the position that was solved
        ("variance_m2", np.float64),  # of that value, from both receivers' noise
        ("measured", np.bool_),
        ("suspect", np.bool_),  # it ends at the next epoch
    ],
    align=True,
)
_USER = np.dtype([("arcs", np.int64), ("datum", np.int64), ("age_s", np.float64), ("position_error_m", np.float64)])


class Continuity(NamedTuple):
    """By receiver."""

    slips: Ints
    factors: Floats
    """The variance factor of the carriers' changes."""
    interrupted: Bools
    """Nothing shows that neither this receiver nor the reference was set up anew."""
    carried_m: Floats
    """Where the carriers put it if its last position was right, from the linearization point. NaN if they broke."""
    carried_m2: Floats


class Carriers:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self._carriers, self._users = fleet, fleet.track_table(CARRIER), fleet.table(_USER)

    def follow(self, tracks: Tracks, corrections: Corrections, variances_m2: Floats) -> Continuity:
        """Give each track its arc. `variances_m2` are the noise of the phase values, by track."""
        count, state = len(tracks.receivers), (self._carriers.array, self._users.array)
        carried = np.full((count, 3), np.nan), np.zeros((count, 3, 3))
        result = Continuity(np.zeros(count, np.int64), np.ones(count), np.zeros(count, np.bool_), *carried)
        in_parts(_follow, count, tracks, corrections.records, corrections.datum, variances_m2, *state, result)
        return result

    def restart(self, tracks: Tracks, receiver: int) -> None:
        """Give all of a receiver's tracks new arcs."""
        own, slot = tracks.of(receiver), tracks.receivers["slot"][receiver]
        own["arc"] = self._carriers.array["arc"][slot, : len(own)] = (
            self._users.array["arcs"][slot] + 1 + np.arange(len(own))
        )
        self._users.array["arcs"][slot] += len(own)

    def suspect_all(self, slot: int) -> None:
        self._carriers.array["suspect"][slot] = True

    def skip(self, slot: int, observations: Records) -> None:
        """Keep the loss-of-lock flags of an epoch that could not be used."""
        flagged = observations[observations["flags"] & SLIP != 0]
        if len(flagged):
            keys = self._fleet.keys(slot)
            lost = np.isin(keys, flagged["satellite"].astype(np.int64) * SIGNALS + flagged["signal"])
            self._carriers.array["suspect"][slot, : len(keys)] |= lost

    def settle(self, tracks: Tracks, rows: Rows, offsets_m: Floats, sds_m: Floats) -> None:
        """Close the epoch, given each receiver's offset from its linearization point and the error of that."""
        _settle(tracks, rows, offsets_m, sds_m, self._carriers.array, self._users.array)

    def of(self, slot: int) -> Records:
        """A copy of the receiver's CARRIER records."""
        carriers: Records = self._carriers.array[slot, : len(self._fleet.keys(slot))].copy()
        return carriers


@threaded
def _follow(
    first: int,
    last: int,
    all_tracks: Tracks,
    corrections: Records,
    datum: int,
    all_variances_m2: Floats,
    carriers: Records,
    users: Records,
    result: Continuity,
) -> None:
    for r in range(first, last):
        receiver = all_tracks.receivers[r]
        tracks, user = all_tracks.records[receiver.start : receiver.end], users[receiver.slot]
        before, variances_m2 = carriers[receiver.slot], all_variances_m2[receiver.start : receiver.end]
        interval_s, broken = receiver.interval_s, np.empty(len(tracks), np.bool_)
        for t in range(len(tracks)):
            track, old = tracks[t], before[t]
            broken[t] = track.lost_lock or old.suspect or not old.measured or np.isnan(track.carrier_m)
            broken[t] |= old.base_arc != corrections[track.correction].arc or interval_s > LONGEST_GAP_S
        if user.datum == datum:
            turn_m = user.position_error_m * SIGHT_TURN_RAD_S * interval_s
            _allow_for_ageing(tracks, before, corrections, broken, interval_s, abs(user.age_s) + abs(receiver.age_s))
            result.factors[r] = find_slips(tracks, before, variances_m2, broken, interval_s, turn_m)
            changes_m, weights = phase_changes(tracks, before, variances_m2, broken, turn_m)
            carrier_motion(tracks, changes_m, weights, result.carried_m[r], result.carried_m2[r])
        else:
            # Another reference has another atmosphere and other biases. The w-test must find what Doppler does not.
            doppler_test(tracks, before, broken, interval_s)
        measured = unbroken = False
        for t in range(len(tracks)):
            track, state = tracks[t], before[t]
            if broken[t]:
                track.slipped = state.measured and not np.isnan(track.carrier_m)
                result.slips[r] += track.slipped
                user.arcs += 1
                state.arc = user.arcs
            track.arc, state.base_arc, state.group = state.arc, corrections[track.correction].arc, track.group
            state.measured, state.suspect, state.variance_m2 = not np.isnan(track.carrier_m), False, variances_m2[t]
            state.carrier_m, state.range_rate_m_s = track.carrier_m, track.range_rate_m_s
            state.correction_m, state.settled_m = track.correction_m[PHASE], track.value_m[PHASE]
            state.drift_m_s, state.toe_ns = (
                corrections[track.correction].drift_m_s,
                corrections[track.correction].toe_ns,
            )
            measured, unbroken = measured or state.measured, unbroken or not broken[t]
        result.interrupted[r] = (measured and not unbroken) or interval_s > LONGEST_GAP_S
        user.datum, user.age_s = datum, receiver.age_s


@inner
def _allow_for_ageing(
    tracks: Records, before: Records, corrections: Records, broken: Bools, interval_s: float, ages_s: float
) -> None:
    """A slow reference's corrections jump when its next epoch comes. Take that out, since it is no slip of the user's.

    The reference finds its own slips, and better, for it does not move.
    """
    jumps_m, ordered_m, count = np.full(len(tracks), np.nan), np.empty(len(tracks)), 0
    for t in range(len(tracks) if ages_s > interval_s else 0):
        if not broken[t] and before[t].toe_ns == corrections[tracks[t].correction].toe_ns:
            jumps_m[t] = tracks[t].correction_m[PHASE] - before[t].correction_m - before[t].drift_m_s * interval_s
            ordered_m[count], count = jumps_m[t], count + 1
    clock_m = median(ordered_m, count)
    for t in range(len(tracks)):
        old, jump_m = before[t], jumps_m[t] - clock_m
        old.variance_m2 += corrections[tracks[t].correction].wander_m2_s * (ages_s if np.isnan(jump_m) else interval_s)
        if not np.isnan(jump_m):
            old.settled_m, old.correction_m = old.settled_m - jump_m, old.correction_m + jump_m


@compiled
def _settle(tracks: Tracks, rows: Rows, offsets_m: Floats, sds_m: Floats, carriers: Records, users: Records) -> None:
    for r in range(len(tracks.receivers)):
        receiver = tracks.receivers[r]
        users[receiver.slot].position_error_m = sds_m[r]
        for t in range(receiver.start, receiver.end):
            state = carriers[receiver.slot, t - receiver.start]
            for axis in range(3):
                state.settled_m -= tracks.records[t].design[axis] * offsets_m[r, axis]
        for row in rows_of(rows, tracks.receivers, r):
            carriers[receiver.slot, row.track].suspect |= is_doubtful(row)
