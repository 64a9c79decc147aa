"""Where a user really was."""

from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

from benchmarks.accuracy.cases import Ecef, Session
from benchmarks.recordings.folders import find
from benchmarks.recordings.sources import read_rows

GPS_ORIGIN = datetime(1980, 1, 6)
_MATCHED_WITHIN = timedelta(milliseconds=100)

Truth = Callable[[datetime], Ecef | None]
"""From GPS time to the marker's position, where that is known."""


def gps_time(time_ns: int) -> datetime:
    """To the millisecond, as in a record."""
    return GPS_ORIGIN + timedelta(milliseconds=(time_ns + 500_000) // 1_000_000)


def at_rest(ecef_m: Ecef | None) -> Truth:
    return lambda time: ecef_m


def truth_of(session: Session, user: str) -> Truth:
    entry = session.users[user]
    return read_track(*find(session.folder, [entry.track])) if entry.track else at_rest(entry.ecef)


def read_track(path: Path) -> Truth:
    """From the columns time_gps, x_m, y_m and z_m. Receivers' tags stray by milliseconds, so times match loosely."""

    def step(time: datetime) -> int:
        return round((time - GPS_ORIGIN) / _MATCHED_WITHIN)

    track = {
        step(datetime.fromisoformat(row["time_gps"])): (float(row["x_m"]), float(row["y_m"]), float(row["z_m"]))
        for row in read_rows(path)
    }
    return lambda time: track.get(step(time))
