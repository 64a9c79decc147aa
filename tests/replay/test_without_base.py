"""Replay hands every user's epoch to the estimator, whether or not the base has one."""

from pathlib import Path

import pytest

import cognss
from cognss.pipeline import estimator
from cognss.pipeline.solution import Solution, Status


@pytest.fixture
def seen(sample, monkeypatch):
    """The epochs given to an estimator for which `pillar` always stands in."""
    networks = []

    class StandingIn:
        def __init__(self, *_):
            pass

        def solve(self, network, diagnostics):
            networks.append(network)
            return [Solution(u.time_ns, u.receiver, Status.FLOAT, reference="pillar") for u in network.users]

    monkeypatch.setattr(estimator, "Estimator", StandingIn)
    return networks


def part(name, start, stop):
    head, *epochs = Path(name).read_text().split("\n>")
    Path(name).write_text("\n>".join([head, *epochs[start:stop]]).rstrip("\n") + "\n")
    return name


def fleet(base, surveyed=True):
    users = {"pillar": part("open1.obs", 90, 120), "car": part("open2.obs", 90, 120)}
    options = {"pillar": {"llh": (47, 8, 500)}} if surveyed else {}
    return cognss.replay(base=base, users=users, nav="orbits.nav", user_options=options, max_base_age=5)


@pytest.mark.parametrize("base_until_s", [95, 10, None], ids=["stops", "stopped before", "no recording"])
def test_all_users_reach_the_estimator(seen, base_until_s):
    solutions = fleet(base_until_s and part("base.obs", 0, base_until_s))
    assert len(list(solutions)) == 60 == sum(len(network.users) for network in seen)
    assert (seen[-1].base is None) == (base_until_s is None)
    assert sum("overlap" in warning for warning in solutions.warnings) == (base_until_s == 10)


def test_without_a_surveyed_user_the_base_is_needed(seen):
    with pytest.raises(cognss.InputError, match="there is no base"):
        fleet(None, surveyed=False)
