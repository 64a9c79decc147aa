"""Runs live sites over their connections to a broker, until told to stop."""

import asyncio
import time
from collections.abc import Sequence
from functools import partial

from cognss.adapters.mqtt import embedded, topics
from cognss.adapters.mqtt.broker import Broker, parse_broker
from cognss.adapters.mqtt.process import Delivery, MqttProcess, Route
from cognss.adapters.mqtt.session import Message
from cognss.adapters.service_log import LOG
from cognss.commands.serve.live_site import LiveSite
from cognss.pipeline.notices import InputError
from cognss.settings.serve import Serve


def broker_of(serve: Serve, embedded_port: int | None) -> Broker:
    if serve.broker is None:
        return Broker(embedded.HOST, embedded_port or 0)
    return parse_broker(
        serve.broker, serve.username, serve.password_file, serve.ca_file, serve.cert_file, serve.key_file
    )


def route_of(site: LiveSite, broker: Broker) -> Route:
    name = site.plan.name
    status, raw = topics.status_topic(name), topics.raw_filter(name)
    will = Message(status, site.claim.offline(), qos=1, retain=True)
    # An access list from before the raw topic must go on working.
    return Route(broker, (status, topics.rtcm_filter(name), raw), will, optional=(raw,))


class Sites:
    """`mqtt` has a route for each site, in their order."""

    def __init__(self, sites: Sequence[LiveSite], mqtt: MqttProcess) -> None:
        self._sites, self._mqtt = sites, mqtt
        self._early: list[Delivery] = []
        self._stopping = False
        self.refusals: list[InputError] = []
        """Of the sites whose settings the data contradicted."""

    async def try_the_brokers(self) -> None:
        """Wait for each first attempt, so that a wrong password is reported before the long first compilation."""
        untried = set(range(len(self._sites)))
        while untried:
            self._early.append(delivery := await self._mqtt.receive())
            untried -= {route for route, _ in delivery.states}

    async def run(self) -> None:
        for number, site in enumerate(self._sites):
            site.attach(partial(self._mqtt.send, number), self._mqtt.drain)
        tasks = [asyncio.create_task(self._keep_solving(site)) for site in self._sites]
        try:
            while True:
                delivery = self._early.pop(0) if self._early else await self._mqtt.receive()
                self._dispatch(delivery)
                if delivery.last:
                    break
                if all(site.failure or site.outputs.reader_left for site in self._sites):
                    self.stop()
                # With a backlog `receive` never waits, and the sites would get no turn.
                await asyncio.sleep(0)
        finally:
            for site in self._sites:
                site.end(time.monotonic())
            await asyncio.gather(*tasks)
        await self._mqtt.finish()

    def stop(self) -> None:
        """`run` returns when all that has arrived is solved and sent."""
        if not self._stopping:
            self._stopping = True
            self._mqtt.stop_receiving()

    def _dispatch(self, delivery: Delivery) -> None:
        sites = self._sites
        for route, trouble in delivery.states:
            sites[route].on_state(trouble, delivery.now_s)
        for route, topic, trouble in delivery.denials:
            sites[route].on_denial(topic, trouble)
        for route, topic, payload, retained, arrived_s in delivery.arrivals:
            sites[route].on_message(topic, payload, retained, arrived_s)
        for site in sites:
            site.poll(delivery.now_s)

    async def _keep_solving(self, site: LiveSite) -> None:
        """A site whose settings the data contradict stops; the others go on."""
        try:
            await site.run()
        except InputError as error:
            self.refusals.append(InputError(f"{site.plan.name}: {error}"))
            if not all(other.failure for other in self._sites):
                LOG.error(f"{site.plan.name} is stopped: {error}")
        except BaseException:
            self.stop()
            raise
