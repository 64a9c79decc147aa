"""The linear-time estimator against the textbook's dense least squares, written here with nothing in common."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from cognss.pipeline.estimator import adjustment
from cognss.pipeline.estimator.adjustment import adjust
from cognss.pipeline.estimator.member import Member
from cognss.pipeline.estimator.pool import Pool
from cognss.pipeline.estimator.rounds import solve_together
from cognss.pipeline.estimator.rows import ideal_rows

WAVELENGTH_M = 0.19
SURVEY_WEIGHT = 1e4


@dataclass
class User:
    satellites: np.ndarray
    design: np.ndarray
    variances_m2: np.ndarray
    """Kinds × satellites, as are the values."""
    values_m: np.ndarray
    integers: np.ndarray
    """Double differences against the first satellite."""
    position_weight: float
    fixed: bool = False

    def rows(self, base_m2):
        base_m2 = base_m2[:, self.satellites]
        rows = ideal_rows(self.design, self.satellites, self.values_m, self.variances_m2, base_m2, WAVELENGTH_M)
        if self.fixed:
            rows["floating"], rows["integer"][3::2] = False, self.integers
        return rows


def random_site(seed, kinds, noiseless_base=False, surveyed=False, code_m=1.0, least=4):
    """Errors are drawn at a third of their stated size, so that no test takes one for an outlier."""
    random = np.random.default_rng(seed)
    count = random.integers(least + 2, 14)
    azimuths, elevations = random.uniform(0, 2 * np.pi, count), random.uniform(0.15, 1.5, count)
    # Four satellites are well spread, so that every user's geometry is sound.
    azimuths[:4], elevations[:4] = azimuths[0] + np.array([0, 0, 2.1, 4.2]), (1.4, 0.4, 0.3, 0.5)
    sky = np.column_stack(
        [np.cos(elevations) * np.sin(azimuths), np.cos(elevations) * np.cos(azimuths), np.sin(elevations)]
    )
    scale_m = np.array([[code_m], [0.003]])[:kinds]
    base_m2 = (scale_m * random.uniform(0.3, 3, (kinds, count))) ** 2 * (not noiseless_base)
    base_error_m = random.normal(0, np.sqrt(base_m2) / 3)
    users = []
    for number in range(random.integers(1, 6)):
        seen = np.sort(
            np.append(np.arange(4), 4 + random.permutation(count - 4)[: random.integers(least - 4, count - 3)])
        )
        seen = np.setdiff1d(seen, random.integers(4)) if len(seen) > least + 1 else seen
        design = -sky[seen] + random.normal(0, 0.01, (len(seen), 3))
        weight = SURVEY_WEIGHT * (surveyed and number % 2)
        variances_m2 = (scale_m * random.uniform(0.3, 2, (kinds, len(seen)))) ** 2
        values_m = design @ random.normal(0, 0.003 if weight else 5, 3) + random.normal(0, 100, (kinds, 1))
        values_m += random.normal(0, np.sqrt(variances_m2) / 3) - base_error_m[:, seen]
        cycles = random.integers(-50, 50, len(seen))
        values_m[1:] += WAVELENGTH_M * cycles
        users.append(User(seen, design, variances_m2, values_m, cycles[1:] - cycles[0], weight))
    return users, base_m2


def generalized_least_squares(designs, priors, values, covariance):
    """All users in one system. Returns each one's part of the estimate and of its covariance."""
    factor = np.linalg.cholesky(covariance)
    design, values = np.linalg.solve(factor, block_diag(*designs)), np.linalg.solve(factor, np.concatenate(values))
    inverse = np.linalg.pinv(np.vstack([design, np.diag(np.sqrt(np.concatenate(priors)))]))
    estimate, covariance = inverse[:, : len(values)] @ values, inverse @ inverse.T
    ends = np.cumsum([0] + [design.shape[1] for design in designs])
    return [(estimate[a:b], covariance[a:b, a:b]) for a, b in pairwise(ends)]


def single_difference_covariance(users, base_m2):
    """In the order user, kind, satellite."""
    picks = np.vstack([np.kron(np.eye(len(base_m2)), np.eye(base_m2.shape[1])[user.satellites]) for user in users])
    own_m2 = np.concatenate([user.variances_m2.ravel() for user in users])
    return np.diag(own_m2) + picks @ np.diag(base_m2.ravel()) @ picks.T


def prior_of(user, design):
    return np.append(np.full(3, user.position_weight), np.zeros(design.shape[1] - 3))


def dense_dgnss(users, base_m2):
    """Single differences, with a position and a clock for each user."""
    designs = [np.column_stack([user.design, np.ones(len(user.design))]) for user in users]
    priors, values = list(map(prior_of, users, designs)), [user.values_m[0] for user in users]
    solved = generalized_least_squares(designs, priors, values, single_difference_covariance(users, base_m2))
    return [(estimate[:3], covariance[:3, :3]) for estimate, covariance in solved]


