"""Measure the tables of docs/accuracy.md, and print them as Markdown."""

import argparse
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

from benchmarks.accuracy import (
    antennas,
    beside_rtklib,
    cold_starts,
    cooperation,
    events,
    far_fleet,
    marks,
    neighbours,
    one_band,
    passes,
    simulated_hour,
    virtual_base,
)
from benchmarks.accuracy.markdown import Row, tables_lines
from benchmarks.recordings.folders import MissingRecording
from cognss import InputError


class Table(NamedTuple):
    heading: str
    columns: Row
    rows: Callable[[], Iterable[Row]]
    second_from: int | None = None
    """The column with which a second table begins."""


TABLES = {
    "rtklib": Table("Beside RTKLIB", beside_rtklib.COLUMNS, partial(beside_rtklib.rows, "sessions"), second_from=7),
    "harder": Table("Harder recordings", beside_rtklib.COLUMNS, partial(beside_rtklib.rows, "harder"), second_from=7),
    "cold-starts": Table("Cold starts", cold_starts.COLUMNS, cold_starts.rows),
    "one-band": Table("One band under a rough ionosphere", one_band.COLUMNS, one_band.rows),
    "passes": Table("Both directions", passes.COLUMNS, passes.rows, second_from=6),
    "antennas": Table("Antenna models", antennas.COLUMNS, antennas.rows),
    "events": Table("Camera events", events.COLUMNS, events.rows),
    "marks": Table("Final positions", marks.COLUMNS, marks.rows),
    "fleet": Table("Cooperation under a noisy base", cooperation.COLUMNS, cooperation.rows),
    "together": Table("Cooperation between real neighbours", neighbours.COLUMNS, neighbours.rows, second_from=6),
    "virtual-base": Table("A rover on the virtual base", virtual_base.COLUMNS, virtual_base.rows),
    "far-fleet": Table("A fleet far from its base", far_fleet.COLUMNS, far_fleet.rows),
    "simulated-hour": Table("Covariances", simulated_hour.COLUMNS, simulated_hour.rows),
}


def main(words: Sequence[str] | None = None) -> int:
    """A missed target is a result, and is noted on standard error. Only a table that cannot be measured fails."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"only these, of: {', '.join(TABLES)}")
    names = parser.parse_args(words).tables or list(TABLES)
    if unknown := [name for name in names if name not in TABLES]:
        parser.error(f"there is no table {unknown[0]}. Choose from {', '.join(TABLES)}.")
    status = 0
    for name in names:
        heading, columns, rows, second_from = TABLES[name]
        try:
            print(f"## {heading}", "", *tables_lines(columns, rows(), second_from), "", sep="\n", flush=True)
        except (MissingRecording, InputError) as error:
            print(f"error: no table {name}: {error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
