"""What `cognss plan` says of a fleet of placed users, as tables and as CSV."""

from collections.abc import Iterator, Sequence
from math import hypot, isfinite
from pathlib import Path
from statistics import fmean, median_high
from typing import NamedTuple

from cognss.adapters.plan_output import number_cell, write_rows
from cognss.adapters.timescales import iso
from cognss.pipeline.arrays import Vector3
from cognss.pipeline.bounds.fleet import Merit, PlannedUser, Prospect, Prospects

MOST_PLACE_ROWS = 5
_CASES = ("alone", "cooperative", "one_more")


class FleetPrediction(NamedTuple):
    time_ns: int
    alone: Prospects
    cooperative: Prospects
    one_more: Prospects
    """With a surveyed receiver at the best place."""


def place_lines(as_planned: Merit, ranked: Sequence[tuple[Vector3, Merit]], times: int) -> Iterator[str]:
    places = _counted(len(ranked), "place")
    yield f"Where to put one more surveyed receiver: the best of {places}, at {_counted(times, 'time')}\n"
    yield f"{'East (m)':>10}{'North (m)':>11}{'Mean chance of a fix':>23}{'Typical fixed error (mm)':>27}"
    rows = [(f"{east_m:z10.0f}{north_m:z11.0f}", merit) for (east_m, north_m, _), merit in ranked[:MOST_PLACE_ROWS]]
    for label, merit in (*rows, (f"{'without it':>21}", as_planned)):
        yield f"{label}{merit.fix_chance:23.1%}{_length(1000 * merit.fixed_m, 1):>27}"


def user_lines(users: Sequence[PlannedUser], predictions: Sequence[FleetPrediction], best_m: Vector3) -> Iterator[str]:
    width = max(len(name) for name in ("User", *(user.name for user in users)))
    times = _counted(len(predictions), "time")
    yield f"Each user over {times}: alone, in the fleet, and with one more at {best_m[0]:z.0f},{best_m[1]:z.0f}\n"
    yield f"{'':{width + 13}}{'Chance of a right fix':>24}{'Error if fixed (mm)':>24}{'Error if float (m)':>24}"
    yield f"{'User':{width}}{'km':>6}{'Bands':>7}" + f"{'alone':>10}{'fleet':>7}{'+1':>7}" * 3
    for user in users:
        label = f"{user.name:{width}}{hypot(*user.offset_enu_m[:2]) / 1000:6.1f}{user.bands:7}"
        if user.surveyed:
            yield f"{label}  surveyed"
            continue
        cases = [[getattr(each, case)[user.name] for each in predictions] for case in _CASES]
        chances = (f"{fmean(each.fix_chance for each in case):.1%}" for case in cases)
        fixed = (_length(1000 * median_high(each.fixed_m for each in case), 1) for case in cases)
        floating = (_length(median_high(each.float_m for each in case), 2) for case in cases)
        yield label + "".join("{:>10}{:>7}{:>7}".format(*cells) for cells in (chances, fixed, floating))
    yield "\nChances are means, and errors are medians of the 3D RMS bound, each from one epoch's data."


def write_fleet_predictions(path: Path, predictions: Sequence[FleetPrediction]) -> None:
    rows = [("time_gps", "user", *(f"{case}_{field}" for case in _CASES for field in Prospect._fields))]
    for each in predictions:
        for user in each.cooperative:
            values = (value for case in _CASES for value in getattr(each, case)[user])
            rows.append((iso(each.time_ns), user, *map(number_cell, values)))
    write_rows(path, rows)


def _length(value: float, decimals: int) -> str:
    return f"{value:.{decimals}f}" if isfinite(value) else "none"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
