import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from cognss import InputError, NetworkBound, Observer, Sky, TwoClusters, fix_probability
from cognss.pipeline.estimator.ambiguities.integer_search import integer_least_squares

SEEDS = st.integers(0, 2**32)
WAVELENGTH_M = 0.19


def random_sky(count, seed=0, systems=None):
    """The first four satellites are well spread, so that a user of those alone is never near singular."""
    random = np.random.default_rng(seed)
    azimuths, elevations = random.uniform(0, 360, count), random.uniform(10, 90, count)
    azimuths[:4], elevations[:4] = np.array([[0, 120, 240, 50], [25, 30, 35, 80]]) + random.uniform(-9, 9, (2, 4))
    return Sky(azimuths, elevations, systems)


def dense_single_differences(sky, base_sigmas, seen, sigmas):
    """The paper's GᵀR⁻¹G for C-DGNSS."""
    picks = np.vstack([np.eye(len(sky))[satellites] for satellites in seen])
    own = np.concatenate([sigma[satellites] for sigma, satellites in zip(sigmas, seen, strict=True)])
    covariance = np.diag(own**2) + picks @ np.diag(base_sigmas**2) @ picks.T
    design = block_diag(*(sky.design(satellites) for satellites in seen))
    return design.T @ np.linalg.solve(covariance, design)


def dense_double_differences(sky, base, users):
    """The paper's Fisher matrix for C-RTK: all positions, then all ambiguities."""
    identity = np.eye(len(sky))
    operators = [identity[user.satellites[1:]] - identity[user.satellites[0]] for user in users]

    def covariance(kind):
        own = block_diag(*(d * getattr(user, kind) ** 2 @ d.T for d, user in zip(operators, users, strict=True)))
        return own + np.vstack(operators) * getattr(base, kind) ** 2 @ np.vstack(operators).T

    geometry = block_diag(*(d @ sky.design()[:, :3] for d in operators))
    count = len(geometry)
    design = np.block([[geometry, np.zeros((count, count))], [geometry, WAVELENGTH_M * np.eye(count)]])
    return design.T @ np.linalg.solve(block_diag(covariance("code_sigma_m"), covariance("phase_sigma_m")), design)


def assert_same(actual, desired, tolerance=1e-9):
    np.testing.assert_allclose(actual, desired, rtol=0, atol=tolerance * np.abs(desired).max())


@given(SEEDS, st.integers(4, 9), st.integers(0, 12), st.floats(0, 20), st.booleans())
def test_closed_form_beta_form_dense_inverse_and_general_model_agree(seed, shared, aiding, alpha, several_clocks):
    sky = random_sky(12, seed, "GGGGGEEEGCCC" if several_clocks else None)
    sigmas = np.random.default_rng(seed).uniform(0.3, 2, 12)
    model = TwoClusters(sky, shared, aiding, alpha, sigmas)
    seen = [np.arange(shared)] + [np.arange(12)] * aiding
    dense = dense_single_differences(sky, alpha**0.5 * sigmas, seen, [sigmas] * len(seen))
    assert_same(model.fisher(), dense)
    assert_same(model.cooperative(), np.linalg.inv(dense)[:3, :3])
    assert_same(model.cooperative(), np.linalg.inv(model.fisher())[:3, :3])
    base = Observer(alpha**0.5 * sigmas if alpha > 1e-12 else 0)
    assert_same(
        NetworkBound(sky, base, [Observer(sigmas, satellites=s) for s in seen]).covariance(0), model.cooperative()
    )


def test_betas_are_those_of_the_papers_table():
    a, n = 0.7, 6
    d = a * n + a + 1
    table = [1 / (1 + a * n), (a * n + 1) / d, -a / d, -(a**2) / ((1 + a * n) * d)]
    table += [(1 + a * (n - 1)) / (a * n + 1), -a / (a * n + 1)]
    assert TwoClusters(random_sky(8), 4, n, a).betas == pytest.approx(table)


@given(SEEDS)
def test_any_visibility_and_noise_equals_the_papers_dense_rtk_model(seed):
    random, sky = np.random.default_rng(seed), random_sky(10, seed)

    def observer(satellites):
        return Observer(random.uniform(0.2, 1, 10), random.uniform(0.002, 0.01, 10), satellites)

    base = observer(None)
    users = [observer(np.flatnonzero((np.arange(10) < 4) | (random.random(10) < 0.5))) for _ in range(4)]
    bound, dense = NetworkBound(sky, base, users, [WAVELENGTH_M]), dense_double_differences(sky, base, users)
    floating, fixed = np.linalg.inv(dense), np.linalg.inv(dense[:12, :12])
    assert_same(bound.fisher("fixed"), dense[:12, :12])
    assert_same(np.linalg.inv(bound.fisher("float")), floating[:12, :12], 1e-7)  # The dense inverse loses digits.
    assert_same(bound.covariance(1, "fixed"), fixed[3:6, 3:6])
    assert_same(bound.covariance(1, "float"), floating[3:6, 3:6], 1e-7)
    end = 12 + len(users[0].satellites) - 1
    assert_same(bound.ambiguity_covariance(0), floating[12:end, 12:end], 1e-7)
    assert_same(bound.ambiguity_covariance(0, others="fixed"), np.linalg.inv(dense[:end, :end])[12:, 12:], 1e-7)


SKY = random_sky(19)
MODEL = TwoClusters(SKY, 4, 10, 4.0)
BASE, AIDED = Observer(2.0), Observer(1.0, satellites=range(4))


