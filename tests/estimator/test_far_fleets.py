"""Fleets far from their base, under an ionosphere that is not the estimator's own model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cognss.pipeline.estimator import core
from cognss.pipeline.estimator.ambiguities import resolution
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.settings import UserSettings
from cognss.pipeline.simulation import Receiver, fleet
from cognss.pipeline.simulation.scenario import clustered
from tests.estimator.sites import CHI_SQUARED_95, assert_truthful, simulated

ROUGH = {"ionosphere_roughness": 5e-6, "troposphere_roughness": 0.2e-6, "clock_walk_m_sqrt_s": 0.002}
THREE_CLUSTERS = (30e3, 0.0), (26e3, 15e3), (27e3, -12e3)


def half_on_one_band(count, centres):
    users = [replace(user, bands=1 + n % 2) for n, user in enumerate(fleet(count, moving=count // 2))]
    return clustered(users, centres)


def test_fifty_users_in_three_clusters_fix_under_a_rough_ionosphere():
    users = half_on_one_band(50, THREE_CLUSTERS)
    run = simulated.__wrapped__(*users, epochs=600, **ROUGH).solve()
    weak = [run[user.name] for user in users if user.bands == 1]
    assert not any(results.wrong.any() for results in run.values())
    assert np.mean([results.fixed for results in weak]) > 0.9
    assert 0.90 <= np.mean([results.squares < CHI_SQUARED_95 for results in weak]) <= 0.99


def one_cluster(helpers=1, epochs=60, **scenario):
    """`weak` has one band, and cannot fix alone."""
    users = [Receiver(f"helper{n}", (60.0 * n, 40.0, 0.0), speed_m_s=3.0) for n in range(helpers)]
    users = clustered([*users, Receiver("weak", (0.0, -50.0, 0.0), bands=1, speed_m_s=3.0)], [(25e3, 0.0)])
    return simulated(*users, epochs=epochs, ionosphere_roughness=1e-6, clock_walk_m_sqrt_s=0.002, **scenario)


@cache
def without_help():
    return one_cluster().only("weak").solve()["weak"]


@pytest.mark.parametrize("base_interval_s", [1, 15])
def test_a_moving_helper_lets_one_band_fix(base_interval_s):
    run = one_cluster(base_interval_ns=base_interval_s * SECOND_NS).solve()
    assert_truthful(*run.values())
    assert run["weak"].fixed[20:].all() and not without_help().fixed.any()


@pytest.mark.parametrize("base_interval_s", [1, 15])
def test_a_helper_that_is_slower_than_the_user_helps_in_between(base_interval_s):
    site = one_cluster(base_interval_ns=base_interval_s * SECOND_NS)
    run = site.with_epochs("helper0", lambda epoch, index: None if index % 5 else epoch).solve()
    assert_truthful(*run.values())
    assert run["weak"].fixed[30:].all(), run["weak"]
    assert set(run["weak"].column("aiding_users")) == {1}


@pytest.mark.parametrize("late", ["helper0", "weak"])
def test_it_does_not_matter_which_of_them_is_three_seconds_late(late):
    site, networks = one_cluster(), []
    tardy = site.only(late).networks
    for index, network in enumerate(site.only(*{"helper0", "weak"} - {late}).networks):
        networks += [network, replace(tardy[index - 3], late=True)] if index >= 3 else [network]
    run = replace(site, networks=networks).solve()
    assert_truthful(*run.values())
    assert run["weak"].fixed[30:].all(), run["weak"]


def test_a_helper_that_has_left_counts_until_the_base_would_be_too_old():
    weak = one_cluster().without("helper0", 20).solve(max_base_age_s=10.0)["weak"]
    assert_truthful(weak)
    assert weak.column("aiding_users").tolist() == [1] * 30 + [0] * 30


def test_a_surveyed_neighbour_is_nearly_as_good_as_a_base():
    site = simulated(
        *clustered([Receiver("mark"), Receiver("weak", (50.0, 0.0, 0.0), bands=1)], [(40e3, 0.0)]), **ROUGH, epochs=120
    )
    surveyed = {"mark": UserSettings(surveyed_ecef_m=tuple(site.truth("mark", site.networks[0].time_ns)))}
    weak = site.solve(users=surveyed)["weak"]
    assert_truthful(weak)
    assert weak.fixed[90:].all() and weak.rms_m(90) < 0.025, weak


def force_wrong_fix(monkeypatch, site, name, error_m, until):
    """Give one user the integers that best fit a place `error_m` away, as often as it searches before epoch `until`."""
    search, forced = resolution.Resolution.search, []
    epochs = {network.time_ns: network for network in site.networks[:until]}

    def wrongly(self):
        found = search(self)
        if found and self is forced_now.get("resolution") and len(self.attempt.subset) > 4:
            rows = self.adjustment.rows
            pivots = {row["clock"]: row["design"] for row in rows[(rows["kind"] == 1) & ~rows["floating"]]}
            chosen = rows[rows["floating"]][self.attempt.subset]
            cycles = [(row["design"] - pivots[row["clock"]]) @ error_m / row["wavelength_m"] for row in chosen]
            self.attempt = self.attempt._replace(integers=self.attempt.integers + np.rint(cycles), log_odds=99.0)
            forced.append(np.rint(cycles).any())
        return found

    forced_now, solve_alone = {}, core.solve_alone

    def noting(stages, rovers, *rest):
        group, unsolved = solve_alone(stages, rovers, *rest)
        chosen = [each for each in group.rovers if each.epoch.receiver == name and each.solution.epoch_ns in epochs]
        forced_now["resolution"] = chosen[0].resolution if chosen else None
        return group, unsolved

    monkeypatch.setattr(resolution.Resolution, "search", wrongly)
    monkeypatch.setattr(core, "solve_alone", noting)
    return forced


WRONG_BY_M = np.array([[0.12, 0.0, 0.05], [0.0, 0.3, -0.2], [-0.6, 0.2, 0.9]])


@pytest.mark.parametrize("error_m", WRONG_BY_M)
@pytest.mark.parametrize("head_start", [0, 10], ids=["with the others", "before the others"])
@pytest.mark.parametrize("helpers", [2, 4])
def test_one_helpers_wrong_fix_does_not_spread(monkeypatch, helpers, head_start, error_m):
    site = one_cluster(helpers, epochs=50)
    for name in ["weak", *(f"helper{n}" for n in range(1, helpers))]:
        site = site.without(name, 0, head_start)
    forced = force_wrong_fix(monkeypatch, site, "helper0", error_m, until=25)
    run = site.solve()
    assert any(forced)
    assert_truthful(*(results for name, results in run.items() if name != "helper0"))
    assert all(results.fixed[-1] and not results.wrong[-1] for results in run.values()), run
