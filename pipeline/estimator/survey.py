"""A user's known position, believed for as long as its measurements agree."""

from math import dist

import numpy as np

from cognss.pipeline.arrays import Floats, Records, Vector3
from cognss.pipeline.estimator.member import Member

SURVEY_ERROR_M = 0.01
FARTHEST_M = 25.0
DOUBTED_SQUARE, REFUSED_SQUARE = 6.0, 11.0
"""Running χ² of three degrees of freedom past which a survey is set aside, and past which that is reported."""


class Survey:
    def __init__(self, marker_ecef_m: Vector3) -> None:
        self.marker_m = np.array(marker_ecef_m, float)
        self.refused = False
        self.suspended = False
        """No integers fit, perhaps because of the survey: do without it until a fix settles the matter."""
        self._square = 0.0

    def is_near(self, surveyed_antenna_m: Floats, antenna_m: Floats) -> bool:
        self.refused = dist(surveyed_antenna_m, antenna_m) > FARTHEST_M
        return not self.refused

    def holds(self, rows: Records) -> bool:
        """Test the survey, at which `rows` are linearized, against the position that they give without it."""
        rows = rows.copy()
        rows["excess_m2"] = 0.0
        free = Member(rows)
        if free.solvable:
            offset_m, covariance_m2 = free.epoch_position()
            spread_m2 = covariance_m2 * max(free.surges) + (3 * SURVEY_ERROR_M) ** 2 * np.eye(3)
            square = float(offset_m @ np.linalg.solve(spread_m2, offset_m))
            self._square = max(0.9 * self._square + 0.1 * square, square / 2)
            self.refused = self._square > REFUSED_SQUARE
        return self._square <= DOUBTED_SQUARE and not (self.suspended and not free.fixed)
