"""Whatever keeps users from differential positions reaches the log, the status, the page, the metrics and /healthz."""

import asyncio
import json
import re
import subprocess
from types import SimpleNamespace

import pytest

from cognss.adapters.rtcm.framing import Framer, message_number
from cognss.adapters.web.figures import TROUBLE_KINDS, service_trouble
from cognss.adapters.web.server import TOKEN_VARIABLE
from cognss.commands.serve.health import Demand
from cognss.pipeline import kinds
from tests.live.rig import ALL, in_a_loop, plan_of, running
from tests.recordings import ROOT, needs_program
from tests.web.test_live_page import Site, fetch, serving

NMEA = b"$GNGGA,120000.00,4700.0000,N,00800.0000,E,1,12,0.8,500.0,M,48.0,M,,*4F\r\n"
DATED = "date = 2025-06-02\n"


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)


def unchanged(name, k, payload):
    return payload


def without_1005(name, k, payload):
    return b"".join(frame for frame in Framer().feed(payload) if message_number(frame) not in (1005, 1006))


def as_nmea(*names):
    return lambda name, k, payload: NMEA * (k + 1) if name in names else payload


def base_stops(name, k, payload):
    return b"" if name == "base" and k > 2 else payload


def assert_told_everywhere(rig, caplog, kind, words):
    assert (rig.status["healthy"], rig.status["trouble_kinds"]) == (False, [kind])
    with serving(SimpleNamespace(monitor=rig.monitor), trouble=service_trouble([rig.monitor])) as url:
        code, health = fetch(url, "/healthz")
        assert (code, fetch(url, "/livez")) == (503, (200, "ok\n"))
        metrics, page = fetch(url, "/metrics")[1], json.loads(fetch(url, "/status.json")[1])
    assert re.findall(r'cognss_trouble{kind="(\w+)",site="farm"} 1', metrics) == [kind]
    assert 'cognss_site_healthy{site="farm"} 0' in metrics and "cognss_healthy 0" in metrics
    for text in (health, rig.status["trouble"], page["sites"][0]["trouble"], caplog.text):
        assert re.search(words, text), text


@pytest.mark.parametrize(
    ("text", "ephemerides", "names", "change", "kind", "words"),
    [
        (DATED, False, ALL, unchanged, "ephemerides", "ephemerides for 0 of .* --nav"),
        ("", True, ("a", "b"), unchanged, "base", "no epoch has come from the base .* --base"),
        ("", True, ALL, as_nmea("base"), "base", "the base gives no epochs"),
        ("max_base_age_s = 3", True, ALL, base_stops, "base", "gone quiet. Check its power"),
        ("", True, ALL, without_1005, "reference", "position is not known.* --base-ecef"),
        ("", True, ALL, as_nmea("a", "b"), "input", "no user's data give epochs.*NMEA"),
        ("elevation_mask_deg = 62", True, ALL, unchanged, "users", "no user has a differential.*--elevation-mask"),
    ],
)
@in_a_loop
async def test_a_lasting_trouble_is_told_with_its_remedy(
    tmp_path, caplog, text, ephemerides, names, change, kind, words
):
    async with running(plan_of(tmp_path, text), ephemerides=ephemerides) as rig:
        await rig.play(range(4), names, change)
        assert rig.status["healthy"]
        await rig.play(range(4, 22), names, change)
        await asyncio.to_thread(assert_told_everywhere, rig, caplog, kind, words)
        assert rig.site.notices.counts[kinds.LASTING_TROUBLES] == 1


@in_a_loop
async def test_health_returns_with_the_ephemerides(tmp_path, caplog):
    caplog.set_level("INFO")
    async with running(plan_of(tmp_path, DATED), ephemerides=False) as rig:
        await rig.play(range(15))
        assert not rig.status["healthy"]
        rig.send("orbits", rig.fleet.ephemerides)
        await rig.play(range(15, 18))
        assert rig.status["healthy"] and not rig.monitor.troubles and "healthy again" in caplog.text


@in_a_loop
async def test_a_stream_of_ephemerides_alone_may_start_first(tmp_path):
    async with running(plan_of(tmp_path), ephemerides=False) as rig:
        for _ in range(3):
            rig.send("orbits", rig.fleet.ephemerides)
            await rig.wait(30)
        await rig.play(range(12))
        assert all(map(rig.fleet.is_fixed, rig.records("a")[5:])) and len(rig.records("a")) == 12
        assert rig.status["healthy"] and not [text for text in rig.site.notices.messages if "orbits" in text]


