"""A CSV of azimuths and elevations, as people type it or spreadsheets save it."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from cognss.adapters.text import read_text
from cognss.pipeline.notices import InputError

MAX_BYTES = 2**20
LINES_ABOVE_HEADER = 50
_HEADINGS = (re.compile(r"az(i|im|imuth?)?(deg(rees?)?)?"), re.compile(r"el(e|ev|evation)?(deg(rees?)?)?"))
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_COLUMNS = (("azimuth", -360, 360), ("elevation", -90, 90))


def read_angles(path: Path) -> tuple[list[float], list[float]]:
    """The columns azimuth_deg and elevation_deg, in the order of the rows. Other columns are ignored."""
    lines = read_text(path, MAX_BYTES).split("\n")
    azimuths_deg, elevations_deg = [], []
    try:
        for place, cells in _rows(path, lines):
            azimuth_deg, elevation_deg = (_angle_deg(place, c, *kind) for c, kind in zip(cells, _COLUMNS, strict=True))
            azimuths_deg.append(azimuth_deg)
            elevations_deg.append(elevation_deg)
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV table: {error}. Check that it is the right file.") from None
    if not azimuths_deg:
        raise InputError(f"{path} has no rows under its header. Add one for each direction, such as 135,42.5")
    return azimuths_deg, elevations_deg


def _rows(path: Path, lines: list[str]) -> Iterator[tuple[str, list[str]]]:
    """Each row's place in the file, and its two cells."""
    header_at, delimiter, width, columns = _find_header(path, lines)
    reader = _reader(lines[header_at + 1 :], delimiter)
    for cells in reader:
        # A comment needs its space, since a spreadsheet's #N/A must not pass for one.
        if not "".join(cells).strip() or cells[0].split()[:1] == ["#"] or _columns(cells) == columns:
            continue
        place = f"{path}, line {header_at + 1 + reader.line_num}"
        if "".join(cells[width:]).strip():
            raise InputError(
                f"{place}: more values than the header's {width} columns. "
                "Write decimals with a point, or separate the columns with semicolons."
            )
        yield place, [cells[column] if column < len(cells) else "" for column in columns]


def _reader(lines: list[str], delimiter: str) -> Any:
    kept = [line.strip() if delimiter == " " else line for line in lines]
    return csv.reader((line + "\n" for line in kept), delimiter=delimiter, skipinitialspace=True)


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, int, list[int]]:
    for at, line in enumerate(islice(lines, LINES_ABOVE_HEADER)):
        for delimiter in ",;\t| ":
            cells: list[str] = next(_reader([line], delimiter), [])
            if columns := _columns(cells):
                return at, delimiter, len(cells), columns
    first = next((line for line in lines if line.strip()), "")
    raise InputError(
        f"{path} has no header with the two columns azimuth_deg,elevation_deg; it begins with {first[:60]!r}. "
        "Put that line above the rows, with angles in degrees."
    )


def _columns(cells: list[str]) -> list[int]:
    """The places of azimuth and elevation, if these cells head one of each."""
    names = [re.sub("[^a-z]", "", cell.lower()) for cell in cells]
    found = [[at for at, name in enumerate(names) if heading.fullmatch(name)] for heading in _HEADINGS]
    return [places[0] for places in found] if all(len(places) == 1 for places in found) else []


def _angle_deg(place: str, cell: str, name: str, least_deg: int, most_deg: int) -> float:
    # No angle reaches a thousand, so a comma can only be a decimal one.
    text = cell.strip().strip("'°º").strip().replace("−", "-").replace(",", ".")
    if not _NUMBER.fullmatch(text):
        raise InputError(f"{place}: the {name} {cell.strip()[:30]!r} is no number. Give degrees, such as 42.5")
    if not least_deg <= float(text) <= most_deg:
        raise InputError(
            f"{place}: the {name} {text[:30]} is outside {least_deg} to {most_deg} degrees. Are the columns swapped?"
        )
    return float(text)
