"""One user's ambiguities at one epoch: the float solution with its past, the search, and the final position."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records, whole
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.ambiguities.equivariant import weigh_rivals
from cognss.pipeline.estimator.ambiguities.validation import NO_ATTEMPT, Floating, choose_integers
from cognss.pipeline.estimator.filter.information import Normals, Update, recall
from cognss.pipeline.estimator.filter.lasting import Lasting, with_lasting_errors
from cognss.pipeline.estimator.filter.long_run import is_worthwhile
from cognss.pipeline.estimator.linalg import cholesky_in_place
from cognss.pipeline.estimator.rows import IONOSPHERE, ROW
from cognss.pipeline.estimator.tracks import PHASE
from cognss.pipeline.signals import SATELLITE_COUNT

LEAST_FIXED = 4
"""Double differences in a fix: one more than a position needs, so that a slip shows."""
WIDEST_FIX_M = 0.055
"""The 3D standard deviation past which a position is not called fixed. An error of 15 cm is then 2.7 σ."""
STORM_TAIL = 3.0
"""A stormy ionosphere is patchy, so a fix must stand one so many times as rough. Else `laos` has 13 fixes 16 cm off."""
USUAL_WEAKNESS, LOG_ODDS_PER_WEAKNESS, FILTERED_LOG_ODDS_PER_WEAKNESS = 0.25, 15.0, 20.0
"""Without the odds that these add, cold starts on the recording `rosalia` give five wrong fixes."""
TAIL_PER_WEAKNESS = 4.0
"""On the variance of a position from such codes alone. With none, the ellipsoids of `rosalia` hold 80%."""
LASTING_BIAS = 0.5
"""The share of a phase's variance that no averaging removes. With none, `rosalia` loses 38 of its 333 fixes."""


class Position(NamedTuple):
    offset_m: Floats
    """From the linearization point, in ECEF."""
    covariance_m2: Floats
    fixed: bool
    gain: float
    """This epoch's standard deviation alone over that together, given the same integers."""


