"""One user's search at one epoch, in one compiled call: from its rows and float solution to validated integers."""

from math import inf, nan, sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import inner, threaded
from cognss.pipeline.estimator.ambiguities.decorrelation import Transformation
from cognss.pipeline.estimator.ambiguities.equivariant import Rivals
from cognss.pipeline.estimator.ambiguities.subsets import choose_integers
from cognss.pipeline.estimator.ambiguities.validation import Floating, Trial, whitened
from cognss.pipeline.estimator.linalg import dot
from cognss.pipeline.estimator.rows import clock_count
from cognss.pipeline.estimator.tracks import PHASE
from cognss.pipeline.signals import SATELLITE_COUNT

LASTING_BIAS = 0.5
"""The share of a phase's variance that no averaging removes. With none, `rosalia` loses 38 of its 333 fixes."""


class Attempt(NamedTuple):
    """See `Trial`."""

    ratio: float = nan
    success_rate: float = nan
    log_odds: float = 0.0
    misfit: float = nan
    subset: Ints | None = None
    """The ambiguities that passed, if any did."""
    integers: Floats | None = None
    rivals: Rivals | None = None

    def refused(self) -> "Attempt":
        return self._replace(subset=None, integers=None)


NO_ATTEMPT = Attempt()


class FloatSolution(NamedTuple):
    """The position's offset in metres, and then the float ambiguities in cycles."""

    values: Floats
    covariance: Floats
    remembered_shares: Floats
    """How much of what is known of each ambiguity is a memory's. Empty without one."""


class Demands(NamedTuple):
    """See `choose_integers` and `Floating`."""

    least: int
    doubt: float
    filtered: bool


def attempt_fix(
    rows: Records,
    noise_m2: Floats,
    ionosphere_m: float,
    solution: FloatSolution,
    demands: Demands,
    start: Transformation,
) -> tuple[Attempt, Transformation]:
    """`noise_m2` is by row, and `ionosphere_m` at the zenith. There must be enough fixable ambiguities.

    Also returns the next `start`.
    """
    passed, subset, integers, distances, scores, positions, transformation = _search(
        rows, noise_m2, ionosphere_m, *solution, *demands, *start
    )
    success_rate, log_determinant, log_odds, misfit = scores
    attempt = Attempt(success_rate=success_rate)
    if distances[1] < inf:
        ratio = min(distances[1] / max(distances[0], 1e-9), 999.9)
        rivals = Rivals(positions[:2], positions[2:], distances, len(subset), log_determinant)
        attempt = Attempt(ratio, success_rate, log_odds, misfit, subset, integers, rivals)
    return attempt if passed else attempt.refused(), Transformation(*transformation)


@threaded
def _search(
    rows: Records,
    noise_m2: Floats,
    ionosphere_m: float,
    values: Floats,
    covariance: Floats,
    shares: Floats,
    least: int,
    doubt: float,
    filtered: bool,
    names: Ints,
    forward: Floats,
    basis: Floats,
) -> tuple[bool, Ints, Floats, tuple[float, float], tuple[float, ...], Floats, tuple[Ints, Floats, Floats]]:
    """Only plain tuples cross to Python, since named ones take microseconds each."""
    size = len(values) - 3
    floats, arcs, earlier, count = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size), 0
    by_channel, own = np.empty(size, np.bool_), np.empty((size, size))
    for i in range(len(rows)):
        row = rows[i]
        if row.floating:
            floats[count], arcs[count], by_channel[count] = i, row.arc, row.by_channel
            earlier[count] = row.integer if row.confirmed else nan
            for j in range(size):
                own[count, j] = covariance[3 + count, 3 + j]
            count += 1
    _add_lasting_bias(rows, floats, noise_m2, shares, own)
    candidates = _best_first(rows, floats, noise_m2, ionosphere_m)
    floating = Floating(values[3:], own, arcs, earlier, by_channel, candidates, filtered)
    passed, trial, start = choose_integers(floating, least, doubt, Transformation(names, forward, basis))
    scores = trial.success_rate, trial.log_determinant, trial.log_odds, trial.misfit
    positions = _positions_given(trial, values, covariance)
    return passed, trial.subset, trial.integers[0], trial.distances, scores, positions, (start[0], start[1], start[2])


@inner
def _best_first(rows: Records, floats: Ints, noise_m2: Floats, ionosphere_m: float) -> Ints:
    """The fixable floats by their satellite's best phase: its bands go together, as one alone is hard to fix."""
    best_m2, order, count = np.empty(SATELLITE_COUNT), np.empty(len(floats), np.int64), 0
    for i in floats:
        best_m2[rows[i].satellite] = inf
    for i in floats:
        variance_m2 = noise_m2[i] + (ionosphere_m * rows[i].ionosphere) ** 2
        best_m2[rows[i].satellite] = min(best_m2[rows[i].satellite], variance_m2)
    for k in range(len(floats)):
        row, place = rows[floats[k]], count
        if row.fixable:
            while place > 0 and best_m2[rows[floats[order[place - 1]]].satellite] > best_m2[row.satellite]:
                order[place], place = order[place - 1], place - 1
            order[place], count = k, count + 1
    return order[:count]


@inner
def _add_lasting_bias(rows: Records, floats: Ints, noise_m2: Floats, shares: Floats, covariance: Floats) -> None:
    """A remembered ambiguity holds its phase's lasting error, and its pivot's, besides the integer."""
    pivot_weights = np.zeros(clock_count(rows))
    for i in range(len(rows)):
        if rows[i].kind == PHASE and not rows[i].floating:
            pivot_weights[rows[i].clock] += 1 / (noise_m2[i] + rows[i].excess_m2)
    for i in range(len(shares)):
        row = rows[floats[i]]
        covariance[i, i] += LASTING_BIAS * shares[i] * noise_m2[floats[i]] / row.wavelength_m**2
        for j in range(len(shares)):
            other = rows[floats[j]]
            if other.clock == row.clock:
                pivot_m2 = LASTING_BIAS * sqrt(shares[i] * shares[j]) / pivot_weights[row.clock]
                covariance[i, j] += pivot_m2 / (row.wavelength_m * other.wavelength_m)


@inner
def _positions_given(trial: Trial, values: Floats, covariance: Floats) -> Floats:
    """5 × 3: how far each of the trial's two vectors moves the position, and then its covariance given either."""
    subset, result = trial.subset, np.zeros((5, 3))
    if trial.distances[1] < inf:
        columns = np.empty((len(subset), 5))
        for i in range(len(subset)):
            for k in range(2):
                columns[i, k] = trial.integers[k, i] - values[3 + subset[i]]
            for axis in range(3):
                columns[i, 2 + axis] = covariance[3 + subset[i], axis]
        lines = whitened(trial, columns)
        for k in range(5):
            for axis in range(3):
                product = dot(lines[k], lines[2 + axis])
                result[k, axis] = product if k < 2 else covariance[k - 2, axis] - product
    return result
