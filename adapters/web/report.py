"""The report of a replay: one HTML file."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from cognss.adapters.advice import advice_for
from cognss.adapters.comparison import Comparison, ComparisonTally, Outcome
from cognss.adapters.sinks.tally import FleetTally, UserTally
from cognss.adapters.sinks.text_file import TextFile
from cognss.adapters.timescales import iso
from cognss.adapters.truth import Truth
from cognss.adapters.web.findings import Findings
from cognss.adapters.web.history import Errors, Sky, UserHistory
from cognss.adapters.web.page import page_html, rounded
from cognss.pipeline import kinds
from cognss.pipeline.arrays import Floats, Vector3
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.solution import Solution

FLEET_INTERVALS = 12_000
"""Shared among the users, within the next two figures. Each takes up to 140 bytes of the page."""
FEWEST_INTERVALS, MOST_INTERVALS = 4, 1_000
_UNITS_PER_M = 10_000
_MOST_REASONS = 5


@dataclass(frozen=True)
class Subject:
    """What a report is about."""

    title: str
    facts: Mapping[str, str]
    base_ecef_m: Vector3 | None
    user_count: int
    truths: Mapping[str, Truth]
    comparison: ComparisonTally | None = None
    """If the users are also solved alone. The caller feeds it."""
    findings: Findings | None = None
    """The caller feeds it too."""


class ReportFile:
    """Written on closing, so that an interrupted replay still gets its report. The caller feeds `tally`."""

    def __init__(self, path: Path, subject: Subject, tally: FleetTally, notices: Notices) -> None:
        self._file, self._subject, self._tally, self._notices = TextFile(path), subject, tally, notices
        self._intervals = min(max(FLEET_INTERVALS // subject.user_count, FEWEST_INTERVALS), MOST_INTERVALS)
        self._sky = Sky(cell_deg=2 if subject.user_count <= 50 else 6 if subject.user_count <= 300 else 15)
        self._histories: dict[str, UserHistory] = {}

    def write(self, solutions: Sequence[Solution]) -> None:
        for solution in solutions:
            if (user := solution.user) not in self._histories:
                self._histories[user] = UserHistory(self._intervals, self._sky, self._subject.truths.get(user))
            self._histories[user].add(solution)

    def close(self) -> None:
        for name, history in self._histories.items():
            if history.errors and not history.errors.count:
                self._notices.warn(
                    kinds.TRUTHS_NOT_USED, f"the truth of {name} covers none of its differential solutions."
                )
        with closing(self._file):
            self._file.write(page_html("report", f"{self._subject.title} · cognss report", self._data()))

    def _data(self) -> dict[str, Any]:
        tally, origin_m = self._tally, self._origin_m()
        start_ns = (tally.first_ns + SECOND_NS // 2) // SECOND_NS * SECOND_NS
        compared = self._subject.comparison.by_user() if self._subject.comparison else {}
        findings = self._subject.findings or Findings(self._subject.user_count)
        reasons = {reason for user in tally.users.values() for reason, _ in user.reasons()[:_MOST_REASONS]}
        return {
            "title": self._subject.title,
            "facts": self._subject.facts,
            "start": iso(start_ns),
            "duration_s": round((tally.last_ns - start_ns) / SECOND_NS, 2),
            "has_base": self._subject.base_ecef_m is not None,
            "base_noise_m": [rounded(noise_m, 5) for noise_m in tally.base_noise_m()],
            "units_per_m": _UNITS_PER_M,
            "users": [
                {"name": name, **_totals(tally.users[name], history.errors), **_series(history, start_ns, origin_m)}
                | _compared(compared.get(name))
                | findings.of_rover(name)
                for name, history in sorted(self._histories.items())
            ],
            "sky": self._sky.points,
            "satellite_log": findings.of_site(start_ns),
            "advice": {reason: advice_for(reason) for reason in sorted(reasons)},
            "warnings": self._notices.messages_by_kind(),
            "counts": [pair for pair in self._notices.counts.most_common() if pair[1]],
        }

    def _origin_m(self) -> Floats:
        solved = (sample.ecef_m for history in self._histories.values() for sample in history.samples() if sample.rank)
        return np.array(self._subject.base_ecef_m or next(solved, (6.4e6, 0.0, 0.0)))


def _totals(user: UserTally, errors: Errors | None) -> dict[str, Any]:
    totals: dict[str, Any] = {
        "statuses": list(user.statuses.values()),
        "first_fix_s": rounded(user.first_fix_s, 1),
        "together_m": rounded(user.together_m, 5),
        "alone_m": rounded(user.alone_m, 5),
        "gain": rounded(user.gain, 3),
        "gain_is_unknown": bool(user.gain_is_unknown),
        "code_m": rounded(user.latest.code_noise_m, 4),
        "phase_m": rounded(user.latest.phase_noise_m, 5),
        "alpha": rounded(user.latest.alpha, 3),
        "slips": int(user.slips),
        "outliers": int(user.outliers),
        "screened": int(user.screened),
        "reasons": user.reasons()[:_MOST_REASONS],
    }
    if errors and errors.count:
        totals["errors"] = {
            "rms_m": [rounded(rms_m, 4) for rms_m in errors.rms_m()],
            "by_status_m": [rounded(rms_m, 4) for rms_m in errors.rms_by_status_m()],
            "largest_m": rounded(errors.largest_m, 4),
            "inside": round(errors.inside / errors.count, 3),
            "wrong_fixes": int(errors.wrong_fixes),
        }
    return totals


def _compared(comparison: Comparison | None) -> dict[str, Any]:
    def figures(outcome: Outcome) -> dict[str, float | None]:
        return {
            "fixed_share": outcome.fixed_share,
            "first_fix_s": rounded(outcome.first_fix_s, 1),
            "error_m": rounded(outcome.error_m, 4),
            "wrong_fixes": outcome.wrong_fixes,
        }

    return {"compared": [figures(comparison.together), figures(comparison.alone)]} if comparison else {}


def _series(history: UserHistory, start_ns: int, origin_m: Floats) -> dict[str, Any]:
    """Lengths are whole numbers of small units. Positions are from the user's centre, and that is from the origin."""
    times_ns, ranks, ecef_m, sd_m, error_m, together_m, alone_m, satellites, ratios, speeds_m_s, ages_s = map(
        np.array, zip(*history.samples(), strict=True)
    )
    best = ranks == ranks.max()
    centre_m = np.median(ecef_m[best], axis=0) if ranks.any() else origin_m
    step_s = history.step_ns / SECOND_NS if isfinite(history.step_ns) else 1.0
    return {
        "centre_m": [rounded(part_m, 4) for part_m in enu_axes_at(origin_m) @ (centre_m - origin_m)],
        "time_s": [_seconds(time_ns - start_ns) for time_ns in times_ns.tolist()],
        "rank": ranks.tolist(),
        "enu": [_whole_units(axis_m) for axis_m in enu_axes_at(centre_m) @ (ecef_m - centre_m).T],
        "sd": [_whole_units(axis_m) for axis_m in sd_m.T],
        "error": [_whole_units(axis_m) for axis_m in error_m.T] if np.isfinite(error_m).any() else None,
        "together": _whole_units(together_m),
        "alone": _whole_units(alone_m),
        "satellites": satellites.tolist(),
        "ratio": _short(ratios, 1),
        "speed_m_s": _short(speeds_m_s, 2),
        "age_s": _short(ages_s, 1),
        "step_s": round(step_s, 3),
        "strip": _status_strip(history, start_ns, step_s),
        "sky": history.sky_base64(),
    }


def _status_strip(history: UserHistory, start_ns: int, step_s: float) -> list[list[float]]:
    """Rows of start, end and the count of each status. Touching intervals with one and the same status are joined."""
    rows: list[list[float]] = []
    for interval in history.intervals.values():
        begin_s = _seconds(interval.first.time_ns - start_ns)
        row = [begin_s, round(_seconds(interval.last_ns - start_ns) + step_s, 2), *interval.statuses]
        if rows and begin_s - rows[-1][1] < step_s / 2:
            sums = [ours + theirs for ours, theirs in zip(rows[-1][2:], interval.statuses, strict=True)]
            if max(sums) == sum(sums):
                row = [rows.pop()[0], row[1], *sums]
        rows.append(row)
    return rows


def _seconds(span_ns: int) -> float:
    span_s = round(span_ns / SECOND_NS, 2)
    return int(span_s) if span_s.is_integer() else span_s


def _short(values: Floats, decimals: int) -> list[float | None]:
    return [
        None if not isfinite(value) else int(value) if value.is_integer() else value
        for value in values.round(decimals).tolist()
    ]


def _whole_units(lengths_m: Floats) -> list[int | None]:
    return [round(length) if isfinite(length) else None for length in (lengths_m * _UNITS_PER_M).tolist()]