class Resolution:
    """`memory` holds earlier epochs; with `at_rest` it holds the position too."""

    def __init__(
        self,
        adjustment: Adjustment,
        memory: Normals | None = None,
        at_rest: bool = False,
        lasting: Lasting | None = None,
    ) -> None:
        self.adjustment, self._memory, self.at_rest, self._lasting = adjustment, memory, at_rest, lasting
        self.attempt = NO_ATTEMPT
        self.update: Update | None = None
        """For the filter: the memory and this epoch's estimate as they were before any new integer was accepted."""
        self.released = False
        self.has_helper = False
        """A fixed user nearby has measured its ionosphere."""
        self._searched: tuple[Floats, Floats] | None = None
        self._update_is_final = False
        self._float: tuple[tuple[int, int], Floats, Floats, Update | None] | None = None

    @property
    def newly_fixed(self) -> bool:
        return self.attempt.subset is not None

    @property
    def _last_update(self) -> Update | None:
        """That behind the newest float solution."""
        return self._float[3] if self._float else None

    @property
    def has_fix(self) -> bool:
        return self.adjustment.phases.fixed >= LEAST_FIXED

    def release(self) -> None:
        """Give up all integers and the past, and do not search again at this epoch."""
        self.adjustment.release_integers()
        self.attempt, self.update, self._memory, self.released = self.attempt.refused(), None, None, True

    def fix_update(self) -> None:
        """Settle now what the filter will take in, so that integers which others accept later do not enter it."""
        if self._memory is not None and (self.adjustment.phases.floats or self.at_rest):
            self.float_solution()
            self._note_base_share()
        self._update_is_final = True

    def float_solution(self) -> tuple[Floats, Floats]:
        """Position offset and float ambiguities, with their covariance, from this epoch and the memory."""
        adjustment = self.adjustment
        if not self._float or self._float[0] != adjustment.version:
            (values, covariance), update = adjustment.position_and_floats(), None
            if self._memory is not None and np.isfinite(values[0]):
                update = Update(
                    recall(self._memory, adjustment.rows), values, covariance, bool(adjustment.phases.fixed)
                )
                values, covariance = update.combine()
                if not self._update_is_final:
                    self.update, rows = update, adjustment.rows
                    if not (self.has_helper or self.has_fix) and is_worthwhile(rows, adjustment.errors):
                        update.rows = whole(rows).copy().view(ROW)
            self._float = adjustment.version, values, covariance, update
        return self._float[1], self._float[2]

    def search(self) -> bool:
        """Search and validate, given the pool as it stands. `accept` then takes the integers in."""
        values, covariance = self.float_solution()
        if not np.isfinite(values[0]):
            return False
        adjustment, rows = self.adjustment, self.adjustment.rows
        floating, noise_m2 = rows["floating"], adjustment.noise_variances_m2()
        remembered = self._last_update.remembered_shares if self._last_update else None
        if remembered is not None:
            covariance = covariance.copy()
            _add_lasting_bias(rows, noise_m2, LASTING_BIAS * remembered, covariance)
        order = np.argsort(_variances_by_satellite_m2(rows, noise_m2, adjustment.errors), kind="stable")
        earlier = np.where(rows["confirmed"], rows["integer"], np.nan)[floating]
        candidates = order[rows["fixable"][floating][order]]
        by_channel = rows["by_channel"][floating]
        ambiguities = Floating(
            values[3:], covariance[3:, 3:], candidates, earlier, by_channel, self._memory is not None
        )
        doubt = _excess_weakness(rows) * (
            FILTERED_LOG_ODDS_PER_WEAKNESS if ambiguities.filtered else LOG_ODDS_PER_WEAKNESS
        )
        attempt = choose_integers(ambiguities, max(LEAST_FIXED - adjustment.phases.fixed, 1), doubt)
        # Integers that leave the position loose are easy to get wrong, and worth little.
        if attempt.subset is not None and _variance_given(covariance, attempt.subset + 3) > WIDEST_FIX_M**2:
            attempt = attempt.refused()
        self.attempt, self._searched = attempt, (values, covariance)
        return self.newly_fixed

    def accept(self) -> bool:
        subset, integers = self.attempt.subset, self.attempt.integers
        assert subset is not None and integers is not None
        self._note_base_share()
        if self.adjustment.take_integers(subset, integers):
            self._update_is_final = True
        else:
            self.attempt = self.attempt.refused()
        return self.newly_fixed

    def position(self, reference_m2: float = 0.0, stormy: bool = False) -> Position:
        """`reference_m2` is the 3D variance of the reference's position. It counts against a fix."""
        adjustment = self.adjustment
        offset_m, covariance_m2 = adjustment.position()
        gain = sqrt(adjustment.alone.variance_m2 / _trace(covariance_m2))
        fixed = self._is_fix(covariance_m2, reference_m2)
        if self._memory is not None and (self.at_rest or (adjustment.phases.floats and not (fixed and self.update))):
            values, covariance = self.float_solution()
            if np.isfinite(values[0]) and (self.at_rest or not fixed):
                offset_m, covariance_m2 = self._from_filter(values, covariance)
                fixed = self._is_fix(covariance_m2, reference_m2)
        if not (adjustment.phases.floats or adjustment.phases.fixed):
            covariance_m2 = covariance_m2 * (1 + TAIL_PER_WEAKNESS * _excess_weakness(adjustment.rows))
        elif stormy and self.has_fix and not self.has_helper:
            patchy_m2 = covariance_m2 * (1 + (STORM_TAIL**2 - 1) * adjustment.ionosphere_share())
            if not self._is_fix(patchy_m2, reference_m2):
                covariance_m2, fixed = patchy_m2, False
        self._note_base_share()
        return Position(offset_m, covariance_m2, fixed, gain)

    def _from_filter(self, values: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        update, rivals, covariance_m2 = self._last_update, self.attempt.rivals, covariance[:3, :3].copy()
        if update and update.pinned and not self.at_rest:
            return values[:3], covariance_m2 + LASTING_BIAS * (update.position_m2 - covariance_m2)
        if not (self._lasting and update):
            return values[:3], covariance_m2
        if update.remembered_shares is not None:
            covariance_m2 = with_lasting_errors(covariance_m2, update.position_m2, self._lasting, self.adjustment.rows)
        if rivals and self._searched:
            return weigh_rivals(*self._searched, covariance_m2, rivals)
        return values[:3], covariance_m2

    def _is_fix(self, covariance_m2: Floats, reference_m2: float) -> bool:
        return self.has_fix and _trace(covariance_m2) + reference_m2 <= WIDEST_FIX_M**2

    def _note_base_share(self) -> None:
        if self.update and not self._update_is_final:
            self.update.base_share = self.adjustment.base_noise_m2() / self.update.position_variance_m2


def _trace(covariance_m2: Floats) -> float:
    return float(covariance_m2.item(0) + covariance_m2.item(4) + covariance_m2.item(8))


@compiled
def _variances_by_satellite_m2(rows: Records, noise_m2: Floats, errors: Floats) -> Floats:
    """For each float, that of its satellite's best. Bands are left out together, since one alone is hard to fix."""
    best_m2, satellites, count = np.full(SATELLITE_COUNT, np.inf), np.empty(len(rows), np.int64), 0
    for i in range(len(rows)):
        row = rows[i]
        if row.floating:
            variance_m2 = noise_m2[i] + (errors[IONOSPHERE] * row.ionosphere) ** 2
            best_m2[row.satellite], satellites[count] = min(best_m2[row.satellite], variance_m2), row.satellite
            count += 1
    variances_m2 = np.empty(count)
    for k in range(count):
        variances_m2[k] = best_m2[satellites[k]]
    return variances_m2


@compiled
def _excess_weakness(rows: Records) -> float:
    """Weak signals' codes have long tails, which no variance describes."""
    weakness = codes = 0.0
    for row in rows:
        if row.kind != PHASE:
            weakness, codes = weakness + row.weakness, codes + 1
    return max(weakness / codes - USUAL_WEAKNESS, 0.0)


@compiled
def _variance_given(covariance: Floats, known: Ints) -> float:
    """The 3D variance of the position if the `known` unknowns were: the last lines of a Cholesky factor."""
    size = len(known) + 3
    factor = np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            row, column = known[i] if i < size - 3 else size - 1 - i, known[j] if j < size - 3 else size - 1 - j
            factor[i, j] = covariance[row, column]
    if not cholesky_in_place(factor):
        return np.inf
    variance = 0.0
    for i in range(size - 3, size):
        for j in range(size - 3, i + 1):
            variance += factor[i, j] ** 2
    return variance


@compiled
def _add_lasting_bias(rows: Records, noise_m2: Floats, shares: Floats, covariance: Floats) -> None:
    """A remembered ambiguity holds its phase's lasting error, and its pivot's, besides the integer."""
    pivot_weights, floats = np.zeros(2 * len(rows)), np.empty(len(shares), np.int64)
    count = 0
    for i in range(len(rows)):
        row = rows[i]
        if row.floating:
            floats[count] = i
            count += 1
        elif row.kind == PHASE:
            pivot_weights[row.clock] += 1 / (noise_m2[i] + row.excess_m2)
    for i in range(count):
        row = rows[floats[i]]
        covariance[3 + i, 3 + i] += shares[i] * noise_m2[floats[i]] / row.wavelength_m**2
        for j in range(count):
            other = rows[floats[j]]
            if other.clock == row.clock:
                pivot_m2 = sqrt(shares[i] * shares[j]) / pivot_weights[row.clock]
                covariance[3 + i, 3 + j] += pivot_m2 / (row.wavelength_m * other.wavelength_m)
