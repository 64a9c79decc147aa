"""The closing summary of a replay."""

from collections.abc import Iterator, Mapping
from math import isfinite

from cognss.adapters.comparison import Comparison, Outcome
from cognss.adapters.sinks.tally import FleetTally, UserTally
from cognss.adapters.timescales import iso
from cognss.pipeline.notices import Notices
from cognss.pipeline.solution import Status

MOST_ROWS, WORST_ROWS = 40, 15
_MOST_REASONS = 8
_TITLES = (
    "user", "epochs", "fixed", "float", "dgnss", "other", "first fix", "bound", "alone", "gain",
    "code", "phase", "α", "slips", "outliers", "screened",
)  # fmt: skip
_KEY = (
    "bound: typical stated 3D error. alone: the same without the other users, given the same integers.\n"
    "gain: what cooperation took off the bound. It leaves out a fix that cooperation made, or made sooner.\n"
    "code, phase: the user's noise. α: the base's code variance over the user's."
)
_UNKNOWN_GAIN = "?: the bound is the same, but the fix may be owed to cooperation."
_HOW_TO_COMPARE = "Add --compare-alone to see the fix rate and the time to first fix of each user alone."
_COMPARED_TITLES = ("fixed", "first fix", "error", "wrong fixes")


def summary_text(tally: FleetTally, compared: Mapping[str, Comparison], notices: Notices, elapsed_s: float) -> str:
    return "\n".join([*(_fleet_lines(tally, compared, elapsed_s) if tally.users else ()), *_count_lines(notices)])


def _fleet_lines(tally: FleetTally, compared: Mapping[str, Comparison], elapsed_s: float) -> Iterator[str]:
    users = sorted(tally.users.items())
    fixed = sum(user.statuses[Status.FIXED] for _, user in users)
    first, last = (iso(time_ns + 500_000_000)[:19].replace("T", " ") for time_ns in (tally.first_ns, tally.last_ns))
    yield (
        f"\n{tally.records:,} records of {len(users):,} user{'s' * (len(users) > 1)}, {first} to "
        f"{last.removeprefix(first[:11])} GPS time, in {elapsed_s:.1f} s"
        + (f"; {_percent(fixed / tally.records)} fixed." if fixed else ".")
    )
    code_m, phase_m = tally.base_noise_m()
    if isfinite(code_m):
        yield f"Base noise: code {_length(code_m)}" + (f", phase {_length(phase_m)}." if isfinite(phase_m) else ".")
    worst_first = sorted(users, key=lambda pair: _merit(pair[1]))
    if len(users) > MOST_ROWS:
        yield f"These {WORST_ROWS} users did least well; --report lists all."
        users = worst_first[:WORST_ROWS]
    yield ""
    yield from _aligned([_TITLES, *(_row(name, user) for name, user in users)])
    if any(isfinite(user.together_m) for _, user in users):
        yield _KEY
    if any(user.gain_is_unknown for _, user in users):
        yield _UNKNOWN_GAIN
    if compared:
        yield from _comparison_lines(tally, compared, [name for name, _ in users])
    elif any(user.aided_fixes for user in tally.users.values()):
        yield _HOW_TO_COMPARE
    troubled = [(name, user) for name, user in worst_first if user.reasons()][:_MOST_REASONS]
    if troubled:
        yield "\nWhy no better, most often:"
    for name, user in troubled:
        reason, count = user.reasons()[0]
        yield f"  {name}: {reason} ({count:,} epoch{'s' * (count > 1)})"


def _comparison_lines(tally: FleetTally, compared: Mapping[str, Comparison], shown: list[str]) -> Iterator[str]:
    epochs = {name: user.epochs for name, user in tally.users.items()}
    together = sum(compared[name].together.fixed_share * count for name, count in epochs.items()) / tally.records
    alone = sum(compared[name].alone.fixed_share * count for name, count in epochs.items()) / tally.records
    fixes = bool(together or alone)
    rows = [("user", *(title for name in _COMPARED_TITLES for title in (name, "alone")))]
    for name in shown:
        pairs = zip(_cells(compared[name].together, fixes), _cells(compared[name].alone, fixes), strict=True)
        rows.append((name, *(cell for pair in pairs for cell in pair)))
    if not fixes and all(set(row[1:]) == {"-"} for row in rows[1:]):
        yield "\nNo user fixed, together or alone. Give --truth to compare their errors."
        return
    totals = f": {_percent(together)} of all records fixed, against {_percent(alone)}" if fixes else ""
    yield f"\nTogether, and each user solved alone{totals}.\n"
    yield from _aligned(rows)
    if any(isfinite(compared[name].together.error_m) for name in shown):
        yield "Errors are 3D RMS, of all differential solutions." + " A wrong fix is over 0.15 m off." * fixes


def _cells(outcome: Outcome, fixes: bool) -> tuple[str, ...]:
    if not fixes:
        return "-", "-", _length(outcome.error_m), "-"
    first_fix = f"{outcome.first_fix_s:.0f} s" if outcome.fixed_share else "never"
    wrong = "-" if outcome.wrong_fixes is None else f"{outcome.wrong_fixes:,}"
    return _percent(outcome.fixed_share), first_fix, _length(outcome.error_m), wrong


def _merit(user: UserTally) -> tuple[float, float, float]:
    differential = user.share(Status.DGNSS, Status.FLOAT, Status.FIXED)
    return user.share(Status.FIXED), differential, -user.together_m if differential else 0.0


def _row(name: str, user: UserTally) -> tuple[str, ...]:
    groups = ((Status.FIXED,), (Status.FLOAT,), (Status.DGNSS,), (Status.SINGLE, Status.NONE))
    return (
        name,
        f"{user.epochs:,}",
        *(_percent(user.share(*group)) if user.share(*group) else "-" for group in groups),
        _known(user.first_fix_s, "{:.0f} s"),
        _length(user.together_m),
        _length(user.alone_m),
        "?" if user.gain_is_unknown else _known(user.gain, "{:z.0%}"),
        _length(user.latest.code_noise_m),
        _length(user.latest.phase_noise_m),
        _known(user.latest.alpha, "{:.2f}"),
        *(f"{count:,}" for count in (user.slips, user.outliers, user.screened)),
    )


def _count_lines(notices: Notices) -> Iterator[str]:
    counted = [(kind, count) for kind, count in notices.counts.most_common() if count]
    if counted:
        yield "\nSkipped or noted:"
    for kind, count in counted:
        yield f"  {count:>{len(f'{counted[0][1]:,}')},}  {kind}"


def _aligned(rows: list[tuple[str, ...]]) -> Iterator[str]:
    """Without the columns in which nobody has a value."""
    columns = [column for column in zip(*rows, strict=True) if set(column[1:]) != {"-"} or column[0] == "user"]
    widths = [max(map(len, column)) for column in columns]
    for name, *cells in zip(*columns, strict=True):
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])


def _percent(share: float) -> str:
    """Never rounded up to all, nor down to none."""
    return f"{share:.0%}" if share in (0, 1) else f"{min(max(share, 0.001), 0.999):.1%}"


def _length(length_m: float) -> str:
    return f"{length_m * 1000:.1f} mm" if length_m < 0.1 else _known(length_m, "{:.2f} m")


def _known(value: float, form: str) -> str:
    return form.format(value) if isfinite(value) else "-"
