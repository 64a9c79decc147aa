"""Users that are slower than the rest, or late, still help: the atmosphere that they measured lasts for minutes.

A helper's last rows are differenced again, against the reference's epoch that is now in use. They then show that
epoch's noise, and their age, which may be negative, says how much has changed in between.
"""

from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records, blank_records, copy_of, whole
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.adjustment.normals import Trust
from cognss.pipeline.estimator.adjustment.users import Adjustments
from cognss.pipeline.estimator.corrections import Corrections, correction_m, slot_of
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.tracks import CODE, PHASE, Tracks
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.shared_errors import WANDER_M2_S

MOST_ABSENT_HELPERS = 8
"""N equal helpers leave 1 / N of one's noise, so more add little. Each costs an adjustment."""
MANY_ROWS = 30
"""About what a receiver with two bands has under an open sky. One with fewer measures only a part of the errors."""

_LAST = np.dtype(
    [
        ("time_ns", np.int64),  # zero if it is not to be trusted
        ("spent_ns", np.int64),  # the site's time when its rows were kept
        ("antenna_m", np.float64, (3,)),
        ("variance_m2", np.float64),  # roughly, with which it measures an error of its place
        ("start", np.int64),  # of its rows among those that are kept
        ("count", np.int64),
        ("position_weight", np.float64),
        ("trust", np.float64, (2,)),
        ("fixed", np.bool_),
        ("pooled", np.bool_),
        ("punctual", np.bool_),  # it was among the first of its time
    ],
    align=True,
)


class AbsentHelper(NamedTuple):
    slot: int
    rows: Records
    position_weight: float
    trust: Trust
    antenna_m: Floats
    age_s: float


class _Kept(NamedTuple):
    rows: Records
    """Those of its whole group, until a group comes without it."""
    corrections: Corrections


class Helpers:
    """Keeps each user's last part in a pool. With `held_only`, integers that are still on probation are not reused."""

    def __init__(self, fleet: Fleet, longest_s: float, held_only: bool) -> None:
        self._last, self._newest_ns = fleet.table(_LAST), 0
        self._kept: list[_Kept | None] = fleet.objects(lambda: None)
        self._newest_slots: list[int] = []
        self._longest_ns, self._held_only = longest_s * SECOND_NS, held_only

    def keep(
        self, tracks: Tracks, adjustments: Adjustments, noise_m: Floats, corrections: Corrections, time_ns: int
    ) -> None:
        """`noise_m` is receivers × 2: the typical noise of code and phase."""
        receivers, slots, users = tracks.receivers, tracks.receivers["slot"], adjustments.users
        self._keep_rows(slots.tolist(), _Kept(adjustments.batch.rows, corrections))
        last, fixed = blank_records(len(slots), _LAST), adjustments.phases.fixed
        for name in ("start", "count", "position_weight", "trust", "pooled"):
            last[name] = users[name]
        times_ns = corrections.epoch.time_ns + np.rint(receivers["age_s"] * SECOND_NS).astype(np.int64)
        last["time_ns"], last["antenna_m"] = times_ns * (users["trust"][:, CODE] > 0), receivers["antenna_m"]
        last["fixed"], last["punctual"] = fixed > 0, time_ns > self._newest_ns
        self._newest_ns = last["spent_ns"] = max(self._newest_ns, time_ns)
        # Three of a user's double differences go into its own position.
        by_phase_m2 = noise_m[:, PHASE] ** 2 * MANY_ROWS / np.maximum(fixed - 3, 1)
        last["variance_m2"] = np.where(fixed > 3, by_phase_m2, noise_m[:, CODE] ** 2 * MANY_ROWS / users["count"])
        whole(self._last.array)[slots] = whole(last)

    def _keep_rows(self, slots: list[int], group: _Kept) -> None:
        """Rows are copied only for those who are absent now, so that the rest of their last group can be freed."""
        for slot in set(self._newest_slots).difference(slots):
            if kept := self._kept[slot]:
                self._kept[slot] = kept._replace(rows=self._copy_of_rows(slot, kept))
                self._last.array["start"][slot] = 0
        for slot in slots:
            self._kept[slot] = group
        self._newest_slots = slots

    def _copy_of_rows(self, slot: int, kept: _Kept) -> Records:
        start, count = self._last.array["start"].item(slot), self._last.array["count"].item(slot)
        return copy_of(kept.rows[start : start + count])

    def drop(self, slot: int) -> None:
        self._last.array["time_ns"][slot] = 0

    def candidates(self, time_ns: int) -> tuple[Ints, Floats, Floats]:
        """All that could help at this time, a site's only user too: their slots, antennas and variances."""
        last = self._last.array
        apart_ns = np.abs(last["time_ns"] - time_ns)
        slots = np.flatnonzero(apart_ns <= self._longest_ns)
        return slots, last["antenna_m"][slots], last["variance_m2"][slots] + WANDER_M2_S * apart_ns[slots] / SECOND_NS

    def absent(self, tracks: Tracks, barred: list[int], time_ns: int, corrections: Corrections) -> list[AbsentHelper]:
        """The best of those that are not `barred`: the fixed before the others, and the nearest to `tracks` first."""
        last = self._last.array
        recent = (np.abs(last["time_ns"] - time_ns) <= self._longest_ns) & last["pooled"]
        recent[barred] = False
        slots = np.flatnonzero(recent)
        if not len(slots):
            return []
        if len(slots) > MOST_ABSENT_HELPERS:
            present_m = tracks.receivers["antenna_m"][:: len(tracks.receivers) // 32 + 1]
            distances_m = np.linalg.norm(last["antenna_m"][slots, None] - present_m, axis=2).min(axis=1)
            slots = slots[np.lexsort((distances_m, ~last["fixed"][slots]))[:MOST_ABSENT_HELPERS]]
        # Users' filters take each epoch's code noise for new, but a helper's is the same each time that they meet it.
        since_s = (max(self._newest_ns, time_ns) - last["spent_ns"][slots]) / SECOND_NS
        uses = np.maximum(np.rint(since_s / tracks.receivers["interval_s"].min()) + last["punctual"][slots], 1)
        helpers = (self.renewed(slot, corrections, n) for slot, n in zip(slots.tolist(), uses.tolist(), strict=True))
        return list(filter(None, helpers))

    def renewed(self, slot: int, corrections: Corrections, uses: float = 1.0) -> AbsentHelper | None:
        """None if its rows were differenced against another reference."""
        kept, last = self._kept[slot], self._last.array[slot]
        if not kept or kept.corrections.datum != corrections.datum:
            return None
        rows, old = self._copy_of_rows(slot, kept), kept.corrections
        old_age_s, age_s = ((int(last["time_ns"]) - each.epoch.time_ns) / SECOND_NS for each in (old, corrections))
        count = _difference_again(
            rows, old.records, old_age_s, corrections.records, corrections.slots, age_s, self._held_only
        )
        trust = last["trust"][CODE] / uses, last["trust"][PHASE]
        return AbsentHelper(slot, rows[:count], last["position_weight"], trust, last["antenna_m"].copy(), age_s)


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