def dense_rtk(users, base_m2):
    """Double differences, with a position for each user and the ambiguities of those that are not fixed."""
    designs, values, differences = [], [], []
    for user in users:
        size = len(user.satellites) - 1
        difference = np.kron(np.eye(2), np.column_stack([-np.ones(size), np.eye(size)]))
        geometry = difference @ np.vstack([user.design, user.design])
        ambiguities = np.vstack([np.zeros((size, size)), WAVELENGTH_M * np.eye(size)])
        designs.append(geometry if user.fixed else np.hstack([geometry, ambiguities]))
        values.append(difference @ user.values_m.ravel() - user.fixed * ambiguities @ user.integers)
        differences.append(difference)
    difference = block_diag(*differences)
    covariance = difference @ single_difference_covariance(users, base_m2) @ difference.T
    return generalized_least_squares(designs, list(map(prior_of, users, designs)), values, covariance)


def assert_equal(found, expected):
    """To a ten-thousandth of a standard deviation."""
    deviations = np.sqrt(np.diag(expected[1]))
    np.testing.assert_allclose(found[0] / deviations, expected[0] / deviations, rtol=0, atol=1e-4)
    scales = np.outer(deviations, deviations)
    np.testing.assert_allclose(found[1] / scales, expected[1] / scales, rtol=0, atol=1e-4)


def solved_members(users, base_m2, search=False):
    members = []
    for user in users:
        rows = user.rows(base_m2)
        rows["fixable"] &= search
        members.append(Member(rows, user.position_weight))
    solve_together(members, Pool(base_m2.T.ravel()))
    return members


SEEDS = st.integers(0, 2**32)


@given(SEEDS, st.booleans(), st.booleans())
def test_dgnss_equals_the_joint_estimate_from_single_differences(seed, noiseless_base, surveyed):
    users, base_m2 = random_site(seed, 1, noiseless_base, surveyed)
    for user, member, expected in zip(users, solved_members(users, base_m2), dense_dgnss(users, base_m2), strict=True):
        offset_m, covariance_m2, gain, fixed = member.estimate()
        assert_equal((offset_m, covariance_m2), expected)
        alone_m2 = dense_dgnss([user], base_m2)[0][1]
        assert gain == pytest.approx(np.sqrt(alone_m2.trace() / expected[1].trace()))
        assert gain > 1 - 1e-9 and not fixed


@given(SEEDS, st.booleans(), st.booleans(), st.lists(st.booleans(), min_size=5, max_size=5))
def test_rtk_equals_the_joint_estimate_from_double_differences(seed, noiseless_base, surveyed, fixed):
    users, base_m2 = random_site(seed, 2, noiseless_base, surveyed)
    for user, is_fixed in zip(users, fixed, strict=False):
        user.fixed = is_fixed
    for member, expected in zip(solved_members(users, base_m2), dense_rtk(users, base_m2), strict=True):
        assert_equal(member.float_solution(), expected)
        assert_equal(member.estimate()[:2], (expected[0][:3], expected[1][:3, :3]))


@given(SEEDS, st.booleans())
def test_rounds_find_the_true_integers_and_the_joint_fixed_estimate(seed, noiseless_base):
    users, base_m2 = random_site(seed, 2, noiseless_base, code_m=0.02, least=8)
    members = solved_members(users, base_m2, search=True)
    for user in users:
        user.fixed = True
    for user, member, expected in zip(users, members, dense_rtk(users, base_m2), strict=True):
        assert not member.rows["floating"].any()
        np.testing.assert_array_equal(member.rows["integer"][3::2], user.integers)
        assert_equal(member.estimate()[:2], expected)


@given(SEEDS)
def test_a_user_without_a_pool_gets_the_classical_estimate(seed):
    users, base_m2 = random_site(seed, 2)
    assert_equal(Member(users[0].rows(base_m2)).float_solution(), dense_rtk(users[:1], base_m2)[0])


@given(SEEDS)
def test_a_user_that_is_taken_out_of_the_pool_leaves_no_trace(seed):
    users, base_m2 = random_site(seed, 1)
    rows = [user.rows(base_m2) for user in users]
    fits = [adjust(each, 0.0, False, False) for each in rows]
    with_first, without = Pool(base_m2[0]), Pool(base_m2[0])
    for at in range(len(users)):
        for pool in (with_first, without) if at else (with_first,):
            pool.add(rows[at], fits[at])
    with_first.solve()
    with_first.remove(rows[0], fits[0])
    with_first.solve(), without.solve()
    assert_equal((with_first.noise_m, with_first.covariance_m2), (without.noise_m, without.covariance_m2))


def test_a_fleet_too_large_for_one_batch_equals_the_dense_estimate():
    users, base_m2 = random_site(3, 1)
    users *= 100 // len(users)
    assert_equal(solved_members(users, base_m2)[0].estimate()[:2], dense_dgnss(users, base_m2)[0])


