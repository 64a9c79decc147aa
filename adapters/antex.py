"""Receiver antennas' calibrations from ANTEX 1.4 (Rothacher and Schmid, 2010). Satellites' antennas are passed over."""

import re
from collections.abc import Callable, Iterator, Sequence
from hashlib import sha256
from math import isfinite
from typing import NoReturn

import numpy as np

from cognss.adapters.files import InputFile, PathName, find_files
from cognss.adapters.unpack.blocks import CutShort
from cognss.adapters.unpack.encoding import narrowed
from cognss.pipeline.arrays import Floats
from cognss.pipeline.calibration.catalogue import Calibration, Catalogue, Pattern, antenna_type
from cognss.pipeline.notices import InputError
from cognss.pipeline.signals import CARRIER_HZ, SYSTEMS

MAX_BYTES = 256 * 2**20
"""Unpacked. Several times the IGS's whole file."""
MAX_LINE_BYTES = 8192
LARGEST_MM = 1000.0
"""Of an offset or a variation. The tallest antennas have their phase centre 0.4 m up."""

_FIRST_LABEL = "ANTEX VERSION / SYST"
_LABEL = re.compile(
    r"(COMMENT|ANTEX VERSION / SYST|PCV TYPE / REFANT|END OF HEADER|TYPE / SERIAL NO|METH / BY / # / DATE|DAZI|"
    r"ZEN1 / ZEN2 / DZEN|# OF FREQUENCIES|VALID FROM|VALID UNTIL|SINEX CODE|NORTH / EAST / UP|"
    r"(?:START|END) OF (?:ANTENNA|FREQUENCY|FREQ RMS))$"
)
_PASSED_OVER = ("METH / BY / # / DATE", "VALID FROM", "VALID UNTIL", "SINEX CODE")
_SATELLITE = re.compile(r"[GRECJSI]\d\d")
_SOURCES = "Give an ANTEX file, such as the IGS's igs20.atx or one from the NGS's antenna calibrations."


def read_antex(names: Sequence[PathName]) -> Catalogue:
    """Of two files that have the same antenna, the later one counts."""
    files, digest = find_files(names), sha256()
    files = [file for file in files if file.named or _FIRST_LABEL.encode() in file.head.replace(b"\0", b"")]
    calibrations = [found for file in files for found in _Reader(file.label, _lines(file, digest.update)).read()]
    label = " and ".join(map(str, names)) if len(names) < 3 else f"{names[0]} and {len(names) - 1} more"
    if not calibrations:
        raise InputError(f"{label}: there is no calibration of a receiver's antenna. {_SOURCES}")
    return Catalogue.of(label if len(names) == 1 else f"the set of {label}", digest.hexdigest(), calibrations)


def _lines(file: InputFile, note: Callable[[bytes], None]) -> Iterator[str]:
    rest, size_bytes = b"", 0
    try:
        for block in narrowed(file.unpacked()):
            note(block)
            if (size_bytes := size_bytes + len(block)) > MAX_BYTES:
                raise InputError(f"{file.label} is larger than the limit of {MAX_BYTES >> 20} MB. {_SOURCES}")
            whole, end, rest = (rest + block).rpartition(b"\n")
            yield from whole.decode("latin-1").split("\n") if end else ()
            if len(rest) > MAX_LINE_BYTES:
                break
    except CutShort as cut:
        raise InputError(f"{file.label}: {cut}. Download it again.") from None
    yield rest.decode("latin-1")


