"""Whether the stated covariances hold, where the truth is exact and the epochs are many."""

import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import cognss
from benchmarks.accuracy.markdown import Row, percent
from benchmarks.accuracy.scores import Error, count_wrong, errors_of, share_inside
from benchmarks.accuracy.truths import read_track
from benchmarks.processes import COGNSS

COLUMNS = ("Status", "Solutions", "Coverage", "Wrong fixes")
SITE = (
    *("--users=4", "--obstructed=3", "--moving=2", "--duration=3600"),
    *("--bands=1", "--slips=10", "--unflagged=0.5", "--base-noise=1,0.003"),
)


def errors_by_status() -> dict[str, list[Error]]:
    solutions: dict[str, list[cognss.Solution]] = defaultdict(list)
    errors: dict[str, list[Error]] = {"float": [], "fixed": []}
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([*COGNSS, "simulate", scratch, *SITE], check=True, capture_output=True)
        for solution in cognss.replay(Path(scratch, "site.toml")):
            solutions[solution.user].append(solution)
        for user, found in solutions.items():
            truth = read_track(Path(scratch, "truth", f"{user}.csv"))
            for status, kept in errors.items():
                kept += errors_of([each for each in found if each.status == status], truth, truth_sd_m=0.0)
    return errors


def rows() -> Iterator[Row]:
    for status, errors in errors_by_status().items():
        inside = percent(share_inside(errors) if errors else None)
        yield [status.capitalize(), f"{len(errors):,}", inside, str(count_wrong(errors)) if status == "fixed" else ""]
