"""All users at once: pool what they share, test them against each other, and fix their integers in rounds."""

import numpy as np
from numpy.linalg import norm

from cognss.pipeline import kinds
from cognss.pipeline.arrays import Bools, Floats, Ints
from cognss.pipeline.estimator.adjustment.pool import Pool
from cognss.pipeline.estimator.adjustment.trust import assign_trust
from cognss.pipeline.estimator.ambiguities.dependence import nearest_helpers
from cognss.pipeline.estimator.ambiguities.resolution import Resolution
from cognss.pipeline.estimator.ambiguities.rounds import Hooks, fix_in_rounds, reconcile
from cognss.pipeline.estimator.rows import AGE, IONOSPHERE
from cognss.pipeline.estimator.steps.stages import Group, Participants, Stages
from cognss.pipeline.estimator.stochastic.pooling import FARTHEST_M, describe_absent, join_pool
from cognss.pipeline.estimator.tracks import CODE
from cognss.pipeline.shared_errors import WANDER_M2_S

LEANING_M = 0.005
"""Where the shared errors are larger, a user's integers rest on those of its neighbours."""


def solve_together(stages: Stages, group: Group, barred: list[int], time_ns: int) -> Pool | None:
    """Leave the rovers ready for `Resolutions.positions`. The slots `barred` must not help from their past."""
    far = np.abs(group.offsets[:, :3]).max(axis=1) >= FARTHEST_M
    trusts, apart = _trusts(stages, group, far), far | group.facts["is_reference"]
    fix_in_rounds(group.resolutions, apart.nonzero()[0], None, stages.is_late)
    if not len(chosen := (~apart).nonzero()[0]):
        return None
    members = _Members(stages, group, chosen, trusts[chosen], barred, time_ns)
    members.reconcile()
    members.fix()
    users, count = group.resolutions.adjustments.users, len(group.rovers)
    aids = users["pooled"] & (users["trust"][:, CODE] > 0)
    group.facts["aiding_users"] = ((np.count_nonzero(aids) - aids) * users["pooled"])[:count]
    group.participants = members.participants()
    if len(users) > count:
        group.resolutions.keep_first(count)
    return members.pool


def _trusts(stages: Stages, group: Group, far: Bools) -> Floats:
    facts, is_copy = group.facts, group.tracks.receivers["is_copy"]
    trusts = assign_trust(group.noise["typical_m"], facts["factors"], group.noise["is_given"])
    refused = np.array([stages.surveys[rover.slot].refused for rover in group.rovers])
    for r in (far | is_copy | refused | facts["lost_hold"] | (trusts[:, CODE] == 0)).nonzero()[0].tolist():
        if far[r]:
            reason = f"it is {norm(group.offsets[r, :3]) / 1000:.0f} km from the base"
        elif is_copy[r]:
            reason = "its data are the base's own"
        elif refused[r]:
            reason = "its measurements put it far from its surveyed position"
        elif facts["lost_hold"][r]:
            reason = "its fix proved wrong"
        else:
            reason = "its code measurements disagree with each other; check its clock and its antenna"
        trusts[r] = 0.0
        if not facts["is_reference"][r]:
            _screen_out(stages, group, r, reason)
    return trusts


def _screen_out(stages: Stages, group: Group, r: int, reason: str) -> None:
    group.facts["screened"][r], name = True, group.rovers[r].solution.user
    stages.notices.warn(kinds.SCREENED_USER_EPOCHS, f"{name} does not aid the others: {reason}.")


