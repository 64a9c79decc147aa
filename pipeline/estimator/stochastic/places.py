"""Which users share an atmosphere and an age, and how those places share theirs.

Users are clustered into a few places. What differs between a user and its place stays in its own weights. The places'
covariance is written with a few unknowns for each error, by a pivoted Cholesky factorization, which is kriging from the
places that matter most. What that leaves is shared within a place. The cost is linear in the number of users.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline import shared_errors
from cognss.pipeline.arrays import Floats, Ints, Records, select
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.adjustment.pool import Loadings
from cognss.pipeline.estimator.stochastic.atmosphere import BY_SATELLITE, DRIFT_ERROR_M_S, IN_COMMON, OF_RANGE
from cognss.pipeline.estimator.stochastic.model import ionosphere_factor

MOST_PLACES, MOST_RANK = 24, 6
"""These bound the pool's cost. tests/estimator/test_shared_errors.py shows what they lose."""
CALM_FACTOR = 0.15
"""So much of the ionosphere's variance, 8 mm at 20 km, may as well be antennas and multipath, and is not interpolated.

Without this, a second base 31 km from a user in Barcelona raises its error from 6.5 to 8.2 cm on a calm day.
"""


class Places(NamedTuple):
    offsets: Floats
    """Places × 4: east, north and up from the reference in metres, and age in seconds."""
    of_user: Ints


def local_share(factors: Floats) -> float:
    return min(CALM_FACTOR / factors.item(BY_SATELLITE), 1.0)


def find_places(offsets: Floats, factors: Floats, tolerance_m: float) -> Places:
    """Cluster users × 4 `offsets` until each is within `tolerance_m` of its place, or there are too many places."""
    spatial_m2 = shared_errors.IONOSPHERE_M**2 * factors[BY_SATELLITE] + shared_errors.SLANT_M**2 * factors[OF_RANGE]
    return Places(*_cluster(offsets, spatial_m2, shared_errors.WANDER_M2_S * factors[OF_RANGE], tolerance_m**2))


@compiled
def _cluster(offsets: Floats, spatial_m2: float, wander_m2_s: float, tolerance_m2: float) -> tuple[Floats, Ints]:
    """Farthest-point clustering (Gonzalez 1985), from the reference. A place is the mean of its users."""
    count, centre, places = len(offsets), np.zeros(4), 0
    nearest_m2, of_user = np.full(count, np.inf), np.zeros(count, np.int64)
    while True:
        farthest = 0
        for r in range(count):
            square_m2 = 0.0
            for axis in range(3):
                square_m2 += (offsets[r, axis] - centre[axis]) ** 2
            apart_m2 = spatial_m2 * shared_errors.structure(sqrt(square_m2))
            apart_m2 += wander_m2_s * abs(offsets[r, 3] - centre[3])
            if apart_m2 < nearest_m2[r]:
                nearest_m2[r], of_user[r] = apart_m2, places
            farthest = r if nearest_m2[r] > nearest_m2[farthest] else farthest
        places += 1
        if places > MOST_PLACES or not nearest_m2[farthest] > tolerance_m2:
            break
        for axis in range(4):
            centre[axis] = offsets[farthest, axis]
    means, members = np.zeros((places, 4)), np.zeros(places)
    for r in range(count):
        members[of_user[r]] += 1
    for r in range(count):
        for axis in range(4 if of_user[r] else 0):
            means[of_user[r], axis] += offsets[r, axis] / members[of_user[r]]
    if members[0]:
        return means, of_user
    for r in range(count):
        of_user[r] -= 1
    return means[1:], of_user


def loadings_for(
    places: Floats, corrections: Records, records: Ints, kinds: Ints, factors: Floats, negligible_m: float
) -> Loadings | None:
    """None if the places share only the base's noise. `records` and `kinds` are by slot."""
    if not places.any():
        return None
    patterns_m, pattern_of, weights, remainders, first = [], [], [], [], 0
    errors_m = error_patterns(places, corrections, records, kinds, factors)
    for error_m, (root, left, _) in zip(errors_m, error_roots(places, factors, negligible_m), strict=True):
        if len(root):
            count = error_m.shape[1]
            patterns_m.append(error_m)
            pattern_of.append(np.tile(first + np.arange(count), len(root)))
            weights.append(np.repeat(root.T, count, axis=1))
            remainders.append(np.repeat(left[:, None], count, axis=1))
            first += count
    if not first:
        return None
    return Loadings(np.hstack(patterns_m), np.hstack(pattern_of), np.hstack(weights), np.hstack(remainders))


