"""The life of `cognss serve`: start, run until told to stop, and flush."""

import asyncio
import gc
import os
import signal
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from functools import partial

from cognss.adapters import rtcm
from cognss.adapters.caster import dispatch
from cognss.adapters.caster.listening import is_loopback, tls_context
from cognss.adapters.caster.mount import Mount
from cognss.adapters.caster.server import Caster, Limits
from cognss.adapters.mqtt import embedded, topics
from cognss.adapters.mqtt.broker import Broker, parse_broker
from cognss.adapters.mqtt.claim import this_instance
from cognss.adapters.mqtt.client import Message, run
from cognss.adapters.mqtt.process import Delivery, MqttProcess, Route
from cognss.adapters.service_log import LOG, LoggedNotices, start_logging
from cognss.adapters.sinks import OutputError
from cognss.commands.serve.live_site import LiveSite
from cognss.pipeline.notices import InputError, Notices
from cognss.settings.serve import SitePlan, shared_setting

EMBEDDED_PORT = 1883


def run_service(plans: Sequence[SitePlan]) -> None:
    start_logging()
    run(_Service(plans).serve())


class _Service:
    def __init__(self, plans: Sequence[SitePlan]) -> None:
        self._plans = plans
        self._notices = LoggedNotices()
        self._sites: list[LiveSite] = []
        self._mounts: list[Mount] = []
        self._ready = self._stopping = False
        self._refusals: list[InputError] = []

    async def serve(self) -> None:
        _leave_on_signals()
        brokers, embedded_port = self._find_brokers()
        async with AsyncExitStack() as stack:
            identity = this_instance()
            for plan in self._plans:
                self._sites.append(site := LiveSite(plan, identity))
                stack.callback(site.close)
                await site.outputs.tcp.start()
            await self._start_caster(stack)
            await self._start_web(stack)
            routes = [_route(site, broker) for site, broker in zip(self._sites, brokers, strict=True)]
            self._mqtt = await stack.enter_async_context(MqttProcess(routes, embedded_port, self._notices))
            early = await self._try_the_brokers()
            for broker in dict.fromkeys(brokers):
                LOG.info(f"{'Embedded broker' if broker.port == embedded_port else 'Broker'}: {broker}")
            await asyncio.to_thread(self._warm_up)
            _stop_on_signals(self._stop)
            await self._run(early)
        self._conclude()

    def _find_brokers(self) -> tuple[list[Broker], int | None]:
        port = None
        if any(plan.serve.broker is None for plan in self._plans):
            wanted = shared_setting(self._plans, "broker_port")
            port = embedded.claim_port(EMBEDDED_PORT if wanted is None else wanted)
        return [
            Broker(embedded.HOST, port or 0)
            if s.broker is None
            else parse_broker(s.broker, s.username, s.password_file, s.ca_file, s.cert_file, s.key_file)
            for s in (plan.serve for plan in self._plans)
        ], port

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
        from cognss.adapters.web.monitor import SiteMonitor
        from cognss.adapters.web.server import WebServer

        monitors = []
        for site in self._sites:
            base = site.plan.site.base
            site.monitor = SiteMonitor(site.plan.name, base.name, site.notices, base.marker_ecef_m)
            site.monitor.reference = site.reference
            monitors.append(site.monitor)
        web = WebServer(address, monitors, self._trouble, notices=self._notices, caster_clients=self._caster_clients)
        await web.start()
        stack.push_async_callback(web.close)
        LOG.info(f"Live page: {web.url}")

    def _caster_clients(self) -> dict[str, int]:
        return {mount.name: len(mount.clients) for mount in self._mounts}

    def _trouble(self) -> str:
        troubles = (f"{site.plan.name}: {site.trouble}" for site in self._sites if site.trouble)
        return next(troubles, "") if self._ready else "starting"

    async def _try_the_brokers(self) -> list[Delivery]:
        """Wait for each first attempt, so that a wrong password is reported before the long first compilation."""
        deliveries, untried = [], set(range(len(self._sites)))
        while untried:
            deliveries.append(delivery := await self._mqtt.receive())
            untried -= {route for route, _ in delivery.states}
        return deliveries

    def _warm_up(self) -> None:
        from cognss.pipeline.estimator import warm_up

        LOG.info("Loading the estimator; the first run after installing compiles it.")
        rtcm.warm_up()
        warm_up()
        if any(site.corrections.enabled for site in self._sites):
            dispatch.warm_up()
        # Imports left a million objects, and each full collection would walk them in the middle of an epoch.
        gc.freeze()
        gc.set_threshold(50_000, 10, 10)
        sys.setswitchinterval(0.001)

    async def _run(self, early: list[Delivery]) -> None:
        for number, site in enumerate(self._sites):
            site.attach(partial(self._mqtt.send, number), self._mqtt.drain)
        self._ready = True
        tasks = [asyncio.create_task(self._keep_solving(site)) for site in self._sites]
        try:
            while True:
                delivery = early.pop(0) if early else await self._mqtt.receive()
                self._dispatch(delivery)
                if delivery.last:
                    break
                if all(site.failure or site.outputs.reader_left for site in self._sites):
                    self._stop()
                # With a backlog `receive` never waits, and the sites would get no turn.
                await asyncio.sleep(0)
        finally:
            for site in self._sites:
                site.end(time.monotonic())
            await asyncio.gather(*tasks)
        await self._mqtt.finish()

    def _dispatch(self, delivery: Delivery) -> None:
        sites = self._sites
        for route, trouble in delivery.states:
            sites[route].on_state(trouble, delivery.now_s)
        for route, topic, payload, retained, arrived_s in delivery.arrivals:
            sites[route].on_message(topic, payload, retained, arrived_s)
        for site in sites:
            site.poll(delivery.now_s)

    async def _keep_solving(self, site: LiveSite) -> None:
        """A site whose settings the data contradict stops; the others go on."""
        try:
            await site.run()
        except InputError as error:
            site.failure = str(error)
            self._refusals.append(InputError(f"{site.plan.name}: {error}"))
            if not all(other.failure for other in self._sites):
                LOG.error(f"{site.plan.name} is stopped: {error}")
        except BaseException:
            self._stop()
            raise

    def _stop(self) -> None:
        if not self._stopping:
            self._stopping = True
            self._mqtt.stop_receiving()

    def _conclude(self) -> None:
        for site in self._sites:
            site.log.info(f"stopped after {site.solutions:,} solutions")
            self._tell_counts(site.notices)
        self._tell_counts(self._notices)
        if self._refusals:
            raise self._refusals[-1]
        if trouble := next((site.output_trouble for site in self._sites if site.output_trouble), ""):
            raise OutputError(trouble)

    def _tell_counts(self, notices: Notices) -> None:
        for kind, number in notices.counts.most_common():
            if number:
                LOG.info(f"{number:>12,}  {kind}")


def _why_silent(site: LiveSite) -> str:
    """In words that the caster's clients may read."""
    return "the site is stopped" if site.failure else "another process serves the site" * bool(site.claim.held_by)


def _route(site: LiveSite, broker: Broker) -> Route:
    status = topics.status_topic(site.plan.name)
    will = Message(status, site.claim.offline(), qos=1, retain=True)
    return Route(broker, (status, topics.rtcm_filter(site.plan.name)), will)


def _leave_on_signals() -> None:
    """Until the service is ready there is nothing to flush, and the compiler cannot be interrupted."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))


def _stop_on_signals(stop: Callable[[], None]) -> None:
    """Every signal asks for the same orderly stop: supervisors and wrappers often send more than one."""
    loop = asyncio.get_running_loop()

    def handle(*_: object) -> None:
        if not loop.is_closed():
            loop.call_soon_threadsafe(stop)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
