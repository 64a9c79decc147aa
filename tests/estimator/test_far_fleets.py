"""Fleets far from their base, under an ionosphere that is not the estimator's own model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.accuracy.far_fleet import Case, measure
from cognss.pipeline.epoch import HALF_CYCLE
from cognss.pipeline.estimator import core
from cognss.pipeline.estimator.ambiguities import resolution
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.settings import UserSettings
from cognss.pipeline.simulation import Receiver
from cognss.pipeline.simulation.scenario import clustered
from tests.estimator.faults import put
from tests.estimator.sites import assert_truthful, simulated

ROUGH = {"ionosphere_roughness": 5e-6, "troposphere_roughness": 0.2e-6, "clock_walk_m_sqrt_s": 0.002}
GEODETIC_M = (0.25, 0.0015)


def test_three_clusters_fix_and_stay_fixed_under_a_rough_ionosphere():
    found = measure(Case(user_phase_m=0.002, base_phase_m=0.0015, users=12, duration_s=1500))
    assert found.first_fix_s < 900 and found.fixed_from_then > 0.98 and found.wrong == 0
    assert found.inside >= 0.90 and found.median_square >= 2.4 / 2


def test_a_surveyed_user_is_not_blamed_for_a_rough_ionosphere():
    site = simulated(Receiver("mark", centre_en_m=(30e3, 0.0)), epochs=400, systems="GEC", **ROUGH)
    surveyed_m = tuple(site.truth("mark", site.networks[0].time_ns))
    mark = site.solve(users={"mark": UserSettings(surveyed_ecef_m=surveyed_m)})["mark"]
    assert_truthful(mark)
    assert mark.fixed[-1] and not site.solve()["mark"].fixed.any()


@pytest.mark.parametrize(("systems", "seed"), [("GE", 63), ("GEC", 2), ("GEC", 3), ("GEC", 10), ("GEC", 70)])
def test_a_subset_that_fits_only_because_it_was_chosen_is_not_fixed(systems, seed):
    user = Receiver("u", centre_en_m=(30e3, 0.0), speed_m_s=3.0)
    site = simulated(user, epochs=40, seed=seed, systems=systems, **ROUGH | {"ionosphere_roughness": 1e-6})
    assert_truthful(site.solve()["u"])


def one_cluster(helpers=1, epochs=80, **scenario):
    """`weak` has one band, and cannot fix alone."""
    users = [Receiver(f"helper{n}", (60.0 * n, 40.0, 0.0), GEODETIC_M, speed_m_s=3.0) for n in range(helpers)]
    users = clustered([*users, Receiver("weak", (0.0, -50.0, 0.0), bands=1, speed_m_s=3.0)], [(20e3, 0.0)])
    errors = {"ionosphere_roughness": 1e-6, "clock_walk_m_sqrt_s": 0.002}
    return simulated(*users, base=Receiver("base", noise_m=GEODETIC_M), epochs=epochs, **errors, **scenario)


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
    assert run["weak"].fixed[60:].all(), run["weak"]
    assert set(run["weak"].column("aiding_users")) == {1}


@pytest.mark.parametrize("late", ["helper0", "weak"])
def test_it_does_not_matter_which_of_them_is_three_seconds_late(late):
    site, networks = one_cluster(), []
    tardy = site.only(late).networks
    for index, network in enumerate(site.only(*{"helper0", "weak"} - {late}).networks):
        networks += [network, replace(tardy[index - 3], late=True)] if index >= 3 else [network]
    run = replace(site, networks=networks).solve()
    assert_truthful(*run.values())
    assert run["weak"].fixed[60:].all(), run["weak"]


def test_a_helper_that_has_left_counts_until_the_base_would_be_too_old():
    weak = one_cluster().without("helper0", 20).solve(max_base_age_s=10.0)["weak"]
    assert_truthful(weak)
    assert weak.column("aiding_users").tolist() == [1] * 30 + [0] * 50


def beside_a_mark(bands, error_m=0.0, epochs=100, distance_m=40e3, unfixable_until=0, **scenario):
    users = Receiver("mark", noise_m=GEODETIC_M, bands=bands), Receiver("weak", (50.0, 0.0, 0.0), bands=1)
    base = Receiver("base", noise_m=GEODETIC_M)
    site = simulated(*clustered(users, [(distance_m, 0.0)]), base=base, epochs=epochs, **ROUGH | scenario)
    site = site.with_observations("base", put("flags", HALF_CYCLE), 0, unfixable_until)
    surveyed_m = tuple(site.truth("mark", site.networks[0].time_ns) + error_m)
    return site.solve(users={"mark": UserSettings(surveyed_ecef_m=surveyed_m)})


@pytest.mark.parametrize("bands", [1, 2])
def test_a_surveyed_neighbour_that_cannot_be_fixed_becomes_the_reference(bands):
    run = beside_a_mark(bands)
    assert_truthful(*run.values())
    assert run["weak"].fixed[70:].all() and run["weak"].rms_m(70) < 0.025, run["weak"]
    assert run.said("mark is now the reference: nobody has a fix, and the base is 40 km away")


def test_the_far_base_returns_once_it_is_fixed_and_the_users_keep_their_fixes():
    run = beside_a_mark(2, epochs=700)
    assert_truthful(*run.values())
    assert run["weak"].fixed[70:].all() and run["weak"].solutions[-1].reference == "base", run
    assert run.said("The base is the reference again.")


def test_the_far_base_overrules_a_wrong_survey_once_it_is_fixed():
    run = beside_a_mark(2, error_m=0.15, epochs=300, distance_m=15e3, unfixable_until=70, ionosphere_roughness=1e-6)
    assert run.said("The base is the reference again: it disagrees with the surveyed position of mark")
    assert run["weak"].errors_m[-60:].max() < 0.1 and run["weak"].solutions[-1].reference == "base"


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
        names = [each.epoch.receiver * (each.solution.epoch_ns in epochs) for each in group.rovers]
        forced_now["resolution"] = group.resolutions.unsettled.get(names.index(name)) if name in names else None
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
    # A lone fix that is a metre off looks like a storm, and after one of those the next fix takes minutes.
    if not head_start or np.linalg.norm(error_m) < 1:
        assert all(results.fixed[-1] and not results.wrong[-1] for results in run.values()), run


@pytest.mark.parametrize("error_m", [(0.2, 0.0, 0.0), (0.0, 0.2, 0.2), (0.1, -0.1, 0.25)])
def test_a_survey_that_is_decimetres_off_is_set_aside_before_anyone_leans_on_it(error_m):
    mark = Receiver("helper0", (0.0, 40.0, 0.0), GEODETIC_M, centre_en_m=(20e3, 0.0))
    site = simulated(
        mark,
        replace(mark, name="weak", offset_enu_m=(0.0, -50.0, 0.0), bands=1),
        base=Receiver("base", noise_m=GEODETIC_M),
        epochs=120,
        ionosphere_roughness=1e-6,
    )
    surveyed_m = tuple(site.truth("helper0", site.networks[0].time_ns) + error_m)
    run = site.solve(users={"helper0": UserSettings(surveyed_ecef_m=surveyed_m)})
    assert_truthful(run["weak"])
    assert run["weak"].fixed.any() and set(run["weak"].column("reference")) == {"base"}, run["weak"]
    # Either the survey or the helper's fix is wrong, and nothing tells which.
    assert run.said("helper0 does not aid the others: its measurements put it far from its surveyed position")
    assert run["weak"].solutions[-1].aiding_users == 0
