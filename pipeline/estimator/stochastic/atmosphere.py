"""How large the errors of `shared_errors` are today, as the residuals of fixed users show it."""

from collections.abc import Sequence
from math import exp, hypot, sqrt

import numpy as np

from cognss.pipeline import shared_errors
from cognss.pipeline.arrays import Bools, Floats, Ints, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.adjustment.least_squares import Fit, block_precision, weighted_residuals
from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.rows import (
    AGE,
    DRIFT,
    ERROR_SIZES,
    GRADIENT,
    IONOSPHERE,
    SLANT,
    TROPOSPHERE,
    range_variance_m2,
)
from cognss.pipeline.estimator.stochastic.variance_components import (
    COMPONENT_SIZE,
    FACTOR,
    FREEDOM,
    LARGEST_SQUARE,
    LEAST_FACTOR,
    MEAN,
    renewal,
    update_component,
)
from cognss.pipeline.estimator.tracks import PHASE
from cognss.pipeline.gpstime import SECOND_NS

ATMOSPHERE_TIME_S = 600.0
"""How long a delay lasts: about half the period of a medium-scale travelling disturbance."""
DRIFT_ERROR_M_S = 0.0001
"""Of the reference's drift, as a few minutes of its wander leave it."""
STORMY_FACTOR = 4.0
"""On the ionosphere's variance: 2 ppm, which middle latitudes seldom reach on a quiet day."""
STORMIEST_FACTOR = 40.0
"""6 ppm. Only measurements can show more."""
CALMEST_FACTOR, WILDEST_FACTOR = 0.09, 400.0
"""The range of what is expected: 0.3 ppm, the least that any recording shows, to 20 ppm."""
LARGEST_RANGE_FACTOR = 50.0
"""1 ppm, as in a thunderstorm. More is a bad orbit or a wrong integer, which must show as an outlier."""
LEAST_OF_EXPECTED = 0.1
"""A fixed user with one band hardly sees the ionosphere, and must not talk a storm down. San Francisco shows 0.2."""

# The components. The last is the error in a satellite's range: orbit, uneven troposphere and ageing.
BY_SATELLITE, IN_COMMON, OF_RANGE = range(3)
_LASTING_S = (ATMOSPHERE_TIME_S / 3, 20.0, 60.0)
_CONFIDENCES = np.array([0.5, 0.3, 0.5])
"""Small, since the atmosphere varies tenfold from day to day. These and the times are tuned on the recordings."""


class _Model:
    def __init__(self) -> None:
        self.components = np.zeros((3, COMPONENT_SIZE))
        self.components[:, FACTOR] = 1.0
        self.changed_ns = self.faded_ns = 0
        self.expected = 1.0
        """The ionosphere's factor before anything is learnt."""
        self.raised = np.full(3, LEAST_FACTOR)
        """The least factors, until a fixed user shows better."""

    def settle(self) -> None:
        """Shrink what was learnt towards what is expected."""
        components, expected = self.components, np.array([self.expected, self.expected, 1.0])
        components[OF_RANGE, MEAN] = min(components[OF_RANGE, MEAN], LARGEST_RANGE_FACTOR)
        freedom = components[:, FREEDOM]
        learnt = (_CONFIDENCES * expected + freedom * components[:, MEAN]) / (_CONFIDENCES + freedom)
        components[:, FACTOR] = np.maximum(learnt, np.maximum(LEAST_OF_EXPECTED * expected, self.raised))


class Atmosphere:
    """One model for the whole site if it is `shared`, and else one for each user."""

    def __init__(self, fleet: Fleet, shared: bool) -> None:
        self._site, self._own = _Model() if shared else None, fleet.objects(_Model)

    def forget(self) -> None:
        self._site = self._site and _Model()

    def factors(self, slots: Ints) -> Floats:
        """Slots × 3, on the variances."""
        if self._site:
            return self._site.components[:, FACTOR] * np.ones((len(slots), 1))
        return np.array([self._own[slot].components[:, FACTOR] for slot in slots.tolist()]).reshape(-1, 3)

    def are_stormy(self, slots: Ints) -> Bools:
        return self.factors(slots)[:, BY_SATELLITE] > STORMY_FACTOR

    def expect(self, slots: Sequence[int], factor: float, time_ns: int) -> bool:
        """Take in the ionosphere's factor as the reference shows it. Returns whether one in force has doubled."""
        factor, doubled = min(max(factor, CALMEST_FACTOR), WILDEST_FACTOR), False
        for model in [self._site] if self._site else [self._own[slot] for slot in slots]:
            if factor != model.expected or time_ns - model.faded_ns > ATMOSPHERE_TIME_S / 10 * SECOND_NS:
                unlearnt_s = (time_ns - max(model.changed_ns, model.faded_ns)) / SECOND_NS
                model.components[:, FREEDOM] *= exp(-max(unlearnt_s, 0.0) / ATMOSPHERE_TIME_S)
                before, model.expected, model.faded_ns = model.components[BY_SATELLITE, FACTOR], factor, time_ns
                model.settle()
                doubled |= model.components[BY_SATELLITE, FACTOR] > 2 * before
        return doubled

    def learn(self, slot: int, fixed: Sequence[Adjustment], time_ns: int, interval_s: float) -> None:
        """From users of one model and one epoch, each solved alone. They must not be neighbours."""
        model = self._site or self._own[slot]
        interval_s = min(interval_s, (time_ns - model.changed_ns) / SECOND_NS)
        if interval_s > 0:
            sums = np.asarray(sum(_variance_sums(each.rows, each.fit_alone, each.errors) for each in fixed))
            _update(model.components, sums, interval_s)
            model.changed_ns, model.raised = time_ns, np.where(sums[:, 1] > 0, LEAST_FACTOR, model.raised)
            model.settle()

    def expect_rougher(self, slot: int, factor: float, time_ns: int, settled_s: float) -> bool:
        """Raise the ionosphere's variance by a factor, unless something was learnt or changed within `settled_s`."""
        model = self._site or self._own[slot]
        if time_ns - model.changed_ns < settled_s * SECOND_NS or model.components[0, FACTOR] >= STORMIEST_FACTOR:
            return False
        model.changed_ns, model.raised[:OF_RANGE] = time_ns, model.components[:OF_RANGE, FACTOR] * factor
        model.settle()
        return True


