"""Bounds for any visibility and noise, in time linear in the number of users.

Double differences d = Δ (G x + S n + e) are formed for each user, so that clocks drop out. With W their weights under
the user's own noise, a user tells M = SᵀΔᵀ (W − W G (GᵀWG)⁻¹ GᵀW) Δ S about the base's noise n. A user's bound is
that of a lone user whose base has the covariance (R_b⁻¹ + Σ M)⁻¹, summed over the others.

Away from the base, or later than it, users also share the atmosphere and the base's age. Those enter as further entries
of n, with unit variance, and further columns of S, from `loadings`. Time then grows with the cube of the number of
different places, and still linearly with the users.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from cognss.pipeline.arrays import Floats, Ints, Vector3
from cognss.pipeline.bounds.loadings import Loadings
from cognss.pipeline.bounds.sky import Sky, checked_sigmas_m, require_solvable
from cognss.pipeline.bounds.two_clusters import MOST_DENSE_USERS, MOST_USERS
from cognss.pipeline.notices import InputError
from cognss.pipeline.signals import L1_HZ, LIGHT_M_S

Regime = Literal["dgnss", "float", "fixed"]
L1_WAVELENGTH_M = LIGHT_M_S / L1_HZ
FARTHEST_M, OLDEST_S, MOST_ACTIVITY = 1e6, 86_400.0, 100.0
"""Far past where the model of the shared errors holds; they only catch mistakes of units."""


@dataclass(frozen=True)
class Observer:
    """The base or a user in a `NetworkBound`, whose sky has n satellites."""

    code_sigma_m: ArrayLike
    """The standard deviation of its code in metres: one number, or shape (n,)."""
    phase_sigma_m: ArrayLike = 0.003
    """The standard deviation of its carrier phase in metres: one number, or shape (n,)."""
    satellites: Sequence[int] | Ints | None = None
    """The indices in the sky of those that it sees, or `None` for all. A user uses only those that the base sees."""
    surveyed: bool = False
    """True if its position is known."""
    count: int = 1
    """The number of users that are exactly like this one."""
    offset_enu_m: Vector3 = (0.0, 0.0, 0.0)
    """East, north and up from the base, in metres. It sets the atmosphere's errors; the sky stays the base's."""
    age_s: float = 0.0
    """How long after the base it measures, in seconds."""
    bands: int | None = None
    """It tracks the first so many wavelengths, or all with `None`. A user uses only those that the base tracks."""
    fixed: bool = False
    """True if its integer ambiguities are known, so that its phases aid the other users in every regime."""


class _Differences(NamedTuple):
    """One user's double differences: code on every band, then phase on every band if it is used."""

    of_shared: Floats
    """Δ S."""
    design: Floats
    covariance_m2: Floats
    """From the user's own noise."""


