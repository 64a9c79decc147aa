"""The end of an epoch: each user's solution, and what the stages learn and keep."""

from math import inf

import numpy as np

from cognss.pipeline import kinds
from cognss.pipeline.arrays import Floats
from cognss.pipeline.estimator.adjustment.outliers import biased_satellites
from cognss.pipeline.estimator.ambiguities.attempt import NO_ATTEMPT
from cognss.pipeline.estimator.ambiguities.channels import LEAST_SATELLITES
from cognss.pipeline.estimator.ambiguities.holding import probation_s
from cognss.pipeline.estimator.ambiguities.resolution import Resolution
from cognss.pipeline.estimator.ambiguities.resolutions import Positions
from cognss.pipeline.estimator.filter.trajectory import Estimates
from cognss.pipeline.estimator.reporting import Found, split_noise, why_not_fixed
from cognss.pipeline.estimator.rows import SLANT
from cognss.pipeline.estimator.steps.assumptions import believe_geometry_free, learn_atmosphere, try_other_assumptions
from cognss.pipeline.estimator.steps.stages import Group, Stages
from cognss.pipeline.estimator.stochastic.noise import note_float_residuals, user_residuals
from cognss.pipeline.estimator.tracks import PHASE
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.parallel import map_searchers
from cognss.pipeline.signals import satellite_name
from cognss.pipeline.solution import Status


def locate(stages: Stages, group: Group) -> Positions:
    """By this epoch and the ambiguities, with the reference's own error in the covariances."""
    reference_m2, slots = group.reference.corrections.covariance_m2, group.slots
    positions = group.resolutions.positions(_doubt_m2(group), stages.atmosphere.are_stormy(slots))
    covariances_m2 = positions.covariances_m2
    covariances_m2 *= np.where(positions.fixed, stages.noise.phase_student_factors(slots), 1.0)[:, None, None]
    if reference_m2 is not None:
        covariances_m2 += reference_m2
    return positions


def _doubt_m2(group: Group) -> float:
    reference_m2 = group.reference.corrections.covariance_m2
    return 0.0 if reference_m2 is None else float(reference_m2.trace())


def _follow(stages: Stages, group: Group, positions: Positions) -> Found:
    """The positions to report, and the velocities."""
    estimates, velocities_m_s = Estimates(positions.offsets_m.copy(), positions.covariances_m2.copy()), np.empty((0, 3))
    if not stages.settings.single_epoch:
        corrections, resolutions, broken = (
            group.reference.corrections,
            group.resolutions,
            group.facts["lost_hold"].copy(),
        )
        final = positions.fixed | (resolutions.adjustments.users["position_weight"] > 0) | bool(corrections.doubt)
        for r, resolution in resolutions.unsettled.items():
            broken[r] |= resolution.released
            final[r] |= resolution.at_rest and not resolution.is_put_off
        stages.trajectories.forget(group.slots[broken])
        reference = corrections.epoch.time_ns, corrections.datum
        velocities_m_s = stages.trajectories.follow(group.tracks, estimates, group.carried, final, *reference)
    antennas_m = group.tracks.receivers["antenna_m"] + estimates.offsets_m
    antennas_enu_m = np.array([rover.antenna_enu_m for rover in group.rovers], np.float64)
    return Found(antennas_m, estimates.covariances_m2, antennas_enu_m, velocities_m_s)


def report(stages: Stages, group: Group, positions: Positions) -> None:
    """Fill in the solutions."""
    _set_statuses(stages, group, positions)
    solutions, found, facts = [rover.solution for rover in group.rovers], _follow(stages, group, positions), group.facts
    outliers = stages.reports.describe_positions(solutions, group.tracks, group.rows, found)
    epoch, doubt_m2 = group.reference.corrections.epoch, _doubt_m2(group)
    own_m2 = np.maximum(found.covariances_m2.trace(axis1=1, axis2=2) - doubt_m2, 0.0)
    columns = (
        np.sqrt(own_m2 * positions.gains**2 + doubt_m2),
        outliers,
        facts["slips"],
        facts["aiding_users"],
        facts["screened"],
        _noise_m(stages, group),
    )
    for rover, s, values in zip(group.rovers, solutions, zip(*(c.tolist() for c in columns), strict=True), strict=True):
        s.sd_3d_alone_m, s.outliers, s.slips, s.aiding_users, s.screened, noise_m = values
        s.code_noise_m, s.phase_noise_m, s.base_code_noise_m, s.base_phase_noise_m = noise_m
        s.age_s = max(rover.epoch.time_ns - epoch.time_ns, 0) / SECOND_NS
        s.base_station_id, s.reference = epoch.station.station_id, epoch.receiver
    for r, resolution in group.resolutions.unsettled.items():
        solutions[r].slips += resolution.update.jumps if resolution.update else 0
        if resolution.is_put_off:
            stages.notices.warn(kinds.SEARCHES_PUT_OFF, "epochs take too long to solve; putting off searches")
    for r in outliers.nonzero()[0].tolist():
        for satellite in biased_satellites(group.tracks.of(r), group.resolutions.adjustments.rows_of(r)).tolist():
            message = f"{solutions[r].user}: the code of {satellite_name(satellite)} is biased, and was weighted down."
            stages.notices.warn(kinds.BIASED_CODES, message)


