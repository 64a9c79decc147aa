"""What the next epoch assumes of the atmosphere: as fixed users show it, as two bands show it, or after a stall."""

from statistics import median

from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.ambiguities.stalls import STALL_S
from cognss.pipeline.estimator.filter.long_run import LARGE_IONOSPHERE_M
from cognss.pipeline.estimator.references.handover import Reference
from cognss.pipeline.estimator.rows import AGE, IONOSPHERE
from cognss.pipeline.estimator.steps.stages import Group, Rover, Stages
from cognss.pipeline.estimator.stochastic.geometry_free import WINDOW_S


def expect_activity(stages: Stages, rovers: list[Rover], reference: Reference, time_ns: int) -> None:
    """Before the epoch is solved. Pasts that assumed a much calmer ionosphere are void."""
    slots = [rover.slot for rover in rovers]
    if stages.atmosphere.expect(slots, reference.station.activity.factor, time_ns):
        for slot in slots:
            stages.filters.clear(slot)


def learn_atmosphere(stages: Stages, group: Group, time_ns: int) -> None:
    """Neighbours show the same atmosphere, so of each place only the user with the most integers counts."""
    adjustments, intervals_s = group.resolutions.adjustments, group.tracks.receivers["interval_s"]
    fixed, errors = adjustments.phases.fixed, adjustments.errors
    chosen = ((fixed > 0) & ((errors[:, IONOSPHERE] > 0) | (errors[:, AGE] > 0.5))).nonzero()[0]
    if not stages.settings.cooperation:
        for r in chosen.tolist():
            stages.atmosphere.learn(group.rovers[r].slot, [Adjustment(adjustments, r)], time_ns, intervals_s.item(r))
    elif len(chosen := chosen[~(group.facts["screened"] | group.facts["is_reference"])[chosen]]):
        worst_first = chosen[(-fixed[chosen]).argsort(kind="stable")][::-1]
        best = list(
            dict(zip(adjustments.users["place"][worst_first].tolist(), worst_first.tolist(), strict=True)).values()
        )
        users = [Adjustment(adjustments, r) for r in best]
        stages.atmosphere.learn(group.rovers[0].slot, users, time_ns, float(intervals_s[best].min()))


def try_other_assumptions(stages: Stages, group: Group, r: int, time_ns: int) -> None:
    """Another pivot, no survey, and a rougher ionosphere. The pasts that assumed a calmer one are then void."""
    rover = group.rovers[r]
    stages.holding.pass_over_pivots(rover.slot)
    survey = stages.surveys[rover.slot]
    survey.suspended = bool(rover.settings.surveyed_ecef_m) and not survey.suspended
    feels_it = group.resolutions.adjustments.errors[:, IONOSPHERE] > 0.002  # As large as a phase's noise.
    if feels_it[r] and stages.atmosphere.expect_rougher(rover.slot, 3.0, time_ns, STALL_S):
        is_void = feels_it & ~group.resolutions.has_fix
        for other in is_void.nonzero()[0].tolist():
            if other == r or stages.settings.cooperation:
                stages.filters.clear(group.rovers[other].slot)


def believe_geometry_free(stages: Stages, group: Group, time_ns: int) -> None:
    """Expect a rougher ionosphere where the phases show one. Of a fleet's users the median counts."""
    factors = {
        r: (group.facts["ionosphere_m"][r] / size_m) ** 2
        for r in group.facts["ionosphere_m"].nonzero()[0].tolist()
        if (size_m := group.resolutions.adjustments.errors[r, IONOSPHERE]) > LARGE_IONOSPHERE_M
    }
    if stages.settings.cooperation and factors:
        factors = {min(factors): median(factors.values())}
    for r, factor in factors.items():
        if factor > 1 and stages.atmosphere.expect_rougher(group.rovers[r].slot, factor, time_ns, WINDOW_S / 4):
            # That explains a stall, so the surveys were not at fault.
            for rover in group.rovers if stages.settings.cooperation else [group.rovers[r]]:
                stages.surveys[rover.slot].suspended = False
