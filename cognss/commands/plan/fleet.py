"""`cognss plan --user`: each user's prospects, and the best place for one more surveyed receiver."""

from collections.abc import Callable, Sequence
from math import ceil

from cognss.adapters.fleet_plan_output import FleetPrediction, place_lines, user_lines, write_fleet_predictions
from cognss.commands.shared.progress import with_progress
from cognss.pipeline.arrays import Vector3
from cognss.pipeline.bounds.fleet import Merit, PlannedUser, candidate_places, prospects, prospects_alone, with_surveyed
from cognss.pipeline.bounds.plan import PlannedEpoch
from cognss.settings.plan import PlanFlags

MOST_TIMES = 24
"""Each hour of a day. The sky changes little in less."""
MOST_SEARCH_TIMES = 4
"""The ranking of places hangs on distances far more than on the sky."""


def plan_fleet(flags: PlanFlags, epochs: Sequence[PlannedEpoch], show: Callable[[str], None]) -> None:
    users, searched, epochs = flags.planned_users(), _thinned(epochs, MOST_SEARCH_TIMES), _thinned(epochs, MOST_TIMES)
    given = [(east_m, north_m, 0.0) for east_m, north_m in dict.fromkeys(flags.candidate or ())]
    ranked = _ranked(given or candidate_places(users), users, searched)
    best_m = ranked[0][0]
    one_more = with_surveyed(users, best_m)
    predictions = [
        FleetPrediction(at.time_ns, prospects_alone(at, users), prospects(at, users), prospects(at, one_more))
        for at in with_progress(epochs, len(epochs), "Planning")
    ]
    as_planned = Merit.of([prospects(epoch, users) for epoch in searched])
    for line in (*place_lines(as_planned, ranked, len(searched)), "", *user_lines(users, predictions, best_m)):
        show(line)
    if flags.csv:
        write_fleet_predictions(flags.csv, predictions)


def _ranked(
    places_m: Sequence[Vector3], users: Sequence[PlannedUser], epochs: Sequence[PlannedEpoch]
) -> list[tuple[Vector3, Merit]]:
    merits = [
        (place_m, Merit.of([prospects(epoch, with_surveyed(users, place_m)) for epoch in epochs]))
        for place_m in with_progress(places_m, len(places_m), "Trying places")
    ]
    return sorted(merits, key=lambda pair: pair[1].rank())


def _thinned(epochs: Sequence[PlannedEpoch], most: int) -> Sequence[PlannedEpoch]:
    return epochs[:: ceil(len(epochs) / most)]
