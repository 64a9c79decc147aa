"""Each kind of fault is named, and mended or left out. Sound data pass untouched."""

from dataclasses import replace
from math import tau

import numpy as np
import pytest

from cognss.pipeline import kinds
from cognss.pipeline.consistency.groups import groups_of
from cognss.pipeline.epoch import SLIP
from cognss.pipeline.signals import L1_HZ, LIGHT_M_S
from tests.consistency.faulty import check, edited, epochs_of, gaps, late, sound
from tests.recordings import DATA, needs_recordings

DOPPLER, PHASE, CODE = "doppler_hz", "phase_cycles", "code_m"


def said(notices):
    return " ".join(notices.messages)


def times(epochs):
    return [epoch.time_ns for epoch in epochs]


def assert_same(ours, theirs, field, within=1e-3):
    given = np.concatenate([epoch.observations[field] for epoch in theirs])
    assert np.abs(gaps(ours, theirs, field)[np.isfinite(given)]).max() < within


@pytest.mark.parametrize("name", ["base", "open1", "open8", "street1", "street2"])
def test_a_sound_receiver_passes_untouched(name):
    epochs, notices = check(sound(name, 120))
    assert all(ours is theirs for ours, theirs in zip(epochs, sound(name, 120), strict=True)) and not notices.counts


@pytest.mark.parametrize("only", ["", "E", "G2"])
@pytest.mark.parametrize(
    ("field", "change", "words"),
    [
        (DOPPLER, lambda hz, length: -hz, "have the wrong sign"),
        (DOPPLER, lambda hz, length: -hz * length, "are range rates in m/s"),
        (DOPPLER, lambda hz, length: hz * length, "are in m/s"),
        (DOPPLER, lambda hz, length: hz * tau, "are in radians a second"),
        (DOPPLER, lambda hz, length: hz * 1e3, "are in millihertz"),
        (PHASE, lambda cycles, length: -cycles, "have the wrong sign"),
        (PHASE, lambda cycles, length: cycles * length, "are in metres."),
        (PHASE, lambda cycles, length: -cycles * length, "are in metres, with the wrong sign"),
        (PHASE, lambda cycles, length: cycles * tau, "are in radians"),
        (CODE, lambda m, length: -m, "have the wrong sign"),
        (CODE, lambda m, length: m / 1e3, "are in kilometres"),
        (CODE, lambda m, length: m / length, "are in cycles"),
        (CODE, lambda m, length: m / 0.3048, "are in feet"),
        (CODE, lambda m, length: m / LIGHT_M_S * 1e9, "are in nanoseconds"),
    ],
)
def test_a_wrong_sign_or_unit_is_named_and_mended(field, change, words, only):
    epochs, notices = check(edited(sound(), field, change, only))
    assert len(notices.messages) == 1 and words in said(notices) and notices.counts[kinds.OBSERVABLES_MENDED]
    assert ("Galileo" in said(notices), "GPS" in said(notices)) == (only != "G2", only != "E")
    for one in (CODE, PHASE, DOPPLER):
        assert_same(epochs[field != CODE :], sound()[field != CODE :], one)
    first = gaps(epochs[:1], sound()[:1], DOPPLER)
    assert not np.any(np.abs(first) > 1e-3)  # Until a second epoch tells, a doubtful Doppler is held back.


def test_a_second_band_in_cycles_of_the_first():
    epochs, notices = check(edited(sound(), DOPPLER, lambda hz, length: hz * length * L1_HZ / LIGHT_M_S))
    assert "are in cycles of L1" in said(notices)
    assert_same(epochs[1:], sound()[1:], DOPPLER)


def test_phase_and_doppler_that_agree_with_each_other_do_not_outvote_the_code():
    flipped = edited(edited(sound(), PHASE, lambda x, _: -x), DOPPLER, lambda x, _: -x)
    for nav in ({}, {"nav": None}):
        epochs, _ = check(flipped, **nav)
        for field in (CODE, PHASE, DOPPLER):
            assert_same(epochs[1:], sound()[1:], field)


def test_a_phase_that_is_mended_begins_a_new_arc():
    epochs, _ = check(edited(sound(), PHASE, lambda x, _: -x))
    assert [bool((epoch.observations["flags"] & SLIP).all()) for epoch in epochs[1:4]] == [True, False, False]


def test_a_fault_that_comes_and_goes_gives_no_wrong_doppler():
    epochs, _ = check(edited(sound(), DOPPLER, lambda x, _: -x, start=6, stop=12))
    assert not np.any(np.abs(gaps(epochs, sound(), DOPPLER)) > 1e-3)
    assert_same([*epochs[7:12], *epochs[13:]], [*sound()[7:12], *sound()[13:]], DOPPLER)


@pytest.mark.parametrize(
    ("field", "change"),
    [
        (DOPPLER, lambda x, _: 3.1 * x),
        (DOPPLER, lambda x, _: 0 * x + 1),
        (PHASE, lambda x, _: 1.5 * x),
        (CODE, lambda x, _: 1.01 * x),
    ],
)
def test_what_nothing_explains_is_left_out_until_it_is_right_again(field, change):
    good = sound(count=40)
    epochs, notices = check(edited(good, field, change, "E", stop=20))
    rows = epochs[10].observations
    is_galileo = rows["satellite"] // 64 == 2
    assert np.isnan(rows[field][is_galileo]).all() and np.isfinite(rows[field][~is_galileo]).all()
    assert "Galileo" in said(notices) and "left out" in said(notices) and "GPS" not in said(notices)
    assert notices.counts[kinds.OBSERVABLES_LEFT_OUT]
    assert_same(epochs[-5:], good[-5:], field)


