"""What a real receiver gains from a real neighbour, whose errors are its own."""

from collections.abc import Iterator
from math import inf

from benchmarks.accuracy.cases import NeighbourCase, read_neighbour_cases
from benchmarks.accuracy.markdown import Row, metres, percent
from benchmarks.accuracy.replaying import replay
from benchmarks.accuracy.scores import LEAST_INSIDE, Score, score
from benchmarks.accuracy.truths import at_rest, gps_time

COLUMNS = ("Case", "Epochs", "Fixed", "Wrong", "Error", "Inside", "Target", "Misses")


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
        yield [
            case.title,
            str(together.epochs),
            f"{alone.fixed} → {together.fixed}",
            f"{alone.wrong} → {together.wrong}",
            f"{metres(alone.p95_m)} → {metres(together.p95_m)}",
            f"{percent(alone.inside_with_fixes)} → {percent(together.inside_with_fixes)}",
            f"{percent(case.least_fixed_share)} fixed" + (f", {case.most_p95_m} m" if case.most_p95_m else ""),
            ", ".join(misses(case, together)),
        ]
