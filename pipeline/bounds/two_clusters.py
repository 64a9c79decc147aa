"""The paper's model of one aided user and N aiding users, in closed form."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cognss.pipeline.arrays import Floats
from cognss.pipeline.bounds.sky import Sky, checked_sigmas_m, require_solvable, rms_3d_m
from cognss.pipeline.notices import InputError

MOST_DENSE_USERS = 1_000
MOST_USERS = 10**9


class Benchmarks(NamedTuple):
    """The 3D RMS errors of the aided user at the five bounds of `TwoClusters`."""

    alone_m: float
    """Classical DGNSS, in metres."""
    cooperative_m: float
    """With the aiding users, in metres."""
    many_users_m: float
    """With infinitely many aiding users, in metres."""
    ideal_visibility_m: float
    """With aiding users at surveyed positions, in metres."""
    ideal_m: float
    """With a base that has no noise, in metres."""


class TwoClusters:
    """The paper's bounds for one aided user with a poor sky and N aiding users with an open sky, in closed form.

    Each covariance is the aided user's: shape (3, 3), in east, north and up, in m². With the noise of code, they bound
    cooperative DGNSS and float RTK. With (σ_code⁻² + σ_phase⁻²)^-½, which is nearly the noise of phase, they bound
    fixed RTK. J_c is the information in the satellites that all see, and J_o that in the other satellites.

    Args:
        sky: The n satellites that the base and the aiding users see.
        shared: The aided user sees the first so many of them.
        aiding: N, the number of aiding users.
        alpha: α, the base's variance over a user's variance.
        sigma_m: Every user's standard deviation in metres: one number, or shape (n,).

    Raises:
        InputError: The aided user has too few satellites or a singular geometry, or a number is out of range.
    """

    def __init__(self, sky: Sky, shared: int, aiding: int, alpha: float, sigma_m: ArrayLike = 1.0) -> None:
        if not 0 <= shared <= len(sky):
            raise InputError(f"the aided user cannot share {shared} satellites of a sky that has {len(sky)}")
        if not 0 <= aiding <= MOST_USERS:
            raise InputError(f"the number of aiding users must be from 0 to {MOST_USERS:,}, not {aiding}")
        if not 0 <= alpha <= 1e12:
            raise InputError(f"alpha is the base's variance over a user's, from 0 to 1e12, and cannot be {alpha:g}")
        require_solvable(sky.design(range(shared)), "the aided user")
        self.aiding, self.alpha = aiding, alpha
        whitened = sky.design() / checked_sigmas_m(sigma_m, len(sky), "sigma")[:, None]
        self.shared_information = whitened[:shared].T @ whitened[:shared]
        """J_c, of the position and the clocks."""
        self.exclusive_information = whitened[shared:].T @ whitened[shared:]
        """J_o, from the satellites that the aided user does not see."""
        self._own = np.flatnonzero(np.diag(self.shared_information))  # less the clocks of systems that it lacks
        self._ideal_m2 = np.linalg.inv(self.shared_information[np.ix_(self._own, self._own)])[:3, :3]
        self._open_sky_m2 = np.linalg.inv(self.shared_information + self.exclusive_information)[:3, :3]

    @property
    def betas(self) -> tuple[float, float, float, float, float, float]:
        """β₀ to β₅ of the paper."""
        alpha = self.alpha
        beta0 = 1 / (1 + alpha * self.aiding)
        beta1 = 1 / (1 + alpha * beta0)
        beta2 = -alpha * beta1 * beta0
        return beta0, beta1, beta2, alpha * beta2 * beta0, 1 - alpha * beta0, -alpha * beta0

    def fisher(self) -> Floats:
        """The Fisher information in the paper's β form, for up to 1,000 aiding users.

        Returns:
            A square matrix in 1/m². Each user has rows for east, north, up and its clocks, the aided user first.
        """
        if self.aiding > MOST_DENSE_USERS:
            raise InputError(f"a dense Fisher matrix is limited to {MOST_DENSE_USERS:,} users; the bounds are not")
        _, _, beta2, _, _, beta5 = self.betas
        size, identity = len(self.shared_information), np.eye(self.aiding + 1)
        fisher = np.kron(identity + beta2, self.shared_information).astype(np.float64)  # β₁ = 1 + β₂
        fisher[size:, size:] += np.kron(identity[1:, 1:] + beta5, self.exclusive_information)  # β₄ = 1 + β₅
        kept = np.concatenate([self._own, np.arange(size, len(fisher))])
        information: Floats = fisher[np.ix_(kept, kept)]
        return information

    def alone(self) -> Floats:
        """The covariance in classical DGNSS: (1 + α) J_c⁻¹."""
        return (1 + self.alpha) * self._ideal_m2

    def cooperative(self) -> Floats:
        """The covariance with the aiding users: J_c⁻¹ + α J⁻¹ + α β₀ (J_c⁻¹ − J⁻¹), where J = J_c + J_o."""
        return self.many_users() + self.alpha * self.betas[0] * (self._ideal_m2 - self._open_sky_m2)

    def many_users(self) -> Floats:
        """The covariance as N → ∞: J_c⁻¹ + α J⁻¹. Base noise that looks like a shift of all users remains."""
        bound_m2: Floats = self._ideal_m2 + self.alpha * self._open_sky_m2
        return bound_m2

    def ideal_visibility(self) -> Floats:
        """The covariance as J_o → ∞: J_c⁻¹ / β₁. Aiding users at surveyed positions give exactly this."""
        return self._ideal_m2 / self.betas[1]

    def ideal(self) -> Floats:
        """The covariance with a base that has no noise: J_c⁻¹."""
        return self._ideal_m2.astype(np.float64)

    def benchmarks(self) -> Benchmarks:
        """The 3D RMS errors of those five covariances, in metres."""
        covariances = self.alone(), self.cooperative(), self.many_users(), self.ideal_visibility(), self.ideal()
        return Benchmarks(*map(rms_3d_m, covariances))
