"""The scoring, on solutions whose errors are known."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy import neighbours
from benchmarks.accuracy.beside_rtklib import Comparison
from benchmarks.accuracy.cases import RtklibScore, read_neighbour_cases
from benchmarks.accuracy.scores import Score, score
from benchmarks.accuracy.truths import at_rest, read_track
from cognss import Solution, Status

EQUATOR_M = 6378137.0
TRUTH = at_rest((EQUATOR_M, 0.0, 0.0))
GOOD = Score(1000, 1000, 1000, 0, rms_m=0.01, p95_m=0.02, inside=0.95, median_square=2.4, inside_with_fixes=0.95)


def solution(status, east_m=0.0, up_m=0.0, sd_enu_m=(1.0, 1.0, 1.0), time_ns=0):
    position_m = (EQUATOR_M + up_m, east_m, 0.0)
    return Solution(time_ns, "user", Status(status), ecef_m=position_m, covariance_enu_m2=np.diag(sd_enu_m) ** 2)


def test_a_far_fix_is_wrong_and_a_position_without_the_base_is_not_scored():
    found = score(
        [solution("fixed", 0.14), solution("fixed", 0.16), solution("float", 2), solution("single", 9)], TRUTH
    )
    assert (found.epochs, found.solved, found.fixed, found.wrong) == (4, 3, 1, 1)
    assert (found.p95_m, found.rms_m) == (2.0, 1.161)


def test_errors_are_weighed_along_the_axes_of_the_covariance():
    tall_m = (0.1, 0.1, 10.0)
    solutions = 75 * [solution("dgnss", up_m=5, sd_enu_m=tall_m)] + 25 * [solution("dgnss", east_m=5, sd_enu_m=tall_m)]
    found = score(solutions, TRUTH)
    assert (found.inside, found.median_square) == (0.75, 0.25)


def test_a_fix_with_no_position_cannot_pass_for_a_right_one():
    with pytest.raises(ValueError, match="lacks"):
        score([solution("fixed", np.nan)], TRUTH)


def test_a_track_scores_only_its_own_epochs(tmp_path):
    (tmp_path / "track.csv").write_text(f"time_gps,x_m,y_m,z_m\n1980-01-06T00:00:01.000,{EQUATOR_M},0,0\n")
    solutions = [solution("fixed", 1.0, time_ns=998_000_000), solution("fixed", 5.0, time_ns=2_000_000_000)]
    found = score(solutions, read_track(tmp_path / "track.csv"))
    assert (found.wrong, found.p95_m) == (1, 1.0)


@pytest.mark.parametrize(
    ("change", "missed"),
    [
        ({"solved": 980, "fixed": 980, "p95_m": 0.039, "inside": 0.85}, []),
        ({"solved": 979}, ["epochs"]),
        ({"fixed": 979}, ["fixed"]),
        ({"wrong": 2}, ["wrong"]),
        ({"p95_m": 0.041}, ["error"]),
        ({"p95_m": None}, ["error"]),
        ({"inside": 0.84}, ["inside"]),
        ({"median_square": 0.39}, ["padding"]),
    ],
)
def test_each_target_beside_rtklib_can_be_missed(change, missed):
    rtklib = RtklibScore(solved=1000, fixed=1000, wrong=0, p95_m=0.02)
    assert Comparison("rtk", replace(GOOD, **change), rtklib).misses() == missed


@pytest.mark.parametrize(
    ("change", "missed"),
    [
        ({}, []),
        ({"fixed": 899}, ["fixed"]),
        ({"epochs": 0, "fixed": 0}, ["fixed"]),
        ({"wrong": 2}, ["wrong"]),
        ({"p95_m": 0.101}, ["error"]),
        ({"inside_with_fixes": 0.84}, ["inside"]),
    ],
)
def test_each_target_between_neighbours_can_be_missed(change, missed):
    assert neighbours.misses(read_neighbour_cases()["neighbour"], replace(GOOD, **change)) == missed