class _Members:
    """The chosen rovers, and then the helpers that are absent at this epoch, in one pool."""

    def __init__(
        self, stages: Stages, group: Group, chosen: Ints, trusts: Floats, barred: list[int], time_ns: int
    ) -> None:
        self._stages, self._group, self._resolutions, self._present = stages, group, group.resolutions, chosen
        adjustments, corrections, model = (
            group.resolutions.adjustments,
            group.reference.corrections,
            stages.error_model(),
        )
        self._members, self._slots, self._offsets = chosen, group.slots, group.offsets
        """The last two are by adjustment."""
        if helpers := stages.helpers.absent(group.tracks, barred, time_ns, corrections):
            absent = describe_absent(helpers, corrections, model)
            added = adjustments.add_copies(absent.rows, 2 * len(group.tracks.records), *absent[1:3])
            solvable = adjustments.screen(added)
            self._members, trusts = np.append(chosen, added[solvable]), np.vstack([trusts, absent.trusts[solvable]])
            self._slots = np.append(self._slots, [helper.slot for helper in helpers])
            self._offsets = np.vstack([self._offsets, absent.offsets])
        offsets = self._offsets[self._members]
        self.pool, self._places = join_pool(adjustments, self._members, offsets, trusts, corrections, model)
        shared = model.sizes(self._places)
        self._leaning = shared[:, IONOSPHERE] ** 2 + shared[:, AGE] * WANDER_M2_S > LEANING_M**2

    def participants(self) -> Participants:
        return Participants(self._slots, self._offsets, self._resolutions.adjustments.users)

    def reconcile(self) -> None:
        """With the integers that are held."""
        resolutions, adjustments, present = self._resolutions, self._resolutions.adjustments, self._present
        reconcile(resolutions, self._members, self.pool)
        lost, released = self._group.facts["lost_hold"].nonzero()[0].tolist(), resolutions.released()
        if lost or released:
            self._withdraw(lost, released)
        # From outside the pool, a user may take more error from it than it is spared.
        if len(outside := present[adjustments.users["trust"][present, CODE] == 0]):
            variances_m2 = adjustments.positions(outside)[1][outside].trace(axis1=1, axis2=2)
            adjustments.leave(outside[variances_m2 > adjustments.users["alone_m2"][outside]])

    def _withdraw(self, lost: list[int], released: list[int]) -> None:
        """Whatever leant on a fix that has proved wrong goes with it."""
        stages, slots = self._stages, self._slots
        void = stages.dependence.withdraw(slots[lost + released].tolist()).difference(slots[lost].tolist())
        for slot in void:
            stages.carriers.suspect_all(slot)
            stages.filters.clear(slot)
            stages.helpers.drop(slot)
        if leant := [r for r in self._members.tolist() if slots[r] in void and r not in released]:
            self._resolutions.release(np.array(leant))
            stages.notices.count(kinds.FIXES_RELEASED_WITH_A_HELPER, len(leant))
        self.pool.solve()
        for r in sorted(set(released).difference(lost)):
            if r < len(self._group.rovers):
                _screen_out(stages, self._group, r, "its fix disagrees with those of its neighbours")

    def fix(self) -> None:
        resolutions, places = self._resolutions, self._resolutions.adjustments.users["place"]
        leaning = self._present[self._leaning[places[self._present]]]
        if not len(leaning):
            fix_in_rounds(resolutions, self._present, self.pool, self._stages.is_late)
            return
        held, places_m = self._members[resolutions.has_fix[self._members]], self._places[:, :3]
        nearest_m = norm(places_m[:, None] - self._offsets[held, :3], axis=2).min(axis=1, initial=np.inf)
        resolutions.has_helper[leaning] = (2 * nearest_m < norm(places_m, axis=1))[places[leaning]]
        unsettled, holders = resolutions.among(leaning), set(self._slots[held].tolist())

        def fix_update(user: Resolution) -> None:
            if self._leaning[user.adjustment.place]:
                user.fix_update(bool(resolutions.has_helper[user.adjustment.r]))

        hooks = Hooks(fix_update, lambda: self._note_support(unsettled, holders))
        fix_in_rounds(resolutions, self._present, self.pool, self._stages.is_late, hooks)

    def _note_support(self, leaning: list[Resolution], holders: set[int]) -> None:
        """Who is about to search leans on the fixed users nearby, and may not hold integers before one of them does."""
        is_helping = self._resolutions.has_fix & (self._resolutions.adjustments.users["trust"][:, CODE] > 0)
        fixed = self._members[is_helping[self._members]]
        slots, by_place = self._slots[fixed].tolist(), {}
        for user in leaning:
            if not user.has_fix:
                place = user.adjustment.place
                if place not in by_place:
                    by_place[place] = nearest_helpers(self._places[place, :3], self._offsets[fixed, :3], slots)
                self._stages.dependence.lean(self._slots.item(user.adjustment.r), by_place[place])
                user.may_hold = not by_place[place] or not holders.isdisjoint(by_place[place])
