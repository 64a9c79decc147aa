"""Integer least squares against brute force, and its success rate against trials."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cognss.pipeline.estimator.ambiguities.integer_search import integer_least_squares


def elongated_covariance(random, size, floor=0.02):
    """As in GNSS: a few directions are loose, the others tight."""
    loose = random.normal(0, 0.6, (size, min(size, 3)))
    return loose @ loose.T + np.diag(random.uniform(floor, 2 * floor, size))


def distances(vectors, estimate, covariance):
    misses = vectors - estimate
    return np.einsum("ij,ij->i", misses @ np.linalg.inv(covariance), misses)


@given(st.integers(0, 2**32), st.integers(1, 5))
def test_the_two_best_vectors_are_those_of_brute_force(seed, size):
    random = np.random.default_rng(seed)
    covariance, estimate = elongated_covariance(random, size), random.uniform(-1000, 1000, size)
    found = integer_least_squares(estimate, covariance)
    np.testing.assert_allclose(distances(found.integers, estimate, covariance), found.distances, rtol=1e-6)
    # Whatever is nearer than the second vector lies within this box.
    reach = np.sqrt(found.distances[1] * np.diag(covariance)) + 1e-6
    box = np.array(list(itertools.product(*map(np.arange, np.ceil(estimate - reach), estimate + reach))))
    np.testing.assert_array_equal(found.integers, box[np.argsort(distances(box, estimate, covariance))[:2]])


@given(st.integers(0, 2**32), st.integers(10, 80))
def test_many_strongly_correlated_ambiguities_are_resolved(seed, size):
    random = np.random.default_rng(seed)
    covariance, integers = 25 * elongated_covariance(random, size, 1e-5), random.integers(-500, 500, size)
    found = integer_least_squares(random.multivariate_normal(integers, covariance), covariance)
    assert found.success_rate > 0.99
    np.testing.assert_array_equal(found.integers[0], integers)


@pytest.mark.parametrize(("size", "floor"), [(1, 0.02), (4, 0.002), (7, 0.003), (7, 0.015), (12, 0.015)])
def test_the_success_rate_is_a_close_lower_bound(size, floor):
    random, trials = np.random.default_rng(size), 3000
    covariance = elongated_covariance(random, size, floor)
    found = [
        integer_least_squares(e, covariance) for e in random.multivariate_normal(np.zeros(size), covariance, trials)
    ]
    achieved, stated = np.mean([not candidates.integers[0].any() for candidates in found]), found[0].success_rate
    chance = 3 * np.sqrt(stated * (1 - stated) / trials)
    assert stated - chance <= achieved
    # The search beats bootstrapping, whose rate is the one stated, but a bound that is far off would be of no use.
    assert 1 - stated <= 1.5 * (1 - achieved) + chance


def test_a_search_that_runs_out_of_steps_says_so():
    covariance = elongated_covariance(np.random.default_rng(0), 20)
    assert np.isinf(integer_least_squares(np.full(20, 0.4), covariance, max_steps=25).distances).all()
