"""Tracks for map tools, as GPX 1.1 and GeoJSON (RFC 7946)."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from html import escape
from math import isfinite
from pathlib import Path
from typing import Protocol

from cognss.adapters.sinks.geoid import geoid_height_m
from cognss.adapters.sinks.records import iso_times, milliseconds
from cognss.adapters.sinks.text_file import TextFile, failed
from cognss.pipeline.solution import Solution, Status

_POINTS_PER_CHUNK = 64
# The colours of the report, which map tools that know the "simplestyle" convention take up.
_STROKES = {Status.FIXED: "#0072b2", Status.FLOAT: "#e69f00", Status.DGNSS: "#56b4e9", Status.SINGLE: "#cc79a7"}


class Track(Protocol):
    """The text of one user's track, piece by piece."""

    def add(self, solution: Solution, after_gap: bool) -> str: ...

    def end(self) -> str: ...


class GpxTrack:
    """One track per user, with a new segment after unsolved epochs."""

    HEAD = (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<gpx version="1.1" creator="cognss" xmlns="http://www.topografix.com/GPX/1/1">\n'
    )
    BETWEEN = ""
    TAIL = "</gpx>\n"

    def __init__(self) -> None:
        self._begun = False

    def add(self, s: Solution, after_gap: bool) -> str:
        opening = "</trkseg><trkseg>\n" if after_gap else ""
        if not self._begun:
            opening, self._begun = f"<trk><name>{escape(s.user)}</name><trkseg>\n", True
        separation_m = round(geoid_height_m(s.lat_deg, s.lon_deg), 2)
        hdop = f"<hdop>{s.hdop:.2f}</hdop>" if isfinite(s.hdop) else ""
        return (
            f'{opening}<trkpt lat="{s.lat_deg:.9f}" lon="{s.lon_deg:.9f}"><ele>{s.height_m - separation_m:.4f}</ele>'
            f"<time>{_utc(s)}</time><geoidheight>{separation_m:.2f}</geoidheight><type>{s.status}</type>"
            f"<fix>{'3d' if s.status is Status.SINGLE else 'dgps'}</fix><sat>{s.satellites}</sat>{hdop}</trkpt>\n"
        )

    def end(self) -> str:
        return "</trkseg></trk>\n"


class GeoJsonTrack:
    """One line for each stretch with one status, so that a map can colour by it."""

    HEAD = '{"type":"FeatureCollection","features":[\n'
    BETWEEN = ",\n"
    TAIL = "\n]}\n"
    _OPENING = '{"type":"Feature","geometry":{"type":"LineString","coordinates":['

    def __init__(self) -> None:
        self._first = self._last = Solution(0, "")
        self._epochs = 0

    def add(self, s: Solution, after_gap: bool) -> str:
        text = ","
        if after_gap or s.status is not self._last.status:
            text = (self.end() + self.BETWEEN if self._epochs else "") + self._OPENING
            self._first, self._epochs = s, 0
        self._last = s
        self._epochs += 1
        return text + self._position(s)

    def end(self) -> str:
        s = self._last
        properties = {"user": s.user, "status": s.status, "start_utc": _utc(self._first), "end_utc": _utc(s)}
        properties_text = json.dumps(properties | {"epochs": self._epochs, "stroke": _STROKES[s.status]})
        second = f",{self._position(s)}" if self._epochs == 1 else ""  # A line needs two positions.
        return f'{second}]}},"properties":{properties_text}}}'

    @staticmethod
    def _position(s: Solution) -> str:
        return f"[{s.lon_deg:.9f},{s.lat_deg:.9f},{s.height_m:.4f}]"


class TrackFile:
    """Solutions come by time and these formats want them by user, so their text waits in a temporary file."""

    def __init__(self, path: Path, kind: type[GpxTrack] | type[GeoJsonTrack]) -> None:
        self._file, self._kind = TextFile(path), kind
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115
        self._tracks: dict[str, Track] = {}
        self._waiting: dict[str, list[str]] = {}
        self._chunks: dict[str, list[tuple[int, int]]] = {}
        self._in_gap: set[str] = set()

    def write(self, solutions: Sequence[Solution]) -> None:
        for solution in solutions:
            user = solution.user
            if solution.status is Status.NONE:
                self._in_gap.add(user)
                continue
            if user not in self._tracks:
                self._tracks[user], self._waiting[user], self._chunks[user] = self._kind(), [], []
            self._waiting[user].append(self._tracks[user].add(solution, user in self._in_gap))
            self._in_gap.discard(user)
            if len(self._waiting[user]) >= _POINTS_PER_CHUNK:
                self._set_aside(user)

    def close(self) -> None:
        try:
            with closing(self._file):
                for text in self._document():
                    self._file.write(text)
        finally:
            with suppress(OSError):
                self._spool.close()

    def _set_aside(self, user: str) -> None:
        data = "".join(self._waiting[user]).encode(errors="replace")
        try:
            start = self._spool.tell()
            self._spool.write(data)
            self._spool.flush()
        except OSError as error:
            raise failed(Path(tempfile.gettempdir()), error) from None
        self._chunks[user].append((start, len(data)))
        self._waiting[user].clear()

    def _document(self) -> Iterator[str]:
        yield self._kind.HEAD
        for number, user in enumerate(sorted(self._tracks)):
            yield self._kind.BETWEEN if number else ""
            for start, size in self._chunks[user]:
                self._spool.seek(start)
                yield self._spool.read(size).decode()
            yield "".join(self._waiting[user]) + self._tracks[user].end()
        yield self._kind.TAIL


def _utc(solution: Solution) -> str:
    return iso_times(milliseconds(solution.time_ns))[1]
