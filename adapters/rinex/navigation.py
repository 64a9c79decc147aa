"""A streaming reader of RINEX navigation files."""

import re
from collections.abc import Iterator

from cognss.adapters.rinex.ephemerides import ImpossibleOrbit, ephemeris_of
from cognss.adapters.rinex.header import FIRST_LABEL, full_year, number, split_record
from cognss.adapters.rinex.lines import MAX_STRAY_BYTES, Lines, too_much_stray_text
from cognss.adapters.timescales import calendar_ns
from cognss.adapters.unpack.blocks import Blocks
from cognss.pipeline import kinds
from cognss.pipeline.ephemeris import Klobuchar, NavigationRecord
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.signals import SYSTEMS, satellite_id

_WIDTH = 19
_MAX_RECORD_LINES = 16
_OPENING = re.compile(r"([A-Z]?)([ \d]?\d) +(\d{1,4}) +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?) ")
_USED_KINDS = {"G": ("LNAV",), "J": ("LNAV",), "E": ("INAV", "FNAV"), "C": ("D1", "D2"), "R": ("FDMA",)}
_NEEDED_IN_LAST_LINE = {("R", 4): 3, ("C", 8): 2}
"""Fields, by system and count of lines."""
_SKIPPED_SYSTEMS = {"S": kinds.SBAS_EPHEMERIDES, "I": kinds.NAVIC_EPHEMERIDES}
_SYSTEM_OF_FILE_TYPE = {"G": "R", "H": "S", "E": "E", "L": "E", "J": "J"}


