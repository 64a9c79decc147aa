"""One site of a running service: messages in, epochs aligned, solved on the site's own thread, and sent on."""

import asyncio
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from cognss.adapters.background import BackgroundWriter
from cognss.adapters.mqtt import topics
from cognss.adapters.mqtt.claim import Claim
from cognss.adapters.mqtt.intake import Intake, Item
from cognss.adapters.recordings.recorder import Recorder
from cognss.adapters.recordings.recording import input_files
from cognss.adapters.rtcm import RtcmSite, host_time_ns, noon_ns
from cognss.adapters.service_log import LoggedNotices, site_log
from cognss.adapters.sources import read_navigation
from cognss.commands.serve.corrections import LiveCorrections
from cognss.commands.serve.outputs import LiveOutputs, Messages
from cognss.commands.serve.solver import Solver
from cognss.commands.serve.sources import LiveSources
from cognss.pipeline import kinds
from cognss.pipeline.arrivals import Arrivals
from cognss.pipeline.backlog import Backlog
from cognss.pipeline.ephemeris import NavigationRecord
from cognss.pipeline.epoch import Epoch, NetworkEpoch
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.reference_in_use import ReferenceInUse
from cognss.pipeline.solution import Solution
from cognss.pipeline.synchronizer import Synchronizer
from cognss.settings.recorded_site import recorded_site_text
from cognss.settings.remedies import flag_remedy
from cognss.settings.serve import SitePlan

if TYPE_CHECKING:
    from cognss.adapters.caster.dispatch import Encoded
    from cognss.adapters.web.monitor import SiteMonitor

MAX_UNREAD_EPHEMERIDES = 4_096
BASE_PATIENCE_S = 10.0
_INLINE_USERS = 8
_GREETINGS = 20
"""Arrivals and departures that are logged in one minute; a large fleet's would bury all else."""

Result = TypeVar("Result")


class Sender(Protocol):
    def __call__(self, messages: Messages, qos: int = 0, retain: bool = False) -> None: ...


