"""Who helps whom: each rover's part in what the others tell one of them about the errors that they share.

Helper j measures the shared error s with the weight w_js = trust / variance, if its own unknowns leave that measurement
any redundancy. For rover i this counts less by f_ij, the share of j's noise in the sum of that noise and of the
atmosphere and ageing between the two. Over the errors s of i's own measurements,

    share_ij = mean of f_ij w_js / Σ_k f_ik w_ks
"""

from collections.abc import Sequence

import numpy as np

from cognss.pipeline.arrays import Floats, Ints
from cognss.pipeline.diagnostics import Helper
from cognss.pipeline.estimator.diagnostics.signals import ranges
from cognss.pipeline.estimator.rows import AGE
from cognss.pipeline.estimator.steps.stages import Group, Participants, Stages
from cognss.pipeline.estimator.tracks import CODE, PHASE
from cognss.pipeline.shared_errors import WANDER_M2_S
from cognss.pipeline.signals import SATELLITE_COUNT

MOST_HELPERS = 8
"""Named for one rover. N equal helpers leave 1 / N of one's noise, so more say little."""
_PAIRS_AT_ONCE = 100_000
"""Their errors take 5 MB."""


class _Weights:
    """Of all participants. Those outside the pool have none."""

    def __init__(self, group: Group, participants: Participants) -> None:
        users, records, count = participants.users, group.rows.records, len(participants.users)
        rows, owners = ranges(users["start"], users["count"] * users["pooled"])
        slots, kinds = records["slot"][rows], records["kind"][rows]
        variances_m2 = records["variance_m2"][rows] + records["excess_m2"][rows]
        tells = (records["precision"][rows] > 0) & ~records["floating"][rows]
        self.has = np.zeros((count, slots.max(initial=0) + 1), np.bool_)
        self.by_kind = np.zeros((2, *self.has.shape))
        """Kinds × participants × shared errors."""
        self.has[owners, slots] = True
        self.by_kind[kinds, owners, slots] = tells * users["trust"][owners, kinds] / variances_m2
        self.satellites = np.zeros((count, SATELLITE_COUNT), np.bool_)
        self.satellites[owners, records["satellite"][rows]] = True
        self.noise_m2 = np.count_nonzero(self.by_kind, axis=2) / np.maximum(self.by_kind.sum(axis=2), 1e-30)
        """Kinds × participants: that of a typical measurement."""

    def shares(self, helped: Ints, between_m2: Floats) -> Floats:
        """Helped × participants, as is `between_m2`."""
        shares = np.zeros_like(between_m2)
        for kind in (CODE, PHASE):
            nearness = self.noise_m2[kind] / np.maximum(self.noise_m2[kind] + between_m2, 1e-30)
            nearness[np.arange(len(helped)), helped] = 0.0
            totals = nearness @ self.by_kind[kind]
            parts = np.divide(self.has[helped], totals, out=np.zeros_like(totals), where=totals > 0)
            shares += nearness * (parts @ self.by_kind[kind].T)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-30)
        return shares


def helpers_in_group(stages: Stages, group: Group, chosen: Sequence[int]) -> dict[str, list[Helper]]:
    participants, found = group.participants, {}
    if not participants:
        return {}
    weights, slots = _Weights(group, participants), participants.slots.tolist()
    # A late epoch is solved in a borrowed slot, which does not have the rover's name.
    names = [rover.epoch.receiver for rover in group.rovers]
    names += [str(stages.fleet.names[slot]) for slot in slots[len(names) :]]
    step = max(_PAIRS_AT_ONCE // len(slots), 1)
    for first in range(0, len(chosen), step):
        helped = np.array(chosen[first : first + step])
        shares = weights.shares(helped, _between_m2(stages, participants.offsets, helped))
        best = _largest(shares)
        in_common = (weights.satellites[best] & weights.satellites[helped, None]).sum(axis=2)
        columns = helped, best, np.take_along_axis(shares, best, 1), in_common
        for r, *helpers in zip(*(column.tolist() for column in columns), strict=True):
            leant_on = stages.dependence.helpers_of(slots[r])
            found[names[r]] = [
                Helper(names[j], share, satellites, slots[j] in leant_on)
                for j, share, satellites in zip(*helpers, strict=True)
                if share > 0
            ]
    return found


def _between_m2(stages: Stages, offsets: Floats, helped: Ints) -> Floats:
    """Helped × participants: the variance of all that differs between the two, at the zenith."""
    sizes = stages.error_model().sizes((offsets - offsets[helped, None]).reshape(-1, 4))
    ageing_m2 = sizes[:, AGE] * WANDER_M2_S
    sizes[:, AGE] = 0.0
    between_m2: Floats = np.einsum("ij,ij->i", sizes, sizes) + ageing_m2
    return between_m2.reshape(len(helped), -1)


def _largest(shares: Floats) -> Ints:
    """Of each line, in falling order."""
    count = min(MOST_HELPERS, shares.shape[1])
    best = np.argpartition(-shares, count - 1, axis=1)[:, :count]
    return np.take_along_axis(best, np.argsort(-np.take_along_axis(shares, best, 1), axis=1, kind="stable"), 1)
