"""Users that are slower than the rest, or late, still help: the atmosphere that they measured lasts for minutes.

A helper's last rows are differenced again, against the reference's epoch that is now in use. They then show that
epoch's noise, and their age, which may be negative, says how much has changed in between.
"""

from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.adjustment.normals import Trust
from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.corrections import Corrections, correction_m, slot_of
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.rows import ROW
from cognss.pipeline.estimator.tracks import PHASE, Tracks
from cognss.pipeline.gpstime import SECOND_NS

MOST_ABSENT_HELPERS = 8
"""N equal helpers leave 1 / N of one's noise, so more add little. Each costs an adjustment."""

_LAST = np.dtype([("time_ns", np.int64), ("antenna_m", np.float64, (3,)), ("fixed", np.bool_)], align=True)


class AbsentHelper(NamedTuple):
    slot: int
    rows: Records
    position_weight: float
    trust: Trust
    antenna_m: Floats
    age_s: float


class _Kept(NamedTuple):
    rows: bytes
    position_weight: float
    trust: Trust
    corrections: Corrections


class Helpers:
    """Keeps each user's last part in a pool. With `held_only`, integers that are still on probation are not reused."""

    def __init__(self, fleet: Fleet, longest_s: float, held_only: bool) -> None:
        self._last, self._uses = fleet.table(_LAST), fleet.table(np.int64)
        self._kept: list[_Kept | None] = fleet.objects(lambda: None)
        self._longest_ns, self._held_only = longest_s * SECOND_NS, held_only

    def keep(self, tracks: Tracks, adjustments: list[Adjustment], corrections: Corrections) -> None:
        receivers, last = tracks.receivers, self._last.array
        slots, aided = receivers["slot"], [bool(each.pool and each.trust[0]) for each in adjustments]
        times_ns = corrections.epoch.time_ns + np.rint(receivers["age_s"] * SECOND_NS).astype(np.int64)
        last["time_ns"][slots], last["antenna_m"][slots] = times_ns * aided, receivers["antenna_m"]
        last["fixed"][slots], self._uses.array[slots] = [each.phases.fixed > 0 for each in adjustments], 1
        for slot, each in zip(slots.tolist(), adjustments, strict=True):
            self._kept[slot] = _Kept(each.rows.tobytes(), each.position_weight, each.trust, corrections)

    def drop(self, slot: int) -> None:
        self._last.array["time_ns"][slot] = 0

    def absent(self, tracks: Tracks, barred: list[int], time_ns: int, corrections: Corrections) -> list[AbsentHelper]:
        """The best of those that are not `barred`: the fixed before the others, and the nearest to `tracks` first."""
        last = self._last.array
        recent = np.abs(last["time_ns"] - time_ns) <= self._longest_ns
        recent[barred] = False
        slots = np.flatnonzero(recent)
        if len(slots) > MOST_ABSENT_HELPERS:
            present_m = tracks.receivers["antenna_m"][:: len(tracks.receivers) // 32 + 1]
            distances_m = np.linalg.norm(last["antenna_m"][slots, None] - present_m, axis=2).min(axis=1)
            slots = slots[np.lexsort((distances_m, ~last["fixed"][slots]))[:MOST_ABSENT_HELPERS]]
        return [helper for slot in slots.tolist() if (helper := self._renewed(slot, corrections))]

    def _renewed(self, slot: int, corrections: Corrections) -> AbsentHelper | None:
        kept, last = self._kept[slot], self._last.array[slot]
        if not kept or kept.corrections.datum != corrections.datum:
            return None
        rows, old = np.frombuffer(bytearray(kept.rows), ROW), kept.corrections
        old_age_s, age_s = ((int(last["time_ns"]) - each.epoch.time_ns) / SECOND_NS for each in (old, corrections))
        count = _difference_again(
            rows, old.records, old_age_s, corrections.records, corrections.slots, age_s, self._held_only
        )
        # Users' filters take each epoch's code noise for new, but this helper's is the same each time.
        self._uses.array[slot] += 1
        trust = kept.trust[0] / self._uses.array.item(slot), kept.trust[1]
        return AbsentHelper(slot, rows[:count], kept.position_weight, trust, last["antenna_m"].copy(), age_s)


@compiled
def _difference_again(
    rows: Records, old: Records, old_age_s: float, new: Records, slots: Ints, age_s: float, held_only: bool
) -> int:
    """Keep the rows whose correction has gone on with the same orbit and, for a phase, unbroken. Returns how many."""
    count = at = 0
    for i in range(len(rows)):
        row = rows[i]
        before = old[row.correction]
        while at < len(new) - 1 and (new[at].satellite, new[at].signal) < (before.satellite, before.signal):
            at += 1
        now = new[at]
        same = now.satellite == before.satellite and now.signal == before.signal and now.toe_ns == before.toe_ns
        known = not row.floating and (row.held or not held_only) and now.arc == before.arc
        if same and (row.kind != PHASE or known):
            row.value_m += correction_m(before, row.kind, old_age_s) - correction_m(now, row.kind, age_s)
            row.base_variance_m2, row.slot = now.variance_m2[row.kind], slot_of(slots, at, row.kind)
            rows[count] = rows[i]
            count += 1
    return count
