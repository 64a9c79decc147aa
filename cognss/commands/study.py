"""From the flags of `cognss study` to its tables and figures."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from cognss.adapters.console import say
from cognss.adapters.figures import draw_covariances, draw_dgnss, draw_rtk
from cognss.commands.shared.progress import with_progress
from cognss.pipeline.bounds.study import DgnssPoint, RtkPoint, covariance_maps, experiments
from cognss.pipeline.notices import InputError


def run_study(folder: Path, trials: int, seed: int) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the study.")
    folder.mkdir(parents=True, exist_ok=True)
    maps = list(covariance_maps())
    for each in maps:
        _write(folder / f"covariance_{each.name}.csv", each.covariance_m2.tolist())
    draw_covariances(folder / "covariance.png", maps)

    planned = experiments(trials, seed)
    points = [point() for point in with_progress(planned, len(planned), "Running trials")]
    dgnss = [point for point in points if isinstance(point, DgnssPoint)]
    rtk = [point for point in points if isinstance(point, RtkPoint)]
    _write(folder / "dgnss.csv", [DgnssPoint._fields, *dgnss])
    _write(folder / "rtk.csv", [RtkPoint._fields, *rtk])
    draw_dgnss(folder / "dgnss.png", dgnss)
    draw_rtk(folder / "rtk.png", rtk)
    worst = max(abs(point.rms_m / point.cooperative_m - 1) for point in dgnss)
    say(f"Ran {len(points)} points of {trials:,} trials; the figures and CSV files are in {folder}.")
    say(f"The C-DGNSS error is within {worst:.1%} of its bound at every point.")


def _write(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="ascii") as file:
        cells = ([f"{value:.6g}" if isinstance(value, float) else value for value in row] for row in rows)
        csv.writer(file, lineterminator="\n").writerows(cells)
