"""The life of `cognss serve` on one machine: start, run until told to stop, and flush."""

import asyncio
import gc
import sys
from collections.abc import Sequence
from contextlib import AsyncExitStack
from functools import partial

from cognss.adapters.caster.listening import is_loopback, tls_context
from cognss.adapters.caster.mount import Mount
from cognss.adapters.caster.server import Caster, Limits
from cognss.adapters.mqtt import embedded
from cognss.adapters.mqtt.claim import this_instance
from cognss.adapters.mqtt.client import run
from cognss.adapters.mqtt.process import MqttProcess
from cognss.adapters.service_log import LOG, LoggedNotices, log_counts, start_logging
from cognss.adapters.sinks import OutputError
from cognss.adapters.state_file import StateFile
from cognss.adapters.web.figures import service_trouble
from cognss.commands.serve.live_site import LiveSite
from cognss.commands.serve.reloading import ReadPlans, reread
from cognss.commands.serve.signals import Signals
from cognss.commands.serve.sites import Sites, broker_of, route_of
from cognss.commands.shared.first_run import first_run
from cognss.commands.shared.warming import warm_live_site
from cognss.settings.serve import SitePlan, map_of, shared_setting

EMBEDDED_PORT = 1883


def run_service(plans: Sequence[SitePlan], read_plans: ReadPlans) -> None:
    start_logging()
    run(_Service(plans, read_plans).serve())


def embedded_port(plans: Sequence[SitePlan]) -> int | None:
    """None if every site names its broker."""
    if all(plan.serve.broker for plan in plans):
        return None
    wanted = shared_setting(plans, "broker_port")
    return embedded.claim_port(EMBEDDED_PORT if wanted is None else wanted)


def settle_process() -> None:
    """Once all is loaded."""
    # Imports left a million objects, and each full collection would walk them in the middle of an epoch.
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)
    sys.setswitchinterval(0.001)


class _Service:
    def __init__(self, plans: Sequence[SitePlan], read_plans: ReadPlans) -> None:
        self._plans, self._read_plans = plans, read_plans
        self._notices = LoggedNotices()
        self._sites: list[LiveSite] = []
        self._mounts: list[Mount] = []
        self._ready = False

    async def serve(self) -> None:
        signals, port = Signals(), embedded_port(self._plans)
        brokers = [broker_of(plan.serve, port) for plan in self._plans]
        async with AsyncExitStack() as stack:
            identity = this_instance()
            for plan in self._plans:
                state = StateFile(plan.serve.state, plan.name) if plan.serve.keep_state else None
                self._sites.append(site := LiveSite(plan, identity, state))
                stack.callback(site.close)
                await site.outputs.tcp.start()
            await self._start_caster(stack)
            await self._start_web(stack)
            routes = [route_of(site, broker) for site, broker in zip(self._sites, brokers, strict=True)]
            sites = Sites(self._sites, await stack.enter_async_context(MqttProcess(routes, port, self._notices)))
            await sites.try_the_brokers()
            for broker in dict.fromkeys(brokers):
                LOG.info(f"{'Embedded broker' if broker.port == port else 'Broker'}: {broker}")
            await asyncio.to_thread(self._warm_up)
            signals.stop_by(sites.stop)
            stack.callback(asyncio.create_task(self._reload_on_hangups(signals)).cancel)
            self._ready = True
            await sites.run()
        self._conclude(sites)

    async def _start_caster(self, stack: AsyncExitStack) -> None:
        setting = partial(shared_setting, self._plans)
        if (address := setting("caster")) is None:
            return
        tls = tls_context(setting("caster_cert_file"), setting("caster_key_file"))
        limits = Limits(clients) if (clients := setting("caster_clients")) else Limits()
        self._mounts = [site.corrections.mount(partial(_why_silent, site)) for site in self._sites]
        caster = Caster(address, self._mounts, self._notices, limits, tls)
        await caster.start()
        stack.push_async_callback(caster.close)
        exposed = " (without TLS, so passwords can be overheard)" * (not is_loopback(caster.address.host))
        for site, mount in zip(self._sites, self._mounts, strict=True):
            site.corrections.announce(caster.url(mount), " (TLS only)" if tls else exposed)

    async def _start_web(self, stack: AsyncExitStack) -> None:
        if (address := shared_setting(self._plans, "http")) is None:
            return
        from cognss.adapters.web.server import WebServer

        monitors = [site.start_monitor() for site in self._sites]

        def trouble() -> str:
            return service_trouble(monitors) if self._ready else "starting"

        web = WebServer(address, monitors, trouble, None, self._notices, self._caster_clients, map_of(self._plans))
        await web.start()
        stack.push_async_callback(web.close)
        LOG.info(f"Live page: {web.url}")

    def _caster_clients(self) -> dict[str, int]:
        return {mount.name: len(mount.clients) for mount in self._mounts}

    def _warm_up(self) -> None:
        LOG.info("Loading the estimator.")
        with first_run("everything", LOG.info):
            warm_live_site(any(site.corrections.enabled for site in self._sites))
        settle_process()

    async def _reload_on_hangups(self, signals: Signals) -> None:
        while True:
            await signals.hangup()
            for site in self._sites:
                site.outputs.reopen()
            if plans := await asyncio.to_thread(reread, self._read_plans, self._notices):
                for site, plan in zip(self._sites, plans, strict=True):
                    await site.reload(plan)

    def _conclude(self, sites: Sites) -> None:
        for site in self._sites:
            site.log.info(f"stopped after {site.solutions:,} solutions")
            log_counts(site.notices.counts)
        log_counts(self._notices.counts)
        if sites.refusals:
            raise sites.refusals[-1]
        if trouble := next((site.output_trouble for site in self._sites if site.output_trouble), ""):
            raise OutputError(trouble)


def _why_silent(site: LiveSite) -> str:
    """In words that the caster's clients may read."""
    return "the site is stopped" if site.failure else "another process serves the site" * bool(site.claim.held_by)
