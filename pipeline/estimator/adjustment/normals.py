"""What the users at one place say about the errors that they share there: A = Σ Sᵀ M S and b = Σ Sᵀ M y."""

from math import sqrt

import numpy as np

from cognss.pipeline.arrays import Floats, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.adjustment.least_squares import Fit, block_of, weight_between, weighted_residuals
from cognss.pipeline.estimator.linalg import is_sparse

Trust = tuple[float, float]
"""The share, from 0 to 1, of a user's code and phase information that enters the pool."""

FULL_TRUST: Trust = (1.0, 1.0)
NO_TRUST: Trust = (0.0, 0.0)
_BATCH_LINES = 512
"""Enough for a matrix product to run at full speed."""


class NormalEquations:
    def __init__(self, slots: int) -> None:
        self._matrix, self._right = np.zeros((slots, slots)), np.zeros(slots)
        # The low-rank parts Bᵀ B of many users are summed in one matrix product, by sign.
        self._batches: dict[float, tuple[Floats, int]] = {}

    def add(self, rows: Records, fit: Fit, trust: Trust, sign: float) -> None:
        if not trust[0]:
            return
        lines, used = self._batches.get(sign) or (np.empty((_BATCH_LINES, len(self._right))), 0)
        if used + len(fit.lower) > len(lines):
            self._matrix -= sign * (lines[:used].T @ lines[:used])
            lines, used = lines if len(fit.lower) <= len(lines) else np.empty((len(fit.lower), lines.shape[1])), 0
        self._batches[sign] = lines, used + _enter(rows, fit, *trust, sign, self._matrix, self._right, lines[used:])

    def sums(self) -> tuple[Floats, Floats]:
        for sign, (lines, used) in self._batches.items():
            self._matrix -= sign * (lines[:used].T @ lines[:used])
        self._batches.clear()
        return self._matrix, self._right


@compiled
def _enter(
    rows: Records,
    fit: Fit,
    code_trust: float,
    phase_trust: float,
    sign: float,
    matrix: Floats,
    right: Floats,
    lines: Floats,
) -> int:
    """Sum up Sᵀ W S, Sᵀ M y and the sparse lines of B S. Lay the others into `lines`, and return their number.

    Code and phase may be trusted differently because M hardly couples them: phase weighs 10,000 times more.
    """
    residuals, block = weighted_residuals(fit, fit.values_m)[0], 0
    by_kind, scales, slots = (sqrt(code_trust), sqrt(phase_trust)), np.empty(len(rows)), np.empty(len(rows), np.uint64)
    for i in range(len(rows)):
        slots[i], scales[i] = rows[i].slot, by_kind[rows[i].kind]
    for i in range(len(rows)):
        right[slots[i]] += sign * scales[i] ** 2 * residuals[i]
        block, start, end = block_of(fit.blocks, block, i)
        for j in range(start, end):
            matrix[slots[i], slots[j]] += sign * scales[i] * scales[j] * weight_between(fit.weights, i, j)
    laid, used, values = 0, np.empty(len(rows), np.uint64), np.empty(len(rows))
    for k in range(len(fit.whitened)):
        if is_sparse(fit.whitened[k]):
            count = 0
            for i in range(len(rows)):
                used[count], values[count] = slots[i], scales[i] * fit.whitened[k, i]
                count += values[count] != 0
            for i in range(count):
                for j in range(count):
                    matrix[used[i], used[j]] -= sign * values[i] * values[j]
            continue
        for slot in range(lines.shape[1]):
            lines[laid, slot] = 0.0
        for i in range(len(rows)):
            lines[laid, slots[i]] = scales[i] * fit.whitened[k, i]
        laid += 1
    return laid
