"""Tables as the docs have them."""

from collections.abc import Iterable, Iterator, Sequence

Row = Sequence[str]


def table_lines(columns: Row, rows: Iterable[Row]) -> Iterator[str]:
    yield _line(columns)
    yield "|" + "---|" * len(columns)
    yield from map(_line, rows)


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
