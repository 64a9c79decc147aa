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
from cognss.pipeline.estimator.adjustment.normals import FULL_TRUST, Normals, Trust, enter, summed
from cognss.pipeline.parallel import map_in_threads

TRIFLE = 0.1
"""A smaller change of what a place knows of each error moves no success rate enough to be worth another search."""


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


class _Place(NamedTuple):
    """With r_j eliminated. The first two are its A and b by pattern."""

    matrix: Floats
    right: Floats
    gains_m: Floats
    own_m2: Floats | float
    own_mean_m: Floats | float


class Pool:
    """Call `solve` after the last change, and before reading anything."""

    def __init__(self, base_variances_m2: Floats, loadings: Loadings | None = None) -> None:
        self.base_variances_m2, self.slots, self._loadings = base_variances_m2, len(base_variances_m2), loadings
        places = range(len(loadings.weights) if loadings else 1)
        self._normals = [Normals(np.zeros((self.slots, self.slots)), np.zeros(self.slots)) for _ in places]
        self._eliminated: dict[int, _Place] = {}
        self.shared: list[Shared] = []
        self.noise_roots_m: list[Floats] = []
        """By place. The second is a root of the part of C that is the base's noise, and not its measurers'."""
        self.information = self._information_at_version = np.full((len(places), self.slots), np.nan)
        """The diagonals of the places' A."""
        self.noise_m = self.noise_variances_m2 = self.conditional_variances_m2 = base_variances_m2
        """n̂, its variances, and the variance of each entry if all other shared errors were known."""
        self.version = 0
        """Rises when a solution knows more, or less, by more than a trifle."""

    def add(self, rows: Records, fit: Fit, trust: Trust = FULL_TRUST, place: int = 0, sign: float = 1.0) -> None:
        """One user. The sign −1 takes it out again."""
        self.take(summed(lambda *sums: enter(rows, fit, *trust, *sums), self.slots, len(fit.lower)), place, sign)

    def take(self, normals: Normals, place: int, sign: float) -> None:
        for total, part in zip(self._normals[place], normals, strict=True):
            (np.add if sign > 0 else np.subtract)(total, part, out=total)
        self._eliminated.pop(place, None)

    def solve(self) -> None:
        deviations_m = np.sqrt(self.base_variances_m2)
        if self._loadings:
            mean, covariance = self._solve_places(deviations_m, self._loadings)
        else:
            ((matrix, right),) = self._normals
            covariance = _inverse_with_prior(deviations_m[:, None] * matrix * deviations_m)
            mean, self.noise_roots_m = covariance @ (deviations_m * right), [deviations_m[:, None] * covariance]
            self.shared = [Shared(deviations_m * mean, self.noise_roots_m[0] * deviations_m)]
        slots, base_m2 = self.slots, self.base_variances_m2
        self.noise_m, self.noise_variances_m2 = deviations_m * mean[:slots], base_m2 * covariance.diagonal()[:slots]
        self.information = np.array([normals.matrix.diagonal() for normals in self._normals])
        self.conditional_variances_m2 = base_m2 / (1 + base_m2 * self.information.sum(axis=0))
        before = self._information_at_version
        if not (np.abs(self.information - before) <= TRIFLE * np.abs(before)).all():
            self.version, self._information_at_version = self.version + 1, self.information

    def pulls(self) -> Floats:
        """Solve, and give b_j − A_j û_j, places × slots. An error's estimate is its covariance with u, times these."""
        self.solve()
        places = zip(self._normals, self.shared, strict=True)
        return np.array([right - matrix @ shared.mean_m for (matrix, right), shared in places])

    def _solve_places(self, deviations_m: Floats, loadings: Loadings) -> tuple[Floats, Floats]:
        """Each place is summed up by pattern, which costs far less than by unknown."""
        slots, patterns_m = self.slots, np.hstack([np.diag(deviations_m), loadings.patterns_m])
        pattern_of, places = np.append(np.arange(slots), slots + loadings.pattern_of), range(len(self._normals))
        weights = np.hstack([np.ones((len(places), slots)), loadings.weights])

        def eliminate(place: int) -> _Place:
            # Given c, r has the covariance J and takes up the share J A of whatever c leaves.
            (matrix, right), remainder = self._normals[place], loadings.remainders[place]
            pulled = np.hstack([matrix * deviations_m, matrix @ loadings.patterns_m])
            by_pattern = np.vstack([deviations_m[:, None] * pulled, loadings.patterns_m.T @ pulled])
            if not remainder.any():
                return _Place(by_pattern, right @ patterns_m, patterns_m, 0.0, 0.0)
            own = slots + remainder.nonzero()[0]
            own_m, link = patterns_m[:, own] * remainder[own - slots], by_pattern[own] * remainder[own - slots, None]
            covariance = _inverse_with_prior(link[:, own] * remainder[own - slots])
            taken, spread_m = covariance @ link, own_m @ covariance
            gains_m = patterns_m - own_m @ taken
            own_mean_m = spread_m @ (right @ own_m)
            return _Place(by_pattern - link.T @ taken, right @ gains_m, gains_m, spread_m @ own_m.T, own_mean_m)

        changed = [place for place in places if place not in self._eliminated]
        self._eliminated.update(zip(changed, map_in_threads(eliminate, changed), strict=True))
        system, evidence = np.zeros((len(pattern_of), len(pattern_of))), np.zeros(len(pattern_of))
        for place in places:
            _spread(self._eliminated[place].matrix, pattern_of, weights[place], system)
            evidence += weights[place] * self._eliminated[place].right[pattern_of]
        covariance = _inverse_with_prior(system)
        mean = covariance @ evidence

        def share(place: int) -> tuple[Shared, Floats]:
            _, _, gains_m, own_m2, own_mean_m = self._eliminated[place]
            spread_m = gains_m @ _gather(covariance, pattern_of, weights[place], gains_m.shape[1])
            mean_m = gains_m @ np.bincount(pattern_of, weights[place] * mean, gains_m.shape[1]) + own_mean_m
            return Shared(mean_m, spread_m @ gains_m.T + own_m2), spread_m[:, :slots].copy()

        found = map_in_threads(share, places)
        self.shared, self.noise_roots_m = [shared for shared, _ in found], [root_m for _, root_m in found]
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
