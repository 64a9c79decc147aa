"""Positions between float and fixed, and their covariances."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats

from cognss.pipeline.estimator.ambiguities import equivariant
from cognss.pipeline.estimator.filter.lasting import Lasting, with_lasting_errors
from tests.estimator.sites import CHI_SQUARED_95, pair, recorded
from tests.recordings import needs_recordings


@pytest.mark.parametrize("seed", range(5))
def test_two_rivals_give_the_textbooks_sum_over_all_integers(monkeypatch, seed):
    monkeypatch.setattr(equivariant, "FREEDOM", 1e6)
    monkeypatch.setattr(equivariant, "ODDS_OF_NO_INTEGERS", 0.0)
    random, variances = np.random.default_rng(seed), np.array([0.2, 0.06, 0.05]) ** 2
    gain, floats = random.normal(0, 0.2, (3, 3)), np.array([random.uniform(0.4, 0.6), 0.03, -0.02])
    float_m2 = gain * variances @ gain.T + 1e-4 * np.eye(3)
    integers = np.array([*product(range(-3, 4), repeat=3)], float)
    distances = ((integers - floats) ** 2 / variances).sum(axis=1)
    expected_m = np.average((integers - floats) @ gain.T, axis=0, weights=np.exp(-distances / 2))
    two = np.argsort(distances)[:2]
    given = (integers[two] - floats) @ gain.T, 1e-4 * np.eye(3)
    rivals = equivariant.Rivals(*given, tuple(distances[two]), 3, np.log(variances).sum())
    found_m, _ = equivariant.weigh_rivals(np.zeros(3), float_m2, rivals)
    np.testing.assert_allclose(found_m, expected_m, atol=0.001)


def test_the_same_error_twice_is_no_better_than_once():
    epoch_m2 = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, 0.2], [0.0, 0.2, 4.0]])
    np.testing.assert_allclose(
        with_lasting_errors(epoch_m2 / 2, epoch_m2, Lasting(0.0, 1.0), 0.0), epoch_m2, atol=1e-12
    )
    white_m2 = with_lasting_errors(epoch_m2 / 2, epoch_m2, Lasting(1.0, 1.0), 0.0)
    np.testing.assert_allclose(white_m2, epoch_m2 / 2, rtol=0.05, atol=1e-12)


@needs_recordings
def test_ellipsoids_hold_the_float_errors_of_cold_starts_under_a_canopy():
    site, squares = recorded("rosalia"), []
    for start in range(0, 330, 30):
        part = replace(site, networks=site.networks[start : start + 30])
        canopy = part.solve()["canopy"]
        squares += canopy.squares[canopy.status == "float"].tolist()
    assert len(squares) > 100 and np.mean(np.less(squares, CHI_SQUARED_95)) >= 0.85


def test_one_user_is_told_no_split_of_the_phase_noise():
    last = pair().solve()["rover"].solutions[-1]
    assert np.isnan(last.base_phase_noise_m)
    # Both receivers have 3 mm at the zenith, and more below it.
    assert 0.003 * 2**0.5 < last.phase_noise_m < 0.008


@pytest.mark.parametrize(("distance", "size"), [(0.0, 4), (0.3, 1), (7.0, 9), (60.0, 40), (1e6, 5)])
def test_the_chance_of_farther_integers_is_scipys(distance, size):
    expected = stats.f.sf(distance / size, size, equivariant.FREEDOM)
    assert equivariant._chance_beyond(distance, size) == pytest.approx(expected, abs=1e-12)
