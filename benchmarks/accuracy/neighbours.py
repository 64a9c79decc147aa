"""What a real receiver gains from a real neighbour, whose errors are its own."""

import sys
from collections.abc import Iterator
from math import inf

from benchmarks.accuracy.cases import NeighbourCase, read_neighbour_cases
from benchmarks.accuracy.markdown import Row, metres, percent, side_by_side
from benchmarks.accuracy.replaying import replay
from benchmarks.accuracy.scores import LEAST_INSIDE, Score, score
from benchmarks.accuracy.truths import at_rest, gps_time

COLUMNS = ("Case", "Epochs", *side_by_side(("Fixes", "Wrong fixes", "Error (m)", "Coverage"), ("alone", "together")))


def measure(case: NeighbourCase, together: bool) -> Score:
    users = {"user": case.user} | (case.neighbours if together else {})
    solutions = replay(case.folder, case.nav, case.base, users, single_epoch=case.single_epoch)["user"]
    scored = [solution for solution in solutions if gps_time(solution.time_ns).time() >= case.since]
    return score(scored, at_rest(case.truth_ecef))


def misses(case: NeighbourCase, together: Score) -> list[str]:
    missed = {
        "fixed": not together.fixed or together.fixed < case.least_fixed_share * together.epochs,
        "wrong": together.has_too_many_wrong,
        "error": (inf if together.p95_m is None else together.p95_m) > (case.most_p95_m or inf),
        "inside": (together.inside_with_fixes or 0.0) < LEAST_INSIDE,
    }
    return [target for target, is_missed in missed.items() if is_missed]


def rows() -> Iterator[Row]:
    for case in read_neighbour_cases().values():
        alone, together = measure(case, together=False), measure(case, together=True)
        if missed := misses(case, together):
            print(f"warning: {case.title} misses: {', '.join(missed)}", file=sys.stderr)
        yield [
            case.title,
            *map(str, (together.epochs, alone.fixed, together.fixed, alone.wrong, together.wrong)),
            *map(metres, (alone.p95_m, together.p95_m)),
            *map(percent, (alone.inside_with_fixes, together.inside_with_fixes)),
        ]