def test_a_user_without_full_rank_is_not_solvable():
    users, base_m2 = random_site(0, 1)
    assert not Member(users[0].rows(base_m2)[:3].copy()).solvable


def with_shared_errors(rows, random):
    rows["ionosphere_m"] = np.repeat(random.uniform(0, 0.05, len(rows) // 2), 2) * (1 - 2 * rows["kind"])
    rows["range_m"] = np.repeat(random.uniform(0, 0.02, len(rows) // 2), 2)
    rows["common_m"] = random.normal(0, 0.02, rows["common_m"].shape)
    return rows


def dense_model(rows):
    """Design (position, float ambiguities, clocks), values and the user's own covariance, straight from the rows."""
    ambiguities = np.diag(rows["wavelength_m"])[:, rows["floating"]]
    design = np.hstack([rows["design"], ambiguities, rows["clock"][:, None] == np.unique(rows["clock"])])
    per_satellite = np.outer(rows["ionosphere_m"], rows["ionosphere_m"]) + np.outer(rows["range_m"], rows["range_m"])
    covariance = np.diag(rows["variance_m2"]) + rows["common_m"] @ rows["common_m"].T
    covariance += per_satellite * (rows["satellite"][:, None] == rows["satellite"])
    return design, rows["value_m"] - ~rows["floating"] * rows["wavelength_m"] * rows["integer"], covariance


@given(SEEDS, st.lists(st.booleans(), min_size=5, max_size=5))
def test_errors_of_the_atmosphere_enter_as_a_dense_covariance_would(seed, fixed):
    (users, base_m2), random = random_site(seed, 2), np.random.default_rng(seed)
    all_rows = [
        with_shared_errors(replace(u, fixed=f).rows(base_m2), random) for u, f in zip(users, fixed, strict=False)
    ]
    designs, values, covariances = zip(*map(dense_model, all_rows), strict=True)
    slots = np.concatenate([rows["slot"] for rows in all_rows])
    covariance = block_diag(*covariances) + (slots[:, None] == slots) * base_m2.T.ravel()[slots]
    expected = generalized_least_squares(designs, [np.zeros(d.shape[1]) for d in designs], values, covariance)
    pool = Pool(base_m2.T.ravel())
    for rows in all_rows:
        pool.add(rows, adjust(rows, 0.0, False, False))
    pool.solve()
    for rows, (estimate, covariance) in zip(all_rows, expected, strict=True):
        found = adjustment.estimate(rows, adjust(rows, 0.0, False, True), pool.noise_m, pool.covariance_m2)
        assert_equal(found, (estimate[:-2], covariance[:-2, :-2]))


def w_statistics(design, values, covariance):
    """Baarda's: cᵀ Q⁻¹ ê / √(cᵀ Q⁻¹ Q_ê Q⁻¹ c) for each unit vector c."""
    weight = np.linalg.inv(covariance)
    reduced = weight - weight @ design @ np.linalg.solve(design.T @ weight @ design, design.T @ weight)
    values = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
    return reduced @ values / np.sqrt(np.diag(reduced)), np.diag(reduced)


@given(SEEDS)
def test_a_lone_users_residuals_are_the_w_statistics(seed):
    users, base_m2 = random_site(seed, 2, least=7)
    rows = with_shared_errors(replace(users[0], fixed=True).rows(base_m2), np.random.default_rng(seed))
    design, values, covariance = dense_model(rows)
    expected, precisions = w_statistics(design, values, covariance + np.diag(rows["base_variance_m2"]))
    tested = Member(rows).rows
    np.testing.assert_allclose(tested["residual"], expected, atol=1e-5)
    np.testing.assert_allclose(tested["precision"], precisions, rtol=1e-5)


@given(SEEDS, st.floats(0.2, 20))
def test_pooled_residuals_are_the_joint_w_statistics_where_skies_are_equal(seed, alpha):
    (user, *_), base_m2 = random_site(seed, 1, least=7)
    base_m2[:, user.satellites], random = alpha * user.variances_m2, np.random.default_rng(seed)
    users = [replace(user, values_m=random.normal(0, np.sqrt(user.variances_m2) / 3)) for _ in range(4)]
    design = block_diag(*[np.column_stack([user.design, np.ones(len(user.design))])] * 4)
    values = np.concatenate([user.values_m[0] for user in users])
    expected, _ = w_statistics(design, values, single_difference_covariance(users, base_m2))
    found = np.concatenate([member.rows["residual"] for member in solved_members(users, base_m2)])
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_pooled_residuals_have_unit_variance_under_unequal_skies():
    residuals = [m.rows["residual"] for seed in range(300) for m in solved_members(*random_site(seed, 1, least=6))]
    assert 3 * np.concatenate(residuals).std() == pytest.approx(1, abs=0.15)
