"""What the next epoch assumes of the atmosphere: as fixed users show it, as two bands show it, or after a stall."""

from statistics import median

import numpy as np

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


def learn_atmosphere(stages: Stages, group: Group, intervals_s: list[float], time_ns: int) -> None:
    """Neighbours show the same atmosphere, so of each place only the user with the most integers counts."""
    best: dict[int, tuple[int, Adjustment, float]] = {}
    for rover, interval_s in zip(group.rovers, intervals_s, strict=True):
        adjustment, fixed = rover.resolution.adjustment, rover.resolution.adjustment.phases.fixed
        if not fixed or not (adjustment.errors[IONOSPHERE] or adjustment.errors[AGE] > 0.5):
            continue
        if not stages.settings.cooperation:
            stages.atmosphere.learn(rover.slot, [adjustment], time_ns, interval_s)
        elif fixed > best.get(adjustment.place, (0,))[0] and not (rover.solution.screened or group.is_reference(rover)):
            best[adjustment.place] = fixed, adjustment, interval_s
    if best:
        _, adjustments, chosen_s = zip(*best.values(), strict=True)
        stages.atmosphere.learn(group.rovers[0].slot, adjustments, time_ns, min(chosen_s))


def try_other_assumptions(stages: Stages, group: Group, rover: Rover, time_ns: int) -> None:
    """Another pivot, no survey, and a rougher ionosphere. The pasts that assumed a calmer one are then void."""
    stages.holding.pass_over_pivots(rover.slot)
    survey = stages.surveys[rover.slot]
    survey.suspended = bool(rover.settings.surveyed_ecef_m) and not survey.suspended
    if _feels_ionosphere(rover) and stages.atmosphere.expect_rougher(rover.slot, 3.0, time_ns, STALL_S):
        for other in group.rovers if stages.settings.cooperation else [rover]:
            if _feels_ionosphere(other) and not other.resolution.has_fix:
                stages.filters.clear(other.slot)


def believe_geometry_free(stages: Stages, group: Group, time_ns: int) -> None:
    """Expect a rougher ionosphere where the phases show one. Of a fleet's users the median counts."""
    factors = {
        r: (group.ionospheres_m[r] / size_m) ** 2
        for r in np.flatnonzero(group.ionospheres_m).tolist()
        if (size_m := group.rovers[r].resolution.adjustment.errors[IONOSPHERE]) > LARGE_IONOSPHERE_M
    }
    if stages.settings.cooperation and factors:
        factors = {min(factors): median(factors.values())}
    for r, factor in factors.items():
        if factor > 1 and stages.atmosphere.expect_rougher(group.rovers[r].slot, factor, time_ns, WINDOW_S / 4):
            # That explains a stall, so the surveys were not at fault.
            for rover in group.rovers if stages.settings.cooperation else [group.rovers[r]]:
                stages.surveys[rover.slot].suspended = False


def _feels_ionosphere(rover: Rover) -> bool:
    return bool(rover.resolution.adjustment.errors[IONOSPHERE] > 0.002)  # As large as a phase's noise.
