"""The end of an epoch: each user's solution, and what the stages learn and keep."""

from math import inf

import numpy as np

from cognss.pipeline import kinds
from cognss.pipeline.arrays import Floats
from cognss.pipeline.estimator.adjustment.outliers import biased_satellites, count_outliers
from cognss.pipeline.estimator.ambiguities.channels import LEAST_SATELLITES
from cognss.pipeline.estimator.ambiguities.holding import probation_s
from cognss.pipeline.estimator.ambiguities.resolution import Position
from cognss.pipeline.estimator.filter.trajectory import Estimates
from cognss.pipeline.estimator.reporting import split_noise, why_not_fixed
from cognss.pipeline.estimator.rows import SLANT, Rows
from cognss.pipeline.estimator.steps.assumptions import believe_geometry_free, learn_atmosphere, try_other_assumptions
from cognss.pipeline.estimator.steps.stages import Group, Rover, Stages
from cognss.pipeline.estimator.stochastic.noise import note_float_residuals, user_residuals
from cognss.pipeline.estimator.tracks import CODE, PHASE
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.signals import satellite_name
from cognss.pipeline.solution import Status


def locate(stages: Stages, group: Group) -> list[Position]:
    """Each rover's position by this epoch and its ambiguities, with the reference's own error in its covariance."""
    reference_m2, positions = group.reference.corrections.covariance_m2, []
    slots, doubt_m2 = group.tracks.receivers["slot"].copy(), _doubt_m2(group)
    students, storms = stages.noise.phase_student_factors(slots).tolist(), stages.atmosphere.are_stormy(slots)
    for rover, student, stormy in zip(group.rovers, students, storms, strict=True):
        offset_m, covariance_m2, fixed, gain = rover.resolution.position(doubt_m2, stormy)
        covariance_m2 = covariance_m2 * student if fixed else covariance_m2
        covariance_m2 = covariance_m2 if reference_m2 is None else covariance_m2 + reference_m2
        positions.append(Position(offset_m, covariance_m2, fixed, gain))
    return positions


def _doubt_m2(group: Group) -> float:
    reference_m2 = group.reference.corrections.covariance_m2
    return 0.0 if reference_m2 is None else float(reference_m2.trace())


def _follow(stages: Stages, group: Group, positions: list[Position]) -> tuple[Estimates, Floats | None]:
    """The positions to report, and the velocities."""
    estimates = Estimates(*(np.array([position[part] for position in positions]) for part in range(2)))
    if stages.settings.single_epoch:
        return estimates, None
    corrections, final = group.reference.corrections, []
    for rover, position in zip(group.rovers, positions, strict=True):
        resolution = rover.resolution
        if rover.lost_hold or resolution.released:
            stages.trajectories.forget(rover.slot)
        known = resolution.at_rest or resolution.adjustment.position_weight > 0
        final.append(position.fixed or known or bool(corrections.doubt))
    return estimates, stages.trajectories.follow(group.tracks, estimates, group.carried, np.array(final), corrections)


def report(stages: Stages, group: Group, positions: list[Position]) -> None:
    """Fill in the solutions."""
    corrections, receivers, rtk = group.reference.corrections, group.tracks.receivers, stages.settings.mode == "rtk"
    base_m, doubt_m2 = group.reference.station.receiver.typical_noise_m, _doubt_m2(group)
    (offsets_m, covariances_m2), velocities_m_s = _follow(stages, group, positions)
    columns = (
        positions,
        receivers["antenna_m"] + offsets_m,
        receivers["start"].tolist(),
        receivers["end"].tolist(),
        group.noise["typical_m"].tolist(),
        count_outliers(group.tracks, group.rows).tolist(),
    )
    for r, (rover, (_, _, fixed, gain), antenna_m, start, end, own_m, outliers) in enumerate(
        zip(group.rovers, *columns, strict=True)
    ):
        solution, resolution, tracks = rover.solution, rover.resolution, group.tracks.records[start:end]
        _set_status(rover, fixed, rtk, corrections.doubt)
        marker_m, rows = antenna_m - rover.marker_offset_m(antenna_m), resolution.adjustment.rows
        velocity_m_s = None if velocities_m_s is None else velocities_m_s[r]
        stages.reports.describe_position(solution, rover.slot, marker_m, covariances_m2[r], tracks, rows, velocity_m_s)
        stages.reports.describe_search(solution, rover.slot, resolution)
        solution.sd_3d_alone_m = (max(solution.sd_3d_m**2 - doubt_m2, 0.0) * gain**2 + doubt_m2) ** 0.5
        solution.slips, solution.outliers = (
            group.slips[r] + (resolution.update.jumps if resolution.update else 0),
            outliers,
        )
        solution.age_s = max(rover.epoch.time_ns - corrections.epoch.time_ns, 0) / SECOND_NS
        solution.base_station_id, solution.reference = corrections.epoch.station.station_id, corrections.epoch.receiver
        if not group.base_known:
            jitters_m = stages.smoothers.jitter_m(rover.slot), group.reference.station.receiver.jitter_m
            own_m, base_m = split_noise(group.noise[r], *jitters_m)
        solution.code_noise_m, solution.base_code_noise_m = own_m[CODE], base_m[CODE]
        if rtk:
            solution.phase_noise_m, solution.base_phase_noise_m = own_m[PHASE], base_m[PHASE]
        for satellite in biased_satellites(tracks, resolution.adjustment.rows) if outliers else ():
            message = f"{solution.user}: the code of {satellite_name(satellite)} is biased, and was weighted down."
            stages.notices.warn(kinds.BIASED_CODES, message)