def _noise_m(stages: Stages, group: Group) -> Floats:
    """Rovers × 4: the user's code and phase noise, and the base's."""
    noise_m, receiver = np.empty((len(group.rovers), 4)), group.reference.station.receiver
    if group.base_known:
        noise_m[:, :2], noise_m[:, 2:] = group.noise["typical_m"], receiver.typical_noise_m
    else:
        noise_m[:, :2], noise_m[:, 2:] = split_noise(
            group.noise, stages.smoothers.jitters_m(group.slots), receiver.jitter_m
        )
    if stages.settings.mode != "rtk":
        noise_m[:, PHASE::2] = np.nan
    return noise_m


def _set_statuses(stages: Stages, group: Group, positions: Positions) -> None:
    doubt, unsettled, rtk = (
        group.reference.corrections.doubt,
        group.resolutions.unsettled,
        stages.settings.mode == "rtk",
    )
    columns = positions.fixed.tolist(), group.resolutions.adjustments.batch.phases.tolist()
    for r, (rover, is_fixed, (floats, fixable, fixed, _)) in enumerate(zip(group.rovers, *columns, strict=True)):
        solution, resolution = rover.solution, unsettled.get(r)
        solution.status = Status.FIXED if is_fixed else Status.FLOAT if floats or fixed else Status.DGNSS
        if not rtk:
            solution.reason = doubt
            continue
        search = stages.reports.search_behind(rover.slot, resolution.attempt if resolution else NO_ATTEMPT, fixed)
        solution.ratio, solution.success_rate = search.ratio, search.success_rate
        if is_fixed:
            solution.reason = ""
        elif group.facts["lost_hold"][r] or (resolution and resolution.released):
            solution.reason = "the held integers failed the residual test"
        else:
            solution.reason = doubt or why_not_fixed(floats, fixable, fixed, resolution)


def remember(stages: Stages, group: Group, positions: Positions, time_ns: int) -> None:
    tracks, rows, facts, adjustments = group.tracks, group.rows, group.facts, group.resolutions.adjustments
    slots, intervals_s, unsettled = group.slots, tracks.receivers["interval_s"], group.resolutions.unsettled
    stages.differencing.note_antennas(slots, tracks.receivers["antenna_m"] + positions.offsets_m)
    sds_m, is_settled = np.sqrt(positions.covariances_m2.trace(axis1=1, axis2=2)), adjustments.phases.doubtful == 0
    stages.carriers.settle(tracks, rows.hiding(is_settled), positions.offsets_m, sds_m)
    probations_s = np.zeros(len(slots))
    for r, resolution in unsettled.items():
        is_settled[r] = False
        if resolution.newly_fixed:
            probations_s[r] = probation_s(resolution.attempt) if resolution.may_hold else inf
    if stages.settings.mode == "rtk":
        learn_atmosphere(stages, group, time_ns)
        stages.holding.settle(tracks, rows.hiding(is_settled), probations_s)
        if not stages.settings.single_epoch:
            _review_integers(stages, group, positions)
    if stages.settings.cooperation:
        stages.helpers.keep(tracks, adjustments, group.noise["typical_m"], group.reference.corrections, time_ns)
    learnt = group.noise["is_learnt"]
    stages.inflations.note(slots[learnt], facts["seen"][learnt], intervals_s[learnt])
    users, is_skipped = list(unsettled.values()), np.ones(len(slots), np.bool_)
    is_skipped[list(unsettled)] = map_searchers(
        lambda user: not _update_filter(stages, group, user, probations_s[user.adjustment.r] > 0), users
    )
    stages.filters.skip(slots[is_skipped])
    believe_geometry_free(stages, group, time_ns)
    stages.stalls.end(slots[adjustments.phases.fixed > 0])
    for r, resolution in unsettled.items():
        if stages.stalls.is_due(slots.item(r), resolution, intervals_s.item(r), group.reference.station.interval_s):
            try_other_assumptions(stages, group, r, time_ns)
    # The reference's differences with itself say nothing of its noise.
    stages.noise.learn(tracks, user_residuals(tracks, rows.hiding(facts["is_reference"]), facts["factors"].copy()))


def _review_integers(stages: Stages, group: Group, positions: Positions) -> None:
    adjustments, receivers = group.resolutions.adjustments, group.tracks.receivers
    if len(far := (group.resolutions.has_fix & (adjustments.errors[:, SLANT] > 0)).nonzero()[0]):
        for r, tracks in stages.review.disputed(adjustments, far, receivers).items():
            stages.holding.release(group.rovers[r].slot, tracks)
    for user in group.resolutions.among(
        (positions.fixed & (adjustments.phases.floats >= LEAST_SATELLITES - 2)).nonzero()[0]
    ):
        r = user.adjustment.r
        slot, interval_s = group.rovers[r].slot, receivers["interval_s"].item(r)
        stages.channels.learn(slot, group.tracks.of(r), user.adjustment, positions.offsets_m[r], interval_s)


def _update_filter(stages: Stages, group: Group, user: Resolution, on_probation: bool) -> bool:
    """Returns whether the filter is to go on."""
    adjustment, update, r = user.adjustment, user.update, user.adjustment.r
    if not update:
        return user.is_put_off and not user.released
    slot, interval_s = group.rovers[r].slot, group.tracks.receivers["interval_s"].item(r)
    if update.has_past and not (user.has_fix or user.newly_fixed):
        note_float_residuals(adjustment.rows, update.misfits, update.misfit_variances, stages.noise.phase_level(slot))
    if not (adjustment.phases.floats or user.at_rest or on_probation):
        return False
    correlations, phase_m = stages.correlations(slot, group.reference), group.noise["typical_m"].item(r, PHASE)
    stages.filters.take(slot, update, adjustment, user.at_rest, interval_s, correlations, phase_m)
    return True
