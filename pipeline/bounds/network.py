"""Bounds for any visibility and noise, in time linear in the number of users.

Double differences d = Δ (G x + S n + e) are formed for each user, so that clocks drop out. With W their weights under
the user's own noise, a user tells M = SᵀΔᵀ (W − W G (GᵀWG)⁻¹ GᵀW) Δ S about the base's noise n. A user's bound is
that of a lone user whose base has the covariance (R_b⁻¹ + Σ M)⁻¹, summed over the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from cognss.pipeline.arrays import Floats, Ints
from cognss.pipeline.bounds.sky import Sky, checked_sigmas_m, require_solvable
from cognss.pipeline.bounds.two_clusters import MOST_DENSE_USERS, MOST_USERS
from cognss.pipeline.notices import InputError
from cognss.pipeline.signals import L1_HZ, LIGHT_M_S

Regime = Literal["dgnss", "float", "fixed"]
L1_WAVELENGTH_M = LIGHT_M_S / L1_HZ


@dataclass(frozen=True)
class Observer:
    """A receiver, or `count` alike. A standard deviation is one number, or one for each satellite of the sky."""

    code_sigma_m: ArrayLike
    phase_sigma_m: ArrayLike = 0.003
    satellites: Sequence[int] | Ints | None = None
    """Places in the sky; None for all. The base's limit everyone's."""
    surveyed: bool = False
    count: int = 1


class _Differences(NamedTuple):
    """One user's double differences: code on every band, then phase on every band if it is used."""

    of_base: Floats
    """Δ S."""
    design: Floats
    covariance_m2: Floats
    """From the user's own noise."""


