"""Header records, whether they open a file or come in its middle."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from cognss.adapters.text import decode
from cognss.adapters.timescales import calendar_ns
from cognss.pipeline.arrays import Vector3
from cognss.pipeline.epoch import Station

MAX_TYPES = 256
"""Observation types of one system."""
FIRST_LABEL, LAST_LABEL = "RINEX VERSION / TYPE", "END OF HEADER"

_LABEL = re.compile(r"[A-Z#][A-Z #/:]{3}")


def split_record(line: bytes) -> tuple[str, str] | None:
    """The 60 columns of content and the label, or None for a line that is no header record."""
    text = decode(line).expandtabs().rstrip().lstrip("\ufeff")
    # Letters outside ASCII, or an editor, may have pushed the label out of its column.
    for label in _KNOWN_LABELS:
        if text[-len(label) :].upper() == label:
            content = text[: -len(label)]
            # Trimming a whole file takes the blanks from before its version.
            return content.rjust(60) if label == FIRST_LABEL else content.ljust(60), label
    return (text[:60], text[60:80].rstrip()) if _LABEL.match(text, 60) else None


def number(text: str) -> float:
    """A Fortran number; blank is zero. ValueError for anything else."""
    value = float(text.replace("D", "E").replace("d", "E").strip() or 0)
    if not math.isfinite(value) or "_" in text:
        raise ValueError(text)
    return value


def full_year(year: int) -> int:
    return year if year >= 100 else year + (1900 if year >= 80 else 2000)


def _vector(content: str) -> Vector3:
    words = content.split()[:3]
    try:
        x, y, z = map(number, words)
    except ValueError:
        # Wide numbers touch, and blank ones leave no word.
        x, y, z = (number(content[start : start + 14]) for start in (0, 14, 28))
    return x, y, z


@dataclass(slots=True)
class ObservationHeader:
    version: float = 0.0
    system: str = "G"
    types: dict[str, list[str]] = field(default_factory=dict)
    """By system letter. RINEX 2 has one list for all systems, under ""."""
    declared_types: dict[str, int] = field(default_factory=dict)
    scales: dict[tuple[str, str], int] = field(default_factory=dict)
    """By system and type; the type "" stands for all."""
    squared_bands: set[str] = field(default_factory=set)
    """RINEX 2: the GPS bands whose ambiguities are half cycles."""
    time_system: str = ""
    last_time_ns: int | None = None
    """In the file's own time system."""
    station: Station = field(default_factory=Station)
    _continued_system: str = ""
    _continued_scale: tuple[str, int] = ("", 1)

    def apply(self, content: str, label: str) -> None:
        """ValueError if the record cannot be read."""
        if reader := _READERS.get(label):
            reader(self, content)

    def _first_line(self, content: str) -> None:
        self.version = number((content.split() or ["?"])[0])
        self.system = content[40].upper().strip() or "G"

    def _types_2(self, content: str) -> None:
        if content[:6].strip():
            self.declared_types[""], self.types[""] = int(content[:6]), []
        self.types.setdefault("", []).extend(content[6:].upper().split())

    def _types_3(self, content: str) -> None:
        if content[0] != " ":
            system = self._continued_system = content[0].upper()
            self.declared_types[system], self.types[system] = int(content[1:6]), []
        self.types.setdefault(self._continued_system, []).extend(content[6:].upper().split())

    def _scale_2(self, content: str) -> None:
        for name in content[12:].split() or [""]:
            self.scales["", name] = max(int(content[:6]), 1)

    def _scale_3(self, content: str) -> None:
        if content[0] != " ":
            self._continued_scale = content[0], max(int(content[1:6]), 1)
        system, factor = self._continued_scale
        for name in content[10:].split() or [""]:
            self.scales[system, name] = factor

    def _wavelength_factors(self, content: str) -> None:
        squared = {band for band, factor in (("1", content[:6]), ("2", content[6:12])) if number(factor) == 2}
        # A record for single satellites puts the whole band in doubt, which is the safe side.
        self.squared_bands = self.squared_bands | squared if number(content[12:18]) else squared

    def _first_time(self, content: str) -> None:
        named = re.search("[A-Z]{3}", content[40:].upper())
        self.time_system = named[0] if named else ""

    def _last_time(self, content: str) -> None:
        self.last_time_ns = None
        if len(words := content[:43].split()) == 6 and number(words[1]):
            year, month, day, hour, minute = (int(word[:4]) for word in words[:5])
            self.last_time_ns = calendar_ns(full_year(year), month, day, hour, minute, number(words[5]) % 61)

    def _position(self, content: str) -> None:
        position = _vector(content)
        self.station = replace(self.station, marker_ecef_m=position if any(position) else None)

    def _antenna_offset(self, content: str) -> None:
        up, east, north = _vector(content)
        self.station = replace(self.station, antenna_enu_m=(east, north, up))

    def _marker(self, content: str) -> None:
        self.station = replace(self.station, marker_name=_printable(content))

    def _marker_number(self, content: str) -> None:
        self.station = replace(self.station, marker_number=_printable(content))

    def _receiver(self, content: str) -> None:
        self.station = replace(self.station, receiver_type=_printable(content[20:40]))

    def _antenna(self, content: str) -> None:
        self.station = replace(self.station, antenna_type=_printable(content[20:40]))


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


_READERS: dict[str, Callable[[ObservationHeader, str], None]] = {
    FIRST_LABEL: ObservationHeader._first_line,
    "# / TYPES OF OBSERV": ObservationHeader._types_2,
    "SYS / # / OBS TYPES": ObservationHeader._types_3,
    "OBS SCALE FACTOR": ObservationHeader._scale_2,
    "SYS / SCALE FACTOR": ObservationHeader._scale_3,
    "WAVELENGTH FACT L1/2": ObservationHeader._wavelength_factors,
    "TIME OF FIRST OBS": ObservationHeader._first_time,
    "TIME OF LAST OBS": ObservationHeader._last_time,
    "APPROX POSITION XYZ": ObservationHeader._position,
    "ANTENNA: DELTA H/E/N": ObservationHeader._antenna_offset,
    "MARKER NAME": ObservationHeader._marker,
    "MARKER NUMBER": ObservationHeader._marker_number,
    "REC # / TYPE / VERS": ObservationHeader._receiver,
    "ANT # / TYPE": ObservationHeader._antenna,
}
_KNOWN_LABELS = (
    "COMMENT", *_READERS, LAST_LABEL, "OBSERVER / AGENCY", "PGM / RUN BY / DATE",
    "ION ALPHA", "ION BETA", "IONOSPHERIC CORR",
)  # fmt: skip