def _set_status(rover: Rover, fixed: bool, rtk: bool, doubt: str) -> None:
    solution, resolution, phases = rover.solution, rover.resolution, rover.resolution.adjustment.phases
    solution.status = Status.FIXED if fixed else Status.FLOAT if phases.floats or phases.fixed else Status.DGNSS
    if fixed or not rtk:
        solution.reason = "" if fixed else doubt
    elif rover.lost_hold or resolution.released:
        solution.reason = "the held integers failed the residual test"
    else:
        solution.reason = doubt or why_not_fixed(resolution)


def remember(stages: Stages, group: Group, positions: list[Position], time_ns: int) -> None:
    rovers, tracks, rows = group.rovers, group.tracks, group.rows
    slots, intervals_s = tracks.receivers["slot"].copy(), tracks.receivers["interval_s"].tolist()
    offsets_m = np.array([position.offset_m for position in positions])
    stages.differencing.note_antennas(slots, tracks.receivers["antenna_m"] + offsets_m)
    stages.carriers.settle(tracks, rows, offsets_m, np.sqrt([each.covariance_m2.trace() for each in positions]))
    probations_s = [_probation_s(rover) for rover in rovers]
    if stages.settings.mode == "rtk":
        learn_atmosphere(stages, group, intervals_s, time_ns)
        stages.holding.settle(tracks, rows, np.array(probations_s))
        if not stages.settings.single_epoch:
            _review_integers(stages, group, positions, intervals_s)
    if stages.settings.cooperation:
        adjustments = [rover.resolution.adjustment for rover in rovers]
        stages.helpers.keep(tracks, adjustments, group.noise["typical_m"], group.reference.corrections, time_ns)
    for r, (rover, learnt) in enumerate(zip(rovers, group.noise["is_learnt"].tolist(), strict=True)):
        if learnt:
            stages.inflations[rover.slot].note(rover.seen, intervals_s[r])
        _update_filter(stages, group, r, intervals_s[r], probations_s[r] > 0)
    believe_geometry_free(stages, group, time_ns)
    for rover, interval_s in zip(rovers, intervals_s, strict=True):
        if stages.stalls.is_due(rover.slot, rover.resolution, interval_s, group.reference.station.interval_s):
            try_other_assumptions(stages, group, rover, time_ns)
    # The reference's differences with itself say nothing of its noise.
    learning = Rows(rows.records, rows.counts * [not group.is_reference(rover) for rover in rovers])
    stages.noise.learn(tracks, user_residuals(tracks, learning, np.array([rover.factors for rover in rovers])))


def _review_integers(stages: Stages, group: Group, positions: list[Position], intervals_s: list[float]) -> None:
    for r, (rover, position) in enumerate(zip(group.rovers, positions, strict=True)):
        slot, adjustment = rover.slot, rover.resolution.adjustment
        if adjustment.errors.item(SLANT) and rover.resolution.has_fix:
            stages.holding.release(slot, stages.review.disputed(slot, adjustment, intervals_s[r]))
        if position.fixed and adjustment.phases.floats >= LEAST_SATELLITES - 2:
            stages.channels.learn(slot, group.tracks.of(r), adjustment, position.offset_m, intervals_s[r])


def _probation_s(rover: Rover) -> float:
    if not rover.resolution.newly_fixed:
        return 0.0
    return probation_s(rover.resolution.attempt) if rover.may_hold else inf


def _update_filter(stages: Stages, group: Group, r: int, interval_s: float, on_probation: bool) -> None:
    rover = group.rovers[r]
    resolution, adjustment, update = rover.resolution, rover.resolution.adjustment, rover.resolution.update
    if update and update.innovations and not (resolution.has_fix or resolution.newly_fixed):
        note_float_residuals(adjustment.rows, *update.innovations, stages.noise.phase_level(rover.slot))
    if update and (adjustment.phases.floats or resolution.at_rest or on_probation):
        correlations, phase_m = (
            stages.correlations(rover.slot, group.reference),
            group.noise["typical_m"].item(r, PHASE),
        )
        stages.filters.take(rover.slot, update, adjustment, resolution.at_rest, interval_s, correlations, phase_m)
    else:
        stages.filters.skip(rover.slot)
