"""The one small system that users share: what they say, together, about the base's noise, atmosphere and ageing.

The shared errors c are scaled to a prior of one. At place j they move the slots by u_j = H_j c + r_j, where r_j is a
remainder that only the users at j share. With A_j and b_j from those users, and r_j eliminated,

    Λ = I + Σ H_jᵀ A_j H_j          ĉ = Λ⁻¹ Σ H_jᵀ b_j

The first entries of c are the base's noise n. With no others this is the paper's estimator.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.adjustment.least_squares import Fit, Shared
from cognss.pipeline.estimator.adjustment.normals import FULL_TRUST, NormalEquations, Trust


class Loadings(NamedTuple):
    """H_j beyond the base's noise: its column for an unknown is a pattern, times that unknown's weight at j."""

    patterns_m: Floats
    """Slots × patterns: how one error, such as one satellite's ionosphere, shows in the measurements."""
    pattern_of: Ints
    """By unknown."""
    weights: Floats
    """Places × unknowns."""
    remainders: Floats
    """Places × patterns: the standard deviations of r_j."""


class Pool:
    """Call `solve` after the last `add` or `remove`, and before reading anything."""

    def __init__(self, base_variances_m2: Floats, loadings: Loadings | None = None) -> None:
        self.base_variances_m2, self._loadings = base_variances_m2, loadings
        self._normals = [NormalEquations(len(base_variances_m2)) for _ in (loadings.weights if loadings else range(1))]
        self.shared: list[Shared] = []
        """By place."""
        self.noise_m = self.noise_variances_m2 = self.conditional_variances_m2 = base_variances_m2
        """n̂, its variances, and the variance of each entry if all other shared errors were known."""
        self.solutions = 0
        self._with_noise_m: list[Floats] = []
        self._noise_parts_m2: dict[int, Floats] = {}

    def add(self, rows: Records, fit: Fit, trust: Trust = FULL_TRUST, place: int = 0) -> None:
        self._normals[place].add(rows, fit, trust, 1.0)

    def remove(self, rows: Records, fit: Fit, trust: Trust = FULL_TRUST, place: int = 0) -> None:
        """Take back an `add` with the same arguments."""
        self._normals[place].add(rows, fit, trust, -1.0)

    def solve(self) -> None:
        sums, deviations_m = [normals.sums() for normals in self._normals], np.sqrt(self.base_variances_m2)
        if self._loadings:
            mean, covariance = self._solve_places(sums, deviations_m, self._loadings)
        else:
            ((matrix, right),) = sums
            covariance = _inverse_with_prior(deviations_m[:, None] * matrix * deviations_m)
            mean, self._with_noise_m = covariance @ (deviations_m * right), [deviations_m[:, None] * covariance]
            self.shared = [Shared(deviations_m * mean, self._with_noise_m[0] * deviations_m)]
        slots, base_m2 = len(deviations_m), self.base_variances_m2
        self.noise_m, self.noise_variances_m2 = deviations_m * mean[:slots], base_m2 * covariance.diagonal()[:slots]
        self.conditional_variances_m2 = base_m2 / (1 + base_m2 * sum(matrix.diagonal() for matrix, _ in sums))
        self.solutions += 1
        self._noise_parts_m2.clear()

    def pulls(self) -> Floats:
        """Solve, and give b_j − A_j û_j, places × slots. An error's estimate is its covariance with u, times these."""
        self.solve()
        sums = (normals.sums() for normals in self._normals)
        return np.array([right - matrix @ each.mean_m for (matrix, right), each in zip(sums, self.shared, strict=True)])

    def noise_part_m2(self, place: int) -> Floats:
        """The part of a place's covariance that is the base's own noise, not that of the users who measured it."""
        if place not in self._noise_parts_m2:
            self._noise_parts_m2[place] = self._with_noise_m[place] @ self._with_noise_m[place].T
        return self._noise_parts_m2[place]

    def _solve_places(
        self, sums: list[tuple[Floats, Floats]], deviations_m: Floats, loadings: Loadings
    ) -> tuple[Floats, Floats]:
        """Each place is summed up by pattern, which costs far less than by unknown."""
        slots, patterns_m = len(deviations_m), np.hstack([np.diag(deviations_m), loadings.patterns_m])
        pattern_of = np.append(np.arange(slots), slots + loadings.pattern_of)
        all_weights = np.hstack([np.ones((len(sums), slots)), loadings.weights])
        system, evidence, places = np.zeros((len(pattern_of), len(pattern_of))), np.zeros(len(pattern_of)), []
        for (matrix, right), weights, remainder in zip(sums, all_weights, loadings.remainders, strict=True):
            # Given c, r has the covariance J and takes up the share J A of whatever c leaves.
            gains_m, own_m2 = patterns_m, np.zeros((slots, slots))
            if remainder.any():
                own_m = (loadings.patterns_m * remainder)[:, remainder > 0]
                own_m2 = own_m @ _inverse_with_prior(own_m.T @ matrix @ own_m) @ own_m.T
                gains_m = patterns_m - own_m2 @ matrix @ patterns_m
            _spread(patterns_m.T @ (matrix @ gains_m), pattern_of, weights, system)
            evidence += weights * (right @ gains_m)[pattern_of]
            places.append((gains_m, own_m2, own_m2 @ right))
        covariance = _inverse_with_prior(system)
        mean, self.shared, self._with_noise_m = covariance @ evidence, [], []
        for (gains_m, own_m2, own_mean_m), weights in zip(places, all_weights, strict=True):
            spread_m = gains_m @ _gather(covariance, pattern_of, weights, gains_m.shape[1])
            mean_m = gains_m @ np.bincount(pattern_of, weights * mean, gains_m.shape[1]) + own_mean_m
            self.shared.append(Shared(mean_m, spread_m @ gains_m.T + own_m2))
            self._with_noise_m.append(spread_m[:, :slots])
        return mean, covariance


def _inverse_with_prior(information: Floats) -> Floats:
    """(I + `information`)⁻¹, which is overwritten. NaN if that is not positive definite."""
    information.flat[:: len(information) + 1] += 1.0
    factor, failed = dpotrf(information.T, overwrite_a=True)
    if failed:
        return np.full_like(information, np.nan)
    half = dpotri(factor, overwrite_c=True)[0]
    inverse: Floats = np.add(half, half.T, order="C")
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse


@compiled
def _spread(by_pattern: Floats, pattern_of: Ints, weights: Floats, by_unknown: Floats) -> None:
    for i in range(len(weights)):
        for j in range(len(weights) if weights[i] else 0):
            by_unknown[i, j] += weights[i] * weights[j] * by_pattern[pattern_of[i], pattern_of[j]]


@compiled
def _gather(by_unknown: Floats, pattern_of: Ints, weights: Floats, patterns: int) -> Floats:
    by_pattern = np.zeros((patterns, patterns))
    for i in range(len(weights)):
        for j in range(len(weights) if weights[i] else 0):
            by_pattern[pattern_of[i], pattern_of[j]] += weights[i] * weights[j] * by_unknown[i, j]
    return by_pattern
