"""The errors that users share, at any place and age: simple kriging from the places of a pool.

The helpers' rows show an error only through its amplitudes a at the pool's places. With K the error's covariance
between those, and k(p) that between them and the place p, its expected amplitude there is

    â(p) = k(p)ᵀ K⁻¹ â

The reference's own noise is the same at every place.
"""

from collections.abc import Sequence

import numpy as np

from cognss.pipeline.arrays import Floats
from cognss.pipeline.estimator.adjustment.helpers import AbsentHelper
from cognss.pipeline.estimator.adjustment.users import Adjustments
from cognss.pipeline.estimator.corrections import Corrections
from cognss.pipeline.estimator.stochastic.places import error_covariances, error_patterns, error_roots
from cognss.pipeline.estimator.stochastic.pooling import ErrorModel, describe_absent, join_pool


class Field:
    """What `helpers` measured, against one epoch of the reference. It needs at least one."""

    def __init__(self, helpers: Sequence[AbsentHelper], corrections: Corrections, model: ErrorModel) -> None:
        absent, self._corrections, self._model = describe_absent(helpers, corrections, model), corrections, model
        self._adjustments, usable = Adjustments.of(absent.rows, absent.position_weights, absent.errors)
        self._usable = set(usable.tolist())
        self._solved: dict[int | None, tuple[Floats, list[Floats]]] = {}
        if not self._usable:
            return
        self._pool, self._places = join_pool(
            self._adjustments, usable, absent.offsets[usable], absent.trusts[usable], corrections, model
        )
        records, kinds = corrections.by_slot()
        self._entries = 2 * records + kinds
        """Of each slot, among all the reference's measurements. A signal that no helper has still shares the rest."""
        every = np.divmod(np.arange(2 * len(corrections.records)), 2)
        self._patterns_m = error_patterns(self._places, corrections.records, *every, model.factors[0])
        self._kriging = []
        for covariance, (root, left, negligible) in zip(
            error_covariances(self._places, model.factors[0]),
            error_roots(self._places, model.factors[0], model.negligible_m),
            strict=True,
        ):
            # The pool's own, shortened covariance turns its residuals into amplitudes.
            shortened = (root.T @ root + np.diag(left**2)) * bool(len(root))
            self._kriging.append(np.linalg.solve(covariance + negligible * np.eye(len(left)), shortened))

    def at(self, offset: Floats, without: int | None = None) -> Floats:
        """Records × 2, to be added to the reference's values. `without` is the number of a helper to leave out."""
        without = without if without in self._usable else None
        if not self._usable - {without}:
            return np.zeros((len(self._corrections.records), 2))
        if without not in self._solved:
            self._solved[without] = self._solve(without)
        errors_m, by_error_m = self._solved[without]
        covariances = error_covariances(np.vstack([offset, self._places]), self._model.factors[0])
        for covariance, by_place_m in zip(covariances, by_error_m, strict=True):
            errors_m = errors_m + covariance[0, 1:] @ by_place_m
        return errors_m.reshape(-1, 2)

    def _solve(self, without: int | None) -> tuple[Floats, list[Floats]]:
        """The reference's noise, and K⁻¹ â of each error as places × measurements."""
        if without is None:
            pulls = self._pool.pulls()
        else:
            with self._adjustments.left_out(np.array([without])):
                pulls = self._pool.pulls()
        noise_m = np.zeros(2 * len(self._corrections.records))
        noise_m[self._entries] = self._pool.base_variances_m2 * pulls.sum(axis=0)
        return noise_m, [
            kriging @ (pulls @ patterns_m[self._entries]) @ patterns_m.T
            for kriging, patterns_m in zip(self._kriging, self._patterns_m, strict=True)
        ]