class LiveSite:
    """All but `Solver` and the formatting runs on the event loop, so nothing here needs a lock."""

    def __init__(self, plan: SitePlan, identity: tuple[str, str]) -> None:
        self.plan, site, serve = plan, plan.site, plan.serve
        self.log = site_log(plan.name)
        self.notices = notices = LoggedNotices(self.log, flag_remedy)
        self.claim = Claim(identity, notices, self.log.info)
        self._status_topic = topics.status_topic(plan.name)
        navigation, rtcm_site = Navigation(), RtcmSite(clock=host_time_ns)
        for record in read_navigation(site.nav, notices, date=site.date):
            navigation.add(record)
            rtcm_site.learn(record)
        self._solver = Solver(site.estimator_settings(), navigation, notices)
        site_text = partial(recorded_site_text, plan.name, site)
        self._recorder = Recorder(serve.record, plan.name, site_text, notices) if serve.record else None
        near_ns = noon_ns(site.date) if site.date else None
        self._intake = Intake(site.base.name, notices, rtcm_site, near_ns, serve.max_receivers, self._record)
        self._arrivals, self._backlog = Arrivals(), Backlog(notices, serve.max_lag_s)
        self.outputs = LiveOutputs(plan, [*filter(None, [plan.file]), *input_files(site.nav)], notices, self.log.info)
        self.corrections = LiveCorrections(plan, notices, self.log.info)
        hurry = "deadline_s" not in serve.model_fields_set
        self._synchronizer = Synchronizer(site.base.name, notices, serve.deadline_s, hurry, self.corrections.enabled)
        self._sources = LiveSources(plan, notices, self.log.info)
        self.monitor: SiteMonitor | None = None
        self.reference = ReferenceInUse(site.base.name)
        self._told_reference = "", ""
        self.link_trouble = "not yet connected to the broker"
        self.failure = ""
        self.solutions = 0
        self._ephemerides: dict[NavigationRecord, None] = {}
        self._departed: list[str] = []
        self._present: set[str] = set()
        self._work, self._decided = asyncio.Event(), asyncio.Event()
        self._ending = False
        self._swept_s = self._greeted_s = self._base_heard_s = 0.0
        self._greetings = self._corrected_ns = 0
        self._announced = False

    def attach(self, send: Sender, drain: Callable[[], Any]) -> None:
        """The service is ready. What arrived while it was not does not count as lag."""
        self._send, self._drain = send, drain
        self._ready_s = self._base_heard_s = time.monotonic()
        self._sources.start(self._on_source)

    @property
    def output_trouble(self) -> str:
        writers: list[BackgroundWriter[Any]]
        writers = [*self.outputs.files.values(), *([self._recorder.writer] if self._recorder else [])]
        return next((writer.trouble for writer in writers if writer.trouble), "")

    @property
    def trouble(self) -> str:
        standing_by = self.claim.held_by and f"standing by, as {self.claim.held_by} serves this site"
        return self.failure or self.link_trouble or standing_by or self.output_trouble

    # Messages in

    def on_state(self, trouble: str, now_s: float) -> None:
        self.link_trouble, self._announced = trouble, False
        if not trouble:
            self.claim.connected(now_s)

    def on_message(self, topic: str, payload: bytes, retained: bool, now_s: float) -> None:
        if topic == self._status_topic:
            if not retained:
                self.claim.hear(payload, now_s)
        elif (receiver := topics.receiver_of(topic)) in self._sources.labels:
            message = f"{topic} is ignored, since the site file gives {receiver} a source. Stop one of the two."
            self.notices.warn(kinds.MESSAGES_BESIDE_A_SOURCE, message)
        elif not self.failure:
            self._take(receiver, self._intake.feed(receiver, payload, retained, now_s), now_s)

    def _on_source(self, receiver: str, data: bytes) -> None:
        if not self.failure:
            now_s = time.monotonic()
            self._take(receiver, self._intake.feed(receiver, data, False, now_s), now_s)

    def poll(self, now_s: float) -> None:
        if self.failure:
            return
        self._queue(self._synchronizer.poll(now_s), now_s)
        if not self.link_trouble and now_s >= self._ready_s:
            self._keep_claim(now_s)
        if now_s - self._swept_s >= 1.0:
            self._sweep(now_s)

    def end(self, now_s: float) -> None:
        """No more input will come; `run` returns when all that did is solved."""
        self._sources.stop()
        self._take("", self._intake.flush(), now_s)
        self._queue(self._synchronizer.flush(), now_s)
        self._ending = True
        self._decided.set()
        self._work.set()

    def close(self) -> None:
        self.outputs.close()
        if self._recorder:
            self._recorder.close()

    def _keep_claim(self, now_s: float) -> None:
        if self.claim.poll(now_s):
            self._send([(self._status_topic, self.claim.online(**self._details()))], qos=1, retain=True)
        if self.claim.is_decided(now_s):
            self._decided.set()
            if not (self._announced or self.claim.held_by):
                self._announced = True
                self.log.info(f"online; receivers publish to {topics.rtcm_topic(self.plan.name, 'RECEIVER')}")

    def _record(self, receiver: str, payload: bytes) -> None:
        if self._recorder:
            self._recorder.add(receiver, payload)

    def _take(self, receiver: str, items: Iterable[Item], now_s: float) -> None:
        for item in items:
            if self._recorder:
                self._recorder.saw(receiver, item)
            if isinstance(item, Epoch):
                self._notice(item.receiver, now_s)
                self._arrivals.note(item, now_s)
                self._queue(self._synchronizer.push(item, now_s), now_s)
            elif len(self._ephemerides) < MAX_UNREAD_EPHEMERIDES:
                self._ephemerides[item] = None
                self._work.set()
            elif item not in self._ephemerides:
                self.notices.count(kinds.OVERLOAD_EPHEMERIDES)

    def _queue(self, networks: Iterable[NetworkEpoch], now_s: float) -> None:
        for network in networks:
            self._backlog.put(network, max(now_s, self._ready_s))
            self._work.set()

    def _notice(self, receiver: str, now_s: float) -> None:
        if receiver == self.plan.site.base.name:
            self._base_heard_s = now_s
        if receiver not in self._present:
            self._present.add(receiver)
            self._greet(f"{receiver} joined", now_s)

    def _greet(self, message: str, now_s: float) -> None:
        if now_s - self._greeted_s > 60.0:
            self._greeted_s, self._greetings = now_s, 0
        self._greetings += 1
        if self._greetings <= _GREETINGS:
            self.log.info(message)

    def _sweep(self, now_s: float) -> None:
        self._swept_s = now_s
        for user in self._intake.sweep(now_s, self.plan.serve.idle_s):
            for keeper in (self._synchronizer, self._arrivals, self._backlog, self.outputs, self.corrections):
                keeper.forget(user)
            if user in self._present:
                self._present.remove(user)
                self._departed.append(user)
                self._greet(f"{user} left", now_s)
                self._work.set()
        self._watch_reference(now_s)
        self._watch_base(now_s)
        if self._recorder:
            self._recorder.poll(now_s)
        if self.monitor:
            self.monitor.trouble = self.trouble
            self.monitor.link_delays_s = self._arrivals.link_delays_s(time.monotonic(), host_time_ns())

    def _watch_reference(self, now_s: float) -> None:
        reference, (_, told_note) = self.reference, self._told_reference
        if not self._present - {self.plan.site.base.name}:
            reference.name = ""
        if (reference.name, reference.note) != self._told_reference:
            self._told_reference = reference.name, reference.note
            self.claim.renew()
        if reference.note != told_note:
            ended = "the base is in use again" if reference.name else "no user stands in for the base any more"
            self._greet(reference.note or ended, now_s)

    def _watch_base(self, now_s: float) -> None:
        base, quiet_s = self.plan.site.base.name, now_s - self._base_heard_s
        stand_in = self.reference.stand_in
        if not self._present - {base} or self.link_trouble:
            self._base_heard_s = now_s
        elif base not in self._present and quiet_s > BASE_PATIENCE_S:
            topic = topics.rtcm_topic(self.plan.name, base)
            message = f"no epoch has come from the base on {topic}. Check that --base is its name."
            if source := self._sources.labels.get(base):
                message = f"no epoch has come from the base at {source}. Check its source in the site file."
            self.notices.warn(kinds.SECONDS_WITHOUT_BASE, message + f" {stand_in} stands in for it." * bool(stand_in))
        elif quiet_s > max(self.plan.site.max_base_age_s, BASE_PATIENCE_S):
            outcome = f"{stand_in} stands in for it" if stand_in else "positions are single-point"
            self.notices.warn(kinds.SECONDS_WITHOUT_BASE, f"the base has gone quiet, so {outcome}")

    def _details(self) -> dict[str, Any]:
        return {
            "base": self.plan.site.base.name,
            "reference": self.reference.name,
            "note": self.reference.note,
            "users": len(self._present - {self.plan.site.base.name}),
            "solutions": self.solutions,
            "nmea_ports": self.outputs.tcp.ports,
            **self.corrections.details(),
            "counts": {kind: number for kind, number in dict(self.notices.counts).items() if number},
        }

    # Solutions out

    async def run(self) -> None:
        """Solve until `end`, and then say that the site is offline."""
        with ThreadPoolExecutor(1, self.plan.name) as thread:
            self._in_thread = partial(asyncio.get_running_loop().run_in_executor, thread)
            try:
                await self._decided.wait()
                while self._backlog or not self._ending:
                    await self._work.wait()
                    await self._step()
            finally:
                if not self.claim.held_by:
                    self._send([(self._status_topic, self.claim.offline(**self._details()))], qos=1, retain=True)

    async def _step(self) -> None:
        taken = self._backlog.take(time.monotonic())
        if not (self._backlog or self._ending):
            self._work.clear()
        if self._ephemerides or self._departed:
            self._solver.update(self._ephemerides, self._departed)
            self._ephemerides, self._departed = {}, []
        if taken:
            await self._solve(*taken)
        await asyncio.sleep(0)  # Nothing above need have waited, and the other sites must have their turn.

    async def _compute(self, users: int, work: Callable[..., Result], *arguments: Any) -> Result:
        """For a few users, waking the thread and being woken again can take longer than the work."""
        return work(*arguments) if users <= _INLINE_USERS else await self._in_thread(work, *arguments)

    async def _solve(self, network: NetworkEpoch, closed_s: float) -> None:
        def solve() -> tuple[list[Solution], Messages]:
            solutions = self._solver.solve(network)
            return solutions, self.outputs.json_messages(solutions)

        solutions, messages = await self._compute(len(network.users), solve)
        self.reference.follow(network, solutions)
        # A process that stands by goes on solving, so that it takes over with its ambiguities fixed.
        speaking = bool(solutions) and not self.claim.held_by
        if speaking:
            self._send(messages, self.plan.serve.qos)
            self.solutions += len(solutions)
            await self._drain()
        sent_s = time.monotonic()
        latencies_s = [sent_s - max(at_s, self._ready_s) for at_s in self._arrivals.take(network.users, closed_s)]
        if speaking:
            await self._pass_on(solutions, network.late)
        if self.corrections.enabled and not self.claim.held_by:
            await self._send_corrections(network, solutions)
        if self.monitor:
            await self._compute(len(solutions), self.monitor.record, network, solutions, latencies_s)

    async def _send_corrections(self, network: NetworkEpoch, solutions: Sequence[Solution]) -> None:
        self.corrections.note(solutions)
        if network.late or network.time_ns == self._corrected_ns:
            return
        orders = self.corrections.orders(network.time_ns)
        if orders is None:
            return

        def encode() -> "Encoded | None":
            bases = self._solver.virtual_bases()
            return self.corrections.encode(bases, orders) if bases else None

        if encoded := await self._in_thread(encode):
            self._corrected_ns = network.time_ns
            self._send(self.corrections.deliver(encoded), self.plan.serve.qos)

    async def _pass_on(self, solutions: Sequence[Solution], late: bool) -> None:
        """All that may wait until the JSON is on its way."""
        outputs = self.outputs
        for solution in solutions if self.plan.serve.nmea_tcp else ():
            await outputs.tcp.welcome(solution.user)
        if (listened_to := outputs.tcp.wanted()) or self.plan.serve.nmea_topic:
            sentences = await self._compute(len(solutions), outputs.sentences, solutions, listened_to)
            self._send(outputs.send_sentences(sentences, late), self.plan.serve.qos)
        outputs.write_files(solutions)
