"""Shared atmosphere and ageing in linear time, against one dense covariance over all users' rows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from cognss.pipeline.estimator.adjustment.pool import Pool
from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.adjustment.users import Adjustments
from cognss.pipeline.estimator.corrections import CORRECTION
from cognss.pipeline.estimator.rows import ideal_rows
from cognss.pipeline.estimator.stochastic.atmosphere import error_sizes
from cognss.pipeline.estimator.stochastic.places import MOST_PLACES, MOST_RANK, find_places, loadings_for
from tests.estimator.textbook import assert_equal, dense_model, generalized_least_squares, w_statistics

SATELLITES, WAVELENGTH_M = 9, 299_792_458 / 1575.42e6
NOISE_M2 = np.array([[0.3**2], [0.003**2]]) * np.ones(SATELLITES)
SEEDS = st.integers(0, 2**32)


class Site:
    """Users at `offsets` of east, north, up and age. The first of every `each` is fixed; errors follow the model."""

    def __init__(self, random, offsets, factors=(1.0, 1.0, 1.0), each=2, scale=1.0):
        self.offsets, self.factors = np.array(offsets, float), np.array(factors)
        azimuths, sines = np.arange(SATELLITES) * 2.4 + random.uniform(0, 7), np.linspace(0.25, 0.98, SATELLITES)
        cosines = np.sqrt(1 - sines**2)
        design = -np.column_stack([cosines * np.sin(azimuths), cosines * np.cos(azimuths), sines])
        self.corrections = np.zeros(SATELLITES, CORRECTION)
        self.corrections["satellite"], self.corrections["sin_elevation"] = np.arange(SATELLITES), sines
        self.corrections["wet_mapping"], self.corrections["wavelength_m"] = 1 / sines, WAVELENGTH_M
        self.corrections["wander_m2_s"] = random.uniform(1e-6, 9e-6, SATELLITES)
        self.rows = []
        for number in range(len(offsets)):
            seen = np.sort(random.permutation(SATELLITES)[: random.integers(SATELLITES - 1, SATELLITES + 1)])
            rows = ideal_rows(design[seen], seen, np.zeros((2, len(seen))), *[NOISE_M2[:, seen]] * 2, WAVELENGTH_M)
            # A thin shell 350 km up.
            rows["ionosphere"] = (1 - 2 * rows["kind"]) / np.sqrt(1 - (6371 / 6721 * cosines[rows["satellite"]]) ** 2)
            for name in ("wet_mapping", "wander_m2_s"):
                rows[name] = self.corrections[name][rows["satellite"]]
            rows["floating"] &= number % each > 0
            self.rows.append(rows)
        self.covariance_m2 = self._dense_covariance()
        errors_m = scale * np.linalg.cholesky(self.covariance_m2) @ random.normal(size=len(self.covariance_m2))
        for rows, part_m in zip(self.rows, np.split(errors_m, np.cumsum([len(r) for r in self.rows])), strict=False):
            rows["value_m"] = part_m

    def _dense_covariance(self):
        def structure(distance_m):
            return ((1 + (distance_m / 10e3) ** 2) ** (5 / 6) - 1) / (5 ** (5 / 6) - 1)

        def outer(values):
            return np.outer(values, values)

        rows, at = np.concatenate(self.rows), np.repeat(self.offsets, [len(rows) for rows in self.rows], axis=0)
        own, between = (structure(np.linalg.norm(d, axis=-1)) for d in (at[:, :3], at[:, None, :3] - at[:, :3]))
        local = min(0.15 / self.factors[0], 1)
        space = (own[:, None] + own - between) / 2 * (1 - local + local * np.exp(-between / structure(10e3)))
        same, (by_satellite, common, of_range) = rows["satellite"][:, None] == rows["satellite"], self.factors
        covariance = space * outer(rows["ionosphere"]) * (same * 0.02**2 * by_satellite + 0.026**2 * common)
        covariance += outer(rows["wet_mapping"]) * (space * 0.003**2 * (same * of_range + 1) + outer(5e-6 * at[:, 2]))
        ages_s = np.abs(at[:, 3])
        wander = of_range * (rows["wander_m2_s"] + 1e-4**2 * ages_s.max())
        covariance += same * wander * np.minimum.outer(ages_s, ages_s) * (outer(at[:, 3]) > 0)
        covariance += (rows["slot"][:, None] == rows["slot"]) * rows["base_variance_m2"]
        return covariance + np.diag(rows["variance_m2"])

    def dense(self):
        designs, values, _ = zip(*map(dense_model, self.rows), strict=True)
        solved = generalized_least_squares(designs, [np.zeros(d.shape[1]) for d in designs], values, self.covariance_m2)
        return [(estimate[:-2], covariance[:-2, :-2]) for estimate, covariance in solved]

    def pooled(self, tolerance_m):
        places, of_user = find_places(self.offsets, self.factors, tolerance_m)
        records, kinds = np.divmod(np.arange(2 * SATELLITES), 2)
        pool = Pool(NOISE_M2.T.ravel(), loadings_for(places, self.corrections, records, kinds, self.factors, 1e-8))
        factors = np.tile(self.factors, (len(self.rows), 1))
        whole, own = (error_sizes(each, factors, 0.0) for each in (self.offsets, self.offsets - places[of_user]))
        self.adjustments, everyone = Adjustments.of(self.rows, 0.0, whole)
        self.adjustments.batch.rows["excess_m2"] = 0.0
        self.adjustments.join(pool, everyone, of_user, own, 1.0)
        pool.solve()
        return [Adjustment(self.adjustments, r) for r in everyone]


def at_few_places(seed):
    random = np.random.default_rng(seed)
    places = random.uniform([-40e3, -40e3, -500, -10], [40e3, 40e3, 500, 30], (random.integers(1, MOST_RANK), 4))
    places[:, 3] *= random.integers(2)
    offsets = np.vstack([places, np.zeros(4)])[random.integers(len(places) + 1, size=random.integers(2, 8))]
    return Site(random, offsets, np.exp(random.uniform(-2, 3, 3)), scale=0.3)


@given(SEEDS)
def test_users_at_a_few_places_get_the_dense_estimate(seed):
    site = at_few_places(seed)
    for user, expected in zip(site.pooled(1e-7), site.dense(), strict=True):
        assert_equal(user.position_and_floats(), expected)


@given(SEEDS)
def test_their_residuals_are_the_joint_w_statistics(seed):
    site = at_few_places(seed)
    designs, values, _ = zip(*map(dense_model, site.rows), strict=True)
    with np.errstate(all="ignore"):  # A float phase has no residual.
        expected, _ = w_statistics(block_diag(*designs), np.concatenate(values), site.covariance_m2)
    users = site.pooled(1e-7)
    site.adjustments.test(np.arange(len(users)))
    rows = np.concatenate([user.rows for user in users])
    tested = rows["precision"] > 0
    assert tested[rows["kind"] == 0].all()
    np.testing.assert_allclose(rows["residual"][tested], expected[tested], atol=2e-3)


def test_without_atmosphere_or_age_only_the_bases_noise_is_shared():
    site = Site(np.random.default_rng(0), np.zeros((3, 4)))
    records, kinds = np.divmod(np.arange(2 * SATELLITES), 2)
    assert (
        loadings_for(
            find_places(site.offsets, site.factors, 1e-3)[0], site.corrections, records, kinds, site.factors, 0
        )
        is None
    )


def strewn(random, clusters, radius_m, users=48):
    centres = random.uniform([-42e3, -42e3, -100, 0], [42e3, 42e3, 100, 0], (clusters, 4))
    return np.repeat(centres, users // clusters, axis=0) + random.uniform(-radius_m, radius_m, (users, 4)) * [
        1,
        1,
        0,
        0,
    ]


@pytest.mark.parametrize(
    ("clusters", "radius_m", "most_loss"),
    [(3, 500, 1.1), (12, 100, 1.1), (MOST_PLACES, 20, 1.15), (48, 0, 1.6)],
    ids=["three clusters", "more places than the rank", "as many pairs as places", "more users than places"],
)
def test_interpolated_places_are_near_the_dense_estimate_and_honest(clusters, radius_m, most_loss):
    """`most_loss` bounds our error over the dense one's, for positions and for ambiguities."""
    found, best, squares = [], [], []
    for seed in range(5):
        random = np.random.default_rng(seed)
        site = Site(random, strewn(random, clusters, radius_m), (4.0, 4.0, 1.0))
        for user, (_, least) in zip(site.pooled(0.0016), site.dense(), strict=True):
            errors, covariance = user.position_and_floats()
            found.append(np.linalg.slogdet(covariance)[1] / len(errors))
            best.append(np.linalg.slogdet(least)[1] / len(errors))
            squares.append(errors @ np.linalg.solve(covariance, errors) / len(errors))
    assert 0.97 < np.exp((np.mean(found) - np.mean(best)) / 2) < most_loss
    assert 0.7 < np.mean(squares) < 1.3
