"""What the live page shows of each receiver, and its plan."""

import re
from itertools import combinations

import numpy as np
import pytest

from cognss.adapters.advice import advice_for
from cognss.pipeline.notices import Notices
from cognss.pipeline.solution import Status
from tests.sinks.solutions import solution
from tests.web.fleets import SLIP_AT, WEAK_DBHZ, faulty
from tests.web.test_live_page import MARKUP, Site, serving

LAT_DEG, LON_DEG = 35.134, 136.977
"""Of the base."""


def at(north_m, east_m=0.0):
    return LAT_DEG + north_m / 110_950, LON_DEG + east_m / 91_130, 100.0


def overlap(one, other):
    return all(
        one[low] < other[high] and other[low] < one[high] for low, high in (("left", "right"), ("top", "bottom"))
    )


def test_a_rover_shows_its_coordinates_signals_link_reference_and_helpers(browser):
    site, estimator = Site(), faulty().site.estimator(Notices())
    site.monitor.link_delays_s = lambda: {"rover": 0.25, "base": 0.04}
    site.monitor.attention.note("rover")
    for network in faulty().site.networks[: SLIP_AT + 5]:
        diagnostics = site.monitor.wanted()
        solutions = estimator.solve(network, diagnostics=diagnostics)
        site.monitor.record(network, solutions, [0.01] * 3, diagnostics)
    with serving(site) as url:
        browser.open(url)
        browser.wait_for_text("#fleet", "noisy")
        assert [row["Main helper"] for row in browser.table()][::2] == ["rover", "good"]
        browser.click("#fleet tbody tr:last-child")
        browser.wait_for_text("#bars", "cycle slip")
        facts, s = browser.text("#receiver-facts"), solutions[-1]
        assert f"{s.height_m:.3f} m above" in facts and "250 ms to arrive" in facts and "Reference\nbase, 2" in facts
        shown_deg = [float(part.strip("°")) for part in facts.partition("Position\n")[2].splitlines()[0].split(", ")]
        assert shown_deg == pytest.approx([s.lat_deg, s.lon_deg], abs=1e-8)
        assert [row["Helper"] for row in browser.table("#helpers")] == ["good", "noisy"]
        rows = browser.table("#signals")
        assert {row["Signal"][:3] for row in rows if row["Slips"] != "0"} == {faulty().slipping}
        assert {row["Signal"][:3] for row in rows if row["dB-Hz"] == f"{WEAK_DBHZ:.0f}"} == {faulty().weak}
        assert browser.count("#bars .bars rect") == len(rows) == len(network.users[-1].observations)
        assert browser.each("#bars .bars path[stroke='#000']", "it.parentNode.ariaLabel") == [faulty().slipping] * 2
        browser.click("#show-base")
        browser.wait_for_text("#bars", "dB-Hz")
        assert "40 ms to arrive" in browser.text("#receiver-facts") and "phase" not in browser.text("#bars")


def test_reasons_say_what_to_do(browser):
    reason = "the base's last epoch is {} s old"
    site = Site().run(1, "a", status=Status.SINGLE, reason=reason.format(61))
    with serving(site.run(1, MARKUP, status=Status.SINGLE, reason=reason.format(62))) as url:
        browser.open(url)
        browser.wait_for_text("#advice", "--max-base-age")
        assert browser.count("#advice .advice") == 1 and f"a, {MARKUP}" in browser.text("#advice")
        assert advice_for(reason) in browser.text("#receiver-advice") and browser.count("img") == 0


def test_on_a_phone_names_keep_apart_and_each_float_ellipse_shows(browser):
    site, random = Site(), np.random.default_rng(1)
    for number in range(30):
        site.run(1, f"tractor {number}", llh=at(*random.uniform(-150, 150, 2)))
    for name, north_m, sd_m in (("tight", 2000, 0.02), ("loose", 1000, 2.0)):
        site.run(1, name, llh=at(north_m), status=Status.FLOAT, covariance_enu_m2=sd_m**2 * np.eye(3))
    site.now_s = 0  # None is silent.
    with serving(site) as url:
        browser.open(url, width=360)
        browser.wait_for("document.querySelectorAll('.plan ellipse').length")
        names, (plan,) = browser.boxes(".plan text"), browser.boxes(".plan")
        assert not any(overlap(*pair) for pair in combinations(names, 2))
        assert all(plan["left"] <= name["left"] and name["right"] <= plan["right"] for name in names)
        assert {"base", "tight", "loose"} < set(browser.each(".plan text", "it.textContent"))
        tight, loose = browser.boxes(".plan ellipse.float")
        pixels_per_m = (loose["top"] + loose["bottom"] - tight["top"] - tight["bottom"]) / 2 / 1000
        factor = int(re.search(r"float enlarged (\d+) times\. Dashed ones", browser.text("#plan"))[1])
        assert loose["width"] == pytest.approx(2 * 2.448 * 2.0 * factor * pixels_per_m, rel=0.02)
        assert 20 < tight["width"] < loose["width"] < 110 and "Zoom in for more names" in browser.text("#plan")
        assert browser.value("document.documentElement.scrollWidth") == 360


def test_a_trail_follows_a_rover_far_from_the_base_and_fades(browser):
    site = Site().run(1, "car", llh=at(20_000))
    with serving(site) as url:
        browser.open(url)
        browser.wait_for_text("#plan", "base 20.0 km")
        site.run(1, "car", llh=at(20_000, 30))
        browser.wait_for("document.querySelector('.trails').getBBox().width > 200")
        assert browser.value("trails.extend(shownSite(), Date.now() + 61000), shownSite().users[0].points.length") == 1
        assert not {"Gain", "Main helper"} & set(browser.table()[0]) and "cooperation" not in browser.text("main")


def test_a_rover_that_stands_in_is_marked_as_the_reference(browser):
    site = Site().run(1, "pillar", llh=at(100)).run(1, "car", llh=at(100, 50), reference="pillar")
    site.monitor.reference.follow(faulty().site.without("base").networks[0], [solution(reference="pillar")])
    with serving(site) as url:
        browser.open(url)
        browser.wait_for_text("#plan", "pillar (reference)")
        browser.click("#fleet tbody tr")
        assert "pillar, 50.0 m away, 1 s old" in browser.text("#receiver-facts")