def error_patterns(places: Floats, corrections: Records, records: Ints, kinds: Ints, factors: Floats) -> list[Floats]:
    """Measurements × patterns, for the errors that grow with distance, with age and with height."""
    corrections = select(corrections, records)
    ionosphere, wet_mapping, ageing = _factors_by_slot(corrections, kinds, np.abs(places[:, 3]).max())
    by_satellite = corrections["satellite"][:, None] == np.unique(corrections["satellite"])
    ionosphere_scale, gradient_scale, range_scale = np.sqrt(factors[[BY_SATELLITE, IN_COMMON, OF_RANGE]])
    in_space_m = np.column_stack(
        [
            by_satellite * (shared_errors.IONOSPHERE_M * ionosphere_scale * ionosphere[:, None]),
            by_satellite * (shared_errors.SLANT_M * range_scale * wet_mapping[:, None]),
            shared_errors.GRADIENT_M * gradient_scale * ionosphere,
            shared_errors.TROPOSPHERE_M * wet_mapping,
        ]
    )
    by_age_m = by_satellite * (range_scale * ageing[:, None])
    return [in_space_m, by_age_m, shared_errors.TROPOSPHERE_PER_HEIGHT * wet_mapping[:, None]]


def error_covariances(places: Floats, factors: Floats) -> list[Floats]:
    """Places × places, of the amplitude of any one pattern of each of those errors."""
    return [
        shared_errors.atmosphere_covariance(places[:, :3], local_share(factors)),
        shared_errors.ageing_covariance_s(places[:, 3]),
        np.outer(places[:, 2], places[:, 2]),
    ]


def error_roots(places: Floats, factors: Floats, negligible_m: float) -> list[tuple[Floats, Floats, float]]:
    """For each of those covariances: its shortened root, what that leaves, and the variance that is negligible."""
    largest_at_zenith_m = (
        shared_errors.GRADIENT_M * sqrt(factors[BY_SATELLITE]),
        sqrt(factors[OF_RANGE]) * sqrt(shared_errors.WANDER_M2_S),
        shared_errors.TROPOSPHERE_PER_HEIGHT,
    )
    negligible = [(negligible_m / size_m) ** 2 for size_m in largest_at_zenith_m]
    pairs = zip(error_covariances(places, factors), negligible, strict=True)
    return [(*_pivoted_cholesky(covariance, least), least) for covariance, least in pairs]


@compiled
def _factors_by_slot(corrections: Records, kinds: Ints, oldest_s: float) -> Floats:
    """The ionosphere's, the troposphere's, and √wander. The drift's error counts as wander at the oldest age."""
    factors = np.empty((3, len(kinds)))
    for slot in range(len(kinds)):
        correction = corrections[slot]
        factors[0, slot] = ionosphere_factor(correction.sin_elevation, correction.wavelength_m, kinds[slot])
        factors[1, slot] = correction.wet_mapping
        factors[2, slot] = sqrt(correction.wander_m2_s + DRIFT_ERROR_M_S**2 * oldest_s)
    return factors


@compiled
def _pivoted_cholesky(covariance: Floats, negligible: float) -> tuple[Floats, Floats]:
    """R, rank × places, with Rᵀ R near the covariance; and the standard deviation that it leaves at each place."""
    count, rank = len(covariance), 0
    root, left = np.zeros((MOST_RANK, count)), np.empty(count)
    for place in range(count):
        left[place] = covariance[place, place]
    while rank < MOST_RANK:
        pivot = 0
        for place in range(count):
            pivot = place if left[place] > left[pivot] else pivot
        if not left[pivot] > negligible:
            break
        scale = 1 / sqrt(left[pivot])
        for place in range(count):
            root[rank, place] = covariance[pivot, place] * scale
            for k in range(rank):
                root[rank, place] -= root[k, pivot] * root[k, place] * scale
            left[place] -= root[rank, place] ** 2
        rank += 1
    for place in range(count):
        left[place] = sqrt(left[place]) if left[place] > negligible else 0.0
    return root[:rank], left