class NavigationReader:
    """Iterates over a file's records, in the file's order."""

    def __init__(self, blocks: Blocks, label: str, notices: Notices) -> None:
        self.version = 0.0
        self._lines = Lines(blocks, label, notices)
        self._label, self._notices = label, notices
        self._system = "G"
        self._alpha: list[float] = []
        self._record: list[str] = []
        self._announced: list[str] = []
        """RINEX 4: the words of the line that opens the record, such as EPH, G01 and LNAV."""
        self._line_number = self._record_line_number = 0
        self._stray_bytes = 0

    def __iter__(self) -> Iterator[NavigationRecord]:
        for block in self._lines:
            self._stray_bytes += len(block)
            for line in block.split(b"\n")[:-1]:
                self._line_number += 1
                if line := line.rstrip():
                    yield from self._take(line)
            if self._stray_bytes > MAX_STRAY_BYTES:
                raise too_much_stray_text(self._label, self._line_number)
        if rest := self._lines.rest.rstrip():
            self._line_number += 1
            yield from self._take(rest)
        yield from self._close_record(at_end=True)
        if self._lines.rest and not self._lines.cut_short:
            message = f"{self._label}, line {self._line_number}: the last line has no line break; it may be cut short."
            self._notices.warn(kinds.FILES_CUT_SHORT, message)

    def _take(self, line: bytes) -> Iterator[NavigationRecord]:
        if re.search(rb"[A-Za-z]{3}", line[12:]) and (header_record := split_record(line)):
            yield from self._close_record()
            yield from self._header_record(*header_record)
            return
        text = line.decode("latin-1")
        if text.startswith(">"):
            yield from self._close_record()
            self._announced, self._record_line_number = text[1:].split() or ["?"], self._line_number
            return
        if self._record and (text[:3].strip() or len(self._record) == _MAX_RECORD_LINES):
            yield from self._close_record()
        if not self._record:
            self._record_line_number = self._line_number
        self._record.append(text)

    def _header_record(self, content: str, label: str) -> Iterator[Klobuchar]:
        try:
            if label == FIRST_LABEL:
                self._first_line(content)
            elif label == "IONOSPHERIC CORR" and content[:4] in ("GPSA", "GPSB"):
                yield from self._coefficients(content[5:53], is_alpha=content[3] == "A")
            elif label in ("ION ALPHA", "ION BETA") and self._system == "G":
                yield from self._coefficients(content[2:50], is_alpha=label == "ION ALPHA")
        except InputError:
            raise
        except ValueError:
            message = f"{self._label}, line {self._line_number}: the {label} record cannot be read."
            self._notices.warn(kinds.DAMAGED_LINES, message)

    def _first_line(self, content: str) -> None:
        version, file_type, *_ = content.upper().split()
        self.version = number(version)
        if not 2 <= self.version < 5:
            raise InputError(f"{self._label} is RINEX {self.version:g}. Convert it to version 2, 3 or 4.")
        named = content[40] if content[40] in "RECJS" and content[41] in " :" else "G"
        self._system = _SYSTEM_OF_FILE_TYPE.get(file_type[0], named) if not file_type.startswith("GPS") else "G"

    def _coefficients(self, content: str, is_alpha: bool) -> Iterator[Klobuchar]:
        values = [number(content[start : start + 12]) for start in range(0, 48, 12)]
        if is_alpha:
            self._alpha = values
        elif self._alpha:
            yield from klobuchar_of(self._alpha + values)

    def _close_record(self, at_end: bool = False) -> Iterator[NavigationRecord]:
        lines, announced = self._record, self._announced
        self._record, self._announced = [], []
        if not lines and not announced:
            return
        try:
            yield from self._read_record(lines, announced, is_open=at_end and bool(self._lines.rest))
            self._stray_bytes = 0
        except ImpossibleOrbit:
            message = f"{self._label}, line {self._record_line_number}: no such orbit is possible; it is skipped."
            self._notices.warn(kinds.IMPOSSIBLE_EPHEMERIDES, message)
        except ValueError:
            place = f"{self._label}, line {self._record_line_number}"
            if at_end:
                self._notices.warn(
                    kinds.FILES_CUT_SHORT, f"{place}: the last record is cut or damaged, and is skipped."
                )
            else:
                self._notices.warn(kinds.DAMAGED_NAVIGATION_RECORDS, f"{place}: the record is damaged, and is skipped.")

    def _read_record(self, lines: list[str], announced: list[str], is_open: bool) -> Iterator[NavigationRecord]:
        """`is_open` says that the last line had no line break."""
        kind = ""
        if announced:
            content, source, kind, *_ = announced
            if content == "ION" and source[0] == "G" and kind == "LNAV":
                yield from klobuchar_of(_values(lines, 4, 3)[:8])
                return
            if content != "EPH":
                self._notices.count(kinds.OTHER_NAVIGATION_RECORDS)
                return
            if source[0] in SYSTEMS and kind not in _USED_KINDS[source[0]]:
                self._notices.count(kinds.MODERNIZED_EPHEMERIDES)
                return
        opening = _OPENING.match(lines[0]) if lines else None
        if not opening:
            raise ValueError("no record opens here")
        system = opening[1] or self._system
        if system not in SYSTEMS or not 0 < int(opening[2]) < 64:
            self._notices.count(_SKIPPED_SYSTEMS.get(system, kinds.UNKNOWN_EPHEMERIDES))
            return
        indent = 4 if opening[1] else 3
        year, month, day, hour, minute = map(int, opening.groups()[2:])
        second = number(lines[0][opening.end() : indent + _WIDTH])
        if not (1980 <= full_year(year) < 2100 and hour <= 24 and minute <= 60 and 0 <= second <= 60):
            raise ValueError("no such time")
        time_ns = calendar_ns(full_year(year), month, day, hour, minute, second)
        # RINEX 3.05 added a fifth line for GLONASS.
        values = _values(lines, indent, *((4, 5) if system == "R" else (8,)))
        if is_open and len(lines[-1]) < indent + _WIDTH * _NEEDED_IN_LAST_LINE.get((system, len(lines)), 0):
            raise ValueError("the last line is cut")
        yield ephemeris_of(satellite_id(system + opening[2]), time_ns, values, kind)


def _values(lines: list[str], indent: int, *line_counts: int) -> list[float]:
    """Four fields a line, but for the time that opens the first. Each must end in its own last column."""
    if len(lines) not in line_counts:
        raise ValueError("lines are missing")
    # Some programs indent all further lines as another version does. One line that is shifted alone is damaged.
    indents = [len(line) % _WIDTH for line in lines]
    if indents[0] != indent or set(indents[1:]) not in ({3}, {4}):
        raise ValueError("a line is cut or shifted")
    fields = [
        line[start : start + _WIDTH]
        for line, first in zip(lines, indents, strict=True)
        for start in range(first, first + 4 * _WIDTH, _WIDTH)
    ]
    return [number(field) for field in fields[1:]]


def klobuchar_of(values: list[float]) -> Iterator[Klobuchar]:
    """Nothing for the zeros of a receiver that had not yet heard the coefficients."""
    a0, a1, a2, a3, b0, b1, b2, b3 = values
    if any(values):
        yield Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3))
