"""What the references need to know of users: where the anchors were found, and the integers that tie them in."""

from collections import Counter

import numpy as np

from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.ambiguities.resolution import LEAST_FIXED
from cognss.pipeline.estimator.ambiguities.resolutions import Positions
from cognss.pipeline.estimator.measurements.signals import SIGNALS
from cognss.pipeline.estimator.references.handover import AsUser, References
from cognss.pipeline.estimator.references.survey import Sighting
from cognss.pipeline.estimator.steps.stages import Group, Stages
from cognss.pipeline.estimator.tracks import PHASE


def note_anchors(stages: Stages, references: References, group: Group, positions: Positions) -> None:
    antennas_m = group.tracks.receivers["antenna_m"]
    references.users_m = antennas_m.mean(axis=0)
    if positions.fixed.any():
        references.fixed_ns = max(references.fixed_ns, group.rovers[0].epoch.time_ns)
    for r, rover in enumerate(group.rovers):
        anchor = references.anchors.get(rover.epoch.receiver)
        if not anchor or anchor.epochs[-1] is not rover.epoch or group.facts["is_reference"][r]:
            continue
        fix = None
        if is_firm(stages, group, positions, r):
            fix = Sighting(antennas_m[r] + positions.offsets_m[r], positions.covariances_m2[r].copy())
        sighting = stages.surveys[rover.slot].sighting
        if not anchor.surveyed:
            offset_m, covariance_m2 = Adjustment(group.resolutions.adjustments, r).position()
            sighting = Sighting(antennas_m[r] + offset_m, covariance_m2)
            if group.facts["interrupted"][r]:
                anchor.forget()
        anchor.note(sighting, fix)


def is_firm(stages: Stages, group: Group, positions: Positions, r: int) -> bool:
    """Fixed, by integers that are past their probation."""
    rows = group.resolutions.adjustments.rows_of(r)
    held = rows["clock"][rows["held"] & (rows["kind"] == PHASE)].tolist()
    return bool(positions.fixed[r]) and (stages.settings.single_epoch or len(held) - len(set(held)) >= LEAST_FIXED)


def as_user(stages: Stages, slot: int | None) -> AsUser:
    if slot is None:
        return AsUser(0, {}, None)
    keys, carriers = stages.fleet.keys(slot), stages.carriers.of(slot)
    # Without integers to keep, a carrier only has to go on, for the smoothing of the code.
    cycles = stages.holding.held_cycles(slot)[: len(keys)] if stages.settings.mode == "rtk" else np.zeros(len(keys))
    linked = np.flatnonzero(~np.isnan(cycles) & ~carriers["suspect"] & carriers["measured"])
    # Integers hold within a group. Of the groups that one signal falls into, by the reference's signal, one can stay.
    groups = {group // SIGNALS: group for group, _ in Counter(carriers["group"][linked].tolist()).most_common()[::-1]}
    links = {
        keys.item(t): (carriers["base_arc"].item(t), cycles.item(t))
        for t in linked.tolist()
        if carriers["group"][t] in groups.values()
    }
    return AsUser(stages.differencing.time_ns(slot), links, stages.noise.learnt(slot))