@in_a_loop
async def test_one_user_in_trouble_is_a_remark_and_so_is_an_idle_site(tmp_path, caplog):
    async with running(plan_of(tmp_path)) as rig:
        await rig.play(range(15), change=as_nmea("b"))
        assert rig.status["healthy"] and rig.status["remarks"][0].startswith("b has no differential position")
        assert rig.monitor.figures().unserved_users == 1
        await rig.wait(70)
        assert rig.status["healthy"] and "access list" in rig.status["remarks"][0]
        assert caplog.text.count("b has no differential position") == caplog.text.count("no epoch arrives") == 1


@in_a_loop
async def test_a_service_that_does_not_hear_its_own_status_is_denied_reading(tmp_path, caplog):
    async with running(plan_of(tmp_path), ephemerides=False) as rig:
        await rig.wait(12)
        await asyncio.to_thread(assert_told_everywhere, rig, caplog, "denied", "access list lets the service read")
        rig.site.on_message(*rig.sent[-1], False, rig.now_s)
        await rig.wait(2)
        assert rig.status["healthy"]


@in_a_loop
async def test_users_that_go_on_sending_but_no_observations(tmp_path, caplog):
    async with running(plan_of(tmp_path)) as rig:
        await rig.play(range(3))
        for k in range(3, 12):
            await rig.play([k], change=as_nmea("a", "b"))
            await rig.wait(9)
        await asyncio.to_thread(assert_told_everywhere, rig, caplog, "input", "no observations any more")


@in_a_loop
async def test_rovers_on_the_caster_are_users_too(tmp_path, monkeypatch):
    async with running(plan_of(tmp_path)) as rig:
        monkeypatch.setattr(type(rig.site.corrections), "clients", 1)
        await rig.wait(15)
        assert rig.status["trouble_kinds"] == ["base"]
        await rig.play(range(12), ["base"])
        assert rig.status["healthy"]


def test_a_slow_user_that_is_served_keeps_the_site_healthy():
    demand, fixed = Demand(), SimpleNamespace(user="slow", status="fixed")
    for now_s in range(200):
        demand.ask("indoors", now_s)
        if now_s % 30 == 0 and now_s < 100:
            demand.answer([fixed], True, now_s)
        assert demand.serves_anybody(now_s) == (now_s <= 3 or 30 <= now_s <= 150)
    assert list(demand.unserved(200)) == ["indoors"] and not demand.unserved(300)


def test_positions_against_a_reference_in_doubt_serve_nobody():
    demand = Demand()
    for now_s in range(12):
        demand.ask("a", now_s)
        demand.answer([SimpleNamespace(user="a", status="float", time_ns=now_s, reason="moved")], False, now_s)
    assert demand.unserved(12) == {"a": "moved"} and not demand.serves_anybody(12)


def test_only_overload_that_goes_on_is_a_trouble():
    demand = Demand()
    dropped = [0, 9, *[9] * 20, *range(10, 25), *[24] * 15]
    overloaded = [now_s for now_s, count in enumerate(dropped) if demand.is_overloaded(count, now_s)]
    assert overloaded == list(range(32, 47))


def test_the_manual_gives_a_remedy_for_each_kind():
    manual = (ROOT / "docs/operating.md").read_text("utf-8")
    assert [kind for kind in TROUBLE_KINDS if f"| `{kind}` |" not in manual] == []


def test_the_alert_rules_name_metrics_and_kinds_that_exist():
    rules = (ROOT / "deploy/alerts.yml").read_text("utf-8")
    with serving(Site().run(1, "a")) as url:
        metrics = fetch(url, "/metrics")[1]
    assert [name for name in re.findall(r"cognss_\w+", rules) if name not in metrics] == []
    phrases = [phrase for name, phrase in vars(kinds).items() if name.isupper()]
    for pattern in re.search(r'cognss_notices_total{kind=~"(.*)"}', rules)[1].split("|"):
        assert any(re.fullmatch(pattern, phrase) for phrase in phrases), pattern


@needs_program("promtool")
def test_prometheus_raises_the_alerts():
    done = subprocess.run(
        ["promtool", "test", "rules", "alerts_test.yml"], cwd=ROOT / "tests/live", capture_output=True
    )
    assert done.returncode == 0, (done.stdout + done.stderr).decode()