@compiled
def error_sizes(offsets: Floats, factors: Floats, negligible_m: float) -> Floats:
    """Users × ERROR_SIZES, for `offsets` of east, north, up in metres and age in seconds, users × 4.

    Errors under `negligible_m` are left out. That keeps the weights diagonal, which is faster.
    """
    sizes = np.zeros((len(offsets), ERROR_SIZES))
    for r in range(len(offsets)):
        east_m, north_m, up_m, age_s = offsets[r, 0], offsets[r, 1], offsets[r, 2], abs(offsets[r, 3])
        scale, size = sqrt(shared_errors.structure(sqrt(east_m**2 + north_m**2 + up_m**2))), sizes[r]
        size[IONOSPHERE] = shared_errors.IONOSPHERE_M * scale * sqrt(factors[r, BY_SATELLITE])
        size[GRADIENT] = shared_errors.GRADIENT_M * scale * sqrt(factors[r, IN_COMMON])
        size[SLANT] = shared_errors.SLANT_M * scale * sqrt(factors[r, OF_RANGE])
        size[TROPOSPHERE] = hypot(shared_errors.TROPOSPHERE_M * scale, shared_errors.TROPOSPHERE_PER_HEIGHT * up_m)
        for error in (int(IONOSPHERE), int(GRADIENT), int(SLANT)):
            size[error] *= size[error] > negligible_m
        size[TROPOSPHERE] *= 10 * size[TROPOSPHERE] > negligible_m  # A low satellite has ten times the zenith's.
        if shared_errors.WANDER_M2_S * age_s * factors[r, OF_RANGE] > negligible_m**2:
            size[AGE], size[DRIFT] = factors[r, OF_RANGE] * age_s, sqrt(factors[r, OF_RANGE]) * DRIFT_ERROR_M_S * age_s
    return sizes


@compiled
def _variance_sums(rows: Records, fit: Fit, errors: Floats) -> Floats:
    """For each component, Σ (pᵀ M y)² and Σ pᵀ M p over the patterns p in which it shows."""
    sums, pattern, residuals = np.zeros((3, 2)), np.empty(len(rows)), weighted_residuals(fit, fit.values_m)[0]
    for component in (int(BY_SATELLITE), int(OF_RANGE)):
        for block in range(len(fit.weights.edges) - 1):
            score = 0.0
            for i in range(fit.weights.edges[block], fit.weights.edges[block + 1]):
                row, pattern[i] = rows[i], errors[IONOSPHERE] * rows[i].ionosphere
                if component == OF_RANGE:
                    pattern[i] = sqrt(range_variance_m2(row.wet_mapping, row.wander_m2_s, errors))
                pattern[i] *= row.kind == PHASE and not row.floating
                score += pattern[i] * residuals[i]
            variance = block_precision(fit, block, pattern)
            if variance > 1e-3:
                sums[component, 0] += min(score**2, LARGEST_SQUARE * variance)
                sums[component, 1] += variance
    score = variance = 0.0
    for i in range(len(rows)):
        pattern[i] = errors[GRADIENT] * rows[i].ionosphere
    weighted = weighted_residuals(fit, pattern)[0]
    for i in range(len(rows)):
        score, variance = score + pattern[i] * residuals[i], variance + pattern[i] * weighted[i]
    if variance > 1e-3:
        # Two antennas differ between bands much as a small gradient does, so only half of what shows is believed.
        sums[IN_COMMON, 0], sums[IN_COMMON, 1] = min(score**2 / 4, 100 * variance), variance
    return sums


@compiled
def _update(components: Floats, sums: Floats, interval_s: float) -> None:
    kept = exp(-min(interval_s, 30.0) / ATMOSPHERE_TIME_S)
    for at in range(3):
        if sums[at, 1] > 0:
            independent = renewal(interval_s, 1.0, _LASTING_S[at])
            update_component(
                components[at], sums[at, 0] / sums[at, 1], sums[at, 1], independent, kept, _CONFIDENCES[at]
            )
