"""One user's float ambiguities at one epoch: their solution with its past, the search, and the position they give."""

from dataclasses import dataclass
from math import isfinite

import numpy as np

from cognss.pipeline.arrays import Floats, copy_of
from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.ambiguities.attempt import LASTING_BIAS, NO_ATTEMPT, Demands, FloatSolution, attempt_fix
from cognss.pipeline.estimator.ambiguities.decorrelation import NO_TRANSFORMATION, Transformation
from cognss.pipeline.estimator.ambiguities.equivariant import weigh_rivals
from cognss.pipeline.estimator.filter.information import Normals, Update
from cognss.pipeline.estimator.filter.lasting import Lasting, with_lasting_errors
from cognss.pipeline.estimator.filter.long_run import is_worthwhile
from cognss.pipeline.estimator.rows import IONOSPHERE

LEAST_FIXED = 4
"""Double differences in a fix: one more than a position needs, so that a slip shows."""
WIDEST_FIX_M = 0.055
"""The 3D standard deviation past which a position is not called fixed. An error of 15 cm is then 2.7 σ."""
USUAL_WEAKNESS, LOG_ODDS_PER_WEAKNESS, FILTERED_LOG_ODDS_PER_WEAKNESS = 0.25, 15.0, 20.0
"""Weak signals' codes have long tails, which no variance describes. Without the odds that these add, cold starts on
the recording `rosalia` give five wrong fixes.
"""
_NO_SHARES = np.empty(0)


@dataclass(slots=True)
class Searches:
    """What one user's searches hand on from epoch to epoch."""

    start: Transformation = NO_TRANSFORMATION
    """The last decorrelation. The covariance changes slowly, so the next one needs few steps."""
    put_off: int = 0
    """Epochs in a row at which overload left no time for it."""


class Resolution:
    """`memory` holds earlier epochs; with `at_rest` it holds the position too."""

    def __init__(
        self,
        adjustment: Adjustment,
        memory: Normals | None = None,
        at_rest: bool = False,
        lasting: Lasting | None = None,
        searches: Searches | None = None,
    ) -> None:
        self.adjustment, self._memory, self.at_rest, self._lasting = adjustment, memory, at_rest, lasting
        self.searches = searches or Searches()
        self.attempt = NO_ATTEMPT
        self.update: Update | None = None
        """For the filter: the memory and this epoch's estimate as they were before any new integer was accepted."""
        self.released = False
        self.is_put_off = False
        """Overload has left no time for its floats. Its past is kept, and this epoch is not added to it."""
        self.may_hold = True
        self._has_helper = self._update_is_final = False
        self._version: tuple[int, int] | None = None
        self._float: FloatSolution
        self._last_update: Update | None = None
        """That behind the newest float solution."""
        self._searched_m = np.empty(0)

    @property
    def newly_fixed(self) -> bool:
        return self.attempt.subset is not None

    @property
    def has_fix(self) -> bool:
        return self.adjustment.phases.fixed >= LEAST_FIXED

    def release(self) -> None:
        """Give up the past, and do not search again at this epoch."""
        self.attempt, self.update, self._memory, self.released = self.attempt.refused(), None, None, True

    def fix_update(self, has_helper: bool) -> None:
        """Settle now what the filter will take in, so that integers which others accept later do not enter it.

        A helper is a fixed user nearby, which has measured the ionosphere.
        """
        self._has_helper = has_helper
        if self._memory is not None:
            self.float_solution()
            self._note_base_share()
        self._update_is_final = True

    def float_solution(self) -> FloatSolution:
        """From this epoch and the memory."""
        adjustment = self.adjustment
        if self._version != (version := adjustment.version):
            (values, covariance), update, fixed = adjustment.position_and_floats(), None, adjustment.phases.fixed
            self._float = FloatSolution(values, covariance, _NO_SHARES)
            if self._memory is not None and isfinite(values[0]):
                update = Update(self._memory, adjustment.rows, values, covariance, bool(fixed))
                self._float = FloatSolution(update.values, update.covariance, update.remembered_shares)
                if not self._update_is_final:
                    self.update, rows = update, adjustment.rows
                    if not self._has_helper and fixed < LEAST_FIXED and is_worthwhile(rows, adjustment.errors):
                        update.rows = copy_of(rows)
            self._version, self._last_update = version, update
        return self._float

    def is_outdated(self) -> bool:
        """Whether another search could find anything that the last did not."""
        return self.attempt is NO_ATTEMPT or self._version != self.adjustment.version

    def search(self) -> bool:
        """Search and validate, given the pool as it stands."""
        adjustment, phases, filtered = self.adjustment, self.adjustment.phases, self._memory is not None
        least, solution = max(LEAST_FIXED - phases.fixed, 1), self.float_solution()
        if phases.fixable < least or not isfinite(solution.values[0]):
            return False
        excess = max(adjustment.weakness - USUAL_WEAKNESS, 0.0)
        doubt = excess * (FILTERED_LOG_ODDS_PER_WEAKNESS if filtered else LOG_ODDS_PER_WEAKNESS)
        noise = adjustment.noise_variances_m2(), adjustment.errors.item(IONOSPHERE)
        attempt, self.searches.start = attempt_fix(
            adjustment.rows, *noise, solution, Demands(least, doubt, filtered), self.searches.start
        )
        # Integers that leave the position loose are easy to get wrong, and worth little.
        if attempt.subset is not None and attempt.rivals and attempt.rivals.fixed_m2.trace() > WIDEST_FIX_M**2:
            attempt = attempt.refused()
        self.attempt, self._searched_m = attempt, solution.values[:3]
        if self.newly_fixed:
            self._note_base_share()
        return self.newly_fixed

    def note_verdict(self, accepted: bool) -> None:
        """Of the residuals, on the integers that the search found."""
        if accepted:
            self._update_is_final = True
        else:
            self.attempt = self.attempt.refused()

    def filtered_position(self, is_fixed: bool) -> tuple[Floats, Floats] | None:
        """The offset and its covariance, unless those of this epoch alone are to be used. Call it once, at the end."""
        if self.is_put_off:
            return None
        found = None
        if self._memory is not None and (
            self.at_rest or (self.adjustment.phases.floats and not (is_fixed and self.update))
        ):
            values, covariance, _ = self.float_solution()
            if isfinite(values[0]) and (self.at_rest or not is_fixed):
                found = self._from_filter(values[:3], covariance[:3, :3])
        self._note_base_share()
        return found

    def _from_filter(self, offset_m: Floats, covariance_m2: Floats) -> tuple[Floats, Floats]:
        update, rivals = self._last_update, self.attempt.rivals
        if update and update.pinned and not self.at_rest:
            return offset_m, covariance_m2 + LASTING_BIAS * (update.position_m2 - covariance_m2)
        if not (self._lasting and update):
            return offset_m, covariance_m2
        if update.has_past:
            weakness = self.adjustment.weakness
            covariance_m2 = with_lasting_errors(covariance_m2, update.position_m2, self._lasting, weakness)
        return weigh_rivals(self._searched_m, covariance_m2, rivals) if rivals else (offset_m, covariance_m2)

    def _note_base_share(self) -> None:
        if self.update and not self._update_is_final:
            self.update.base_share = self.adjustment.base_noise_m2() / self.update.position_variance_m2
