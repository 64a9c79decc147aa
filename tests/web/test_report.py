import json
import re
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from cognss.adapters.sinks.tally import FleetTally
from cognss.adapters.web.report import ReportFile, Subject
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.notices import Notices
from cognss.pipeline.solution import Status
from tests.sinks.solutions import COVARIANCE_M2, solution, unsolved

MARKUP = '</script><img src=x onerror="document.title=1"><!--'
TRUE = solution()
AXES = enu_axes_at(np.array(TRUE.ecef_m))


def off_by(enu_m, user="rover", second=0, **changes):
    time_ns = TRUE.time_ns + second * 10**9
    ecef_m = tuple((TRUE.ecef_m + np.array(enu_m) @ AXES).tolist())
    return replace(TRUE, user=user, time_ns=time_ns, epoch_ns=time_ns, ecef_m=ecef_m, **changes)


def write_report(path, epochs, users=1, title="farm", warning=None, notices=None, findings=None):
    tally, notices = FleetTally(), notices or Notices()
    if warning:
        notices.warn(warning, warning)
    base_m = off_by((-100, -50, 0)).ecef_m
    facts, truths = {"Mode": "RTK", "Base noise": "given"}, {"rover": lambda _: TRUE.ecef_m}
    subject = Subject(title, facts, base_m, users, truths, findings=findings)
    with closing(ReportFile(path, subject, tally, notices)) as report:
        for solutions in epochs:
            tally.write(solutions)
            report.write(solutions)
    return json.loads(re.search(r'type="application/json">(.*?)</script>', path.read_text("utf-8"))[1])


def small_fleet():
    for second in range(60):
        floating = {"status": Status.FLOAT, "reason": f"ratio 1.{second} is too low"} if second < 15 else {}
        yield [
            off_by((second, 30, 0), MARKUP, second, sd_3d_alone_m=TRUE.sd_3d_m),
            unsolved("lost", second),
            off_by((0.3, 0, 0.4) if floating else (0.003, 0, 0.004), "rover", second, **floating),
        ]


def test_errors_are_counted_over_every_epoch(tmp_path):
    errors_m = np.random.default_rng(1).multivariate_normal(np.zeros(3), COVARIANCE_M2, 3000)
    errors_m[1234] = (0, -0.9, 0)
    (user,) = write_report(tmp_path / "r.html", ([off_by(e, second=at)] for at, e in enumerate(errors_m)))["users"]
    inside = np.einsum("ni,ij,nj->n", errors_m, np.linalg.inv(COVARIANCE_M2), errors_m) <= 7.815
    east_m2, north_m2, up_m2 = np.mean(errors_m**2, axis=0)
    assert user["errors"]["rms_m"] == pytest.approx(np.sqrt([east_m2 + north_m2, up_m2]), abs=1e-4)
    assert (user["errors"]["inside"], user["errors"]["wrong_fixes"]) == (round(inside.mean(), 3), 1)
    assert user["centre_m"] == pytest.approx([100, 50, 0], abs=0.01)


def test_a_day_stays_small_and_keeps_its_one_spike_and_its_one_float(tmp_path):
    def day():
        for second in range(0, 86_400, 3):
            if second == 40_002:
                yield [off_by((2, 0, 0), second=second)]
            else:
                time_ns = TRUE.time_ns + second * 10**9
                yield [replace(TRUE, time_ns=time_ns, status=Status.FLOAT if second == 70_002 else Status.FIXED)]

    (user,) = write_report(tmp_path / "r.html", day())["users"]
    assert (tmp_path / "r.html").stat().st_size < 200_000
    assert user["error"][0][user["time_s"].index(40_002)] == 20_000
    assert user["rank"][user["time_s"].index(70_002)] == 3
    assert np.sum(user["strip"], axis=0)[2:].tolist() == user["statuses"] == [0, 0, 0, 1, 28_799]


def test_the_report_draws_without_the_network(tmp_path, browser):
    write_report(tmp_path / "r.html", small_fleet(), 3)
    browser.open((tmp_path / "r.html").as_uri())
    _, lost, rover = browser.table()
    assert [rover[title] for title in ("Fixed", "First fix", "Gain", "True error, fixed")] == [
        "75%",
        "15 s",
        "50%",
        "5.0 mm",
    ]
    assert (rover["True error, float"], lost["True error, float"]) == ("0.50 m", "–")
    assert (lost["Fixed"], lost["Why not fixed, most often"]) == ("0%", "only 3 satellites")
    assert browser.text("#user-title") == "rover"
    assert "is too low (15 epochs)" in browser.text("#reasons")
    assert browser.count("#charts svg.chart") == 6
    path = "document.querySelector('[aria-label=\"East error\"] path[fill=\"{}\"]').getAttribute('d')"
    assert [browser.value(path.format(colour)).count("M") for colour in ("#f0b000", "#009e73")] == [15, 45]
    assert browser.value("document.querySelector('.plan path[fill=\"#009e73\"]').getBBox().width") > 100
    assert "C45" in browser.value("document.querySelector('.sky').textContent")
    assert [url for url in browser.requests if not url.startswith(("file:", "data:"))] == []


def test_sorting_searching_choosing_and_zooming(tmp_path, browser):
    write_report(tmp_path / "r.html", small_fleet(), 3)
    browser.open((tmp_path / "r.html").as_uri())
    browser.drag("#charts svg.chart", 0.5, 0.6)
    assert "08:20:30" in browser.text("#charts") and "08:20:10" not in browser.text("#charts")
    browser.click("#fleet th:nth-child(4) button")
    assert [row["Rover"] for row in browser.table()] == ["lost", "rover", MARKUP]
    browser.type("#search", "3 SAT")
    assert [row["Rover"] for row in browser.table()] == ["lost"]
    browser.click("#fleet tbody td")
    assert browser.text("#user-title") == "lost"
    assert not re.search("NaN|undefined|Infinity", browser.value("document.querySelector('main').innerHTML"))


def test_markup_stays_text(tmp_path, browser):
    write_report(tmp_path / "r.html", small_fleet(), 3, title=f"</title>{MARKUP}", warning=MARKUP)
    browser.open((tmp_path / "r.html").as_uri())
    browser.click("#fleet tbody td")
    assert all(MARKUP in browser.text(place) for place in ("#title", "#user-title", "#warnings", "#fleet"))
    assert browser.count("img") == 0


def test_a_thousand_users_on_a_phone(tmp_path, browser):
    users = [off_by((number, number % 37, 0), f"u{number}") for number in range(1000)]
    epochs = ([replace(user, time_ns=user.time_ns + second * 10**9) for user in users] for second in range(40))
    write_report(tmp_path / "r.html", epochs, 1000)
    assert (tmp_path / "r.html").stat().st_size < 3_000_000
    browser.open((tmp_path / "r.html").as_uri(), width=380)
    assert browser.value("document.documentElement.scrollWidth") == 380
    browser.click("#fleet .note button")
    assert len(browser.table()) == 1000


def test_a_report_of_nothing_says_so(tmp_path, browser):
    write_report(tmp_path / "r.html", [])
    browser.open((tmp_path / "r.html").as_uri())
    assert browser.text("#span") == "No epoch was solved."
