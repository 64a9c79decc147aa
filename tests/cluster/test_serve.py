"""`cognss serve --cluster`. All that starts Dask runs in a network namespace of its own."""

import asyncio
import json
import signal
from pathlib import Path

import pytest
from typer.testing import CliRunner

from cognss.adapters.mqtt.claim import Claim, Instance
from cognss.cli import build_app
from cognss.commands.serve.cluster import lease
from cognss.commands.serve.cluster.lease import Lease
from cognss.pipeline import kinds
from cognss.pipeline.notices import Notices
from tests.cluster.failover import SITES, figure, six_sites
from tests.live.brokers import needs_mosquitto, wait_for
from tests.live.rig import in_a_loop, plan_of, running
from tests.own_network import run_in_own_network
from tests.recordings import needs_program


def kill_a_worker(folder):
    folder = Path(folder)
    with six_sites(folder, period_s=0.25, tls=True) as farm:
        # The reload comes first, so the site must take its new settings along when it moves.
        (folder / "site0.toml").write_text((folder / "site0.toml").read_text() + "[users.b]\nantenna_height_m = 1\n")
        farm.service.process.send_signal(signal.SIGHUP)
        farm.service.wait_for_log("site0: the settings are reloaded", 60)
        moved, gap_s = farm.fail_a_worker(signal.SIGKILL)
        assert len(moved) == 3, farm.service.log
        wait_for(lambda: farm.get("/healthz")[0] == 200)
        metrics = farm.get("/metrics")[1]
        assert all(figure(metrics, "cognss_epochs_total", site) > 0 for site in SITES)
        assert metrics.count(f'kind="{kinds.SITE_RESTARTS}"') == 3
        shown = json.loads(farm.get("/status.json")[1])["sites"]
        assert [site["name"] for site in shown] == SITES and all(len(site["users"]) == 2 for site in shown)
        signals = f"/receiver.json?site={moved[0]}&name=b"
        wait_for(lambda: json.loads(farm.get(signals)[1])["signals"])
        found = farm.findings(moved, gap_s)
        assert (found.doubled, found.lost_by_others) == (0, 0), (found, farm.service.log)
        lowered, plain = (farm.peer.records("b", site)[-1]["height_m"] for site in SITES[:2])
        assert lowered == pytest.approx(plain - 1, abs=0.2)


@needs_mosquitto
@needs_program("openssl")
def test_the_sites_of_a_killed_worker_move_and_the_others_lose_nothing(tmp_path):
    """Over TLS. benchmarks/cluster.py holds the times, and freezes a worker too."""
    run_in_own_network(kill_a_worker, tmp_path, timeout_s=280)


class Board(dict):
    async def read(self, name):
        return self.get(name)

    async def write(self, name, note):
        self[name] = note


@pytest.mark.parametrize("is_replaced", [False, True])
@in_a_loop
async def test_a_worker_that_wakes_publishes_only_if_the_site_is_still_its_own(tmp_path, monkeypatch, is_replaced):
    board, clock_s = Board(), [0.0]
    monkeypatch.setattr(lease, "monotonic", lambda: clock_s[0])
    await (ours := Lease(board)).take()
    async with running(plan_of(tmp_path, '[output]\ncsv = "out.csv"'), lease=ours.holds) as rig:
        await rig.play(range(5))
        clock_s[0] += lease.LEASE_S + 1
        if is_replaced:
            await Lease(board).take()
        await rig.play(range(5, 8))
        assert len(rig.records("a")) == 5
        await ours.renew()
        await asyncio.sleep(0.05)
    published = 5 if is_replaced else 8
    assert len(rig.records("a")) == published and (tmp_path / "out.csv").read_text().count(",a,") == published
    assert rig.site.notices.counts[kinds.SOLUTIONS_WITHHELD] == 2 * (8 - published)
    assert rig.status["state"] == ("online" if is_replaced else "offline")


def test_the_later_attempt_keeps_the_site_but_yields_to_an_older_service():
    def claim(day, attempt):
        return Claim(Instance(f"2026-01-0{day}", f"host:{day}.{attempt}", attempt), Notices(), lambda message: None)

    first, second = claim(2, 1), claim(2, 2)
    first.hear(second.online(), 0)
    second.hear(first.online(), 0)
    assert (first.held_by, second.held_by) == ("host:2.2", "")
    second.hear(claim(1, 0).online(), 1)
    assert second.held_by == "host:1.0"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--cluster", "http://a:1"], "tcp://HOST:PORT"),
        (["--cluster", "tcp://127.0.0.1:1"], "Name one with --broker"),
        (["--cluster", "local", "--caster", "0"], "--corrections-topic"),
        (["--cluster", "local", "--csv", "-"], "no standard output"),
    ],
)
def test_what_a_cluster_cannot_do_is_refused_before_it_is_reached(monkeypatch, flags, words):
    monkeypatch.setattr("cognss.commands.serve.cluster.command.run", lambda main: pytest.fail("it started"))
    done = CliRunner().invoke(build_app(["serve"]), ["serve", *flags])
    assert done.exit_code == 2 and words in done.output


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setattr("cognss.adapters.cluster.find_spec", lambda name: None)
    done = CliRunner().invoke(build_app(["serve"]), ["serve", "--cluster", "local"])
    assert done.exit_code == 2 and "cognss[cluster]" in done.output
