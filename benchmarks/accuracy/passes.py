"""The real recordings, forwards and in both directions."""

from collections.abc import Iterator
from typing import Any

from benchmarks.accuracy.cases import Session, read_sessions
from benchmarks.accuracy.markdown import Row, metres
from benchmarks.accuracy.replaying import replay_session
from benchmarks.accuracy.scores import Score, score
from benchmarks.accuracy.truths import truth_of

COLUMNS = ("Recording", "Epochs", "Fixed", "Wrong", "RMS error", "95% error")


def scored(session: Session, **options: Any) -> dict[str, Score]:
    """By user. `options` go to `cognss.replay`."""
    solutions = replay_session(session, **options)
    return {user: score(solutions[user], truth_of(session, user)) for user in session.users}


def rows() -> Iterator[Row]:
    for session in (read_sessions() | read_sessions("harder")).values():
        runs = scored(session), scored(session, passes="both")
        for user, entry in session.users.items():
            forward, both = (run[user] for run in runs)
            errors = [f"{forward.wrong} / {both.wrong}", f"{metres(forward.rms_m)} / {metres(both.rms_m)}"]
            errors.append(f"{metres(forward.p95_m)} / {metres(both.p95_m)}")
            counts = str(both.epochs), f"{forward.fixed} / {both.fixed}"
            yield [entry.title.partition(" (")[0], *counts, *(errors if both.rms_m is not None else [""] * 3)]
