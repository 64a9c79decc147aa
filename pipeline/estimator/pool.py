"""The one small system that users share: what they say, together, about the base's noise n.

Λ = R_b⁻¹ + Σ Sᵀ M S          n̂ = Λ⁻¹ Σ Sᵀ M y
"""

from math import sqrt

import numpy as np

from pipeline.arrays import Floats, Records
from pipeline.compiled import compiled
from pipeline.estimator.adjustment import Fit, block_end, weighted_residuals

Trust = tuple[float, float]
"""The share, from 0 to 1, of a user's code and phase information that enters the pool."""

FULL_TRUST: Trust = (1.0, 1.0)
_BATCH_LINES = 256


class Pool:
    """Call `solve` after the last `add` or `remove`, and before reading `noise_m` and `covariance_m2`."""

    def __init__(self, base_variances_m2: Floats) -> None:
        slots = len(base_variances_m2)
        self.base_variances_m2 = base_variances_m2
        self.noise_m = np.zeros(slots)
        self.covariance_m2 = np.diag(base_variances_m2)
        self._information = np.zeros((slots, slots))
        self._evidence = np.zeros(slots)
        # The low-rank parts Bᵀ B of many users are summed in one matrix product.
        self._batch = np.empty((0, slots))
        self._batched = 0
        self._unseen_m2: Floats | None = None

    def add(self, rows: Records, fit: Fit, trust: Trust = FULL_TRUST) -> None:
        if self._batched + len(fit.lower) > len(self._batch):
            self._flush()
            self._batch = np.zeros((max(_BATCH_LINES, len(fit.lower)), len(self._evidence)))
        _enter(rows, fit, *trust, 1.0, self._information, self._evidence, self._batch, self._batched)
        self._batched += len(fit.lower)

    def remove(self, rows: Records, fit: Fit, trust: Trust = FULL_TRUST) -> None:
        """Take back an `add` with the same arguments."""
        lines = np.zeros((len(fit.lower), len(self._evidence)))
        _enter(rows, fit, *trust, -1.0, self._information, self._evidence, lines, 0)
        self._information += lines.T @ lines

    def widen(self, base_variances_m2: Floats) -> None:
        """Make room for the slots that newcomers use; the earlier ones come first and stay as they are."""
        self._flush()
        if more := len(base_variances_m2) - len(self._evidence):
            self.base_variances_m2 = np.append(self.base_variances_m2, base_variances_m2[-more:])
            self._information, self._evidence = np.pad(self._information, (0, more)), np.pad(self._evidence, (0, more))

    def solve(self) -> None:
        """Λ⁻¹ = D (I + D A D)⁻¹ D with D² = R_b, which also holds for a base without noise."""
        self._flush()
        deviations_m = np.sqrt(self.base_variances_m2)
        scales = np.outer(deviations_m, deviations_m)
        system = scales * self._information
        system.flat[:: len(system) + 1] += 1.0
        self.covariance_m2 = scales * np.linalg.inv(system)
        self.noise_m, self._unseen_m2 = self.covariance_m2 @ self._evidence, None

    def remaining_m2(self, rows: Records) -> Floats:
        """The variance of each row's base noise if the rest of it were known: 1 / Λᵢᵢ."""
        prior_m2 = self.base_variances_m2[rows["slot"]]
        return prior_m2 / (1 + prior_m2 * self._information.diagonal()[rows["slot"]])

    def unseen_m2(self) -> Floats:
        """C R_b⁻¹ C: the part of C that is the base's own noise, not that of the users who measured it."""
        if self._unseen_m2 is None:
            self._unseen_m2 = self.covariance_m2 / np.maximum(self.base_variances_m2, 1e-30) @ self.covariance_m2
        return self._unseen_m2

    def _flush(self) -> None:
        if self._batched:
            lines = self._batch[: self._batched]
            self._information -= lines.T @ lines
        self._batch, self._batched = np.empty((0, len(self._evidence))), 0


@compiled
def _enter(
    rows: Records,
    fit: Fit,
    code_trust: float,
    phase_trust: float,
    sign: float,
    information: Floats,
    evidence: Floats,
    lines: Floats,
    first_line: int,
) -> None:
    """Sum up Sᵀ W S and Sᵀ M y, and lay B S into `lines`.

    Code and phase may be trusted differently because M hardly couples them: phase weighs 10,000 times more.
    """
    residuals, weights = weighted_residuals(rows, fit, fit.values_m), fit.weights
    scales = (sqrt(code_trust), sqrt(phase_trust))
    start = 0
    while start < len(rows):
        end = block_end(rows, start)
        for i in range(start, end):
            slot, scale = rows[i].slot, scales[rows[i].kind]
            evidence[slot] += sign * scale**2 * residuals[i]
            information[slot, slot] += sign * scale**2 * weights[0, i]
            for j in range(start, end):
                shared = weights[1, i] * weights[1, j] + weights[2, i] * weights[2, j]
                information[slot, rows[j].slot] -= sign * scale * scales[rows[j].kind] * shared
            for k in range(len(fit.whitened)):
                lines[first_line + k, slot] = scale * fit.whitened[k, i]
        start = end
