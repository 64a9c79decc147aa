"""A base that is not where we think: moves that are announced, announced early or late, or never."""

from dataclasses import replace

import numpy as np
import pytest

from cognss.pipeline import kinds
from cognss.pipeline.antenna import shifted
from cognss.pipeline.simulation import Receiver
from tests.estimator.sites import assert_truthful, recorded, sessions, simulated
from tests.estimator.test_handover import known, references
from tests.recordings import needs_recordings

AT = 30
ROVER = Receiver("rover", (200.0, 100.0, 3.0), speed_m_s=5.0)
ELSEWHERE = Receiver("elsewhere", (-9000.0, 4000.0, 20.0))
typed_or_not = pytest.mark.parametrize("typed", [True, False], ids=["typed", "not typed"])


def plain(epochs=70):
    return simulated(ROVER, epochs=epochs)


def marker_m(site, receiver="base"):
    return tuple(site.truth(receiver, site.networks[0].time_ns).tolist())


def announcing(site, start=0, stop=None, **fields):
    return site.with_epochs("base", lambda e, _: replace(e, station=replace(e.station, **fields)), start, stop)


def moved(site, east_m, with_carriers):
    site = site.moved("base", lambda index: (east_m * (index >= AT), 0.0, 0.0))
    return site if with_carriers else site.without("base", AT, AT + 3).with_phases_restarted("base", AT + 3)


def solve(site, typed, **settings):
    return site.solve(base_ecef_m=marker_m(site) if typed else None, **settings)


@typed_or_not
@pytest.mark.parametrize(
    ("east_m", "with_carriers"), [(0.08, True), (0.5, True), (283.0, True), (6.0, False), (283.0, False)]
)
@pytest.mark.parametrize("mode", ["rtk", "dgnss"])
def test_a_move_that_is_never_announced_ends_the_fixes_and_says_why(typed, east_m, with_carriers, mode):
    run = solve(moved(plain(), east_m, with_carriers), typed, mode=mode)
    rover = run["rover"]
    assert_truthful(rover)
    assert not rover.fixed[AT + 3 :].any()
    assert rover.differential[-1] == (east_m < 10)
    assert "the base has moved by about" in rover.solutions[-1].reason and run.said("The base has moved")


@typed_or_not
@pytest.mark.parametrize(("east_m", "with_carriers"), [(0.5, True), (500.0, True), (8.0, False), (500.0, False)])
@pytest.mark.parametrize("delay", [0, 10], ids=["at once", "late"])
@pytest.mark.parametrize("name", [{}, {"station_id": 7}, {"marker_name": "SITE2"}], ids=["same", "number", "name"])
def test_an_announced_move_is_followed(typed, east_m, with_carriers, delay, name):
    new_m = shifted(marker_m(plain()), (east_m, 0.0, 0.0))
    run = solve(announcing(moved(plain(), east_m, with_carriers), AT + delay, marker_ecef_m=new_m, **name), typed)
    assert_truthful(run["rover"])
    assert run["rover"].fixed[-15:].all() and run.said(f"moved by {east_m:.3f} m")


@pytest.mark.parametrize(("typed", "east_m"), [(True, 0.5), (True, 500.0), (False, 500.0)])
@pytest.mark.parametrize("with_carriers", [True, False])
def test_an_early_announcement_waits_for_the_move(typed, east_m, with_carriers):
    new_m = shifted(marker_m(plain()), (east_m, 0.0, 0.0))
    rover = solve(announcing(moved(plain(), east_m, with_carriers), AT - 10, marker_ecef_m=new_m), typed)["rover"]
    assert_truthful(rover)
    assert rover.fixed[5:AT].all() and rover.fixed[-15:].all()


def test_a_base_that_is_put_back_is_used_again():
    rover = plain().moved("base", lambda index: (0.0, 0.4 * (AT <= index < AT + 10), 0.0)).solve()["rover"]
    assert_truthful(rover)
    assert not rover.fixed[AT : AT + 10].any() and rover.fixed[AT + 10 :].all()


def test_a_base_that_creeps_at_two_centimetres_a_second_is_found_within_half_a_metre():
    rover = plain(150).moved("base", lambda index: (0.02 * max(index - 100, 0), 0.0, 0.0)).solve()["rover"]
    assert rover.fixed[5:100].all() and not rover.fixed[125:].any()


def switched(**station):
    site = simulated(ROVER, ELSEWHERE, epochs=70)
    others = [network.users[0] for network in site.networks]
    change = lambda epoch, index: replace(others[index], receiver="base", station=replace(epoch.station, **station))  # noqa: E731
    return site.with_epochs("base", change, AT).only("rover")


@typed_or_not
@pytest.mark.parametrize("station", [{}, {"station_id": 7, "marker_ecef_m": None}], ids=["same", "new number"])
def test_another_station_is_used_from_when_it_gives_its_position(typed, station):
    site = switched(**station)
    rover = solve(announcing(site, AT + 10, marker_ecef_m=marker_m(site, "elsewhere")), typed)["rover"]
    assert set(rover.status[AT : AT + 10]) == {"single"}
    assert not rover.wrong.any() and rover.differential[AT + 10 :].all()
    assert rover.errors_m[-1] < 1 and (rover.fixed[-1] or (typed and station))


def test_a_typed_position_is_not_carried_to_a_station_whose_own_is_rough():
    site = switched(station_id=7)
    site = announcing(site, 0, AT, marker_ecef_m=shifted(marker_m(site), (1.0, 0.0, 2.0)))
    run = solve(announcing(site, AT, marker_ecef_m=shifted(marker_m(site, "elsewhere"), (-1.0, 1.0, 0.0))), True)
    assert_truthful(run["rover"])
    assert run["rover"].fixed[AT - 1] and not run["rover"].fixed[AT:].any()
    assert "another station's" in run["rover"].solutions[-1].reason


