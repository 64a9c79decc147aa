"""The part of the report that tells why a rover was not fixed, and the room that it takes."""

import re
from dataclasses import replace

import numpy as np
import pytest

from cognss.adapters.advice import advice_for
from cognss.adapters.web.findings import Findings
from cognss.pipeline.diagnostics import Helper, Signals, Use
from cognss.pipeline.epoch import OBSERVATION, Epoch, NetworkEpoch
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import satellite_id, signal_id
from cognss.pipeline.solution import Status
from tests.web.fleets import BIAS_M, EPOCHS, SLIP_AT, WEAK_DBHZ, faulty
from tests.web.test_report import TRUE, off_by, write_report

REASONS = (
    "no set of integers stands out",
    "the success rate is too low",
    "too few carrier phases can be fixed",
    "the fixed satellites leave the position too loose",
    "the held integers failed the residual test",
)
WHOLE_SKY = np.array([satellite_id(f"{system}{number:02}") for system in "GREC" for number in range(1, 28)])
DAY_S = 86_400


def share_of_width(browser, selector):
    """Where the middle of a mark lies on the time axis of the plot by satellite."""
    (frame,), (mark,) = browser.boxes("[aria-label='By satellite'] > rect"), browser.boxes(selector)
    return (mark["x"] + mark["width"] / 2 - frame["x"]) / frame["width"]


def choose(browser, name):
    browser.value(f"chooseRover({name!r})")


@pytest.fixture
def faults(tmp_path, browser):
    findings = Findings(3)
    for network, _, diagnostics in faulty().epochs:
        findings.add(network, diagnostics)
    write_report(tmp_path / "r.html", (solutions for _, solutions, _ in faulty().epochs), 3, findings=findings)
    browser.open((tmp_path / "r.html").as_uri())
    choose(browser, "rover")
    return browser


def test_each_fault_is_laid_to_its_satellite(faults):
    rows = {row["Sat."]: row for row in faults.table("#satellites")}
    assert [name for name, row in rows.items() if row["Slips"] != "0"] == [faulty().slipping]
    assert [name for name, row in rows.items() if row["L1"] == f"{WEAK_DBHZ:.0f}"] == [faulty().weak]
    assert int(rows[faulty().weak]["Base L1"]) > 40 and rows[faulty().biased]["Outliers"] != "0"
    assert float(rows[faulty().biased]["Code, m"]) == pytest.approx(BIAS_M / EPOCHS**0.5, rel=0.15)
    assert re.search(rf"Cycle slips\s+\d, on {faulty().slipping}\n", faults.text("#signal-facts"))
    assert share_of_width(faults, ".slips") == pytest.approx(SLIP_AT / EPOCHS, abs=0.01)


def test_it_has_the_plots_of_rtkplot_and_follows_the_chosen_satellite(faults):
    titles = faults.each("svg.chart", "it.ariaLabel")
    wanted = {"Speed", "Ratio", "Base age", "By satellite", "Signal strength, dB-Hz", "Code residual", "Phase residual"}
    assert wanted <= set(titles)
    at = [row["Sat."] for row in faults.table("#satellites")].index(faulty().biased)
    faults.click(f"#satellites tbody tr:nth-child({at + 1})")
    assert "20 m" in faults.each("[aria-label='Code residual'] text", "it.textContent")
    assert f"▸ {faulty().biased}" in faults.text("#by-satellite")
    darkest = "[aria-label='By satellite'] path[fill='#3d0a45']"
    assert faults.count(darkest) == 0
    faults.value("byId('timeline').value = 'upper', byId('timeline').onchange()")
    assert faults.boxes(darkest)[0]["height"] == 8
    assert not re.search(r"NaN|undefined|Infinity|\[object", faults.value("document.querySelector('main').innerHTML"))


def test_it_names_the_helpers(faults):
    good, noisy = faults.table("#helpers")
    assert (good["Helper"], noisy["Helper"]) == ("good", "noisy") and int(good["Share"][:-1]) > 60
    assert "rover helps good, noisy." in faults.text("#helpers") and faults.count(".plan .help") == 2
    faults.click("#helpers button")
    assert faults.text("#user-title") == "good"