def test_a_doppler_that_is_a_tenth_off_never_passes():
    epochs, _ = check(edited(sound(), DOPPLER, lambda x, _: 1.1 * x))
    assert all(np.isnan(epoch.observations[DOPPLER]).all() for epoch in epochs)


def test_codes_too_coarse_to_mend_are_named():
    epochs, notices = check(edited(sound(), CODE, lambda m, _: np.round(m / LIGHT_M_S * 1e3, 3), "E"))
    assert "are in milliseconds" in said(notices) and np.isnan(epochs[-1].observations[CODE]).any()


@pytest.mark.parametrize("name", ["open", "street1"])
@pytest.mark.parametrize("seconds", [1, -1, -14, -18, 19, 60, -3600])
def test_tags_that_are_whole_seconds_off_are_moved(seconds, name):
    epochs, notices = check(late(sound(name), seconds))
    assert times(epochs) == times(sound(name)) and notices.counts[kinds.TIME_TAGS_MENDED] == len(epochs)
    assert f"time tags are {abs(seconds)} s {'late' if seconds > 0 else 'early'}" in said(notices)
    assert ("UTC" in said(notices), "BeiDou time" in said(notices)) == (seconds == -18, seconds == -14)
    for field in (CODE, PHASE, DOPPLER):
        assert_same(epochs, sound(name), field)


def test_tags_that_jump_in_mid_stream_are_moved_from_that_epoch():
    epochs, notices = check(late(late(sound(), 2, start=5), -2, start=12))
    assert times(epochs) == times(sound()) and notices.counts[kinds.TIME_TAGS_MENDED] == 7


@pytest.mark.parametrize("seconds", [0.3, -2.5])
def test_tags_that_are_off_by_a_fraction_give_no_position(seconds):
    epochs, notices = check(late(sound(), seconds))
    assert all(np.isnan(epoch.observations[CODE]).all() for epoch in epochs)
    assert "time tags are about" in said(notices) and notices.counts[kinds.TIME_TAGS_WRONG] == len(epochs)


@pytest.mark.parametrize("seconds", [0.25, -1, 18])
def test_a_clock_that_is_truly_off_is_set_right(seconds):
    epochs, notices = check(late(edited(sound(), CODE, lambda m, _: m + seconds * LIGHT_M_S), seconds))
    assert times(epochs) == times(sound()) and "clock" in said(notices)
    assert_same(epochs, sound(), CODE)


@pytest.mark.parametrize("only", ["G2", "E"])
@pytest.mark.parametrize("offset_m", [-2346.0, 400.0, 1e-3 * LIGHT_M_S, 1e7, -4.6e7, 0.3 * LIGHT_M_S, 14 * LIGHT_M_S])
def test_an_offset_of_a_band_or_a_system_is_removed_whatever_its_size(offset_m, only):
    epochs, notices = check(edited(sound(), CODE, lambda m, _: m + offset_m, only, start=0))
    assert times(epochs) == times(sound()) and set(notices.counts) == {kinds.CODE_OFFSETS_REMOVED}
    left_m, groups = gaps(epochs, sound(), CODE), np.concatenate([groups_of(one.observations) for one in epochs])
    assert np.abs(left_m).max() < 75 and all(np.ptp(left_m[groups == one]) < 1e-3 for one in set(groups))


def test_an_offset_that_appears_and_goes():
    epochs, _ = check(edited(sound(), CODE, lambda m, _: m + 5e4, "G2", start=5, stop=12))
    assert np.abs(gaps(epochs, sound(), CODE)).max() < 30
    assert_same(epochs[12:], sound()[12:], CODE)


@pytest.mark.parametrize("name", ["open", "street1"])
@pytest.mark.parametrize("error_m", [60.0, 180.0, 700.0, 1e-3 * LIGHT_M_S])
def test_one_wrong_satellite_is_the_estimator_s_to_judge(error_m, name):
    for satellite in set(sound(name)[0].observations["satellite"]):
        given = []
        for epoch in sound(name, 4):
            rows = epoch.observations.copy()
            rows[CODE][rows["satellite"] == satellite] += error_m
            given.append(replace(epoch, observations=rows))
        epochs, notices = check(given)
        assert not notices.messages and times(epochs) == times(given)
        assert_same(epochs, given, CODE)


def test_a_clock_step_in_the_codes_alone_is_no_fault():
    epochs, notices = check(edited(sound(), CODE, lambda m, _: m + 1e-3 * LIGHT_M_S, start=7))
    assert not notices.counts
    assert_same(epochs, sound(), DOPPLER)


def test_codes_of_other_satellites_fit_no_position():
    rng = np.random.default_rng(1)
    _, notices = check(edited(sound(), CODE, lambda m, _: rng.permutation(m)))
    assert "fit no position" in said(notices)


@needs_recordings
@pytest.mark.parametrize(
    ("name", "nav"),
    [
        ("hong-kong/20210610.klt1.ublox.f9p.obs", "hong-kong/hksc1610.nav"),
        ("fujisawa-drive/SEPT265G.21O", "fujisawa-drive/SEPT2650.21P"),
        ("galway/rover-20181004-1532.obs", "galway/glw1277p.18n"),
        ("geonet/07590920.05o", "geonet/07590920.05n"),
        ("barcelona/UPC20770.11o.gz", None),
        ("nagoya/rover.obs", "nagoya/base.nav"),
    ],
)
def test_real_receivers_raise_no_alarm(name, nav):
    given = epochs_of(DATA / name)
    epochs, notices = check(given, nav and DATA / nav)
    assert not notices.counts and all(
        a.observations.tobytes() == b.observations.tobytes() for a, b in zip(epochs, given, strict=True)
    )
