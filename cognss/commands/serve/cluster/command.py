"""The life of `cognss serve --cluster`: submit the sites, show them all as one service, and stop them."""

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from functools import partial
from time import monotonic
from typing import Any
from uuid import uuid4

from cognss.adapters.cluster import LOCAL
from cognss.adapters.cluster.board import Board
from cognss.adapters.cluster.connection import connected
from cognss.adapters.cluster.deferred import Deferred, OnEveryWorker
from cognss.adapters.cluster.vigilance import WORKER_TTL_S, shorten_worker_ttl
from cognss.adapters.mqtt import embedded
from cognss.adapters.mqtt.claim import this_instance
from cognss.adapters.mqtt.client import run
from cognss.adapters.service_log import LOG, LoggedNotices, log_counts, site_log, start_logging
from cognss.adapters.sinks import STANDARD_OUTPUT, OutputError
from cognss.adapters.web.figures import service_trouble
from cognss.adapters.web.server import WebServer
from cognss.commands.serve.cluster.attempt import EXCHANGE_EVERY_S, warm_worker
from cognss.commands.serve.cluster.notes import Assignment
from cognss.commands.serve.cluster.remote_site import RemoteSite
from cognss.commands.serve.reloading import ReadPlans, refuse_reload, reread
from cognss.commands.serve.service import embedded_port
from cognss.commands.serve.signals import Signals
from cognss.pipeline.notices import InputError
from cognss.settings.absolute import with_absolute_paths
from cognss.settings.serve import SitePlan, map_of, shared_setting
from cognss.version import VERSION

FLUSH_S = 45.0
"""For the sites to solve and send what they hold. The systemd unit waits 60 s."""


def run_on_cluster(plans: Sequence[SitePlan], read_plans: ReadPlans, address: str) -> None:
    _check(plans, address)
    start_logging()
    run(_Command(plans, read_plans, address).serve())


def _check(plans: Sequence[SitePlan], address: str) -> None:
    if shared_setting(plans, "caster"):
        raise InputError("the caster has one port, and sites on a cluster move. Use --corrections-topic instead.")
    for plan in plans:
        if STANDARD_OUTPUT in plan.site.output.targets.values():
            raise InputError(f"{plan.name}: a site on a cluster has no standard output. Name a file.")
        if plan.serve.broker is None and address != LOCAL:
            raise InputError(f"{plan.name}: workers cannot reach the embedded broker. Name one with --broker.")


class _Command:
    def __init__(self, plans: Sequence[SitePlan], read_plans: ReadPlans, address: str) -> None:
        self._plans, self._read_plans, self._address = plans, read_plans, address
        self._notices = LoggedNotices()
        self._sites: list[RemoteSite] = []
        self._stopping = asyncio.Event()

    async def serve(self) -> None:
        signals, self._port = Signals(), embedded_port(self._plans)
        run_name, http, count = f"cognss-{uuid4().hex}", shared_setting(self._plans, "http"), len(self._plans)
        async with AsyncExitStack() as stack:
            # Any local worker has room for all sites, so that none waits for a dead one to be replaced.
            cluster = connected(self._address, count, count, LOG.warning)
            client = await asyncio.to_thread(cluster.__enter__)
            stack.push_async_callback(asyncio.to_thread, cluster.__exit__, None, None, None)
            signals.stop_by(self._stopping.set)
            await asyncio.to_thread(self._prepare_cluster, client, run_name)
            started_utc = this_instance().started_utc
            for plan in self._plans:
                assignment = Assignment(run_name, plan.name, started_utc, VERSION, http is not None)
                self._sites.append(RemoteSite(self._for_workers(plan), client, assignment))
            if http is not None:
                trouble = partial(service_trouble, self._sites)
                web = WebServer(http, self._sites, trouble, notices=self._notices, background=map_of(self._plans))
                await web.start()
                stack.push_async_callback(web.close)
                LOG.info(f"Live page: {web.url}")
            if self._port:
                self._embedded = await embedded.start_broker(self._port, self._notices)
                LOG.info(f"Embedded broker: mqtt://{embedded.HOST}:{self._port}")
            stack.push_async_callback(_clear, Board(client, run_name))
            await asyncio.gather(*(site.prepare() for site in self._sites))
            stack.callback(asyncio.create_task(self._reload_on_hangups(signals)).cancel)
            await self._follow(client)
        self._conclude()

    def _prepare_cluster(self, client: Any, run_name: str) -> None:
        threads = list(client.nthreads().values())
        LOG.info(f"Cluster: {client.scheduler.address}, with {len(threads)} workers and {sum(threads)} threads")
        if shorten_worker_ttl(client) and self._address != LOCAL:
            LOG.info(f"The scheduler now gives up a worker after {WORKER_TTL_S:.0f} s of silence (worker-ttl).")
        client.subscribe_topic(run_name, _log_event)
        # A spare worker loads the estimator while it waits. One that lacks cognss fails visibly when it gets a site.
        with suppress(Exception):
            client.register_plugin(OnEveryWorker("cognss-warm", Deferred(warm_worker)))

    def _for_workers(self, plan: SitePlan) -> SitePlan:
        serve = with_absolute_paths(plan.serve)
        if serve.broker is None:
            serve = serve.model_copy(update={"broker": f"mqtt://{embedded.HOST}:{self._port}"})
        return replace(plan, site=with_absolute_paths(plan.site), serve=serve, file=plan.file and plan.file.absolute())

    async def _follow(self, client: Any) -> None:
        while not (self._stopping.is_set() or all(site.failure for site in self._sites)):
            if client.status != "running":
                raise ConnectionError(f"lost the Dask scheduler at {self._address}. Check that it runs.")
            await asyncio.gather(*(site.follow() for site in self._sites))
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), EXCHANGE_EVERY_S)
        await asyncio.gather(*(site.stop() for site in self._sites))
        until_s = monotonic() + FLUSH_S
        while any(site.is_running for site in self._sites) and monotonic() < until_s:
            await asyncio.sleep(0.1)
            await asyncio.gather(*(site.follow() for site in self._sites))

    async def _reload_on_hangups(self, signals: Signals) -> None:
        def read_plans() -> list[SitePlan]:
            _check(plans := self._read_plans(), self._address)
            return plans

        while True:
            await signals.hangup()
            for site, plan in zip(
                self._sites, await asyncio.to_thread(reread, read_plans, self._notices), strict=False
            ):
                try:
                    await site.reload(self._for_workers(plan))
                except OSError:
                    refuse_reload(site.notices, "the scheduler does not answer.")

    def _conclude(self) -> None:
        for site in self._sites:
            site.log.info(f"stopped after {site.outcome.solutions:,} solutions on its last worker")
            log_counts({**site.outcome.counts, **site.notices.counts})
        log_counts(self._notices.counts)
        if failed := next((site for site in self._sites if site.failure), None):
            raise InputError(f"{failed.name}: {failed.failure}")
        if trouble := next(filter(None, (site.outcome.output_trouble for site in self._sites)), ""):
            raise OutputError(trouble)


def _log_event(event: tuple[float, tuple[str, int, str]]) -> None:
    site, level, text = event[1]
    site_log(site).log(level, text)


async def _clear(board: Board) -> None:
    """A task that finds its board empty ends."""
    with suppress(OSError):
        await board.clear()
