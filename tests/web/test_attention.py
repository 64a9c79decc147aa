"""The live page costs the service next to nothing while nobody looks, and little while somebody does."""

import json
import sys
from types import SimpleNamespace

from cognss.adapters.caster.roster import MOST_LISTED, roster
from cognss.adapters.web import server
from cognss.adapters.web.attention import LAPSE_S, MOST_RECEIVERS
from cognss.adapters.web.monitor import HELPERS_EVERY_S, MOST_USERS_WITH_HELPERS
from cognss.commands.serve.cluster import snapshots
from cognss.pipeline.diagnostics import Helper
from cognss.pipeline.epoch import NetworkEpoch
from tests.cluster.test_serve import Board
from tests.live.rig import in_a_loop
from tests.sinks.solutions import solution
from tests.web.test_live_page import Site, fetch, serving


def names(count):
    return [f"u{number}" for number in range(count)]


def test_diagnostics_are_wanted_only_while_a_page_asks():
    site = Site().run(1, "a", "b")
    with serving(site) as url:
        assert [fetch(url, path)[0] for path in ("/metrics", "/healthz", "/receiver.json?name=a")] == [200, 200, 404]
        assert site.monitor.wanted() is None
        fetch(url, "/status.json")
        assert (site.monitor.wanted().signals_of, site.monitor.wanted().helpers_of) == (set(), None)
        fetch(url, "/receiver.json?site=farm&name=b")
        assert site.monitor.wanted().signals_of == {"b"}
        site.now_s += LAPSE_S + 1
        assert site.monitor.wanted() is None
        for name in names(MOST_RECEIVERS + 1):
            assert json.loads(fetch(url, f"/receiver.json?site=farm&name={name}")[1])["signals"] == []
        assert site.monitor.wanted().signals_of == set(names(MOST_RECEIVERS + 1)[1:])


def test_a_large_fleet_finds_helpers_only_for_the_chosen_and_only_now_and_then():
    fleet = names(MOST_USERS_WITH_HELPERS + 1)
    site, asked, shown = Site().run(1, *fleet), [], []
    for second in range(2, 3 + round(HELPERS_EVERY_S)):
        site.now_s = second
        site.monitor.attention.note("u0")
        diagnostics = site.monitor.wanted()
        diagnostics.helpers = {name: [Helper("u1", 0.5, 7, False)] for name in diagnostics.helpers_of}
        site.monitor.record(NetworkEpoch(second, None, ()), [solution("u0", second)], [0.0], diagnostics)
        asked.append(diagnostics.helpers_of)
        shown.append(site.monitor.snapshot()["users"][0].get("helpers"))
    assert asked == [{"u0"}, *[set()] * (len(asked) - 2), {"u0"}]
    assert shown == [[("u1", 0.5, False, 7)]] * len(shown)
    assert "helpers" not in site.run(1, "u0").monitor.snapshot()["users"][0]


def test_recording_calls_no_python_function_for_each_record():
    def calls(count):
        site, events = Site().run(2, *names(count)), []
        solutions = [solution(name, 3) for name in names(count)]
        sys.setprofile(lambda _, event, __: events.append(event))
        try:
            site.monitor.record(NetworkEpoch(solutions[0].time_ns, None, ()), solutions, [0.03] * count)
        finally:
            sys.setprofile(None)
        return events.count("call")

    assert calls(200) <= calls(2) + 5  # An abstract class is looked up once, and then cached.


def test_the_snapshot_of_a_large_fleet_serves_longer(monkeypatch):
    site, epochs = Site().run(1, *names(2000)), []
    monkeypatch.setattr(server, "monotonic", lambda: site.now_s)
    with serving(site) as url:
        for _ in range(4):
            epochs.append(json.loads(fetch(url, "/status.json")[1])["sites"][0]["epochs"])
            site.run(1, "u0")
    assert epochs == [1, 1, 1, 4]


@in_a_loop
async def test_a_worker_makes_few_snapshots_until_somebody_looks(monkeypatch):
    site, poster, posted = Site().run(1, *names(1000)), snapshots.Snapshots(Board()), []
    monkeypatch.setattr(snapshots, "monotonic", lambda: site.now_s)
    for second in range(15):
        site.now_s += 1
        if second >= 12:
            site.monitor.attention.note()
        await poster.post_if_due(site.monitor)
        posted.append(poster.posted)
    assert posted == [1] * 10 + [2, 2, 3, 4, 5]


def test_of_many_clients_of_the_caster_a_stalled_one_is_listed_first():
    last = MOST_LISTED + 50
    clients = [SimpleNamespace(label=k, fix=None, since_s=0, served_s=0, stalled=k == last) for k in range(last + 1)]
    first, *others = roster(SimpleNamespace(clients=clients), lambda _: "")
    assert (first["name"], first["is_stalled"], first["served_s"], len(others)) == (last, True, None, MOST_LISTED - 1)
