"""RINEX 2 and 3 observations as text, so that a copy can be altered with no help from the reader that is under test."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import islice
from math import ceil
from pathlib import Path

from benchmarks.recordings.checks import without_gzip
from cognss import InputError

FIELD_WIDTH = 16
BLANK_FIELD = " " * FIELD_WIDTH
_V2_LINE_WIDTH, _V2_SATELLITES_PER_LINE = 80, 12


@dataclass(frozen=True)
class Record:
    """An epoch, or an event, which has no `rows` and takes the time of the epoch before it."""

    time: datetime
    opening: tuple[str, ...]
    rows: tuple[tuple[str, str], ...] = ()
    """Each satellite's name, and its fields end to end."""


@dataclass(frozen=True)
class Observations:
    header: tuple[str, ...]
    records: tuple[Record, ...]

    @property
    def is_version_2(self) -> bool:
        return float(self.header[0][:9]) < 3

    def types(self) -> dict[str, list[str]]:
        """The types of observation by system. Version 2 has one list for all, which is given to each."""
        if self.is_version_2:
            shared = [kind for line in self.header if "TYPES OF OBSERV" in line[60:] for kind in line[6:60].split()]
            return dict.fromkeys(" GRES", shared)
        types: dict[str, list[str]] = {}
        system = ""
        for line in self.header:
            if "SYS / # / OBS TYPES" in line[60:]:
                system = line[0].strip() or system
                types.setdefault(system, []).extend(line[7:60].split())
        return types

    def write(self, path: Path) -> Path:
        # The end that the header states would be untrue of a shortened copy.
        lines = [line for line in self.header if "TIME OF LAST OBS" not in line[60:]]
        version_2 = self.is_version_2
        for record in self.records:
            lines += record.opening
            for name, fields in record.rows:
                if version_2:
                    lines += (fields[at : at + _V2_LINE_WIDTH].rstrip() for at in range(0, len(fields), _V2_LINE_WIDTH))
                else:
                    lines.append((name + fields).rstrip())
        path.write_text("\n".join(lines) + "\n", "latin-1")
        return path


def field(fields: str, index: int) -> str:
    return fields[index * FIELD_WIDTH : (index + 1) * FIELD_WIDTH].ljust(FIELD_WIDTH)


@lru_cache(maxsize=4)
def read_observations(path: Path) -> Observations:
    try:
        return _parse(without_gzip(path.read_bytes()).decode("latin-1").splitlines())
    except (OSError, EOFError, zlib.error, ValueError, LookupError, StopIteration):
        raise InputError(f"{path} cannot be read as RINEX observations. `make data` checks it.") from None


def _parse(lines: list[str]) -> Observations:
    body_at = 1 + next(at for at, line in enumerate(lines) if "END OF HEADER" in line[60:])
    file, body = Observations(tuple(lines[:body_at]), ()), iter(lines[body_at:])
    records = _records_2(body, len(file.types()["G"])) if file.is_version_2 else _records_3(body)
    return replace(file, records=tuple(records))


def _time(text: str) -> datetime:
    *whole, seconds = text.split()
    year, month, day, hour, minute = map(int, whole)
    year += 0 if year > 99 else 1900 if year >= 80 else 2000
    return datetime(year, month, day, hour, minute) + timedelta(seconds=float(seconds))


def _records_2(lines: Iterator[str], types: int) -> Iterator[Record]:
    lines_per_row, time = ceil(types * FIELD_WIDTH / _V2_LINE_WIDTH), datetime.min
    for first in lines:
        flag, count = int(first[28]), int(first[29:32])
        if flag > 1:
            yield Record(time, (first, *islice(lines, count)))
            continue
        time, opening = _time(first[:26]), (first, *islice(lines, max(count - 1, 0) // _V2_SATELLITES_PER_LINE))
        names = "".join(line[32:68] for line in opening)
        rows = ("".join(line.ljust(_V2_LINE_WIDTH) for line in islice(lines, lines_per_row)) for _ in range(count))
        yield Record(time, opening, tuple((names[3 * at : 3 * at + 3], row) for at, row in enumerate(rows)))


def _records_3(lines: Iterator[str]) -> Iterator[Record]:
    time = datetime.min
    for first in lines:
        flag, following = int(first[31]), tuple(islice(lines, int(first[32:35])))
        if flag > 1:
            yield Record(time, (first, *following))
        else:
            time = _time(first[1:29])
            yield Record(time, (first,), tuple((line[:3], line[3:]) for line in following))