def test_one_rover_gets_advice_and_its_true_speed_ratio_and_age_but_nothing_on_cooperation(tmp_path, browser):
    floating = {"status": Status.FLOAT, "reason": REASONS[0], "ratio": 1.5}
    epochs = ([off_by((0, 0, 0), second=at, age_s=float(at), **floating)] for at in range(30))
    (user,) = write_report(tmp_path / "r.html", epochs)["users"]
    assert (user["speed_m_s"], user["ratio"], user["age_s"]) == ([5] * 30, [1.5] * 30, list(range(30)))
    browser.open((tmp_path / "r.html").as_uri())
    assert browser.text("#why-title") == "Why was rover not fixed?"
    assert advice_for(REASONS[0]) in browser.text("#reasons") and "at most 29 s" in browser.text("#signal-facts")
    assert not re.search("(?i)cooperat|gain|alone|help|α", browser.text("main"))


def test_the_card_counts_all_warnings_and_not_those_that_were_kept(tmp_path, browser):
    notices = Notices()
    for number in range(83):
        notices.warn("biased codes", f"code {number} is biased")
    notices.count("skipped messages", 400)
    write_report(tmp_path / "r.html", [[TRUE]], notices=notices)
    browser.open((tmp_path / "r.html").as_uri())
    assert browser.text("#tiles a") == "83" and browser.count("#warnings li") == 5
    assert "biased codes: 83 (5 shown)" in browser.text("#warnings") and "400" in browser.text("#warnings")


def write_restless(path, users, step_s, satellites, slip_s=-1):
    """A day on which every figure changes at every epoch. Each rover tracks all satellites throughout."""
    random, findings, count = np.random.default_rng(0), Findings(users), len(satellites)
    names = [f"vehicle-{number:04}" for number in range(users)]
    observations = np.zeros(count, OBSERVATION)
    observations["satellite"], observations["signal"], observations["strength_dbhz"] = satellites, signal_id("1C"), 44
    rovers, tracks = np.arange(users).repeat(count), np.tile(observations, users)

    def epochs():
        for second in range(0, DAY_S, step_s):
            time_ns = TRUE.time_ns + second * 10**9
            network = NetworkEpoch(time_ns, None, tuple(Epoch(name, time_ns, observations) for name in names))
            diagnostics, residuals_m = findings.wanted(network), random.normal(0, (0.3, 0.003), (len(tracks), 2))
            slipped = (tracks["satellite"] == satellites[0]) & (second == slip_s)
            residuals_m[slipped, 0] = -50
            uses, outliers = np.full(len(tracks), Use.FIXED), np.zeros(len(tracks), int)
            columns = tracks["satellite"], tracks["signal"], uses, slipped, outliers, residuals_m
            diagnostics.signals.append(Signals(rovers, *columns, names))
            diagnostics.helpers = {name: [Helper(each, 0.123, 20, True) for each in names[:8]] for name in names}
            findings.add(network, diagnostics)
            sky_deg = random.uniform(0, (360, 90), (len(TRUE.sky_deg), 2))
            yield [
                replace(
                    TRUE, user=name, time_ns=time_ns, ecef_m=tuple(TRUE.ecef_m + 3000 * draws[:3]), sky_deg=sky_deg,
                    status=Status.FLOAT, reason=REASONS[second // step_s % 5], ratio=99 * draws[3],
                    sd_3d_m=second / 1e4, sd_3d_alone_m=9 * draws[4], age_s=30 * draws[5],
                )
                for name, draws in zip(names, random.random((users, 6)), strict=True)
            ]  # fmt: skip

    write_report(path, epochs(), users, findings=findings)


def test_a_day_keeps_its_one_slip_and_its_one_wild_code(tmp_path, browser):
    write_restless(tmp_path / "r.html", 1, 30, WHOLE_SKY[:40], slip_s=DAY_S // 4)
    assert (tmp_path / "r.html").stat().st_size < 1_000_000
    browser.open((tmp_path / "r.html").as_uri())
    assert share_of_width(browser, ".slips") == pytest.approx(0.25, abs=0.003)
    lowest_m = browser.value("Math.min(...state.satellites[0].cells.map((cell) => cell.residuals[0]))")
    assert lowest_m == pytest.approx(-50, rel=0.035) and "Each point stands for 2 min" in browser.text("#by-satellite")


def test_a_thousand_rovers_for_a_day_stay_under_five_megabytes(tmp_path, browser):
    write_restless(tmp_path / "r.html", 1000, DAY_S // 22, WHOLE_SKY)
    assert (tmp_path / "r.html").stat().st_size < 5_000_000
    browser.open((tmp_path / "r.html").as_uri())
    assert "no room for these plots" in browser.text("#by-satellite") and len(browser.table("#satellites")) == 100