def aided_by(*others):
    return NetworkBound(SKY, BASE, [AIDED, *others]).covariance(0)


def test_no_aiding_users_give_nothing():
    assert_same(TwoClusters(SKY, 4, 0, 4.0).cooperative(), MODEL.alone())
    assert_same(aided_by(), MODEL.alone())


def test_equal_skies_give_nothing():
    model = TwoClusters(SKY, 19, 50, 4.0)
    assert_same(model.cooperative(), model.alone())
    assert_same(NetworkBound(SKY, BASE, [Observer(1.0, count=51)]).covariance(0), model.alone())


def test_disjoint_skies_give_nothing_and_the_fisher_block_is_divided_by_one_plus_alpha():
    bound = NetworkBound(SKY, BASE, [AIDED, Observer(1.0, satellites=range(4, 19), count=5)])
    assert_same(bound.covariance(0), MODEL.alone())
    assert_same(bound.fisher()[:3, :3], np.linalg.inv(MODEL.ideal()) / 5)


def test_ideal_visibility_is_the_limit_of_ever_better_exclusive_satellites():
    sigmas = np.where(np.arange(19) < 4, 1, 1e-5)
    assert_same(TwoClusters(SKY, 4, 10, 4.0, sigmas).cooperative(), MODEL.ideal_visibility(), 1e-8)


def test_many_users_reach_a_floor_above_the_ideal():
    assert_same(aided_by(Observer(1.0, count=10**7)), MODEL.many_users(), 1e-6)
    assert MODEL.benchmarks().many_users_m > 1.2 * MODEL.benchmarks().ideal_m


def test_more_constrained_users_change_nothing():
    assert_same(aided_by(Observer(1.0, count=10), AIDED, AIDED), MODEL.cooperative())


def test_surveyed_users_remove_the_floor():
    assert_same(aided_by(Observer(1.0, count=10, surveyed=True)), MODEL.ideal_visibility())
    assert_same(aided_by(Observer(1.0, count=10**7, surveyed=True)), MODEL.ideal(), 1e-6)


def test_one_extra_satellite_helps():
    assert np.trace(aided_by(Observer(1.0, satellites=range(5)))) < 0.999 * np.trace(MODEL.alone())


@pytest.mark.parametrize("satellites", [[], [2], [0, 1, 7]])
def test_a_user_that_cannot_be_solved_does_not_stop_the_others(satellites):
    bound = NetworkBound(SKY, BASE, [AIDED, Observer(1.0, count=10), Observer(1.0, satellites=satellites)])
    assert_same(bound.covariance(0), MODEL.cooperative())
    with pytest.raises(InputError, match="user 2 sees"):
        bound.covariance(2)


def test_a_second_band_halves_the_variance():
    assert_same(NetworkBound(SKY, BASE, [AIDED], [0.19, 0.24]).covariance(0), MODEL.alone() / 2)


@pytest.mark.parametrize(("satellites", "sigma_m"), [(4, 0.03), (6, 0.15), (8, 0.4)])
def test_the_bounds_on_a_right_fix_enclose_the_rate_of_the_search(satellites, sigma_m):
    user = Observer(sigma_m, sigma_m / 100, range(satellites))
    covariance = NetworkBound(SKY, user, [user]).ambiguity_covariance(0)
    floats = np.random.default_rng(1).multivariate_normal(np.zeros(len(covariance)), covariance, 4000)
    rate = np.mean([not integer_least_squares(estimate, covariance).integers[0].any() for estimate in floats])
    lower, upper = fix_probability(covariance)
    assert 0.1 < lower < upper < min(lower + 0.15, 0.999)
    assert lower - 0.02 < rate < upper + 0.02


def test_in_one_dimension_both_bounds_are_the_rate_of_rounding():
    assert fix_probability([[0.25]]) == pytest.approx((0.682689, 0.682689), abs=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: TwoClusters(SKY, 3, 1, 1), "sees 3 satellites and needs at least 4"),
        (lambda: TwoClusters(SKY, 20, 1, 1), "sky that has 19"),
        (lambda: TwoClusters(Sky([0, 90, 180, 270, 45], [30] * 5), 5, 1, 1), "singular"),
        (lambda: TwoClusters(SKY, 4, -1, 1), "aiding users"),
        (lambda: TwoClusters(SKY, 4, 1, -1), "alpha"),
        (lambda: TwoClusters(SKY, 4, 1, np.nan), "alpha"),
        (lambda: TwoClusters(SKY, 4, 1, 1, -0.5), "must be positive"),
        (lambda: TwoClusters(SKY, 4, 10**6, 1).fisher(), "limited"),
        (lambda: Sky([0, 1], [10]), "one elevation"),
        (lambda: Sky([0], [100]), "between -90 and 90"),
        (lambda: NetworkBound(SKY, BASE, [Observer(0)]), "code_sigma_m of user 0"),
        (lambda: NetworkBound(SKY, BASE, [Observer([1, 2])]), "one for each"),
        (lambda: NetworkBound(SKY, BASE, [Observer(1, satellites=[19])]), "from 0 to 18"),
        (lambda: NetworkBound(SKY, BASE, [AIDED]).covariance(0, "rtk"), "dgnss, float, fixed"),
        (lambda: fix_probability([[1, 2], [2, 1]]), "positive definite"),
    ],
)
def test_impossible_input_is_explained(call, words):
    with pytest.raises(InputError, match=words):
        call()
