"""Where users truly were, so that a report can show their errors."""

import csv
from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from math import hypot
from pathlib import Path

from cognss.adapters.text import read_text
from cognss.pipeline.arrays import Vector3
from cognss.pipeline.calendar_time import GPS_ORIGIN, utc_to_gps_ns
from cognss.pipeline.gpstime import MILLISECOND_NS, SECOND_NS
from cognss.pipeline.notices import InputError

Truth = Callable[[int], Vector3 | None]
"""From a time to the true position then, if that is known."""

MAX_TRACK_BYTES = 2**29
_SAME_TIME_NS = 25 * MILLISECOND_NS
_WIDEST_GAP_NS = SECOND_NS + _SAME_TIME_NS
_BLANKS = ("", "nan", "na", "null")
_AXES = ("x_m", "y_m", "z_m")
_NEEDS = "It needs the columns time_gps, x_m, y_m and z_m, and may have user."


class Track:
    """Positions at known times, joined by straight lines over gaps of up to a second."""

    def __init__(self) -> None:
        self._times_ns, self._ecef_m = array("q"), array("d")

    def add(self, time_ns: int, ecef_m: Vector3) -> None:
        at = bisect_left(self._times_ns, time_ns)
        if at == len(self._times_ns) or self._times_ns[at] != time_ns:
            self._times_ns.insert(at, time_ns)
            self._ecef_m[3 * at : 3 * at] = array("d", ecef_m)

    def __call__(self, time_ns: int) -> Vector3 | None:
        times_ns = self._times_ns
        after = bisect_left(times_ns, time_ns)
        if 0 < after < len(times_ns) and times_ns[after] - times_ns[after - 1] <= _WIDEST_GAP_NS:
            share = (time_ns - times_ns[after - 1]) / (times_ns[after] - times_ns[after - 1])
            x0, y0, z0, x1, y1, z1 = self._ecef_m[3 * after - 3 : 3 * after + 3]
            return x0 + share * (x1 - x0), y0 + share * (y1 - y0), z0 + share * (z1 - z0)
        for at in (after, after - 1):
            if 0 <= at < len(times_ns) and abs(times_ns[at] - time_ns) <= _SAME_TIME_NS:
                x_m, y_m, z_m = self._ecef_m[3 * at : 3 * at + 3]
                return x_m, y_m, z_m
        return None


def read_tracks(path: Path) -> dict[str | None, Track]:
    """By user, or under None if the file has no such column."""
    tracks: dict[str | None, Track] = {}
    for line, row in _rows(path):
        if all(row.get(axis, "").lower() in _BLANKS for axis in _AXES):
            continue
        time = row.get("time_gps") or row.get("time_utc", "")
        try:
            time_ns = _time_ns(time, is_utc=not row.get("time_gps"))
        except (ValueError, OverflowError):
            raise InputError(f"{path}, line {line}: write the time {time!r} as 2024-06-24T08:20:00.000.") from None
        if lacking := [axis for axis in _AXES if row.get(axis, "").lower() in _BLANKS]:
            raise InputError(f"{path}, line {line}: {lacking[0]} is blank. Give all of x_m, y_m and z_m, or none.")
        try:
            x_m, y_m, z_m = (float(row.get(axis, "").replace(",", ".")) for axis in _AXES)
        except ValueError:
            x_m = y_m = z_m = 0.0
        if not 6e6 < hypot(x_m, y_m, z_m) < 7e6:
            raise InputError(f"{path}, line {line}: x_m, y_m and z_m must be Earth-centred coordinates in metres.")
        if (user := row.get("user")) not in tracks:
            tracks[user] = Track()
        tracks[user].add(time_ns, (x_m, y_m, z_m))
    if not tracks:
        raise InputError(f"{path} has no rows with a position. Add a row of time_gps, x_m, y_m and z_m for each epoch.")
    return tracks


def _rows(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    lines = read_text(path, MAX_TRACK_BYTES).split("\n")
    named = [sum(title in line.lower() for title in ("time_", *_AXES)) for line in lines[:100]]
    if max(named) < 2:
        raise InputError(f"{path} is no track. {_NEEDS}")
    titles_at = named.index(max(named))
    reader = csv.reader(lines[titles_at:], delimiter=max(",;\t", key=lines[titles_at].count), skipinitialspace=True)
    try:
        titles = [title.strip().lower() for title in next(reader)]
        missing = ["time_gps"] * {"time_gps", "time_utc"}.isdisjoint(titles) + [
            one for one in _AXES if one not in titles
        ]
        if missing:
            raise InputError(f"{path}, line {titles_at + 1}: there is no column {' or '.join(missing)}. {_NEEDS}")
        for cells in reader:
            yield titles_at + reader.line_num, dict(zip(titles, map(str.strip, cells), strict=False))
    except csv.Error as error:
        raise InputError(f"{path}, line {titles_at + reader.line_num}: {error}. Save it again as CSV.") from None


@lru_cache(maxsize=16)
def _time_ns(text: str, is_utc: bool) -> int:
    moment = datetime.fromisoformat(text.replace("/", "-"))
    if not 1980 <= moment.year < 2200:
        raise ValueError(text)
    if is_utc and moment.tzinfo:
        moment = moment.astimezone(UTC)
    time_ns = (moment.replace(tzinfo=None) - GPS_ORIGIN) // timedelta(microseconds=1) * 1000
    return utc_to_gps_ns(time_ns) if is_utc else time_ns
