from dataclasses import replace
from math import nan

import pytest

from cognss.pipeline.ephemeris import Klobuchar
from cognss.pipeline.gpstime import DAY_NS, SECOND_NS
from cognss.pipeline.navigation import HOUR_NS, Navigation
from cognss.pipeline.simulation import Scenario
from cognss.pipeline.simulation.constellation import KLOBUCHAR, broadcast

NOON_NS = Scenario(()).start_ns


def ephemeris(system, hours=0.0, **changes):
    toe_ns = NOON_NS + round(hours * HOUR_NS)
    times = {"toe_ns": toe_ns} if system == "R" else {"toe_ns": toe_ns, "toc_ns": toe_ns}
    return replace(broadcast(system, NOON_NS, NOON_NS, 18)[1], **times | changes)


def store(*records):
    navigation = Navigation()
    for record in records:
        navigation.add(record)
    return navigation


def chosen(*records):
    return store(*records).orbits(NOON_NS).ephemerides


def test_the_nearest_is_chosen_whatever_the_order():
    near = ephemeris("G", 0.5)
    assert chosen(ephemeris("G", 2.5), near, ephemeris("G", -1.5)) == (near,)


@pytest.mark.parametrize(("system", "hours"), [("G", 4), ("E", 4), ("C", 4), ("J", 3), ("R", 2)])
@pytest.mark.parametrize("sign", [-1, 1])
def test_validity_ends(system, hours, sign):
    assert chosen(ephemeris(system, sign * (hours - 0.1)))
    assert not chosen(ephemeris(system, sign * (hours + 0.1)))


def test_inav_and_fnav_are_kept_apart_and_inav_is_preferred_unless_old():
    inav, fnav = ephemeris("E"), ephemeris("E", fnav=True)
    assert chosen(inav, fnav) == chosen(fnav, inav) == (inav,)
    assert chosen(ephemeris("E", -3), fnav) == (fnav,)


@pytest.mark.parametrize("system", "GRECJ")
def test_an_older_healthy_ephemeris_does_not_revive_an_unhealthy_satellite(system):
    assert not chosen(ephemeris(system, -1), ephemeris(system, health=32))


def test_qzss_flags_for_the_signal_that_it_does_not_send_are_ignored():
    assert chosen(ephemeris("J", health=1)) and chosen(ephemeris("J", health=16))


def test_no_accuracy_prediction_means_unusable():
    assert not chosen(ephemeris("E", accuracy_m=-1.0)) and not chosen(ephemeris("G", accuracy_m=6144.0))


@pytest.mark.parametrize(
    ("system", "changes"),
    [
        ("G", {"sqrt_a_sqrt_m": 0.0}),
        ("G", {"eccentricity": 1.2}),
        ("G", {"m0_rad": nan}),
        ("G", {"af0_s": 5.0}),
        ("G", {"satellite": 70}),
        ("G", {"satellite": 999}),
        ("R", {"position_m": (0.0, 0.0, 0.0)}),
        ("R", {"channel": 99}),
    ],
)
def test_an_absurd_ephemeris_is_counted_and_displaces_nothing(system, changes):
    navigation = store(ephemeris(system), ephemeris(system, **changes))
    assert navigation.rejected == 1 and navigation.orbits(NOON_NS).ephemerides == (ephemeris(system),)


def test_empty_ionosphere_coefficients_displace_nothing():
    assert store(KLOBUCHAR, Klobuchar((0, 0, 0, 0), (0, 0, 0, 0))).klobuchar == KLOBUCHAR


def test_orbits_stay_the_same_object_until_the_choice_changes():
    navigation = store(ephemeris("G"))
    first = navigation.orbits(NOON_NS)
    navigation.add(ephemeris("G"))
    navigation.add(ephemeris("G", 2))
    assert navigation.orbits(NOON_NS + 600 * SECOND_NS) is first
    navigation.add(ephemeris("G", health=1))
    assert not navigation.orbits(NOON_NS + 600 * SECOND_NS).available.any() and first.available.any()


def test_a_live_store_forgets_but_a_loaded_one_keeps_every_day():
    series = [ephemeris("G", hours) for hours in range(0, 24 * 20, 2)]
    assert Navigation().span_ns() is None
    assert store(*series).span_ns() == (series[0].toe_ns, series[-1].toe_ns)
    live = Navigation()
    for record in series:
        live.add(record)
        assert live.orbits(record.toe_ns).ephemerides == (record,)
    assert live.span_ns()[0] > series[-1].toe_ns - 4 * DAY_NS


def test_one_epoch_dated_years_ahead_loses_no_current_ephemeris():
    navigation = store(ephemeris("G"))
    navigation.orbits(NOON_NS + 7000 * DAY_NS)
    navigation.add(ephemeris("G", 2))
    assert navigation.orbits(NOON_NS).ephemerides == (ephemeris("G"),)
