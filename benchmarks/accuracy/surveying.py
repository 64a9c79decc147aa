"""Post-processing the real recordings."""

from collections.abc import Iterator
from typing import Any

from benchmarks.accuracy.cases import Receiver, Session, read_sessions
from benchmarks.accuracy.markdown import Row, metres
from benchmarks.accuracy.replaying import replay
from benchmarks.accuracy.scores import Score, score
from benchmarks.accuracy.truths import at_rest, read_track
from benchmarks.recordings.folders import find

PASSES_COLUMNS = ("Recording", "Epochs", "Fixed", "Wrong", "RMS error", "95% error")


def scored(session: Session, **options: Any) -> dict[str, Score]:
    """By user. `options` go to `cognss.replay`."""
    base = Receiver(files=session.base, ecef=session.base_ecef)
    users = {user: Receiver(files=entry.files, one_band=entry.one_band) for user, entry in session.users.items()}
    solutions = replay(session.folder, session.nav, base, users, date=session.date, **options)
    return {
        user: score(
            solutions[user], read_track(*find(session.folder, [entry.track])) if entry.track else at_rest(entry.ecef)
        )
        for user, entry in session.users.items()
    }


def passes_rows() -> Iterator[Row]:
    for session in (read_sessions() | read_sessions("harder")).values():
        runs = scored(session), scored(session, passes="both")
        for user, entry in session.users.items():
            forward, both = (run[user] for run in runs)
            errors = [f"{forward.wrong} / {both.wrong}", f"{metres(forward.rms_m)} / {metres(both.rms_m)}"]
            errors.append(f"{metres(forward.p95_m)} / {metres(both.p95_m)}")
            counts = str(both.epochs), f"{forward.fixed} / {both.fixed}"
            yield [entry.title.partition(" (")[0], *counts, *(errors if both.rms_m is not None else [""] * 3)]
