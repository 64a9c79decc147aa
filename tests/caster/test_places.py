"""The choice of places, and the recognition of users by their positions."""

from math import dist, nan, radians

import pytest

from cognss.pipeline import kinds
from cognss.pipeline.geodesy import to_ecef
from cognss.pipeline.gpstime import SECOND_NS, WEEK_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.rovers import Fix, Trail, recognise
from cognss.pipeline.solution import Solution
from cognss.pipeline.virtual_places import HIGHEST_NUMBER, Places

START_NS = 2400 * WEEK_NS + 18 * SECOND_NS
"""Midnight in UTC."""
METRES_PER_DEGREE = 111_200


def north(metres, height_m=500.0, utc_day_s=nan):
    return Fix(47 + metres / METRES_PER_DEGREE, 8.0, height_m, utc_day_s)


def ecef_m(fix):
    return to_ecef(radians(fix.lat_deg), radians(fix.lon_deg), fix.height_m)


class Site:
    def __init__(self, most=10):
        self.notices, self.time_ns = Notices(), START_NS
        self._places = Places(most, self.notices)

    def step(self, seconds=1, middle_m=0, **fixes):
        self.time_ns += seconds * SECOND_NS
        return self._places.assign(self.time_ns, ecef_m(north(middle_m)), fixes)


def test_a_driving_rover_is_never_far_from_its_place_and_seldom_moved():
    site, places = Site(), []
    for metres in range(0, 20_000, 20):
        places.append(site.step(car=north(metres))["car"])
        assert dist(places[-1].ecef_m, ecef_m(north(metres))) < 2_020
    assert len(set(places)) == len({place.number for place in places}) == 10


def test_a_rover_that_shuttles_across_the_limit_is_moved_once():
    site = Site()
    first = site.step(car=north(0))["car"]
    later = {site.step(car=north(metres))["car"] for metres in [2_100, 1_900, 900] * 5}
    assert len(later) == 1 and first not in later


def test_neighbours_share_a_place_that_hides_where_the_first_stood():
    places = Site().step(a=north(40), b=north(900), c=north(1_500), drone=north(0, 800.0), quiet=None)
    assert places["a"] is places["b"] is places["quiet"] and len(set(places.values())) == 3
    assert dist(places["a"].ecef_m, ecef_m(north(40))) > 30
    assert dist(places["drone"].ecef_m, ecef_m(north(0, 800.0))) < 1


def test_the_middle_follows_only_a_lasting_change():
    site = Site()
    first = site.step(quiet=None)["quiet"]
    assert site.step(600, 1_900, quiet=None)["quiet"] is first
    assert site.step(59, 9_000, quiet=None, new=None) == {"quiet": first, "new": first}
    assert site.step(1, 0, quiet=None)["quiet"] is first
    assert site.step(30, 9_000, quiet=None)["quiet"] is first
    assert dist(site.step(31, 9_000, quiet=None)["quiet"].ecef_m, ecef_m(north(9_000))) < 100


def test_wild_positions_and_heights_are_counted_once_and_move_nobody():
    site = Site()
    first = site.step(car=north(5_000))["car"]
    far, high = Fix(-33.0, 151.0, 20.0), north(5_000, 9_000.0)
    for fix in (far, far, high, high, north(5_000, nan)):
        assert site.step(car=fix)["car"] is first
    assert site.notices.counts == {kinds.CASTER_POSITIONS_IGNORED: 2}
    assert dist(site.step(new=far)["new"].ecef_m, ecef_m(north(0))) < 100


def test_beyond_the_limit_a_rover_gets_the_nearest_until_a_place_is_free():
    site, a, b = Site(most=2), north(0), north(10_000)
    places = site.step(a=a, b=b, c=north(7_000))
    assert places["c"] is places["b"] and site.notices.counts == {kinds.VIRTUAL_BASES_BEYOND_LIMIT: 1}
    assert site.step(a=a, b=b, c=north(4_900))["c"] is places["b"]
    assert dist(site.step(b=b, c=north(4_900))["c"].ecef_m, ecef_m(north(4_900))) < 100


def test_a_rover_that_reconnects_soon_finds_its_number_again():
    site = Site()
    first = site.step(car=north(0))["car"]
    site.step()
    assert site.step(100, again=north(300))["again"] is first
    site.step()
    assert site.step(200, later=north(300))["later"].number != first.number


def test_numbers_wrap_around_those_in_use():
    site, parked = Site(most=2), north(0)
    steps = [site.step(parked=parked, car=north(10_000 + n % 2 * 5_000)) for n in range(HIGHEST_NUMBER + 5)]
    assert {step["car"].number for step in steps} == set(range(1, 4096)) - {steps[0]["parked"].number}


def trail(metres, speed_m_s=0.0, doppler=True):
    def solution(seconds):
        fix, velocity = north(metres + seconds * speed_m_s), (0.0, speed_m_s, 0.0) if doppler else (nan,) * 3
        return Solution(START_NS + seconds * SECOND_NS, "", lat_deg=fix[0], lon_deg=fix[1], velocity_enu_m_s=velocity)

    return Trail(solution(0), solution(-1))


@pytest.mark.parametrize("doppler", [True, False])
def test_vehicles_in_a_convoy_are_told_apart_by_the_time_of_their_gga(doppler):
    trails = {"leader": trail(20, 20.0, doppler), "follower": trail(0, 20.0, doppler)}
    fixes = [north(1, utc_day_s=86_399.0), north(21, utc_day_s=1.0), north(21, utc_day_s=40_000.0), north(10)]
    assert recognise(fixes, [""] * 4, trails) == ["leader", "follower", "leader", ""]


def test_a_name_outlasts_a_poor_fix_but_not_a_departure():
    trails = {"a": trail(0)}
    assert recognise([north(20), north(20), north(50), north(5_000)], ["a", "", "a", "gone"], trails) == [
        "a",
        "",
        "",
        "",
    ]