def wandering(site):
    def announce(epoch, index):
        offset_m = tuple(np.random.default_rng(index // 10).normal(0, 1.5, 3)) if index >= 10 else (0.0, 0.0, 0.0)
        return replace(epoch, station=replace(epoch.station, marker_ecef_m=shifted(marker_m(site), offset_m)))

    return site.with_epochs("base", announce)


def test_a_wandering_announcement_is_no_move():
    typed = solve(wandering(plain()).without("base", 40, 43).with_phases_restarted("base", 43), True)
    assert_truthful(typed["rover"])
    assert typed["rover"].fixed[5:40].all() and typed["rover"].fixed[-1] and not typed.notices.messages
    untyped = solve(wandering(plain()), False)
    assert untyped.notices.counts[kinds.BASE_STATION_CHANGES] == 1 and untyped.said("wanders")
    assert np.ptp(untyped["rover"].errors_m[15:]) < 0.05


@pytest.mark.parametrize("how", ["surveyed", "at rest"])
def test_a_known_user_shows_a_move_too_small_for_the_code_and_takes_over(how):
    site = moved(simulated(ROVER, Receiver("mark", (50.0, 0.0, 0.0)), epochs=90), 0.4, with_carriers=False)
    rover = site.solve(users=known(site, "mark", how=how))["rover"]
    assert_truthful(rover)
    assert references(rover) == ["base", "mark"] and rover.fixed[10:].all()


def two_marks(epochs):
    return simulated(ROVER, Receiver("mark1", (50.0, 0.0, 0.0)), Receiver("mark2", (0.0, 80.0, 0.0)), epochs=epochs)


@pytest.mark.parametrize("how", ["surveyed", "at rest"])
def test_two_known_users_show_a_base_that_sinks_too_slowly_for_its_carriers(how):
    site = two_marks(150).moved("base", lambda index: (0.0, 0.0, -0.002 * max(index - 20, 0)))
    run = site.solve(users=known(site, "mark1", "mark2", how=how))
    assert run.said("mark1, mark2 agree that the base is not where it should be")
    assert run["rover"].fixed[-1] and run["rover"].errors_m[-1] < 0.04


def test_two_surveyed_users_outvote_a_base_typed_metres_off():
    site = two_marks(90)
    run = site.solve(base_ecef_m=shifted(marker_m(site), (0.0, 0.0, 3.0)), users=known(site, "mark1", "mark2"))
    assert run["rover"].fixed[-30:].all() and not run["rover"].wrong[-30:].any()


def test_one_user_at_rest_that_is_carried_off_does_not_accuse_the_base():
    site = two_marks(70).moved("mark1", lambda index: (0.2 * (index >= AT), 0.0, 0.0))
    assert references(site.solve(users=known(site, "mark1", "mark2", how="at rest"))["rover"]) == ["base"]


@pytest.mark.parametrize(("up_m", "warned"), [(0.0, False), (5.0, False), (-38.0, True), (47.0, True)])
def test_a_height_typed_above_sea_level_is_doubted(up_m, warned):
    site = plain().first(2)
    assert site.solve(base_ecef_m=shifted(marker_m(site), (0.0, 0.0, up_m))).said("above sea level") == warned


@pytest.mark.parametrize(
    ("typed_up_m", "header_up_m", "warning"),
    [(0.0, 0.0, ""), (1.5, 0.0, "is that of the antenna"), (0.0, 4.0, "is taken as the marker's")],
    ids=["marker", "antenna", "unclear"],
)
@pytest.mark.parametrize("height_from", [0, 10], ids=["at once", "after a 1005"])
def test_a_typed_position_is_the_markers_unless_it_is_plainly_the_antennas(
    typed_up_m, header_up_m, warning, height_from
):
    site = simulated(ROVER, base=Receiver("base", antenna_height_m=1.5), epochs=25)
    site = announcing(site, marker_ecef_m=shifted(marker_m(site), (0.0, 0.0, header_up_m)))
    point_m = shifted(marker_m(site), (0.0, 0.0, header_up_m + 1.5))
    site = announcing(site, 0, height_from, marker_ecef_m=point_m, antenna_enu_m=(0.0, 0.0, 0.0))
    run = site.solve(base_ecef_m=shifted(marker_m(site), (0.0, 0.0, typed_up_m)))
    assert run["rover"].fixed[-1] and run["rover"].errors_m[-1] < 0.03
    assert run.said(warning) if warning else not run.notices.counts[kinds.UNCLEAR_ANTENNA_HEIGHTS]


@needs_recordings
@pytest.mark.parametrize("name", ["fujisawa-static", "nagoya", "wettzell", "geonet", "rosalia"])
def test_breaks_in_a_real_base_are_not_taken_for_moves(name):
    site = recorded(name).first(120)
    for start in range(15, len(site.networks), 40):
        site = site.with_phases_restarted("base", start)
    counts = site.solve(mode="dgnss").notices.counts
    assert (
        counts[kinds.BASE_CYCLE_SLIPS] and not counts[kinds.REFERENCES_IN_DOUBT] + counts[kinds.DOUBTFUL_BASE_POSITIONS]
    )


@needs_recordings
@pytest.mark.parametrize(("east_m", "with_carriers"), [(0.08, True), (4.0, False)])
def test_the_smallest_moves_that_are_stated_show_in_a_real_base(east_m, with_carriers):
    site = recorded("nagoya").first(45)
    rover = moved(site, east_m, with_carriers).solve(base_ecef_m=tuple(sessions()["nagoya"]["base_ecef"]))["rover"]
    assert rover.fixed[:AT].all() and not rover.fixed[AT + 3 :].any()
