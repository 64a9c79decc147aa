"""What one estimator hands to the next."""

from dataclasses import replace
from math import dist

import pytest

from cognss.pipeline.antenna import shifted
from cognss.pipeline.epoch import Station
from cognss.pipeline.estimator import Estimator
from cognss.pipeline.estimator.learnt import PLACES_LAST_S
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.settings import EstimatorSettings, UserSettings
from cognss.pipeline.simulation import Receiver
from tests.estimator.sites import simulated

RESTART, GAP = 50, 5
AT_REST = EstimatorSettings(users={"mark": UserSettings(static=True)})


@pytest.fixture(scope="module")
def site():
    rough = Receiver("rough", (200.0, 0.0, 0.0), noise_m=(1.2, 0.003))
    return simulated(Receiver("rover", (90.0, 10.0, 3.0)), Receiver("mark", (70.0, -20.0, 9.0)), rough, epochs=70)


def solved(site, networks, settings, earlier=None):
    earlier = earlier and earlier.valid_for(settings, networks[0].time_ns)
    estimator = Estimator(settings, site.navigation(), Notices(), earlier)
    return estimator, [{s.user: s for s in estimator.solve(network)} for network in networks]


def restarted(site, settings=AT_REST):
    before, _ = solved(site, site.networks[:RESTART], settings)
    return solved(site, site.networks[RESTART + GAP :], settings, before.learnt())[1]


def marker_of(site):
    return site.networks[0].base.station.marker_ecef_m


def is_fixed(site, solution):
    return solution.status == "fixed" and dist(solution.ecef_m, site.truth(solution.user, solution.epoch_ns)) < 0.06


def test_the_base_is_placed_before_it_announces_itself_again(site):
    silent = site.with_epochs("base", lambda epoch, _: replace(epoch, station=Station()), RESTART, RESTART + GAP + 10)
    assert all(is_fixed(site, epoch["rover"]) for epoch in restarted(silent)[4:])
    _, cold = solved(silent, silent.networks[RESTART + GAP :], AT_REST)
    assert cold[9]["rover"].status == "single"


def test_noise_goes_on_from_what_was_learnt(site):
    _, steady = solved(site, site.networks, AT_REST)
    first, expected = restarted(site)[0], steady[RESTART + GAP]
    assert expected["rough"].code_noise_m > 2 * expected["rover"].code_noise_m
    for user in ("rough", "rover"):
        assert first[user].code_noise_m == pytest.approx(expected[user].code_noise_m, rel=0.25)
        assert first[user].base_code_noise_m == pytest.approx(expected[user].base_code_noise_m, rel=0.25)


def test_a_user_at_rest_goes_on_standing_in(site):
    networks = [replace(network, base=None) if k >= 20 else network for k, network in enumerate(site.networks)]
    last = restarted(replace(site, networks=networks))[4:]
    assert all(epoch["rover"].reference == "mark" and is_fixed(site, epoch["rover"]) for epoch in last)


@pytest.mark.parametrize("typed", [False, True])
def test_a_base_that_was_moved_meanwhile_is_followed_when_it_says_so(site, typed):
    moved = site.moved("base", lambda index: (0.0, 0.0, 30.0 * (index >= RESTART)))

    def raised(epoch, _):
        return replace(epoch, station=replace(epoch.station, marker_ecef_m=shifted(marker_of(site), (0.0, 0.0, 30.0))))

    settings = EstimatorSettings(base_ecef_m=marker_of(site) if typed else None)
    last = restarted(moved.with_epochs("base", raised, RESTART), settings)[-1]
    assert is_fixed(site, last["rover"])


def test_places_do_not_outlast_a_long_gap_a_step_back_or_a_new_typed_position(site):
    learnt = solved(site, site.networks[:RESTART], AT_REST)[0].learnt()
    now_ns = site.networks[RESTART].time_ns
    assert learnt.valid_for(AT_REST, now_ns) == learnt and learnt.base_place and learnt.user_places
    for settings, time_ns in (
        (AT_REST, now_ns + round(PLACES_LAST_S * SECOND_NS)),
        (AT_REST, site.networks[0].time_ns),
        (replace(AT_REST, base_ecef_m=marker_of(site)), now_ns),
    ):
        assert learnt.valid_for(settings, time_ns) == replace(learnt, base_place=None, user_places={})


def test_a_second_restart_loses_nothing_of_those_not_yet_heard(site):
    learnt = solved(site, site.networks[:RESTART], AT_REST)[0].learnt()
    again = Estimator(AT_REST, site.navigation(), Notices(), learnt).learnt()
    assert replace(again, base_noise=None) == replace(learnt, base_noise=None)
    assert again.base_noise.code.sd_m == learnt.base_noise.code.sd_m
