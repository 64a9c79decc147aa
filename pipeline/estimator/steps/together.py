"""All users at once: pool what they share, test them against each other, and fix their integers in rounds."""

from math import dist

import numpy as np
from numpy.linalg import norm

from cognss.pipeline import kinds
from cognss.pipeline.estimator.adjustment.normals import NO_TRUST, Trust
from cognss.pipeline.estimator.adjustment.pool import Pool
from cognss.pipeline.estimator.adjustment.trust import assign_trust
from cognss.pipeline.estimator.ambiguities.dependence import nearest_helpers
from cognss.pipeline.estimator.ambiguities.resolution import Resolution
from cognss.pipeline.estimator.ambiguities.rounds import fix_in_rounds, reconcile
from cognss.pipeline.estimator.rows import AGE, IONOSPHERE
from cognss.pipeline.estimator.steps.stages import Group, Rover, Stages
from cognss.pipeline.estimator.stochastic.pooling import FARTHEST_M, adjust_absent, join_pool
from cognss.pipeline.estimator.tracks import CODE
from cognss.pipeline.shared_errors import WANDER_M2_S

LEANING_M = 0.005
"""Where the shared errors are larger, a user's integers rest on those of its neighbours."""


def solve_together(stages: Stages, group: Group, barred: list[int], time_ns: int) -> Pool | None:
    """Leave each rover ready for `Resolution.position`. The slots `barred` must not help from their past."""
    trusts = _trusts(stages, group)
    near = (np.abs(group.offsets[:, :3]).max(axis=1) < FARTHEST_M).tolist()
    chosen = [r for r, rover in enumerate(group.rovers) if near[r] and not group.is_reference(rover)]
    others = [rover.resolution for r, rover in enumerate(group.rovers) if not near[r] or group.is_reference(rover)]
    fix_in_rounds(others, None)
    if not chosen:
        return None
    members = _Members(stages, group, chosen, [trusts[r] for r in chosen], barred, time_ns)
    members.reconcile()
    members.fix()
    aiding = sum(bool(each.adjustment.pool and each.adjustment.trust[CODE]) for each in members.resolutions)
    for rover in members.rovers:
        adjustment = rover.resolution.adjustment
        rover.solution.aiding_users = aiding - bool(adjustment.trust[CODE]) if adjustment.pool else 0
    return members.pool


def _trusts(stages: Stages, group: Group) -> list[Trust]:
    factors = np.array([rover.factors for rover in group.rovers])
    trusts = assign_trust(group.noise["typical_m"], factors, group.noise["is_given"])
    result: list[Trust] = []
    columns = trusts.tolist(), group.offsets[:, :3].tolist(), group.tracks.receivers["is_copy"].tolist()
    for rover, (code, phase), offset_m, is_copy in zip(group.rovers, *columns, strict=True):
        if max(map(abs, offset_m)) >= FARTHEST_M:
            reason = f"it is {dist(offset_m, (0, 0, 0)) / 1000:.0f} km from the base"
        elif is_copy:
            reason = "its data are the base's own"
        elif stages.surveys[rover.slot].refused:
            reason = "its measurements put it far from its surveyed position"
        elif rover.lost_hold:
            reason = "its fix proved wrong"
        else:
            reason = "" if code else "its code measurements disagree with each other; check its clock and its antenna"
        if reason and not group.is_reference(rover):
            _screen_out(stages, rover, reason)
        result.append(NO_TRUST if reason else (code, phase))
    return result


def _screen_out(stages: Stages, rover: Rover, reason: str) -> None:
    rover.solution.screened = True
    stages.notices.warn(kinds.SCREENED_USER_EPOCHS, f"{rover.solution.user} does not aid the others: {reason}.")


