"""The predictions of `cognss plan` as a table and as CSV."""

import sys
from collections.abc import Iterator, Sequence
from math import ceil, isfinite
from pathlib import Path
from statistics import median_high
from typing import NamedTuple

from cognss.adapters.sinks import STANDARD_OUTPUT
from cognss.adapters.timescales import iso

MOST_TABLE_ROWS = 24


class Prediction(NamedTuple):
    """An error is infinite where the user cannot be solved."""

    time_ns: int
    satellites: int
    open_sky_satellites: int
    alone_m: float
    cooperative_m: float
    many_users_m: float
    fix_alone: float
    fix_cooperative: float
    fix_many_users: float


def table_lines(predictions: Sequence[Prediction], aiding: int) -> Iterator[str]:
    """Evenly spaced rows, then the median of all."""
    columns = f"{'alone':>9}{f'with {aiding}':>11}{'limit':>9}"
    yield f"{'':18}{'Satellites':>10}{'3D RMS error of code (m)':>31}{'Chance of a right fix':>31}"
    yield f"{'GPS time':18}{'seen/open':>10}  {columns}  {columns}"
    for prediction in predictions[:: ceil(len(predictions) / MOST_TABLE_ROWS)]:
        yield _row(iso(prediction.time_ns)[:16].replace("T", " "), prediction[1:])
    yield _row(f"median of {len(predictions)}", [median_high(column) for column in zip(*predictions, strict=True)][1:])
    if unsolved := sum(not isfinite(prediction.alone_m) for prediction in predictions):
        yield f"\nThe user has too few satellites for any position at {unsolved} of {len(predictions)} times."


def _row(label: str, values: Sequence[float]) -> str:
    errors = [f"{error_m:.2f}" if isfinite(error_m) else "none" for error_m in values[2:5]]
    chances = [f"{chance:.1%}" for chance in values[5:]]
    return f"{label:18}{f'{values[0]}/{values[1]}':>10}" + "  {:>9}{:>11}{:>9}  {:>9}{:>11}{:>9}".format(
        *errors, *chances
    )


def write_predictions(path: Path, predictions: Sequence[Prediction]) -> None:
    rows: list[tuple[str, ...]] = [("time_gps", *Prediction._fields[1:])]
    rows += [(iso(p.time_ns), *map(number_cell, p[1:])) for p in predictions]
    write_rows(path, rows)


def number_cell(value: float) -> str:
    return f"{value:.6g}" if isfinite(value) else ""


def write_rows(path: Path, rows: Sequence[Sequence[str]]) -> None:
    """No cell may need quotes."""
    text = "".join(",".join(row) + "\n" for row in rows)
    if path == STANDARD_OUTPUT:
        sys.stdout.write(text)
    else:
        path.write_text(text, encoding="utf-8")
