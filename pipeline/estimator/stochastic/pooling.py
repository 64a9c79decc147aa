"""From users that were adjusted alone to the pool of the errors that they share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.estimator.adjustment.helpers import AbsentHelper
from cognss.pipeline.estimator.adjustment.pool import Pool
from cognss.pipeline.estimator.adjustment.users import Adjustments
from cognss.pipeline.estimator.corrections import Corrections
from cognss.pipeline.estimator.stochastic.atmosphere import error_sizes
from cognss.pipeline.estimator.stochastic.places import find_places, loadings_for

FARTHEST_M = 100_000.0
"""The shared errors' model is for one sky and one troposphere. A user beyond this is solved alone."""
PLACE_TO_NEGLIGIBLE = 4.0
"""Users are one place while what differs between them is under this many negligible errors: most of a phase's noise."""


class ErrorModel(NamedTuple):
    factors: Floats
    """1 × 3, as `Atmosphere.factors` gives them for the site."""
    negligible_m: float

    def sizes(self, offsets: Floats) -> Floats:
        return error_sizes(offsets, self.factors.repeat(len(offsets), 0), self.negligible_m)


def offsets_from(corrections: Corrections, antennas_m: Floats, ages_s: Floats) -> Floats:
    """Receivers × 4: east, north and up from the reference in metres, and age in seconds."""
    offsets, baselines_m = np.empty((len(ages_s), 4)), (antennas_m - corrections.antenna_m).reshape(-1, 1, 3)
    # A matrix product would round one user's offset differently with the number of users.
    offsets[:, :3], offsets[:, 3] = (baselines_m * corrections.enu_axes).sum(axis=2), ages_s
    # Up is the height above the curved surface, which falls away by 280 m at 60 km.
    offsets[:, 2] += (offsets[:, 0] ** 2 + offsets[:, 1] ** 2) / (2 * 6_371_000)
    return offsets


class Absent(NamedTuple):
    """Of absent helpers, in their order."""

    rows: list[Records]
    position_weights: Floats
    errors: Floats
    offsets: Floats
    trusts: Floats


def describe_absent(helpers: Sequence[AbsentHelper], corrections: Corrections, model: ErrorModel) -> Absent:
    _, rows, position_weights, trusts, antennas_m, ages_s = zip(*helpers, strict=True)
    offsets = offsets_from(corrections, np.array(antennas_m), np.array(ages_s))
    return Absent(list(rows), np.array(position_weights), model.sizes(offsets), offsets, np.array(trusts))


def join_pool(
    adjustments: Adjustments, chosen: Ints, offsets: Floats, trusts: Floats, corrections: Corrections, model: ErrorModel
) -> tuple[Pool, Floats]:
    """A pool of the `chosen`, yet to be solved, and the offsets of its places. `offsets` and `trusts` are theirs."""
    (records, kinds), factors = corrections.by_slot(), model.factors[0]
    places, of_user = find_places(offsets, factors, PLACE_TO_NEGLIGIBLE * model.negligible_m)
    loadings = loadings_for(places, corrections.records, records, kinds, factors, model.negligible_m)
    pool = Pool(corrections.records["variance_m2"][records, kinds], loadings)
    if not loadings:
        places, of_user = np.zeros((1, 4)), np.zeros_like(of_user)
    adjustments.join(pool, chosen, of_user, model.sizes(offsets - places[of_user]), trusts)
    return pool, places