class _Members:
    """The chosen rovers, and then the helpers that are absent at this epoch, in one pool."""

    def __init__(
        self, stages: Stages, group: Group, chosen: list[int], trusts: list[Trust], barred: list[int], time_ns: int
    ) -> None:
        corrections, offsets = group.reference.corrections, group.offsets[chosen]
        self._stages, self.rovers = stages, [group.rovers[r] for r in chosen]
        self._lost = [rover.slot for rover in group.rovers if rover.lost_hold]
        self.resolutions, self._slots = [each.resolution for each in self.rovers], [each.slot for each in self.rovers]
        model = stages.error_model()
        for helper in stages.helpers.absent(group.tracks, barred, time_ns, corrections):
            adjustment, offset = adjust_absent(helper, corrections, model)
            if adjustment.solvable:
                offsets, trusts = np.vstack([offsets, offset]), [*trusts, helper.trust]
                self.resolutions.append(Resolution(adjustment))
                self._slots.append(helper.slot)
        self._offsets, adjustments = offsets, [each.adjustment for each in self.resolutions]
        self.pool, self._places = join_pool(adjustments, offsets, trusts, corrections, model)
        shared = model.sizes(self._places)
        self._leaning = (shared[:, IONOSPHERE] ** 2 + shared[:, AGE] * WANDER_M2_S > LEANING_M**2).tolist()

    def reconcile(self) -> None:
        """With the integers that are held. Whatever leant on a fix that has proved wrong goes with it."""
        stages, by_slot = self._stages, dict(zip(self._slots, self.resolutions, strict=True))
        reconcile(self.resolutions, self.pool)
        if wrong := self._lost + [slot for slot, resolution in by_slot.items() if resolution.released]:
            for slot in stages.dependence.withdraw(wrong).difference(self._lost):
                stages.carriers.suspect_all(slot)
                stages.filters.clear(slot)
                stages.helpers.drop(slot)
                if slot in by_slot and not by_slot[slot].released:
                    by_slot[slot].release()
                    stages.notices.count(kinds.FIXES_RELEASED_WITH_A_HELPER)
            self.pool.solve()
        for rover in self.rovers:
            adjustment = rover.resolution.adjustment
            if rover.slot in wrong and not rover.lost_hold:
                _screen_out(stages, rover, "its fix disagrees with those of its neighbours")
            # From outside the pool, a user may take more error from it than it is spared.
            if not adjustment.trust[CODE] and adjustment.position()[1].trace() > adjustment.alone.variance_m2:
                adjustment.leave()

    def fix(self) -> None:
        leaning = [rover for rover in self.rovers if self._leaning[rover.resolution.adjustment.place]]
        held = [at for at, resolution in enumerate(self.resolutions) if resolution.has_fix] if leaning else []
        holders, places_m = {self._slots[at] for at in held}, self._places[:, :3]
        nearest_m = norm(places_m[:, None] - self._offsets[held, :3], axis=2).min(axis=1, initial=np.inf)
        helped = (2 * nearest_m < norm(places_m, axis=1)).tolist()
        for rover in leaning:
            rover.resolution.has_helper = helped[rover.resolution.adjustment.place]
            rover.resolution.fix_update()
        resolutions = self.resolutions[: len(self.rovers)]
        fix_in_rounds(resolutions, self.pool, (lambda _: self._note_support(leaning, holders)) if leaning else None)

    def _note_support(self, leaning: list[Rover], holders: set[int]) -> None:
        """Who is about to search leans on the fixed users nearby, and may not hold integers before one of them does."""
        fixed = [at for at, each in enumerate(self.resolutions) if each.has_fix and each.adjustment.trust[CODE]]
        slots, by_place = [self._slots[at] for at in fixed], {}
        for rover in leaning:
            if not rover.resolution.has_fix:
                place = rover.resolution.adjustment.place
                if place not in by_place:
                    by_place[place] = nearest_helpers(self._places[place, :3], self._offsets[fixed, :3], slots)
                self._stages.dependence.lean(rover.slot, by_place[place])
                rover.may_hold = not by_place[place] or not holders.isdisjoint(by_place[place])