class _Reader:
    """Any damage to a receiver's antenna is refused, since a height that is centimetres off would not show."""

    def __init__(self, label: str, lines: Iterator[str]) -> None:
        self._label, self._lines, self._number = label, enumerate(lines, 1), 0

    def read(self) -> Iterator[Calibration]:
        self._header()
        while record := self._next():
            if record[1] == _FIRST_LABEL:  # Files that were joined end to end.
                self._header(record)
            elif record[1] != "START OF ANTENNA":
                self._refuse("START OF ANTENNA should stand here")
            elif calibration := self._antenna():
                yield calibration

    def _next(self) -> tuple[str, str] | None:
        """The content and the label of the next record that is no comment. A row of a pattern has no label."""
        for self._number, line in self._lines:  # noqa: B020 - the number is kept for messages
            line = line.rstrip(" \t\r\x1a")
            found = _LABEL.search(line) if not line[-1:].isdigit() else None
            if line and not (found and found[1] == "COMMENT"):
                return (line[: found.start()].expandtabs(), found[1]) if found else (line, "")
        return None

    def _within(self, part: str) -> tuple[str, str]:
        return self._next() or self._refuse(f"the file ends within {part}, so it is cut short")

    def _expect(self, label: str) -> str:
        content, found = self._within("an antenna")
        return content if found == label else self._refuse(f"{label or 'a row of the pattern'} should stand here")

    def _refuse(self, fault: str) -> NoReturn:
        remedy = "Download the file again, or mend or delete that antenna's lines."
        raise InputError(f"{self._label}, line {self._number}: {fault}. {remedy}")

    def _header(self, first: tuple[str, str] | None = None) -> None:
        content, label = first or self._next() or ("", "")
        if label != _FIRST_LABEL:
            raise InputError(f"{self._label} does not open with {_FIRST_LABEL}, so it is no ANTEX file. {_SOURCES}")
        if not (version := "".join(content.split()[:1])).startswith("1."):
            raise InputError(f"{self._label} is ANTEX {version[:8]!r}, which is not read. Give the file in ANTEX 1.4.")
        while label != "END OF HEADER":
            content, label = self._within("its header")
            if label == "START OF ANTENNA":
                self._refuse("END OF HEADER should stand before this")
            if label == "PCV TYPE / REFANT" and content.strip().upper().startswith("R"):
                raise InputError(f"{self._label} holds relative calibrations. Give absolute ones, such as igs20.atx.")

    def _antenna(self) -> Calibration | None:
        content = self._expect("TYPE / SERIAL NO")
        name, serial_number = content[:20], content[20:40].strip()
        if _SATELLITE.fullmatch(serial_number) or name.startswith(("BLOCK ", "GLONASS", "GALILEO-", "BEIDOU-")):
            while (label := self._within("an antenna")[1]) != "END OF ANTENNA":
                if label == "START OF ANTENNA":
                    self._refuse("END OF ANTENNA should stand before this")
            return None
        azimuths, zeniths_deg, announced, count = 0, None, None, 0
        patterns: dict[tuple[int, int], Pattern] = {}
        while (record := self._within("an antenna"))[1] != "END OF ANTENNA":
            content, label = record
            if label == "DAZI":
                (step_deg,) = self._numbers(content, 1)
                azimuths = len(self._grid_deg(0.0, 360.0, step_deg)) if step_deg else 0
            elif label == "ZEN1 / ZEN2 / DZEN":
                zeniths_deg = self._grid_deg(*self._numbers(content, 3))
            elif label == "# OF FREQUENCIES":
                (announced,) = self._numbers(content, 1)
            elif label == "START OF FREQUENCY" and zeniths_deg is not None:
                band, pattern, count = self._band(content), self._pattern(azimuths, len(zeniths_deg)), count + 1
                patterns |= {band: pattern} if band else {}
            elif label == "START OF FREQ RMS":
                while (label := self._within("an antenna")[1]) in ("", "NORTH / EAST / UP"):
                    pass
                if label != "END OF FREQ RMS":
                    self._refuse("END OF FREQ RMS should stand here")
            elif label not in _PASSED_OVER:
                self._refuse(f"{label or 'this line'} does not belong here")
        if zeniths_deg is None or count != announced:
            self._refuse(f"the antenna that ends here has {count} frequencies, and # OF FREQUENCIES says otherwise")
        if len({pattern.variations_m.shape for pattern in patterns.values()}) > 1:
            self._refuse("the frequencies of the antenna that ends here have different grids")
        if not (patterns and antenna_type(name).name):
            return None
        step_deg = float(zeniths_deg[1] - zeniths_deg[0])
        return Calibration(antenna_type(name), serial_number, float(zeniths_deg[0]), step_deg, patterns)

    def _band(self, content: str) -> tuple[int, int] | None:
        """None for one that is not used, such as those of SBAS."""
        found = re.fullmatch(r"([A-Z]?) ?0?(\d)", content.strip()) or self._refuse(
            "a code such as G01 should stand here"
        )
        band = SYSTEMS.find(found[1] or "G"), int(found[2])
        return band if band[0] >= 0 and CARRIER_HZ[band] else None

    def _pattern(self, azimuths: int, zeniths: int) -> Pattern:
        north_mm, east_mm, up_mm = self._numbers(self._expect("NORTH / EAST / UP"), 3)
        name, _, mean = self._expect("").strip().expandtabs().partition(" ")
        if name != "NOAZI":
            self._refuse("NOAZI should stand here")
        rows_mm = [self._numbers(mean, zeniths)]
        for row in range(azimuths):
            azimuth_deg, *values_mm = self._numbers(self._expect(""), zeniths + 1)
            if abs(azimuth_deg - 360 * row / (azimuths - 1)) > 0.06:
                self._refuse(f"the row of azimuth {360 * row / (azimuths - 1):g} should stand here")
            rows_mm.append(values_mm)
        self._expect("END OF FREQUENCY")
        variations_m: Floats = np.array(rows_mm[1:] or rows_mm, np.float32) / 1000
        return Pattern((east_mm / 1000, north_mm / 1000, up_mm / 1000), variations_m)

    def _grid_deg(self, first_deg: float, last_deg: float, step_deg: float) -> Floats:
        steps = (last_deg - first_deg) / step_deg if step_deg >= 0.1 else 0.0
        if steps < 1 or abs(steps - round(steps)) > 1e-6:
            self._refuse(f"steps of {step_deg:g}° do not lead from {first_deg:g}° to {last_deg:g}°")
        return np.linspace(first_deg, last_deg, round(steps) + 1)

    def _numbers(self, text: str, count: int) -> list[float]:
        try:
            values = list(map(float, text.split()))
        except ValueError:
            values = []
        # A sum is NaN if any value is.
        if len(values) != count or not (max(map(abs, values)) < LARGEST_MM and isfinite(sum(values))):
            self._refuse(f"{count} number{'s' * (count > 1)} under {LARGEST_MM:.0f} should stand here")
        return values
