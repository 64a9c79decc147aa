"""What the pages show of a user that stands in for the base, and of users solved alone."""

from contextlib import closing

from cognss.adapters.comparison import ComparisonTally
from cognss.adapters.sinks.tally import FleetTally
from cognss.adapters.web.report import ReportFile, Subject
from cognss.pipeline.epoch import NetworkEpoch
from cognss.pipeline.notices import Notices
from cognss.pipeline.solution import Status
from tests.sinks.solutions import solution
from tests.web.test_live_page import Site, fetch, serving
from tests.web.test_report import TRUE, off_by, write_report


def standing_in():
    site = Site().run(1, "car", base=False)
    site.monitor.reference.follow(NetworkEpoch(TRUE.time_ns, None, ()), [solution(reference="pillar")])
    return site


def test_a_site_with_a_stand_in_is_healthy_and_says_who():
    with serving(standing_in(), Site("idle")) as url:
        assert fetch(url, "/healthz") == (200, "ok\nfarm: the base is missing, and pillar stands in for it\n")
        lines = fetch(url, "/metrics")[1].splitlines()
    assert [line for line in lines if line.startswith(("cognss_reference", "cognss_stand_in"))] == [
        'cognss_reference{reference="pillar",site="farm"} 1.0',
        'cognss_stand_in{site="farm"} 1.0',
        'cognss_stand_in{site="idle"} 0.0',
    ]


def test_the_live_page_names_the_stand_in(browser):
    with serving(standing_in()) as url:
        browser.open(url)
        browser.wait_for_text("#tiles", "pillar stands in")
        assert "missing" in browser.text("#tiles") and "single-point" not in browser.text("#tiles")


def test_the_report_without_a_comparison_does_not_deny_a_gain(tmp_path, browser):
    write_report(tmp_path / "r.html", [[solution(name, sd_3d_alone_m=TRUE.sd_3d_m) for name in "ab"]], 2)
    browser.open((tmp_path / "r.html").as_uri())
    assert browser.table()[0]["Gain"] == "?" and "--compare-alone" in browser.text("#tiles")
    assert browser.value("document.getElementById('comparison').offsetHeight") == 0


def test_the_report_gives_both_solutions(tmp_path, browser):
    names, truths = ("rover", "second"), {"rover": lambda _: TRUE.ecef_m}
    tally, comparison = FleetTally(), ComparisonTally(truths)
    subject = Subject("farm", {"Mode": "RTK", "Base noise": "given"}, None, 2, truths, comparison)
    with closing(ReportFile(tmp_path / "r.html", subject, tally, Notices())) as report:
        for second in range(4):
            together = [off_by((0.003, 0, 0.004), name, second) for name in names]
            comparison.write(together, [off_by((0.3, 0, 0.4), name, second, status=Status.FLOAT) for name in names])
            tally.write(together)
            report.write(together)
    browser.open((tmp_path / "r.html").as_uri())
    cells = browser.value("[...document.querySelectorAll('#compared td')].map((cell) => cell.textContent)")
    assert cells[:3] + cells[4:9] == ["rover", "100%", "0%", "never", "5.0 mm", "0.50 m", "0", "0"]
    assert "Fixed alone" in browser.text("#tiles") and browser.value(
        "document.getElementById('comparison').offsetHeight"
    )
