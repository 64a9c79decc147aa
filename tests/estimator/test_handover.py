"""When the base stops, a user of known position carries the site, and the base returns without a jump."""

from dataclasses import replace

import numpy as np
import pytest

from cognss.pipeline.epoch import SLIP
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.settings import UserSettings
from cognss.pipeline.simulation import Receiver
from tests.estimator.faults import add, put
from tests.estimator.sites import CHI_SQUARED_95, assert_truthful, simulated

ROVER = Receiver("rover", (900.0, 100.0, 3.0), bands=1, speed_m_s=5.0)
MARKS = Receiver("mark", (700.0, -200.0, 9.0), antenna_height_m=1.8), Receiver("spare", (-2000.0, 300.0, 0.0))


def town(epochs=110, **scenario):
    return simulated(ROVER, *MARKS, epochs=epochs, clock_walk_m_sqrt_s=0.002, **scenario)


def known(site, *names, how="surveyed", error_m=0.0):
    if how == "at rest":
        return {name: UserSettings(static=True) for name in names}
    first_ns = site.networks[0].time_ns
    return {name: UserSettings(surveyed_ecef_m=tuple(site.truth(name, first_ns) + error_m)) for name in names}


def references(results):
    names = results.column("reference").tolist()
    return [name for before, name in zip([None, *names], names, strict=False) if name != before]


@pytest.mark.parametrize("how", ["surveyed", "at rest"])
@pytest.mark.parametrize("systems", ["GE", "GREC"])
def test_a_known_user_stands_in_and_the_base_returns_with_no_new_first_fix(how, systems):
    site = town(systems=systems).without("base", 30, 80)
    site = site.with_observations("base", add("phase_cycles", 17.0, site.highest("rover", 3)), 80)
    run = site.with_observations("base", put("flags", SLIP), 80, 81).solve(users=known(site, "mark", how=how))
    assert_truthful(*run.values())
    for results in run.values():
        assert references(results) == ["base", "mark", "base"]
        assert results.fixed[20:].all() and not results.column("slips")[45:].any(), results
    assert run["rover"].column("reference")[[49, 50, 79, 90]].tolist() == ["base", "mark", "mark", "base"]
    assert run["rover"].errors_m[50:].max() < 0.04 and not run["rover"].column("age_s")[50:].any()
    assert run.said("mark is now the reference: the base's last epoch is 21 s old") and run.said("reference again")


@pytest.mark.parametrize("settings", [{"mode": "dgnss"}, {"single_epoch": True}])
def test_the_other_modes_hand_over_too(settings):
    site = town().without("base", 30, 80)
    run = site.solve(users=known(site, "mark"), **settings)
    assert_truthful(*run.values())
    assert run["rover"].differential.all() and references(run["rover"]) == ["base", "mark", "base"]


def test_the_covariance_includes_that_of_a_stand_in_that_was_only_fixed():
    squares = []
    for seed in range(12):
        base = Receiver("base", noise_m=(0.25, 0.0015))
        far = [replace(user, centre_en_m=(12e3, 0.0), bands=2, noise_m=base.noise_m) for user in (ROVER, MARKS[0])]
        site = simulated(*far, base=base, epochs=70, seed=seed, ionosphere_roughness=1e-6).without("base", 35)
        rover = site.solve(users=known(site, "mark", how="at rest"))["rover"]
        assert rover.solutions[-1].reference == "mark"
        squares.append(rover.squares[56:])
    assert np.mean(np.array(squares) < CHI_SQUARED_95) > 0.85


def test_the_next_known_user_follows_when_the_stand_in_stops():
    site = town().without("base", 30).without("mark", 70)
    rover = site.solve(users=known(site, "mark", "spare"))["rover"]
    assert_truthful(rover)
    assert references(rover) == ["base", "mark", "spare"] and rover.fixed[20:].all(), rover


def test_a_stand_in_that_stops_gives_way_to_a_base_that_could_not_be_proved():
    site = town(150).without("base", 30, 70).without("mark", 70)
    site = site.with_observations("base", put("phase_cycles", np.nan), 70, 100)
    rover = site.solve(users=known(site, "mark"))["rover"]
    assert_truthful(rover)
    assert references(rover) == ["base", "mark", "base"] and rover.differential.all() and rover.fixed[-1]


def test_a_site_whose_base_never_comes_runs_on_a_surveyed_user():
    site = town(60).without("base")
    rover = site.solve(users=known(site, "mark"))["rover"]
    assert_truthful(rover)
    assert set(rover.status[:21]) == {"single"} and rover.fixed[-1] and rover.solutions[-1].reference == "mark"


def test_a_slow_stand_in_serves_fast_users():
    site = town().without("base", 30).with_epochs("mark", lambda epoch, index: None if index % 10 else epoch)
    rover = site.solve(users=known(site, "mark"))["rover"]
    assert_truthful(rover)
    assert rover.fixed[20:].all() and rover.solutions[-1].age_s == 9, rover


def test_a_late_user_is_solved_against_the_reference_of_its_own_time():
    site, networks = town().without("base", 30, 80), []
    tardy = site.only("rover").networks
    for index, network in enumerate(site.only("mark", "spare").networks):
        networks += [network, replace(tardy[index - 3], late=True)] if index >= 3 else [network]
    run = replace(site, networks=networks).solve(users=known(site, "mark"))
    assert_truthful(*run.values())
    assert run["rover"].fixed[20:].all(), run["rover"]
    assert (run["rover"].column("reference") == run["spare"].column("reference")[:-3]).all()


@pytest.mark.parametrize(
    ("users", "settings"),
    [(("mark",), {}), (("mark", "rover"), {"cooperation": False})],
    ids=["a lone user", "no cooperation"],
)
def test_nobody_is_made_its_own_reference(users, settings):
    site = town().without("base", 30).only(*users)
    assert site.solve(users=known(site, "mark"), **settings)["mark"].status[-1] == "single"


@pytest.mark.parametrize("error_m", [0.3, 5.0, 100.0])
def test_a_wrongly_surveyed_user_does_not_stand_in(error_m):
    site = town(150).without("base", 80)
    rover = site.solve(users=known(site, "mark", error_m=error_m))["rover"]
    assert_truthful(rover)
    assert rover.status[-1] == "single"


@pytest.mark.parametrize("with_carriers", [True, False], ids=["carried", "set up anew"])
def test_a_stand_in_that_moves_is_given_up(with_carriers):
    site = simulated(ROVER, MARKS[0], epochs=90).without("base", 30)
    site = site.moved("mark", lambda index: (0.5 * (index >= 70), 0.0, 0.0))
    site = site if with_carriers else site.with_phases_restarted("mark", 70)
    run = site.solve(users=known(site, "mark", how="at rest"))
    assert_truthful(run["rover"])
    assert run["rover"].fixed[69] and not run["rover"].fixed[70:].any()
    assert run.said("The reference mark")


def test_a_slow_base_is_not_replaced_between_its_epochs():
    site = town(base_interval_ns=30 * SECOND_NS)
    assert references(site.solve(users=known(site, "mark"))["rover"]) == ["base"]
