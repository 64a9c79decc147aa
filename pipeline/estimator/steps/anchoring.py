"""What the references need to know of users: where the anchors were found, and the integers that tie them in."""

from collections import Counter

import numpy as np

from cognss.pipeline.estimator.ambiguities.resolution import LEAST_FIXED, Position
from cognss.pipeline.estimator.measurements.signals import SIGNALS
from cognss.pipeline.estimator.references.handover import AsUser, References
from cognss.pipeline.estimator.references.survey import Sighting
from cognss.pipeline.estimator.steps.stages import Group, Rover, Stages
from cognss.pipeline.estimator.tracks import PHASE


def note_anchors(stages: Stages, references: References, group: Group, positions: list[Position]) -> None:
    antennas_m = group.tracks.receivers["antenna_m"]
    references.users_m = antennas_m.mean(axis=0)
    if any(position.fixed for position in positions):
        references.fixed_ns = max(references.fixed_ns, group.rovers[0].epoch.time_ns)
    for r, (rover, position) in enumerate(zip(group.rovers, positions, strict=True)):
        anchor = references.anchors.get(rover.epoch.receiver)
        if not anchor or anchor.epochs[-1] is not rover.epoch or group.is_reference(rover):
            continue
        fix = (
            Sighting(antennas_m[r] + position.offset_m, position.covariance_m2)
            if is_firm(stages, rover, position)
            else None
        )
        sighting = stages.surveys[rover.slot].sighting
        if not anchor.surveyed:
            offset_m, covariance_m2 = rover.resolution.adjustment.position()
            sighting = Sighting(antennas_m[r] + offset_m, covariance_m2)
            if group.interrupted[r]:
                anchor.forget()
        anchor.note(sighting, fix)


def is_firm(stages: Stages, rover: Rover, position: Position) -> bool:
    """Fixed, by integers that are past their probation."""
    rows = rover.resolution.adjustment.rows
    held = rows["clock"][rows["held"] & (rows["kind"] == PHASE)]
    return position.fixed and (stages.settings.single_epoch or len(held) - len(np.unique(held)) >= LEAST_FIXED)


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
