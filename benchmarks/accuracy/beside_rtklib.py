"""Our defaults against the best of RTKLIB's settings, on the same recordings."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Literal

from benchmarks.accuracy.cases import Mode, RtklibScore, Session, read_rtklib_scores, read_sessions
from benchmarks.accuracy.markdown import Row, metres, percent, side_by_side
from benchmarks.accuracy.replaying import replay_session
from benchmarks.accuracy.scores import LEAST_INSIDE, Score, score
from benchmarks.accuracy.truths import truth_of

COLUMNS = (
    "Recording (source on GitHub)",
    *side_by_side(("Solutions", "Fixes", "Wrong fixes", "RTK error (m)", "DGNSS error (m)"), ("cognss", "RTKLIB")),
    "DGNSS coverage, cognss",
)
LEAST_OF_RTKLIB = 0.98
LEAST_MEDIAN_SQUARE = 0.4
"""Keeps a covariance from meeting its target by being large."""


@dataclass(frozen=True)
class Comparison:
    mode: Mode
    ours: Score
    rtklib: RtklibScore
    truth_error_m: float = 0.0

    def misses(self) -> list[str]:
        ours, rtklib = self.ours, self.rtklib
        missed = {"epochs": ours.solved < LEAST_OF_RTKLIB * rtklib.solved}
        if rtklib.p95_m is not None:  # Without a truth, more fixes need not be better.
            most_p95_m = max(1.1 * rtklib.p95_m, rtklib.p95_m + 0.02) + self.truth_error_m
            missed |= {
                "fixed": self.mode == "rtk" and ours.fixed < LEAST_OF_RTKLIB * rtklib.fixed,
                "wrong": ours.has_too_many_wrong,
                "error": (inf if ours.p95_m is None else ours.p95_m) > most_p95_m,
                "inside": ours.inside is not None and ours.inside < LEAST_INSIDE,
                "padding": ours.median_square is not None and ours.median_square < LEAST_MEDIAN_SQUARE,
            }
        return [target for target, is_missed in missed.items() if is_missed]


def compare(name: str, session: Session, mode: Mode) -> dict[str, Comparison]:
    """By user."""
    solutions = replay_session(session, mode=mode)
    comparisons = {}
    for user, entry in session.users.items():
        truth, rtklib = truth_of(session, user), read_rtklib_scores()[name, user, mode]
        comparisons[user] = Comparison(mode, score(solutions[user], truth), rtklib, entry.truth_error_m)
    return comparisons


def rows(sessions: Literal["sessions", "harder"]) -> Iterator[Row]:
    for name, session in read_sessions(sessions).items():
        rtk, dgnss = compare(name, session, "rtk"), compare(name, session, "dgnss")
        for user, entry in session.users.items():
            for each in (rtk[user], dgnss[user]):
                if missed := each.misses():
                    print(f"warning: {entry.title} misses in {each.mode}: {', '.join(missed)}", file=sys.stderr)
            yield _row(entry.title, rtk[user], dgnss[user])


def _row(title: str, rtk: Comparison, dgnss: Comparison) -> Row:
    ours, rtklib = rtk.ours, rtk.rtklib
    counts = map(str, (ours.solved, rtklib.solved, ours.fixed, rtklib.fixed))
    errors = [""] * 6
    if rtklib.p95_m is not None:
        errors = [str(ours.wrong), str(rtklib.wrong)]
        errors += (metres(p95_m) for each in (rtk, dgnss) for p95_m in (each.ours.p95_m, each.rtklib.p95_m))
    return [title, *counts, *errors, percent(dgnss.ours.inside)]
