"""The figures of `cognss study` and `cognss plan`. They need no display."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter, PercentFormatter

from cognss.adapters.plan_output import Prediction
from cognss.pipeline.bounds.study import DGNSS_AIDING, CovarianceMap, DgnssPoint, RtkPoint
from cognss.pipeline.calendar_time import to_datetime

# Okabe and Ito's colours, which colour-blind readers can tell apart.
ALONE, COLOURS = "#333333", ("#E69F00", "#0072B2", "#009E73")
DOTS: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 4}


def draw_dgnss(path: Path, points: Sequence[DgnssPoint]) -> None:
    figure, (left, right) = _figure(1, 2)
    for axes, varied in ((left, "alpha"), (right, "aiding_users")):
        for seen, colour in zip(sorted({point.aiding_satellites for point in points}), COLOURS, strict=True):
            curve = _columns([point for point in points if (point.varied, point.aiding_satellites) == (varied, seen)])
            axes.plot(curve[varied], curve["cooperative_m"], color=colour, label=f"bound, aiding users see {seen}")
            axes.plot(curve[varied], curve["rms_m"], color=colour, **DOTS)
        axes.plot(curve[varied], curve["many_users_m"], ":", color=colour, label=f"limit of many users who see {seen}")
        axes.plot(curve[varied], curve["alone_m"], color=ALONE, label="alone")
        axes.plot(curve[varied], curve["ideal_visibility_m"], "-.", color=ALONE, label="ideal visibility")
        axes.plot(curve[varied], curve["ideal_m"], "--", color=ALONE, label="ideal: a base without noise")
        axes.set_ylabel("3D RMS error (m)")
    left.set(title="C-DGNSS with 10 aiding users", xlabel="α, the base's variance over a user's")
    right.set_xscale("symlog", linthresh=1, linscale=0.3)
    right.set_xticks(DGNSS_AIDING, map(str, DGNSS_AIDING))
    right.set(title="C-DGNSS with α = 0.5", xlabel="aiding users", xlim=(-0.2, 120))
    _finish(figure, path, left, [Line2D([], [], color=ALONE, label="estimator", **DOTS)])


def draw_rtk(path: Path, points: Sequence[RtkPoint]) -> None:
    figure, (left, right) = _figure(1, 2)
    for aiding, colour in zip(sorted({point.aiding_users for point in points}), (ALONE, *COLOURS), strict=True):
        curve = _columns([point for point in points if point.aiding_users == aiding])
        sigmas_m, label = curve["code_sigma_m"], f"{aiding} aiding" if aiding else "alone"
        left.loglog(sigmas_m, curve["rms_m"], "o-", color=colour, markersize=4, label=label)
        left.loglog(sigmas_m, curve["float_bound_m"], "--", color=colour, linewidth=0.8)
        left.loglog(sigmas_m, curve["fixed_bound_m"], ":", color=colour, linewidth=1)
        right.semilogx(sigmas_m, curve["success_rate"], "o-", color=colour, markersize=4)
    left.set(title="C-RTK: error after the integer search", ylabel="3D RMS error (m)")
    right.set(title="C-RTK: the aided user's integers are right", ylabel="share of trials")
    right.yaxis.set_major_formatter(PercentFormatter(1))
    left.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    for axes in (left, right):
        axes.set_xlabel("σ of code (m); σ of phase is a hundredth of it")
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    styles: Any = (("--", "float bounds"), (":", "fixed bounds"))
    _finish(figure, path, left, [Line2D([], [], linestyle=style, color=ALONE, label=name) for style, name in styles])


def draw_covariances(path: Path, maps: Sequence[CovarianceMap]) -> None:
    figure, panels = _figure(1, len(maps))
    for axes, (name, satellites, covariance_m2) in zip(panels, maps, strict=True):
        image = axes.imshow(covariance_m2, cmap="Blues", vmin=0)
        edges = np.cumsum([0, *(count - 1 for count in satellites)]) - 0.5
        centres = (edges[1:] + edges[:-1]) / 2
        axes.set_xticks(centres, [f"user {at + 1}\n{count} satellites" for at, count in enumerate(satellites)])
        axes.set_yticks(centres, [f"user {at + 1}" for at in range(len(satellites))])
        axes.hlines(edges[1:-1], edges[0], edges[-1], color="white")
        axes.vlines(edges[1:-1], edges[0], edges[-1], color="white")
        axes.set_title(f"{name.capitalize()} visibility")
        axes.grid(False)
    figure.colorbar(image, ax=panels, label="covariance of double-differenced code (m²)", ticks=range(5))
    figure.savefig(path)


def draw_plan(
    path: Path, predictions: Sequence[Prediction], aiding: int, target_m: float | None, target_fix: float | None
) -> None:
    figure, (counts, errors, chances) = _figure(3, 1, height_in=7.5, sharex=True, height_ratios=(1, 2, 2))
    columns, times = _columns(predictions), np.array([to_datetime(each.time_ns) for each in predictions])
    counts.plot(times, columns["open_sky_satellites"], ".-", markersize=3, color=COLOURS[0], label="open sky")
    counts.plot(times, columns["satellites"], ".-", markersize=3, color=ALONE, label="obstructed user")
    counts.set(ylabel="satellites", ylim=(0, None))
    counts.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    cases = (("alone", "alone", ALONE), ("cooperative", f"with {aiding} aiding users", COLOURS[1]))
    for key, label, colour in (("many_users", "limit of many users", COLOURS[2]), *cases):
        errors.plot(times, columns[f"{key}_m"], ".-", markersize=3, color=colour, label=label)
        chances.plot(times, columns[f"fix_{key}"], ".-", markersize=3, color=colour)
    for axes, target in ((errors, target_m), (chances, target_fix)):
        if target:
            axes.axhline(target, color="#D55E00", linestyle="--", linewidth=1, label="target")
    errors.set_ylabel("3D RMS error of code (m)")
    if len(solved_m := columns["alone_m"][np.isfinite(columns["alone_m"])]):
        errors.set_yscale("log")
        # A moment of nearly singular geometry would flatten the rest of the day.
        errors.set_ylim(top=min(errors.get_ylim()[1], max(8 * np.median(solved_m), 2 * (target_m or 0))))
        errors.set_ylim(bottom=0.7 * min(columns["many_users_m"].min(), target_m or np.inf))
        errors.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        errors.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    chances.set(ylabel="chance of a right fix in one epoch", xlabel="GPS time", ylim=(-0.03, 1.03))
    chances.yaxis.set_major_formatter(PercentFormatter(1))
    chances.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
    _finish(figure, path, errors, [])


def _figure(rows: int, columns: int, height_in: float = 4.6, **layout: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure((10, height_in), dpi=110, layout="constrained")
    panels = list(figure.subplots(rows, columns, **layout))
    for axes in panels:
        axes.grid(alpha=0.3)
    return figure, panels


def _columns(records: Sequence[Any]) -> dict[str, np.ndarray]:
    return {name: np.array([getattr(record, name) for record in records]) for name in records[0]._fields}


def _finish(figure: Figure, path: Path, labelled: Axes, more: list[Line2D]) -> None:
    handles = [*labelled.get_legend_handles_labels()[0], *more]
    figure.legend(handles=handles, loc="outside lower center", ncols=4 if len(handles) > 6 else 6, frameon=False)
    figure.savefig(path)
