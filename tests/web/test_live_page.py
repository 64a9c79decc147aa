import asyncio
import base64
import http.client
import json
import threading
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from cognss.adapters.web.monitor import FORGET_AFTER_S, SiteMonitor
from cognss.adapters.web.server import TOKEN_VARIABLE, WebServer
from cognss.pipeline.epoch import OBSERVATION, Epoch, NetworkEpoch, Station
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.solution import Status
from tests.sinks.solutions import solution, unsolved

MARKUP = '<img src=x onerror="document.title=1">'
TOKEN = "a secret for tests"
STATION = Station(solution(llh=(35.134, 136.977, 100)).ecef_m)


class Site:
    """A monitor with a clock that the test moves."""

    def __init__(self, name="farm"):
        self.now_s, self.base = 0, None
        self.monitor = SiteMonitor(name, "base", Notices(), clock=lambda: self.now_s)

    def run(self, seconds, *users, base=True, every_s=1, **changes):
        for _ in range(seconds // every_s):
            self.now_s += every_s
            time_ns = solution(second=self.now_s).time_ns
            if base:
                self.base = Epoch("base", time_ns, np.zeros(3, OBSERVATION), STATION)
            solutions = [unsolved(u, self.now_s) if u == "lost" else solution(u, self.now_s, **changes) for u in users]
            self.monitor.record(NetworkEpoch(time_ns, self.base, ()), solutions, [0.03] * len(solutions))
        return self

    def statuses(self):
        return {user["name"]: user["status"] for user in self.monitor.snapshot()["users"]}


@contextmanager
def serving(*sites, port=0, trouble="", token=None, background=None):
    server = WebServer(str(port), [site.monitor for site in sites], lambda: trouble, token, background=background)
    with closing(asyncio.new_event_loop()) as loop:
        loop.run_until_complete(server.start())
        thread = threading.Thread(target=loop.run_forever)
        thread.start()
        try:
            yield server.url
        finally:
            asyncio.run_coroutine_threadsafe(server.close(), loop).result()
            loop.call_soon_threadsafe(loop.stop)
            thread.join()


def fetch(url, path, method="GET", **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def test_silence_is_judged_by_each_users_own_rate():
    site = Site().run(60, "slow", every_s=30).run(3, "quick", "steady").run(5, "steady")
    assert site.statuses() == {"slow": "fixed", "quick": "silent", "steady": "fixed"}
    site.now_s += FORGET_AFTER_S
    assert site.statuses() == {}


def test_the_base_is_awaited_then_healthy_then_silent():
    site = Site()
    bases = [site.run(5, "a", base=heard).monitor.snapshot()["base"] for heard in (False, True, False)]
    assert [(base["state"], base["age_s"]) for base in bases] == [("waiting", None), ("ok", 0), ("silent", 5)]


def test_metrics():
    site = Site('a "quoted" site').run(2, "gone").run(10, "a", "b", "lost")
    site.monitor.notices.count("bad CRCs", 7)
    with serving(site, Site("empty")) as url:
        _, text = fetch(url, "/metrics")
    found = {
        (sample.name, *(value for label, value in sample.labels.items() if label != "site")): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.labels.get("site") == 'a "quoted" site'
    }
    assert [found["cognss_users", status] for status in ("fixed", "float", "none", "silent")] == [2, 0, 1, 1]
    assert [found["cognss_latency_seconds_bucket", bound] for bound in ("0.02", "0.05", "+Inf")] == [0, 32, 32]
    assert (found["cognss_epochs_total",], found["cognss_solutions_total", "fixed"]) == (12, 22)
    assert found["cognss_notices_total", "bad CRCs"] == 7


@pytest.mark.parametrize(("trouble", "answer"), [("", (200, "ok\n")), ("no broker", (503, "no broker\n"))])
def test_health(trouble, answer):
    with serving(Site(), trouble=trouble) as url:
        assert fetch(url, "/healthz") == answer


def test_it_is_read_only_and_for_loopback_by_default():
    with serving(Site().run(1, "a")) as url:
        assert url.startswith("http://127.0.0.1:")
        assert fetch(url, "/status.json", "POST")[0] == 405
        assert fetch(url, "/status.json", Host="elsewhere.invalid")[0] == 403
        assert json.loads(fetch(url, "/status.json", Host="localhost:1")[1])["sites"][0]["name"] == "farm"
        with pytest.raises(InputError, match="another port"), serving(port=urlsplit(url).port):
            pass


@pytest.mark.parametrize(
    ("address", "advice"),
    [("0.0.0.0:80", TOKEN_VARIABLE), ("[::]:80", TOKEN_VARIABLE), ("web", "PORT"), ("70000", "PORT")],
)
def test_an_address_is_refused_before_anything_listens(address, advice):
    with pytest.raises(InputError, match=advice):
        WebServer(address, [], lambda: "")


@pytest.mark.parametrize("path", ["/", "/status.json", "/receiver.json?site=farm&name=a", "/metrics", "/healthz"])
def test_a_token_guards_everything(path):
    basic = base64.b64encode(f"anyone:{TOKEN}".encode()).decode()
    with serving(Site(), token=TOKEN) as url:
        refused = [fetch(url, path, Authorization=offer)[0] for offer in ("", "Bearer wrong", "Basic !", "Bearer é")]
        accepted = [fetch(url, path, Authorization=offer)[0] for offer in (f"Bearer {TOKEN}", f"Basic {basic}")]
    assert (refused, accepted) == ([401] * 4, [200] * 2)


def test_the_page_follows_the_service_through_silence_and_a_restart(browser):
    site = Site().run(3, "quitter", "lost", MARKUP)
    with serving(site, token=TOKEN) as url:
        browser.open(f"{url}?token={TOKEN}")
        browser.wait_for_text("#fleet", "quitter")
        lost, markup, _ = browser.table()
        assert (lost["Status"], lost["Trouble"]) == ("none", "only 3 satellites")
        assert [markup[title] for title in ("Rover", "Stated error", "Gain", "Latency")] == [
            MARKUP,
            "9.4 mm",
            "50%",
            "30 ms",
        ]
        assert (browser.count("img"), browser.count(".plan ellipse")) == (0, 2)
        site.run(10, "lost", MARKUP)
        browser.wait_for_text("#fleet tbody tr", "no data for 10 s; was fixed")
        assert [browser.table()[0][title] for title in ("Rover", "Status")] == ["quitter", "silent"]
    browser.wait_for_text("#banner", "does not answer")
    with serving(Site().run(1, "newcomer", status=Status.FLOAT), port=urlsplit(url).port, token=TOKEN):
        browser.wait_for_text("#fleet", "newcomer")
        assert browser.value("document.getElementById('banner').hidden")
    assert all(request.startswith((url, "data:")) for request in browser.requests)


def test_several_sites_on_a_phone(browser):
    with serving(Site().run(1, "a" * 100), Site("quarry").run(1, "digger", base=False)) as url:
        browser.open(url, width=380)
        browser.wait_for_text("#sites", "quarry: 1 rover, no base")
        assert browser.value("document.documentElement.scrollWidth") == 380
        browser.click("#sites button:last-child")
        assert [row["Rover"] for row in browser.table()] == ["digger"]
        assert "not heard yet" in browser.text("#tiles")
