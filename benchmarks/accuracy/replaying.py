"""Solves listed recordings through the public API."""

import datetime
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import cognss
from benchmarks.accuracy.cases import Receiver, Session
from benchmarks.accuracy.rinex_text import read_observations
from benchmarks.accuracy.thinning import only_when, upper_band_only
from benchmarks.recordings.folders import find


def replay(
    folder: str, nav: Sequence[str], base: Receiver, users: Mapping[str, Receiver], **options: Any
) -> dict[str, list[cognss.Solution]]:
    """Each user's solutions. `options` go to `cognss.replay`."""
    told: dict[str, Any] = {
        name: ({"ecef": user.ecef} if user.ecef else {}) | ({"static": True} if user.static else {})
        for name, user in users.items()
    }
    if base.ecef:
        options["base_ecef"] = base.ecef
    solutions: dict[str, list[cognss.Solution]] = {name: [] for name in users}
    with tempfile.TemporaryDirectory() as scratch:
        for solution in cognss.replay(
            base=_files_of(base, folder, Path(scratch, "base")),
            users={name: _files_of(user, folder, Path(scratch, f"user-{name}")) for name, user in users.items()},
            nav=find(folder, nav) or None,
            user_options=told,
            **options,
        ):
            solutions[solution.user].append(solution)
    return solutions


def replay_session(session: Session, **options: Any) -> dict[str, list[cognss.Solution]]:
    base = Receiver(files=session.base, ecef=session.base_ecef)
    users = {user: Receiver(files=entry.files, one_band=entry.one_band) for user, entry in session.users.items()}
    return replay(session.folder, session.nav, base, users, date=session.date, **options)


def _files_of(receiver: Receiver, folder: str, scratch: Path) -> list[Path]:
    paths = find(folder, receiver.files)
    if not receiver.one_band and not receiver.until:
        return paths
    scratch.mkdir()
    until, copies = receiver.until or datetime.time.max, []
    for at, path in enumerate(paths):
        file = only_when(read_observations(path), lambda time: time.time() < until)
        copies.append((upper_band_only(file) if receiver.one_band else file).write(scratch / f"{at}.obs"))
    return copies
