"""What the user `street` gains from the rest of the noisy fleet."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from math import inf, nan
from pathlib import Path
from statistics import median
from typing import Any

import cognss
from benchmarks.accuracy.cases import Mode
from benchmarks.accuracy.markdown import Row, span
from benchmarks.accuracy.noisy_fleet import (
    BASE_NOISE_M,
    RECORDED_EPOCHS,
    USER_NOISE_M,
    NoisyFleet,
    make_noisy_fleet,
    with_code_biases,
)
from benchmarks.accuracy.scores import Score, score
from benchmarks.accuracy.truths import at_rest

COLUMNS = (f"`street`, {RECORDED_EPOCHS} epochs", "Alone", "Together")
NOISE_GIVEN: dict[str, Any] = {
    "single_epoch": True,
    "weighting": "equal",
    "base_noise": BASE_NOISE_M,
    "user_noise": USER_NOISE_M,
}
BIASES_M = {"open001": ("G05", 6.0), "open002": ("G13", 40.0), "open003": ("G20", 300.0)}
MULTIPATH_CORRELATION = 0.97
"""From one second to the next, so it lasts about 30 s."""


@dataclass(frozen=True)
class Street:
    score: Score
    first_fix_s: float
    """Infinite if there is none."""
    base_code_noise_m: float
    """At the end."""

    @property
    def rms_m(self) -> float:
        return nan if self.score.rms_m is None else self.score.rms_m


def solve_street(fleet: NoisyFleet, together: bool, epochs: int = RECORDED_EPOCHS, **options: Any) -> Street:
    """`options` go to `cognss.replay`."""
    users = fleet.users if together else {"street": fleet.users["street"]}
    with cognss.replay(base=fleet.base, base_ecef=fleet.base_ecef_m, nav=fleet.nav, users=users, **options) as replay:
        solutions = list(islice((solution for solution in replay if solution.user == "street"), epochs))
    fixes_s = ((each.epoch_ns - solutions[0].epoch_ns) / 1e9 for each in solutions if each.status == "fixed")
    return Street(score(solutions, at_rest(fleet.truth_ecef_m)), next(fixes_s, inf), solutions[-1].base_code_noise_m)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        fleets = [make_noisy_fleet(Path(scratch, str(seed)), seed=seed) for seed in range(1, 6)]
        yield from _rows_with_noise_given(fleets)
        yield from _rows_with_noise_learnt(fleets[0])
        yield from _rows_under_multipath(Path(scratch, "multipath"))


def _rows_with_noise_given(fleets: Sequence[NoisyFleet]) -> Iterator[Row]:
    def alone_and_together(mode: Mode) -> list[list[Street]]:
        return [
            [solve_street(each, together, mode=mode, **NOISE_GIVEN) for each in fleets] for together in (False, True)
        ]

    def errors(runs: Sequence[Street]) -> str:
        return span((run.rms_m for run in runs), ".1f") + " m"

    yield ["RMS error of DGNSS, with the noise given", *map(errors, alone_and_together("dgnss"))]
    rtk = alone_and_together("rtk")
    yield ["RMS error of RTK, with the noise given", *map(errors, rtk)]
    yield ["Fixes, with the noise given", *(span(run.score.fixed for run in runs) for runs in rtk)]
    yield ["Wrong fixes, with the noise given", *map(_wrong_fixes, rtk)]


def _rows_with_noise_learnt(fleet: NoisyFleet) -> Iterator[Row]:
    runs = [solve_street(fleet, together, mode="dgnss", single_epoch=True) for together in (False, True)]
    biased = solve_street(with_code_biases(fleet, BIASES_M), together=True, mode="dgnss", single_epoch=True)
    yield ["RMS error of DGNSS, with the noise estimated", *(f"{run.rms_m:.2f} m" for run in runs)]
    yield ["The same, with code biases at three aiding rovers", "", f"{biased.rms_m:.2f} m"]
    yield ["Estimated code noise of the base", *(f"{run.base_code_noise_m:.2f} m" for run in runs)]


def _rows_under_multipath(folder: Path) -> Iterator[Row]:
    alone, together = [], []
    for seed in range(1, 11):
        fleet = make_noisy_fleet(folder, base_correlation=MULTIPATH_CORRELATION, seed=seed)
        alone.append(solve_street(fleet, together=False))
        together.append(solve_street(fleet, together=True))
    yield ["Time to first fix, with multipath at the base", *map(_first_fixes, (alone, together))]
    yield ["Wrong fixes, with multipath at the base", *map(_wrong_fixes, (alone, together))]


def _wrong_fixes(runs: Sequence[Street]) -> str:
    return str(sum(run.score.wrong for run in runs))


def _first_fixes(runs: Sequence[Street]) -> str:
    waits_s = [run.first_fix_s for run in runs]
    least, most, middle = ("never" if s == inf else f"{s:.0f} s" for s in (min(waits_s), max(waits_s), median(waits_s)))
    return f"{least} to {most}; median {middle}"
