"""One user's solutions against the truth."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import atan2, cos, hypot, sin
from typing import NamedTuple

import numpy as np

import cognss
from benchmarks.accuracy.cases import Ecef
from benchmarks.accuracy.truths import Truth, gps_time

WRONG_FIX_M = 0.15
REAL_TRUTH_SD_M = 0.01
"""On each axis. It is added to the stated covariance, since a real truth is no better than that."""
CHI_SQUARED_95 = 7.815
LEAST_FOR_A_SHARE = 100
LEAST_INSIDE = 0.85
_ECCENTRICITY_SQUARED = 0.00669438
_DIFFERENTIAL = ("dgnss", "float", "fixed")


class Error(NamedTuple):
    fixed: bool
    length_m: float
    square: float
    """The squared error in units of the stated covariance."""


@dataclass(frozen=True)
class Score:
    """Lengths are rounded to millimetres and shares to hundredths, like the figures that they are compared with."""

    epochs: int
    solved: int
    """Solutions that used the base."""
    fixed: int
    """Without the wrong ones."""
    wrong: int
    rms_m: float | None
    p95_m: float | None
    inside: float | None
    """The share of unfixed errors within the stated 95% ellipsoid, if there are enough of them."""
    median_square: float | None
    """Of the same errors. An honest covariance gives 2.4, and one that is too large gives less."""
    inside_with_fixes: float | None

    @property
    def has_too_many_wrong(self) -> bool:
        return 1000 * self.wrong > self.fixed


def score(solutions: Sequence[cognss.Solution], truth: Truth, truth_sd_m: float = REAL_TRUTH_SD_M) -> Score:
    errors = errors_of(solutions, truth, truth_sd_m)
    lengths_m = np.array([error.length_m for error in errors])
    unfixed = [error for error in errors if not error.fixed]
    enough = len(unfixed) >= LEAST_FOR_A_SHARE
    wrong = count_wrong(errors)
    return Score(
        epochs=len(solutions),
        solved=sum(solution.status in _DIFFERENTIAL for solution in solutions),
        fixed=sum(solution.status == "fixed" for solution in solutions) - wrong,
        wrong=wrong,
        rms_m=round(float(np.sqrt(np.mean(lengths_m**2))), 3) if errors else None,
        p95_m=round(float(np.quantile(lengths_m, 0.95, method="higher")), 3) if errors else None,
        inside=round(share_inside(unfixed), 2) if enough else None,
        median_square=round(float(np.median([error.square for error in unfixed])), 2) if enough else None,
        inside_with_fixes=round(share_inside(errors), 2) if errors else None,
    )


def count_wrong(errors: Sequence[Error]) -> int:
    return sum(error.fixed and error.length_m > WRONG_FIX_M for error in errors)


def share_inside(errors: Sequence[Error]) -> float:
    return sum(error.square < CHI_SQUARED_95 for error in errors) / len(errors)


def errors_of(solutions: Sequence[cognss.Solution], truth: Truth, truth_sd_m: float = REAL_TRUTH_SD_M) -> list[Error]:
    """Of the solutions that used the base and have a truth."""
    errors = []
    for solution in solutions:
        _refuse_if_malformed(solution)
        if solution.status in _DIFFERENTIAL and (true_m := truth(gps_time(solution.time_ns))):
            error_m = np.array(_east_north_up(true_m)) @ np.subtract(solution.ecef_m, true_m)
            covariance_m2 = np.asarray(solution.covariance_enu_m2) + truth_sd_m**2 * np.eye(3)
            square = float(error_m @ np.linalg.solve(covariance_m2, error_m))
            errors.append(Error(solution.status == "fixed", hypot(*error_m), square))
    return errors


def _refuse_if_malformed(solution: cognss.Solution) -> None:
    """A NaN fails every comparison, so it would pass for a right fix."""
    covariance_m2 = solution.covariance_enu_m2
    if solution.status == "none":
        sound = bool(solution.reason)
    else:
        placed = bool(np.isfinite(solution.ecef_m).all())
        sound = placed and covariance_m2 is not None and bool(np.linalg.eigvalsh(covariance_m2)[0] > 0)
    if not sound:
        raise ValueError(f"This solution lacks a reason, a position or a proper covariance: {solution}")


def _east_north_up(ecef_m: Ecef) -> list[Ecef]:
    """Written out here, so that a mistake in the engine's geodesy cannot cancel itself."""
    x, y, z = ecef_m
    lat, lon = atan2(z, (1 - _ECCENTRICITY_SQUARED) * hypot(x, y)), atan2(y, x)
    return [
        (-sin(lon), cos(lon), 0.0),
        (-sin(lat) * cos(lon), -sin(lat) * sin(lon), cos(lat)),
        (cos(lat) * cos(lon), cos(lat) * sin(lon), sin(lat)),
    ]
