"""A decorrelation that begins from an earlier one, and the bound that spares a hopeless one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cognss.pipeline.estimator.ambiguities.decorrelation import (
    Transformation,
    best_success_rate,
    bootstrap_success_rate,
    carry_over,
    decorrelate,
    factor,
    reduce,
)
from cognss.pipeline.estimator.ambiguities.integer_search import integer_least_squares, search
from tests.estimator.test_integer_search import elongated_covariance


@given(st.integers(0, 2**32))
def test_a_start_from_other_ambiguities_leads_to_the_same_integers(seed):
    random = np.random.default_rng(seed)
    covariance, estimate = elongated_covariance(random, 14, floor=0.005), random.uniform(-100, 100, 14)
    old, new = (random.permutation(14)[: random.integers(8, 15)] for _ in range(2))
    earlier = decorrelate(covariance[np.ix_(old, old)])
    start = carry_over(Transformation(old, earlier.forward, earlier.basis), new, covariance.max())
    np.testing.assert_array_equal(start.forward @ start.basis.T, np.eye(len(new)))
    np.testing.assert_array_equal(start.forward, np.rint(start.forward))
    reduce(reduced := factor(covariance[np.ix_(new, new)], start))
    found, distances = search(reduced.forward @ estimate[new], reduced.lower, reduced.variances, 10**6)
    expected = integer_least_squares(estimate[new], covariance[np.ix_(new, new)], 10**6)
    np.testing.assert_array_equal(found @ reduced.basis, expected.integers)
    np.testing.assert_allclose(distances, expected.distances, rtol=1e-6)


@pytest.mark.parametrize("entry", [np.nan, np.inf, 1e17])
def test_a_start_from_garbage_is_not_used(entry):
    forward = np.array([[1.0, 0.0], [entry, 1.0]])
    assert not len(carry_over(Transformation(np.arange(2), forward, np.eye(2)), np.array([1]), 1.0).names)


@given(st.integers(0, 2**32), st.integers(1, 20))
def test_no_decorrelation_exceeds_the_rate_of_the_adop(seed, size):
    covariance = elongated_covariance(np.random.default_rng(seed), size)
    bound = best_success_rate(np.linalg.eigvalsh(covariance))
    assert bootstrap_success_rate(decorrelate(covariance).variances) <= bound * (1 + 1e-9)
