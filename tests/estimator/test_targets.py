"""The accuracy that the documentation promises, on real recordings and on a fleet made from one of them."""

from functools import cache

import numpy as np
import pytest

from benchmarks.accuracy import beside_rtklib, cold_starts, neighbours
from benchmarks.accuracy.cases import read_neighbour_cases, read_sessions
from benchmarks.accuracy.cooperation import BIASES_M, MULTIPATH_CORRELATION, NOISE_GIVEN, solve_street
from benchmarks.accuracy.noisy_fleet import BASE_NOISE_M, RECORDED_EPOCHS, make_noisy_fleet, with_code_biases
from cognss.pipeline.horizon import Horizon
from cognss.pipeline.simulation import Receiver, fleet
from tests.estimator.sites import CHI_SQUARED_95, simulated
from tests.recordings import needs_recordings


def known_miss(*values, reason):
    return pytest.param(*values, marks=pytest.mark.xfail(reason=reason, strict=True, raises=AssertionError))


@cache
def compared(name, mode):
    return beside_rtklib.compare(name, read_sessions()[name], mode)


@needs_recordings
@pytest.mark.parametrize("mode", ["rtk", "dgnss"])
@pytest.mark.parametrize("name", read_sessions())
def test_defaults_match_the_best_settings_of_rtklib(name, mode):
    for user, comparison in compared(name, mode).items():
        assert not comparison.misses(), f"{user}: {comparison}"


@needs_recordings
def test_dgnss_under_a_canopy_meets_its_other_targets():
    assert set(compared("rosalia", "dgnss")["canopy"].misses()) <= {"inside"}


@needs_recordings
@pytest.mark.parametrize("name", read_neighbour_cases())
def test_a_real_neighbour_gives_what_is_asked(name):
    case = read_neighbour_cases()[name]
    score = neighbours.measure(case, together=True)
    assert not neighbours.misses(case, score), score


@pytest.fixture(scope="module")
def default_fleet(tmp_path_factory):
    return make_noisy_fleet(tmp_path_factory.mktemp("fleet"))


@needs_recordings
@pytest.mark.parametrize(("mode", "limit"), [("dgnss", 0.7), ("rtk", 0.4)])
def test_the_street_user_gains_what_the_model_says(default_fleet, mode, limit):
    alone, together = (solve_street(default_fleet, aided, mode=mode, **NOISE_GIVEN).score for aided in (False, True))
    assert together.rms_m <= limit * alone.rms_m
    assert together.solved == RECORDED_EPOCHS and together.fixed >= alone.fixed + alone.wrong
    assert together.wrong <= 1
    assert together.inside_with_fixes > 0.85


@needs_recordings
@pytest.mark.parametrize(("mode", "epochs"), [("dgnss", 301), ("rtk", 120)])
def test_the_gain_needs_no_given_noise_and_survives_three_biased_users(default_fleet, mode, epochs):
    runs = (default_fleet, False), (default_fleet, True), (with_code_biases(default_fleet, BIASES_M), True)
    alone, together, despite = (solve_street(*run, epochs, mode=mode, single_epoch=True) for run in runs)
    assert alone.score.solved == together.score.solved == despite.score.solved == epochs
    assert together.rms_m <= 0.7 * alone.rms_m
    assert despite.rms_m < 1.2 * together.rms_m
    assert together.score.wrong == despite.score.wrong == 0
    assert together.base_code_noise_m == pytest.approx(BASE_NOISE_M[0], rel=0.25)


@needs_recordings
def test_the_first_fix_comes_three_times_sooner_under_lasting_multipath(tmp_path):
    waits_s = []
    for seed in (1, 2):
        site = make_noisy_fleet(tmp_path / str(seed), base_correlation=MULTIPATH_CORRELATION, seed=seed)
        alone, together = solve_street(site, together=False), solve_street(site, together=True, epochs=100)
        assert together.score.fixed
        assert together.score.wrong == alone.score.wrong == 0
        waits_s.append([min(alone.first_fix_s, RECORDED_EPOCHS), together.first_fix_s])
    alone_s, together_s = np.mean(waits_s, axis=0)
    assert together_s < alone_s / 3


def test_ellipsoids_hold_what_they_state_through_an_hour_of_slips_and_multipath(request):
    like = Receiver("", bands=1, slips_per_hour=10, unflagged_share=0.5)
    street = Horizon.canyon(height_m=8.0, width_m=20.0).combined(Horizon.mask(15.0))
    users = fleet(4, obstructed=3, moving=2, like=like, street=street)
    base = Receiver("base", noise_m=(1.0, 0.003), slips_per_hour=2)
    run = simulated.__wrapped__(*users, base=base, epochs=3600).solve()
    status, squares, wrong = (
        np.concatenate([getattr(r, name) for r in run.values()]) for name in ("status", "squares", "wrong")
    )
    for kind in ("float", "fixed"):
        assert np.sum(status == kind) > 300
        assert np.mean(squares[status == kind] < CHI_SQUARED_95) >= 0.90, kind
    assert np.mean(squares[status == "fixed"] < CHI_SQUARED_95) <= 0.99
    assert wrong.sum() <= np.sum(status == "fixed") / 1000
    assert np.mean(squares[status == "float"]) >= 3 / 2.5**2
    reason = "float covariances allow for real receivers' permanent errors; without those they are twice too wide"
    request.applymarker(pytest.mark.xfail(reason=reason))
    assert np.mean(squares[status == "float"] < CHI_SQUARED_95) <= 0.99


start_cold = cache(cold_starts.start_cold)

# Four fifths of what docs/accuracy.md gave when these were set, continuously and by single epochs.
LEAST_COLD_FIXES = {
    "rosalia": {"whole": (112, 9), "one band": (35, 6), "GPS": (0, 0)},
    "galway-static": {"whole": (165, 113), "one band": (165, 113), "GPS": (124, 79)},
    "barcelona-far": {"whole": (186, 171), "one band": (0, 0), "GPS": (186, 171)},
    "geonet": {"whole": (192, 192), "one band": (104, 0), "GPS": (192, 192)},
    "wettzell": {"whole": (192, 192), "one band": (192, 192), "GPS": (192, 192)},
}
COLD_STARTS = [
    (name, kind, manner, least)
    for name in cold_starts.RECORDINGS
    for kind in cold_starts.KINDS
    for manner, least in zip(("continuous", "single epoch"), LEAST_COLD_FIXES[name][kind], strict=True)
]


@needs_recordings
@pytest.mark.parametrize(("name", "kind", "manner"), [case[:3] for case in COLD_STARTS])
def test_cold_starts_with_lesser_receivers_give_no_wrong_fix(name, kind, manner):
    score = start_cold(name, kind, manner == "single epoch")
    assert score.solved and not score.wrong, score


@needs_recordings
@pytest.mark.parametrize(
    ("name", "kind", "manner", "least"),
    [case if case[3] else known_miss(*case[:3], 1, reason="no epoch is fixed") for case in COLD_STARTS],
)
def test_cold_starts_with_lesser_receivers_fix(name, kind, manner, least):
    assert start_cold(name, kind, manner == "single epoch").fixed >= least