class NetworkBound:
    """Positions are in east, north and up. Each wavelength is a band, with its own noise and clocks.

    One epoch's float ambiguities absorb its phases, so the "float" bound on positions equals the "dgnss" one.
    """

    def __init__(
        self, sky: Sky, base: Observer, users: Sequence[Observer], wavelengths_m: Sequence[float] = (L1_WAVELENGTH_M,)
    ) -> None:
        if not len(wavelengths_m) or not all(0 < wavelength_m < np.inf for wavelength_m in wavelengths_m):
            raise InputError("give one positive wavelength in metres for each band")
        if not all(1 <= user.count <= MOST_USERS for user in users):
            raise InputError(f"a user's count must be from 1 to {MOST_USERS:,}")
        self._sky, self._users, self._wavelengths_m = sky, tuple(users), tuple(wavelengths_m)
        self._base_sigmas_m = self._sigmas_m(base, "the base", zero_allowed=True)
        tracked = self._seen(base, "the base")
        self._seen_by = [np.intersect1d(self._seen(user, f"user {at}"), tracked) for at, user in enumerate(users)]
        self._user_sigmas_m = [self._sigmas_m(user, f"user {at}") for at, user in enumerate(users)]
        self._totals: dict[bool, Floats] = {}

    def covariance(self, user: int, regime: Regime = "dgnss") -> Floats:
        """The user's 3 × 3 block of the Cramér-Rao bound. Zero for a surveyed user."""
        with_phase = _uses_phase(regime)
        if self._users[user].surveyed:
            return np.zeros((3, 3))
        design, covariance_m2 = self._given_others(user, with_phase, with_phase)
        return np.linalg.inv(design.T @ np.linalg.solve(covariance_m2, design))

    def ambiguity_covariance(self, user: int, others: Regime = "float") -> Floats:
        """Of the user's float double differences in cycles², band by band, each system's first satellite as pivot."""
        design, covariance_m2 = self._given_others(user, True, _uses_phase(others))
        codes = len(design) // 2
        # â λ = phase − G x̂ − (the part of the phase error that the code residuals predict), with x̂ from code.
        regression = np.linalg.solve(covariance_m2[:codes, :codes], covariance_m2[:codes, codes:]).T
        ambiguities_m2 = covariance_m2[codes:, codes:] - regression @ covariance_m2[:codes, codes:]
        if not self._users[user].surveyed:
            lever = design[codes:] - regression @ design[:codes]
            normal = design[:codes].T @ np.linalg.solve(covariance_m2[:codes, :codes], design[:codes])
            ambiguities_m2 += lever @ np.linalg.solve(normal, lever.T)
        wavelengths_m = np.repeat(self._wavelengths_m, codes // len(self._wavelengths_m))
        in_cycles2: Floats = (ambiguities_m2 + ambiguities_m2.T) / 2 / np.outer(wavelengths_m, wavelengths_m)
        return in_cycles2

    def fisher(self, regime: Regime = "dgnss") -> Floats:
        """Of the positions of all users that are not surveyed, in order, with clocks and ambiguities eliminated."""
        if sum(user.count for user in self._users) > MOST_DENSE_USERS:
            raise InputError(f"a dense Fisher matrix is limited to {MOST_DENSE_USERS:,} users; `covariance` is not")
        about_base = np.zeros((len(self._base_sigmas_m),) * 2)
        own: list[Floats] = []
        links: list[Floats] = []
        for at, user in enumerate(self._users):
            of_base, design, covariance_m2 = self._differences(at, _uses_phase(regime))
            weighted = np.linalg.solve(covariance_m2, of_base)
            about_base += user.count * of_base.T @ weighted
            if not user.surveyed:
                own += [design.T @ np.linalg.solve(covariance_m2, design)] * user.count
                links += [design.T @ weighted] * user.count
        if not own:
            return np.empty((0, 0))
        link = np.vstack(links)
        information: Floats = block_diag(*own) - link @ self._base_covariance_m2(about_base) @ link.T
        return information

    def _given_others(self, user: int, with_phase: bool, others_with_phase: bool) -> tuple[Floats, Floats]:
        """The design and the covariance of the user's double differences, after all that the others tell."""
        if not self._users[user].surveyed:
            require_solvable(self._sky.design(self._seen_by[user]), f"user {user}")
        if others_with_phase not in self._totals:
            told = (each.count * self._told(at, others_with_phase) for at, each in enumerate(self._users))
            self._totals[others_with_phase] = sum(told, np.zeros((len(self._base_sigmas_m),) * 2))
        base_m2 = self._base_covariance_m2(self._totals[others_with_phase] - self._told(user, others_with_phase))
        of_base, design, covariance_m2 = self._differences(user, with_phase)
        return design, covariance_m2 + of_base @ base_m2 @ of_base.T

    def _told(self, user: int, with_phase: bool) -> Floats:
        """M. A user that cannot be solved itself still tells what its position cannot explain."""
        of_base, design, covariance_m2 = self._differences(user, with_phase)
        whitened = np.linalg.solve(np.linalg.cholesky(covariance_m2), np.hstack([design, of_base]))
        design, of_base = whitened[:, :3], whitened[:, 3:]
        if not self._users[user].surveyed and len(design):
            of_base = of_base - design @ np.linalg.lstsq(design, of_base, rcond=1e-10)[0]
        return of_base.T @ of_base

    def _base_covariance_m2(self, information: Floats) -> Floats:
        """(R_b⁻¹ + A)⁻¹ = D (I + D A D)⁻¹ D with D² = R_b, which also holds for a base without noise."""
        scales = np.outer(self._base_sigmas_m, self._base_sigmas_m)
        return scales * np.linalg.inv(np.eye(len(scales)) + scales * information)

    def _differences(self, user: int, with_phase: bool) -> _Differences:
        bands = len(self._wavelengths_m)
        blocks = 2 * bands if with_phase else bands
        one_band = double_differences(self._sky, self._seen_by[user])
        of_base = np.kron(np.eye(blocks, 2 * bands), one_band).astype(np.float64)
        design = np.tile(one_band @ self._sky.design()[:, :3], (blocks, 1))
        return _Differences(of_base, design, of_base * self._user_sigmas_m[user] ** 2 @ of_base.T)

    def _sigmas_m(self, observer: Observer, who: str, zero_allowed: bool = False) -> Floats:
        kinds = (("code_sigma_m", observer.code_sigma_m), ("phase_sigma_m", observer.phase_sigma_m))
        sigmas_m = [
            checked_sigmas_m(values, len(self._sky), f"{name} of {who}", zero_allowed=zero_allowed)
            for name, values in kinds
        ]
        return np.repeat(sigmas_m, len(self._wavelengths_m), axis=0).ravel()

    def _seen(self, observer: Observer, who: str) -> Ints:
        everything = np.arange(len(self._sky))
        if observer.satellites is None:
            return everything
        satellites = np.asarray(observer.satellites)
        if satellites.dtype == np.bool_ or not np.isin(satellites, everything).all():
            raise InputError(f"the satellites of {who} must be places in the sky, from 0 to {len(self._sky) - 1}")
        return satellites.astype(np.int64)


def double_differences(sky: Sky, satellites: Ints) -> Floats:
    """Δ: each of `satellites` less the first of its system, as rows over the whole sky."""
    identity = np.eye(len(sky))
    groups = [satellites[clock > 0] for clock in sky.design(satellites)[:, 3:].T]
    return np.vstack([identity[:0], *(identity[group[1:]] - identity[group[0]] for group in groups)])


def _uses_phase(regime: Regime) -> bool:
    if regime not in get_args(Regime):
        raise InputError(f"a regime is one of {', '.join(get_args(Regime))}, not {regime!r}")
    return regime == "fixed"
