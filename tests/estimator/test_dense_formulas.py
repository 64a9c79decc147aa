"""The linear-time estimator against the textbook's dense least squares."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from cognss.pipeline.estimator.adjustment.least_squares import adjust, estimate
from cognss.pipeline.estimator.adjustment.outliers import LEAST_REDUNDANCY
from cognss.pipeline.estimator.adjustment.pool import Pool
from cognss.pipeline.estimator.adjustment.user import adjusted_alone
from cognss.pipeline.estimator.adjustment.users import Adjustments
from cognss.pipeline.estimator.rows import NO_ERRORS
from tests.estimator.textbook import (
    assert_equal,
    dense_dgnss,
    dense_model,
    dense_rtk,
    generalized_least_squares,
    random_site,
    single_difference_covariance,
    solved_together,
    w_statistics,
)


def solved_members(users, base_m2, search=False):
    all_rows = [user.rows(base_m2) for user in users]
    for rows in all_rows:
        rows["fixable"] &= search
    return solved_together(all_rows, [user.position_weight for user in users], Pool(base_m2.T.ravel()))


SEEDS = st.integers(0, 2**32)


@given(SEEDS, st.booleans(), st.booleans())
def test_dgnss_equals_the_joint_estimate_from_single_differences(seed, noiseless_base, surveyed):
    users, base_m2 = random_site(seed, 1, noiseless_base, surveyed)
    positions = solved_members(users, base_m2)[1]
    for user, position, expected in zip(users, positions, dense_dgnss(users, base_m2), strict=True):
        offset_m, covariance_m2, fixed, gain = position
        assert_equal((offset_m, covariance_m2), expected)
        alone_m2 = dense_dgnss([user], base_m2)[0][1]
        assert gain == pytest.approx(np.sqrt(alone_m2.trace() / expected[1].trace()))
        assert gain > 1 - 1e-9 and not fixed


@given(SEEDS, st.booleans(), st.booleans(), st.lists(st.booleans(), min_size=5, max_size=5))
def test_rtk_equals_the_joint_estimate_from_double_differences(seed, noiseless_base, surveyed, fixed):
    users, base_m2 = random_site(seed, 2, noiseless_base, surveyed)
    for user, is_fixed in zip(users, fixed, strict=False):
        user.fixed = is_fixed
    for member, position, expected in zip(*solved_members(users, base_m2), dense_rtk(users, base_m2), strict=True):
        assert_equal(member.float_solution(), expected)
        assert_equal(position, (expected[0][:3], expected[1][:3, :3]))


@given(SEEDS, st.booleans())
def test_rounds_find_the_true_integers_and_the_joint_fixed_estimate(seed, noiseless_base):
    users, base_m2 = random_site(seed, 2, noiseless_base, code_m=0.02, least=8)
    members = solved_members(users, base_m2, search=True)
    for user in users:
        user.fixed = True
    for user, member, position, expected in zip(users, *members, dense_rtk(users, base_m2), strict=True):
        assert not member.adjustment.rows["floating"].any()
        np.testing.assert_array_equal(member.adjustment.rows["integer"][3::2], user.integers)
        assert_equal(position, expected)


@given(SEEDS)
def test_a_user_without_a_pool_gets_the_classical_estimate(seed):
    users, base_m2 = random_site(seed, 2)
    assert_equal(adjusted_alone(users[0].rows(base_m2)).position_and_floats(), dense_rtk(users[:1], base_m2)[0])


@given(SEEDS)
def test_a_user_that_is_taken_out_of_the_pool_leaves_no_trace(seed):
    users, base_m2 = random_site(seed, 1)
    rows = [user.rows(base_m2) for user in users]
    fits = [adjust(each, NO_ERRORS, 0.0, False, False) for each in rows]
    with_first, without = Pool(base_m2[0]), Pool(base_m2[0])
    for at in range(len(users)):
        for pool in (with_first, without) if at else (with_first,):
            pool.add(rows[at], fits[at])
    with_first.solve()
    with_first.add(rows[0], fits[0], sign=-1.0)
    with_first.solve(), without.solve()
    assert_equal(with_first.shared[0], without.shared[0])


def test_a_fleet_too_large_for_one_batch_equals_the_dense_estimate():
    users, base_m2 = random_site(3, 1)
    users *= 200 // len(users)
    assert_equal(solved_members(users, base_m2)[1][0], dense_dgnss(users, base_m2)[0])


def test_a_user_without_full_rank_is_not_solvable():
    users, base_m2 = random_site(0, 1)
    assert adjusted_alone(users[0].rows(base_m2)[:3].copy()) is None


ERRORS = np.array([0.03, 0.02, 0.01, 0.005, 4.0, 0.002])


def with_own_errors(rows, random):
    rows["ionosphere"] = np.repeat(random.uniform(1, 3, len(rows) // 2), 2) * (1 - 2 * rows["kind"])
    rows["wet_mapping"] = np.repeat(random.uniform(1, 5, len(rows) // 2), 2)
    rows["wander_m2_s"] = np.repeat(random.uniform(0, 1e-5, len(rows) // 2), 2)
    rows["bias_m"] = random.normal(0, 0.02, len(rows))
    return rows


def dense_model_with_own_errors(rows):
    design, values, covariance = dense_model(rows)
    ionosphere_m, gradient_m, troposphere_m, slant_m, age_s, drift_m = ERRORS
    same, ionosphere = rows["satellite"][:, None] == rows["satellite"], np.outer(rows["ionosphere"], rows["ionosphere"])
    covariance += ionosphere * (same * ionosphere_m**2 + gradient_m**2)
    covariance += np.outer(rows["wet_mapping"], rows["wet_mapping"]) * (same * slant_m**2 + troposphere_m**2)
    return design, values, covariance + same * (rows["wander_m2_s"] * age_s + drift_m**2)


@given(SEEDS, st.lists(st.booleans(), min_size=5, max_size=5))
def test_errors_that_are_a_users_own_enter_as_a_dense_covariance_would(seed, fixed):
    (users, base_m2), random = random_site(seed, 2), np.random.default_rng(seed)
    all_rows = [with_own_errors(replace(u, fixed=f).rows(base_m2), random) for u, f in zip(users, fixed, strict=False)]
    designs, values, covariances = zip(*map(dense_model_with_own_errors, all_rows), strict=True)
    slots = np.concatenate([rows["slot"] for rows in all_rows])
    covariance = block_diag(*covariances) + (slots[:, None] == slots) * base_m2.T.ravel()[slots]
    expected = generalized_least_squares(designs, [np.zeros(d.shape[1]) for d in designs], values, covariance)
    pool = Pool(base_m2.T.ravel())
    for rows in all_rows:
        pool.add(rows, adjust(rows, ERRORS, 0.0, False, False))
    pool.solve()
    for rows, (values, covariance) in zip(all_rows, expected, strict=True):
        found = estimate(adjust(rows, ERRORS, 0.0, False, True), pool.shared[0])
        assert_equal(found, (values[:-2], covariance[:-2, :-2]))


@given(SEEDS)
def test_a_lone_users_residuals_are_the_w_statistics(seed):
    users, base_m2 = random_site(seed, 2, least=7)
    rows = with_own_errors(replace(users[0], fixed=True).rows(base_m2), np.random.default_rng(seed))
    design, values, covariance = dense_model_with_own_errors(rows)
    expected, precisions = w_statistics(design, values, covariance + np.diag(rows["base_variance_m2"]))
    tested = adjusted_alone(rows, 0.0, ERRORS).rows
    redundant = precisions * (rows["variance_m2"] + rows["base_variance_m2"]) > LEAST_REDUNDANCY
    np.testing.assert_allclose(tested["residual"], expected * redundant, atol=1e-5)
    np.testing.assert_allclose(tested["precision"], precisions * redundant, rtol=1e-5)


@pytest.mark.parametrize("errors", [NO_ERRORS, ERRORS], ids=["clocks in the weights", "clocks among the unknowns"])
@given(seed=SEEDS)
def test_satellites_at_one_elevation_cannot_tell_height_from_clock(errors, seed):
    users, base_m2 = random_site(seed, 1, least=7)
    rows = users[0].rows(base_m2)
    rows["ionosphere"] = rows["wet_mapping"] = 1.0
    assert adjusted_alone(rows, 0.0, errors)
    rows["design"][:, 0] = 0.7
    assert adjusted_alone(rows, 0.0, errors) is None


@given(SEEDS)
def test_pooled_residuals_with_errors_by_satellite_are_the_joint_w_statistics(seed):
    (users, base_m2), random = random_site(seed, 2, least=7), np.random.default_rng(seed)
    all_rows = [with_own_errors(replace(user, fixed=True).rows(base_m2), random) for user in users[:3]]
    adjustments, everyone = Adjustments.of(all_rows, np.zeros(len(all_rows)), ERRORS)
    adjustments.batch.rows["excess_m2"] = 0.0
    adjustments.join(pool := Pool(base_m2.T.ravel()), everyone, 0, ERRORS, 1.0)
    pool.solve()
    adjustments.test(everyone)
    designs, values, covariances = zip(*map(dense_model_with_own_errors, all_rows), strict=True)
    slots, found = adjustments.batch.rows["slot"], adjustments.batch.rows
    covariance = block_diag(*covariances) + (slots[:, None] == slots) * base_m2.T.ravel()[slots]
    expected, _ = w_statistics(block_diag(*designs), np.concatenate(values), covariance)
    tested = found["precision"] > 0
    assert tested.mean() > 0.8
    np.testing.assert_allclose(found["residual"][tested], expected[tested], atol=1e-3)


def joint_and_pooled_w(users, base_m2):
    design = block_diag(*[np.column_stack([user.design, np.ones(len(user.design))]) for user in users])
    values = np.concatenate([user.values_m[0] for user in users])
    expected, _ = w_statistics(design, values, single_difference_covariance(users, base_m2))
    return expected, np.concatenate([each.adjustment.rows["residual"] for each in solved_members(users, base_m2)[0]])


@given(SEEDS)
def test_pooled_residuals_are_the_joint_w_statistics(seed):
    expected, found = joint_and_pooled_w(*random_site(seed, 1, least=7))
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_in_a_crowd_they_are_within_three_percent(seed):
    users, base_m2 = random_site(seed, 1, least=7)
    expected, found = joint_and_pooled_w(users * (60 // len(users)), base_m2)
    np.testing.assert_allclose(found, expected, rtol=0.03, atol=1e-3)
    assert np.abs(found - expected).max() > 1e-6, "the short form was not used"
