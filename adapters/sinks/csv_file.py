"""The fleet's CSV file, which an earlier release with fewer columns may have begun."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from cognss.adapters.sinks import STANDARD_OUTPUT
from cognss.adapters.sinks.records import CSV_HEADER, FIELDS, FIRST_FIELDS, csv_lines, mapped_csv_lines
from cognss.adapters.sinks.streams import FleetFile
from cognss.adapters.sinks.text_file import TextFile
from cognss.pipeline import kinds
from cognss.pipeline.notices import Notices


def open_csv(path: Path, notices: Notices, *, append: bool, map_fields: tuple[str, ...] = ()) -> FleetFile:
    """A file that is continued keeps its columns: others may be reading it, and rows of two widths break them."""
    if map_fields:
        return FleetFile(TextFile(path, ",".join(FIELDS + map_fields) + "\n", append=append), mapped_csv_lines)
    columns = _columns_in(path) if append else len(FIELDS)
    file = TextFile(path, ",".join(FIELDS[:columns]) + "\n", append=append)
    if missing := ", ".join(FIELDS[columns:]):
        message = f"an earlier release began {path}, so it goes on without these columns: {missing}."
        notices.warn(kinds.FILES_WITH_FEWER_COLUMNS, f"{message} To get them, move the file.")
    return FleetFile(file, partial(csv_lines, columns=columns))


def _columns_in(path: Path) -> int:
    """All, unless the header is an earlier release's. `TextFile` refuses what cannot be opened or is not ours."""
    names: tuple[str, ...] = ()
    with suppress(OSError):
        if path != STANDARD_OUTPUT and path.is_file():
            with path.open(encoding="ascii", errors="replace") as file:
                names = tuple(file.readline(len(CSV_HEADER)).rstrip("\n").split(","))
    return len(names) if len(names) >= len(FIRST_FIELDS) and names == FIELDS[: len(names)] else len(FIELDS)
