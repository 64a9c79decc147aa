"""The real recordings, forwards and in both directions."""

from collections.abc import Iterator
from typing import Any

from benchmarks.accuracy.cases import Session, read_sessions
from benchmarks.accuracy.markdown import Row, metres, short_title, side_by_side
from benchmarks.accuracy.replaying import replay_session
from benchmarks.accuracy.scores import Score, score
from benchmarks.accuracy.truths import truth_of

FIGURES = ("Fixes", "Wrong fixes", "RMS error (m)", "95% error (m)")
COLUMNS = ("Recording", "Epochs", *side_by_side(FIGURES, ("forward", "both")))


def scored(session: Session, **options: Any) -> dict[str, Score]:
    """By user. `options` go to `cognss.replay`."""
    solutions = replay_session(session, **options)
    return {user: score(solutions[user], truth_of(session, user)) for user in session.users}


def rows() -> Iterator[Row]:
    for session in (read_sessions() | read_sessions("harder")).values():
        runs = scored(session), scored(session, passes="both")
        for user, entry in session.users.items():
            forward, both = (run[user] for run in runs)
            errors = [str(forward.wrong), str(both.wrong)]
            errors += map(metres, (forward.rms_m, both.rms_m, forward.p95_m, both.p95_m))
            counts = map(str, (both.epochs, forward.fixed, both.fixed))
            yield [short_title(entry.title), *counts, *(errors if both.rms_m is not None else [""] * len(errors))]