class NetworkBound:
    """Cramér-Rao bounds of one epoch, for users with any visibility, noise and distance from the base.

    A regime is `"dgnss"`, `"float"` or `"fixed"`. One epoch's float ambiguities absorb its phases, so the float bound
    on positions equals that of DGNSS.

    Args:
        sky: The directions to the satellites.
        base: The base. It can have no offset and no age.
        users: The users. The methods name one by its index here, counted from 0.
        wavelengths_m: The wavelength of each band, in metres. Each band has its own noise and clocks.
        ionosphere_activity: A factor on the ionosphere's errors of a quiet day. 3 is a rough day.

    Raises:
        InputError: A number is out of range, or an array has the wrong shape.
    """

    def __init__(
        self,
        sky: Sky,
        base: Observer,
        users: Sequence[Observer],
        wavelengths_m: Sequence[float] = (L1_WAVELENGTH_M,),
        *,
        ionosphere_activity: float = 1.0,
    ) -> None:
        if not len(wavelengths_m) or not all(0 < wavelength_m < np.inf for wavelength_m in wavelengths_m):
            raise InputError("give one positive wavelength in metres for each band")
        if not all(1 <= user.count <= MOST_USERS for user in users):
            raise InputError(f"a user's count must be from 1 to {MOST_USERS:,}")
        self._sky, self._users, self._wavelengths_m = sky, tuple(users), tuple(wavelengths_m)
        base_sigmas_m = self._sigmas_m(base, "the base", zero_allowed=True)
        tracked = self._seen(base, "the base")
        self._seen_by = [np.intersect1d(self._seen(user, f"user {at}"), tracked) for at, user in enumerate(users)]
        self._user_sigmas_m = [self._sigmas_m(user, f"user {at}") for at, user in enumerate(users)]
        base_bands = self._bands_of(base, "the base")
        self._bands = [min(self._bands_of(user, f"user {at}"), base_bands) for at, user in enumerate(users)]
        self._loadings = _loadings(sky, base, users, wavelengths_m, ionosphere_activity)
        self._shared_sigmas = np.concatenate([base_sigmas_m, np.ones(self._loadings.size)])
        self._totals: dict[bool, Floats] = {}
        self._last: tuple[tuple[int, bool], tuple[Floats, Floats]] | None = None

    def covariance(self, user: int, regime: Regime = "dgnss", others: Regime | None = None) -> Floats:
        """One user's block of the Cramér-Rao bound.

        Args:
            user: Its index among the users.
            regime: How this user is solved.
            others: How the other users are solved. `None` means the same way.

        Returns:
            Shape (3, 3), in east, north and up, in m². It is zero for a surveyed user.
        """
        with_phase, others_with_phase = _uses_phase(regime), _uses_phase(regime if others is None else others)
        if self._users[user].surveyed:
            return np.zeros((3, 3))
        design, covariance_m2 = self._given_others(user, others_with_phase)
        rows = len(design) if with_phase else len(design) // 2
        design, covariance_m2 = design[:rows], covariance_m2[:rows, :rows]
        return np.linalg.inv(design.T @ np.linalg.solve(covariance_m2, design))

    def ambiguity_covariance(self, user: int, others: Regime = "float") -> Floats:
        """The covariance of one user's float ambiguities, which `fix_probability` takes.

        Args:
            user: Its index among the users.
            others: How the other users are solved.

        Returns:
            Shape (m, m), in cycles², for its m double differences, band by band. Each system's first satellite is the
                reference satellite.
        """
        design, covariance_m2 = self._given_others(user, _uses_phase(others))
        codes = len(design) // 2
        # â λ = phase − G x̂ − (the part of the phase error that the code residuals predict), with x̂ from code.
        regression = np.linalg.solve(covariance_m2[:codes, :codes], covariance_m2[:codes, codes:]).T
        ambiguities_m2 = covariance_m2[codes:, codes:] - regression @ covariance_m2[:codes, codes:]
        if not self._users[user].surveyed:
            lever = design[codes:] - regression @ design[:codes]
            normal = design[:codes].T @ np.linalg.solve(covariance_m2[:codes, :codes], design[:codes])
            ambiguities_m2 += lever @ np.linalg.solve(normal, lever.T)
        wavelengths_m = np.repeat(self._wavelengths_m[: self._bands[user]], codes // self._bands[user])
        in_cycles2: Floats = (ambiguities_m2 + ambiguities_m2.T) / 2 / np.outer(wavelengths_m, wavelengths_m)
        return in_cycles2

    def fisher(self, regime: Regime = "dgnss") -> Floats:
        """The Fisher information of all positions, with clocks and ambiguities eliminated, for up to 1,000 users.

        Args:
            regime: How the users are solved.

        Returns:
            Shape (3k, 3k), in 1/m²: east, north and up of each of the k users that are not surveyed, in order.
        """
        if sum(user.count for user in self._users) > MOST_DENSE_USERS:
            raise InputError(f"a dense Fisher matrix is limited to {MOST_DENSE_USERS:,} users; `covariance` is not")
        about_shared = np.zeros((len(self._shared_sigmas),) * 2)
        own: list[Floats] = []
        links: list[Floats] = []
        for at, user in enumerate(self._users):
            of_shared, design, covariance_m2 = self._differences(at, _uses_phase(regime) or user.fixed)
            weighted = np.linalg.solve(covariance_m2, of_shared)
            about_shared += user.count * of_shared.T @ weighted
            if not user.surveyed:
                own += [design.T @ np.linalg.solve(covariance_m2, design)] * user.count
                links += [design.T @ weighted] * user.count
        if not own:
            return np.empty((0, 0))
        link = np.vstack(links)
        information: Floats = block_diag(*own) - self._shared_covariance(about_shared, link)
        return information

    def _given_others(self, user: int, others_with_phase: bool) -> tuple[Floats, Floats]:
        """The design and the covariance of the user's code and phase differences, after all that the others tell."""
        if self._last and self._last[0] == (user, others_with_phase):
            return self._last[1]
        if not self._users[user].surveyed:
            require_solvable(self._sky.design(self._seen_by[user]), f"user {user}")
        if others_with_phase not in self._totals:
            told = (each.count * self._told(at, others_with_phase) for at, each in enumerate(self._users))
            self._totals[others_with_phase] = sum(told, np.zeros((len(self._shared_sigmas),) * 2))
        information = self._totals[others_with_phase] - self._told(user, others_with_phase)
        of_shared, design, covariance_m2 = self._differences(user, True)
        given = design, covariance_m2 + self._shared_covariance(information, of_shared)
        self._last = (user, others_with_phase), given
        return given

    def _told(self, user: int, with_phase: bool) -> Floats:
        """M. A user that cannot be solved itself still tells what its position cannot explain."""
        of_shared, design, covariance_m2 = self._differences(user, with_phase or self._users[user].fixed)
        whitened = np.linalg.solve(np.linalg.cholesky(covariance_m2), np.hstack([design, of_shared]))
        design, of_shared = whitened[:, :3], whitened[:, 3:]
        if not self._users[user].surveyed and len(design):
            of_shared = of_shared - design @ np.linalg.lstsq(design, of_shared, rcond=1e-10)[0]
        return of_shared.T @ of_shared

    def _shared_covariance(self, information: Floats, link: Floats) -> Floats:
        """L (R_b⁻¹ + A)⁻¹ Lᵀ = L D (I + D A D)⁻¹ D Lᵀ with D² = R_b, which also holds for a base without noise."""
        sigmas = self._shared_sigmas
        scaled, normal = link * sigmas, sigmas[:, None] * information * sigmas
        normal[np.diag_indices_from(normal)] += 1
        covariance: Floats = scaled @ np.linalg.solve(normal, scaled.T)
        return covariance

    def _differences(self, user: int, with_phase: bool) -> _Differences:
        bands = len(self._wavelengths_m)
        blocks = [kind * bands + band for kind in range(1 + with_phase) for band in range(self._bands[user])]
        one_band = double_differences(self._sky, self._seen_by[user])
        differences = np.kron(np.eye(2 * bands)[blocks], one_band).astype(np.float64)
        design = np.tile(one_band @ self._sky.design()[:, :3], (len(blocks), 1))
        of_shared = np.hstack([differences, self._loadings.of(user, differences)])
        return _Differences(of_shared, design, differences * self._user_sigmas_m[user] ** 2 @ differences.T)

    def _bands_of(self, observer: Observer, who: str) -> int:
        most = len(self._wavelengths_m)
        if observer.bands is not None and observer.bands not in range(1, most + 1):
            raise InputError(f"the bands of {who} must be from 1 to {most}, as many as there are wavelengths")
        return int(observer.bands or most)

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


def _loadings(
    sky: Sky, base: Observer, users: Sequence[Observer], wavelengths_m: Sequence[float], ionosphere_activity: float
) -> Loadings:
    if np.any(base.offset_enu_m) or base.age_s:
        raise InputError("offsets and ages are counted from the base, so it can have none itself")
    if not 0 <= ionosphere_activity <= MOST_ACTIVITY:
        raise InputError(f"ionosphere_activity must be from 0 to {MOST_ACTIVITY:g}, where 1 is a quiet day")
    for at, user in enumerate(users):
        if np.shape(user.offset_enu_m) != (3,) or not hypot(*user.offset_enu_m) <= FARTHEST_M:
            raise InputError(f"the offset of user {at} must be metres east, north and up, within {FARTHEST_M:,.0f} m")
        if not abs(user.age_s) <= OLDEST_S:
            raise InputError(f"the age of user {at} must be in seconds, and at most {OLDEST_S:,.0f}")
    offsets_m = np.array([user.offset_enu_m for user in users], float).reshape(-1, 3)
    ages_s = np.array([user.age_s for user in users], float)
    bands_over_l1 = [wavelength_m / L1_WAVELENGTH_M for wavelength_m in wavelengths_m]
    return Loadings(sky.elevation_deg, bands_over_l1, offsets_m, ages_s, ionosphere_activity)


def double_differences(sky: Sky, satellites: Ints) -> Floats:
    """Δ: each of `satellites` less the first of its system, as rows over the whole sky."""
    identity = np.eye(len(sky))
    groups = [satellites[clock > 0] for clock in sky.design(satellites)[:, 3:].T]
    return np.vstack([identity[:0], *(identity[group[1:]] - identity[group[0]] for group in groups)])


def _uses_phase(regime: Regime) -> bool:
    if regime not in get_args(Regime):
        raise InputError(f"a regime is one of {', '.join(get_args(Regime))}, not {regime!r}")
    return regime == "fixed"
