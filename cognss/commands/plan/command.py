"""From the flags of `cognss plan` to its table, answers and plot."""

from collections.abc import Callable, Iterator, Sequence

from cognss.adapters.angle_table import read_angles
from cognss.adapters.console import say, warn
from cognss.adapters.files import find_paths
from cognss.adapters.plan_output import Prediction, table_lines, write_predictions
from cognss.adapters.sinks import STANDARD_OUTPUT
from cognss.adapters.timescales import iso
from cognss.commands.plan.fleet import plan_fleet
from cognss.commands.shared.orbits import held_span_ns, read_orbits, require_cover
from cognss.commands.shared.progress import with_progress
from cognss.pipeline.bounds.plan import MANY_USERS, PlannedEpoch, PlannedSite, users_needed
from cognss.pipeline.ephemeris import Klobuchar, NavigationRecord
from cognss.pipeline.gpstime import DAY_NS, SECOND_NS
from cognss.pipeline.horizon import Horizon
from cognss.pipeline.navigation import HOUR_NS, Navigation
from cognss.pipeline.notices import InputError
from cognss.settings.plan import PlanFlags

MOST_STEPS = 5_000
THIN_ORBITS = 0.6
"""With fewer ephemerides than this share of the most, the file ends there; the sky does not."""


def run_plan(flags: PlanFlags) -> None:
    _guard(flags)
    epochs = _epochs(flags)
    show = say if flags.csv == STANDARD_OUTPUT else print
    (plan_fleet if flags.user else _plan_day)(flags, epochs, show)


def _plan_day(flags: PlanFlags, epochs: Sequence[PlannedEpoch], show: Callable[[str], None]) -> None:
    aiding = flags.aiding_users
    predictions = [_predict(epoch, aiding) for epoch in with_progress(epochs, len(epochs), "Planning")]
    for line in (*table_lines(predictions, aiding), *_answers(epochs, flags)):
        show(line)
    if flags.csv:
        write_predictions(flags.csv, predictions)
    if flags.plot:
        from cognss.adapters.figures import draw_plan

        draw_plan(flags.plot, predictions, aiding, flags.target, flags.target_fix)


def _guard(flags: PlanFlags) -> None:
    inputs = [path for path, _ in find_paths(flags.nav)] + [flags.horizon] * bool(flags.horizon)
    for output in filter(None, (flags.csv, flags.plot)):
        if output.exists() and any(source and source.exists() and output.samefile(source) for source in inputs):
            raise InputError(f"{output} is an input and would be overwritten. Name another file.")
    if flags.csv and flags.csv == flags.plot:
        raise InputError("--csv and --plot name the same file. Give each its own.")


def _epochs(flags: PlanFlags) -> list[PlannedEpoch]:
    horizon = Horizon.mask(flags.mask)
    if flags.street:
        horizon = horizon.combined(Horizon.canyon(*flags.street))
    if flags.horizon:
        horizon = horizon.combined(Horizon.profile(*read_angles(flags.horizon)))
    site = PlannedSite(
        flags.llh,
        horizon,
        flags.elevation_mask,
        flags.base_noise,
        flags.user_noise,
        flags.systems,
        flags.bands,
        flags.distance,
        flags.base_age,
        flags.ionosphere_activity,
    )
    records, navigation = read_orbits(flags.nav), Navigation()
    for record in records:
        navigation.add(record)
    times_ns = _times_ns(flags, records, navigation)
    return [PlannedEpoch(site, navigation.orbits(time_ns), time_ns) for time_ns in times_ns]


def _times_ns(flags: PlanFlags, records: list[NavigationRecord], navigation: Navigation) -> range:
    first_ns, last_ns = _covered_span_ns(records, *held_span_ns(navigation))
    start_ns = first_ns if flags.start is None else flags.start
    span_ns = round(flags.hours * HOUR_NS) if flags.hours else min(max(last_ns - start_ns, HOUR_NS), DAY_NS)
    times_ns = range(start_ns, start_ns + max(span_ns, 1), round(flags.step * 60) * SECOND_NS)
    if len(times_ns) > MOST_STEPS:
        raise InputError(f"{len(times_ns):,} predictions are past the limit of {MOST_STEPS:,}. Lengthen --step.")
    require_cover(navigation, times_ns, flags.systems, "--start and --hours")
    counts = {time_ns: len(navigation.orbits(time_ns).ephemerides) for time_ns in times_ns}
    least = THIN_ORBITS * max(counts.values())
    if thin := [time_ns for time_ns, count in counts.items() if count < least]:
        warn(f"--nav lacks many orbits at {len(thin)} of the times, first at {iso(thin[0])[:16]}: those look too poor.")
    return times_ns


def _covered_span_ns(records: list[NavigationRecord], first_ns: int, last_ns: int) -> tuple[int, int]:
    """Whole hours or days around the bulk of the ephemerides, since files also hold stray old ones."""
    toes_ns = sorted(record.toe_ns for record in records if not isinstance(record, Klobuchar))
    early_ns, late_ns = toes_ns[len(toes_ns) // 5], toes_ns[len(toes_ns) * 4 // 5]
    unit_ns = DAY_NS if late_ns - early_ns >= DAY_NS // 2 else HOUR_NS
    start_ns = max(early_ns - early_ns % unit_ns, first_ns - first_ns % HOUR_NS)
    return start_ns, min(late_ns + -late_ns % unit_ns, last_ns + 2 * HOUR_NS)


def _predict(epoch: PlannedEpoch, aiding: int) -> Prediction:
    counts = 0, aiding, MANY_USERS
    figures = *map(epoch.accuracy_m, counts), *map(epoch.fix_probability, counts)
    return Prediction(epoch.time_ns, epoch.satellites, epoch.open_satellites, *figures)


def _answers(epochs: Sequence[PlannedEpoch], flags: PlanFlags) -> Iterator[str]:
    if all(epoch.satellites == epoch.open_satellites for epoch in epochs):
        yield "\nThis user sees all that the others see, so they add little. Try --mask, --street or --horizon."
    if target_m := flags.target:
        yield _answer(f"{target_m:g} m", epochs, lambda at, users: at.accuracy_m(users) <= target_m, flags)
    if chance := flags.target_fix:
        goal = f"a {100 * chance:g}% chance of a right fix"
        yield _answer(goal, epochs, lambda at, users: at.fix_probability(users) >= chance, flags)


def _answer(
    goal: str, epochs: Sequence[PlannedEpoch], meets: Callable[[PlannedEpoch, int], bool], flags: PlanFlags
) -> str:
    question = f"\nFor {goal}, {100 * flags.availability:g}% of the time"
    needed = users_needed(epochs, meets, flags.availability)
    if needed is None:
        best = sum(meets(epoch, MANY_USERS) for epoch in epochs)
        return (
            f"{question}, no number of aiding users suffices: at best it holds at {best} of {len(epochs)} times.\n"
            "More systems or bands, or quieter receivers, would help."
        )
    if needed == 0:
        return f"{question}, no aiding user is needed."
    return f"{question}, {needed:,} aiding {'user is' if needed == 1 else 'users are'} needed."
