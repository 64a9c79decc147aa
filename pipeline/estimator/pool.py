"""The one small system that users share: what they say, together, about the base's noise n.

Λ = R_b⁻¹ + Σ Sᵀ M S          n̂ = Λ⁻¹ Σ Sᵀ M y
"""

from math import sqrt

import numpy as np

from cognss.pipeline.arrays import Floats, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.adjustment import Fit, weighted_residuals
from cognss.pipeline.estimator.dense import solve_symmetric

Trust = tuple[float, float]
"""The share, from 0 to 1, of a user's code and phase information that enters the pool."""

FULL_TRUST: Trust = (1.0, 1.0)
_BATCH_LINES = 512
_TINY_M2 = 1e-30


class Pool:
    """Call `solve` after the last `add` or `remove`, and before reading `noise_m`, `covariance_m2` and `precisions`."""

    def __init__(self, base_variances_m2: Floats) -> None:
        slots = len(base_variances_m2)
        self.base_variances_m2 = base_variances_m2
        self.noise_m = np.zeros(slots)
        self.covariance_m2 = np.diag(base_variances_m2)
        self.precisions = np.zeros(slots)
        """The diagonal of Λ: how well each entry of n would be known if the rest were."""
        self._information = np.zeros((slots, slots))
        self._evidence = np.zeros(slots)
        self._unseen_m2: Floats | None = None
        # The low-rank parts Bᵀ B of many users are summed in one matrix product, by sign.
        self._batches: dict[float, tuple[Floats, int]] = {}

    def add(self, rows: Records, fit: Fit, trust: Trust = FULL_TRUST, sign: float = 1.0) -> None:
        if not trust[0]:
            return
        lines, used = self._batches.get(sign) or (np.empty((_BATCH_LINES, len(self._evidence))), 0)
        if used + len(fit.lower) > len(lines):
            self._information -= sign * (lines[:used].T @ lines[:used])
            lines, used = lines if len(fit.lower) <= len(lines) else np.empty((len(fit.lower), lines.shape[1])), 0
        _enter(rows, fit, *trust, sign, self._information, self._evidence, lines, used)
        self._batches[sign] = lines, used + len(fit.lower)

    def remove(self, rows: Records, fit: Fit, trust: Trust = FULL_TRUST) -> None:
        """Take back an `add` with the same arguments."""
        self.add(rows, fit, trust, -1.0)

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
        self.covariance_m2 = scales * solve_symmetric(system, deviations_m)[1]
        self.noise_m, self._unseen_m2 = self.covariance_m2 @ self._evidence, None
        self.precisions = system.diagonal() / np.maximum(self.base_variances_m2, _TINY_M2)

    def unseen_m2(self) -> Floats:
        """C R_b⁻¹ C: the part of C that is the base's own noise, not that of the users who measured it."""
        if self._unseen_m2 is None:
            self._unseen_m2 = self.covariance_m2 / np.maximum(self.base_variances_m2, _TINY_M2) @ self.covariance_m2
        return self._unseen_m2

    def _flush(self) -> None:
        for sign, (lines, used) in self._batches.items():
            self._information -= sign * (lines[:used].T @ lines[:used])
        self._batches.clear()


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
    residuals, weights, blocks = weighted_residuals(fit, fit.values_m)[0], fit.weights, fit.blocks
    by_kind, scales, slots = (sqrt(code_trust), sqrt(phase_trust)), np.empty(len(rows)), np.empty(len(rows), np.uint64)
    for i in range(len(rows)):
        slots[i], scales[i] = rows[i].slot, by_kind[rows[i].kind]
        evidence[slots[i]] += sign * scales[i] ** 2 * residuals[i]
        information[slots[i], slots[i]] += sign * scales[i] ** 2 * weights[0, i]
    for block in range(len(blocks) - 1):
        for i in range(blocks[block], blocks[block + 1]):
            for j in range(blocks[block], blocks[block + 1]):
                shared = weights[1, i] * weights[1, j] + weights[2, i] * weights[2, j]
                information[slots[i], slots[j]] -= sign * scales[i] * scales[j] * shared
    whitened = fit.whitened
    for k in range(len(whitened)):
        line = lines[first_line + k]
        for slot in range(len(line)):
            line[slot] = 0.0
        for i in range(len(rows)):
            line[slots[i]] = scales[i] * whitened[k, i]
