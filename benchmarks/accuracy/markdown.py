"""Tables as the docs have them."""

from collections.abc import Iterable, Iterator, Sequence

Row = Sequence[str]


def table_lines(columns: Row, rows: Iterable[Row]) -> Iterator[str]:
    yield _line(columns)
    yield "|" + "---|" * len(columns)
    yield from map(_line, rows)


def tables_lines(columns: Row, rows: Iterable[Row], second_from: int | None = None) -> Iterator[str]:
    """One table, or two where one would be too wide for a page.

    The second has the columns from `second_from` on, after a short title. It leaves out the rows that are empty there.
    """
    rows = list(rows)
    yield from table_lines(columns[:second_from], (row[:second_from] for row in rows))
    if second_from is not None:
        rest = [[short_title(row[0]), *row[second_from:]] for row in (columns, *rows) if any(row[second_from:])]
        yield ""
        yield from table_lines(rest[0], rest[1:])


def side_by_side(figures: Iterable[str], peers: Sequence[str]) -> list[str]:
    """The names of columns, so that each peer has its own for each figure."""
    return [f"{figure}, {peer}" for figure in figures for peer in peers]


def short_title(title: str) -> str:
    """Without the source."""
    return title.partition(" (")[0]


def metres(length_m: float | None) -> str:
    return "none" if length_m is None else f"{length_m:.{3 if length_m < 0.1 else 2}f}"


def percent(share: float | None) -> str:
    return "" if share is None else f"{share:.0%}"


def span(values: Iterable[float], form: str = ".0f") -> str:
    """From the least to the most, or one number if they read the same."""
    ordered = sorted(values)
    least, most = format(ordered[0], form), format(ordered[-1], form)
    return least if least == most else f"{least} to {most}"


def _line(cells: Row) -> str:
    return f"| {' | '.join(cells)} |"
