"""Fleets that are large enough to be shared among threads, and to overload a service."""

from dataclasses import replace
from functools import cache

import pytest

from cognss.pipeline import kinds, parallel
from cognss.pipeline.estimator.ambiguities.rounds import ASSURED_SEARCHES
from cognss.pipeline.notices import Notices
from cognss.pipeline.simulation import fleet
from cognss.pipeline.simulation.scenario import clustered
from tests.estimator.sites import assert_truthful, simulated

USERS = 70


@cache
def large_site(far):
    users = fleet(USERS, obstructed=8, moving=10)
    if far:
        users = clustered([replace(user, bands=2 - n % 2) for n, user in enumerate(users)], [(9e3, 0), (0, 12e3)])
    return simulated(*users, epochs=7).without(users[0].name, 4, 6)


@pytest.mark.parametrize(("far", "mode"), [(False, "rtk"), (True, "rtk"), (True, "dgnss")])
def test_no_digit_depends_on_the_number_of_threads(monkeypatch, far, mode):
    runs = []
    for name, small in {"LEAST_RECEIVERS": 16, "LEAST_SEARCHES": 4, "LARGEST_PART": 12}.items():
        monkeypatch.setattr(parallel, name, small)
    for threads in (1, 2, 5):
        monkeypatch.setattr(parallel, "threads", threads)
        run = large_site(far).solve(mode=mode)
        runs.append({user: results.solutions for user, results in run.items()})
    assert_truthful(*run.values())
    assert runs[0] == runs[1] == runs[2]


@pytest.mark.parametrize("single_epoch", [False, True])
def test_under_overload_every_user_gets_a_position_and_its_turn_to_search(single_epoch):
    site, notices = large_site(False), Notices()
    estimator, fixed = site.estimator(notices, single_epoch=single_epoch), set()
    first, *later = (estimator.solve(network, lambda: True) for network in site.networks)
    assert sum("put off" in solution.reason for solution in first) == USERS - ASSURED_SEARCHES
    assert {solution.status for solution in first} == {"float", "fixed"}
    for solutions in (first, *later):
        fixed |= {solution.user for solution in solutions if solution.status == "fixed"}
    assert {f"open{n:02}" for n in range(1, USERS - 7)} <= fixed
    assert notices.counts[kinds.SEARCHES_PUT_OFF] >= USERS - ASSURED_SEARCHES


def test_a_failure_in_another_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(parallel, "threads", 3)
    with pytest.raises(ZeroDivisionError):
        parallel.map_in_threads(lambda n: 1 / n, range(-50, 50))
