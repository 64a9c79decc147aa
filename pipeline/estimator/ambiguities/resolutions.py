"""The ambiguities of all users at one epoch, and the positions that they give."""

from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints
from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.adjustment.users import Adjustments
from cognss.pipeline.estimator.ambiguities.resolution import LEAST_FIXED, USUAL_WEAKNESS, WIDEST_FIX_M, Resolution
from cognss.pipeline.parallel import map_searchers

STORM_TAIL = 3.0
"""A stormy ionosphere is patchy, so a fix must stand one so many times as rough. Else `laos` has 13 fixes 16 cm off."""
TAIL_PER_WEAKNESS = 4.0
"""On the variance of a position from weak codes alone. With none, the ellipsoids of `rosalia` hold 80%."""


class Positions(NamedTuple):
    """By user."""

    offsets_m: Floats
    """From the linearization points, in ECEF."""
    covariances_m2: Floats
    fixed: Bools
    gains: Floats
    """This epoch's standard deviation alone over that together, given the same integers."""


class Resolutions:
    """Most users hold all their integers, or have none, and need only the loops of `adjustments`.

    The others are `unsettled`: those with float ambiguities or a remembered position. Each has a `Resolution`.
    """

    def __init__(self, adjustments: Adjustments, unsettled: dict[int, Resolution]) -> None:
        self.adjustments, self.unsettled = adjustments, unsettled
        self.has_helper = np.zeros(len(adjustments), np.bool_)
        """A fixed user nearby has measured its ionosphere."""

    @property
    def has_fix(self) -> Bools:
        return self.adjustments.phases.fixed >= LEAST_FIXED

    def among(self, chosen: Ints) -> list[Resolution]:
        """Those of the chosen that are unsettled."""
        return [self.unsettled[r] for r in chosen.tolist() if r in self.unsettled] if self.unsettled else []

    def released(self) -> list[int]:
        return [r for r, resolution in self.unsettled.items() if resolution.released]

    def release(self, chosen: Ints) -> None:
        """Give up all their integers and their pasts."""
        self.adjustments.release_integers(chosen)
        for r in chosen.tolist():
            self.unsettled.setdefault(r, Resolution(Adjustment(self.adjustments, r))).release()

    def accept(self, found: list[Resolution]) -> Ints:
        """Take in the integers of their searches. Returns the users whose residuals do not speak against that."""
        chosen = np.array([each.adjustment.r for each in found], np.int64)
        subsets = [each.attempt.subset for each in found if each.attempt.subset is not None]
        integers = [each.attempt.integers for each in found if each.attempt.integers is not None]
        accepted = self.adjustments.take_integers(chosen, subsets, integers)
        for resolution, is_accepted in zip(found, accepted.tolist(), strict=True):
            resolution.note_verdict(is_accepted)
        return chosen[accepted]

    def keep_first(self, count: int) -> None:
        self.adjustments.keep(np.arange(count))
        self.unsettled = {r: resolution for r, resolution in self.unsettled.items() if r < count}

    def positions(self, reference_m2: float = 0.0, stormy: Bools | bool = False) -> Positions:
        """`reference_m2` is the 3D variance of the reference's position. It counts against a fix."""
        adjustments, has_fix, widest_m2 = self.adjustments, self.has_fix, WIDEST_FIX_M**2 - reference_m2
        offsets_m, covariances_m2 = adjustments.positions(np.arange(len(adjustments)))
        variances_m2 = covariances_m2.trace(axis1=1, axis2=2)
        gains, fixed = np.sqrt(adjustments.users["alone_m2"] / variances_m2), has_fix & (variances_m2 <= widest_m2)

        def take_from_filter(r: int) -> None:
            if found := self.unsettled[r].filtered_position(bool(fixed[r])):
                offsets_m[r], covariances_m2[r] = found
                fixed[r] = has_fix[r] and found[1].trace() <= widest_m2

        map_searchers(take_from_filter, list(self.unsettled))
        by_code = adjustments.phases.floats + adjustments.phases.fixed == 0
        if np.count_nonzero(by_code):
            excess = np.maximum(adjustments.users["weakness"] - USUAL_WEAKNESS, 0.0) * by_code
            covariances_m2 *= (1 + TAIL_PER_WEAKNESS * excess)[:, None, None]
        for r in (stormy & has_fix & ~self.has_helper).nonzero()[0].tolist():
            # Only a position that the ionosphere's whole variance could make too loose needs its true share.
            if STORM_TAIL**2 * covariances_m2[r].trace() > widest_m2:
                share = Adjustment(adjustments, r).ionosphere_share()
                patchy_m2 = covariances_m2[r] * (1 + (STORM_TAIL**2 - 1) * share)
                if patchy_m2.trace() > widest_m2:
                    covariances_m2[r], fixed[r] = patchy_m2, False
        return Positions(offsets_m, covariances_m2, fixed, gains)
