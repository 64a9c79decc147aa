"""A user's known position, believed for as long as its measurements agree."""

from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Records, select
from cognss.pipeline.estimator.adjustment.user import adjusted_alone
from cognss.pipeline.estimator.references.monitor import chi_squared

SURVEY_ERROR_M = 0.01
"""In each axis, relative to the base: what a static survey of an hour or a network RTK service gives."""
FARTHEST_M = 25.0
"""From the code's position. That is past the range in which the model is linear."""
DOUBTED_CHI_SQUARED, REFUSED_CHI_SQUARED = 6.0, 11.0
"""Running χ² of three degrees of freedom past which a survey is set aside, twice its mean, and is reported, at 1%."""
SURVEY_SPREAD_M2 = (3 * SURVEY_ERROR_M) ** 2 * np.eye(3)
"""A survey is tested leniently: antenna models and tectonic drift put centimetres between right ones."""


class Sighting(NamedTuple):
    """Where this epoch's measurements put an antenna, if nothing is assumed of it. In ECEF."""

    antenna_m: Floats
    covariance_m2: Floats


class Survey:
    def __init__(self) -> None:
        self.refused = False
        self.contradicted = False
        """By this epoch alone."""
        self.suspended = False
        """No integers fit, perhaps because of the survey: do without it until a fix settles the matter."""
        self.sighting: Sighting | None = None
        self._square = 0.0

    def is_near(self, surveyed_m: Floats, antenna_m: Floats) -> bool:
        self.refused = self.contradicted = bool(np.linalg.norm(surveyed_m - antenna_m) > FARTHEST_M)
        self.sighting = Sighting(antenna_m.copy(), (FARTHEST_M / 5) ** 2 * np.eye(3))
        return not self.refused

    def holds(self, surveyed_m: Floats, rows: Records, errors: Floats, reference_m2: Floats | None) -> bool:
        """Test the survey, at which `rows` are linearized, against the position that they give without it."""
        rows = select(rows, np.arange(len(rows)))
        rows["excess_m2"] = 0.0
        free, self.sighting = adjusted_alone(rows, 0.0, errors), None
        if free:
            offset_m, covariance_m2 = free.position()
            covariance_m2 = covariance_m2 * max(free.factors) + (0.0 if reference_m2 is None else reference_m2)
            square = chi_squared(offset_m, covariance_m2 + SURVEY_SPREAD_M2)
            self._square = max(0.9 * min(self._square, 10 * REFUSED_CHI_SQUARED) + 0.1 * square, square / 2)
            self.refused, self.contradicted = self._square > REFUSED_CHI_SQUARED, square > REFUSED_CHI_SQUARED
            self.sighting = Sighting(surveyed_m + offset_m, covariance_m2)
        return self._square <= DOUBTED_CHI_SQUARED and not (self.suspended and not (free and free.phases.fixed))
