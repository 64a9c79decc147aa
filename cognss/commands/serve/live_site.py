"""One site of a running service: messages in, epochs aligned, solved on the site's own thread, and sent on."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from cognss.adapters.background import BackgroundWriter
from cognss.adapters.mqtt import topics
from cognss.adapters.mqtt.claim import Claim, Instance
from cognss.adapters.mqtt.intake import Intake, Item
from cognss.adapters.mqtt.namesakes import Namesakes, shared_name_text
from cognss.adapters.rtcm import RtcmSite, host_time_ns, noon_ns
from cognss.adapters.service_log import LoggedNotices, site_log
from cognss.adapters.sources import read_navigation
from cognss.adapters.web.figures import Trouble, trouble_text
from cognss.adapters.web.monitor import SiteMonitor
from cognss.commands.serve.corrections import LiveCorrections
from cognss.commands.serve.memory import Memory, StateStore
from cognss.commands.serve.outputs import LiveOutputs, Messages
from cognss.commands.serve.recording import is_recorded_alike, open_recorder, record_ephemerides
from cognss.commands.serve.reloading import refuse_reload, reloadable
from cognss.commands.serve.solver import Solver
from cognss.commands.serve.sources import LiveSources
from cognss.commands.serve.watch import Watch
from cognss.pipeline import kinds
from cognss.pipeline.arrivals import Arrivals
from cognss.pipeline.backlog import Backlog
from cognss.pipeline.ephemeris import NavigationRecord
from cognss.pipeline.epoch import Epoch, NetworkEpoch
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import InputError
from cognss.pipeline.solution import Solution
from cognss.pipeline.synchronizer import Synchronizer
from cognss.settings.remedies import flag_remedy
from cognss.settings.serve import SitePlan

if TYPE_CHECKING:
    from cognss.adapters.caster.dispatch import Encoded

MAX_UNREAD_EPHEMERIDES = 4_096
_INLINE_USERS = 8
_RELEASE_EVERY_S = 0.2

Result = TypeVar("Result")


class Sender(Protocol):
    def __call__(self, messages: Messages, qos: int = 0, retain: bool = False) -> None: ...


class LiveSite:
    """All but `Solver` and the formatting runs on the event loop, so nothing here needs a lock.

    On a cluster, `lease` waits until it is known whether the site is still ours, and says so.
    """

    def __init__(
        self,
        plan: SitePlan,
        identity: Instance,
        state: StateStore | None = None,
        lease: Callable[[], Awaitable[bool]] | None = None,
    ) -> None:
        self.plan, site, serve = plan, plan.site, plan.serve
        self._earlier_plan, self._lease = plan, lease
        self.log = site_log(plan.name)
        self.notices = notices = LoggedNotices(self.log, flag_remedy)
        self.claim = Claim(identity, notices, self.log.info)
        self._status_topic = topics.status_topic(plan.name)
        given = list(read_navigation(site.nav, notices, date=site.date))
        self._sources = LiveSources(plan, notices, self.log.info)
        with ExitStack() as stack:
            self.outputs = LiveOutputs(plan, notices, self.log.info)
            stack.callback(self.outputs.close)
            self._recorder = open_recorder(plan, notices)
            stack.pop_all()
        self._memory, self._rtcm_site = Memory(state, self._base_label, notices), RtcmSite(clock=host_time_ns)
        self._memory.remind(self._rtcm_site)
        for record in given:
            self._rtcm_site.learn(record)
        self._solver = Solver(site.estimator_settings(), Navigation(), notices, self._memory.learnt)
        self._solver.update([*self._memory.ephemerides(), *given], ())
        self._recorder_is_new = True
        near_ns = noon_ns(site.date) if site.date else None
        self._intake = Intake(site.base.name, notices, self._rtcm_site, near_ns, serve.max_receivers, self._record)
        self._namesakes = Namesakes(notices)
        self._arrivals, self._backlog = Arrivals(), Backlog(notices, serve.max_lag_s)
        self.corrections = LiveCorrections(plan, notices, self.log.info)
        hurry = "deadline_s" not in serve.model_fields_set
        self._synchronizer = Synchronizer(site.base.name, notices, serve.deadline_s, hurry, self.corrections.enabled)
        self._watch = Watch(plan, self._solver, notices, self.log)
        self.monitor: SiteMonitor | None = None
        self.link_trouble = "not yet connected to the broker"
        self.failure = ""
        self.solutions = 0
        self._denials: dict[str, str] = {}
        self._remarks: list[str] = []
        self._told: tuple[object, ...] = ()
        self._ephemerides: dict[NavigationRecord, None] = {}
        self._departed: list[str] = []
        self._work, self._decided = asyncio.Event(), asyncio.Event()
        self.is_attached = self._ending = self._announced = self._settings_changed = False
        self._swept_s = self._released_s = 0.0
        self._corrected_ns = 0

    def start_monitor(self) -> SiteMonitor:
        base = self.plan.site.base
        self.monitor = SiteMonitor(self.plan.name, base.name, self.notices, base.marker_ecef_m)
        self.monitor.reference, self.monitor.troubles = self._watch.reference, self.troubles
        return self.monitor

    def attach(self, send: Sender, drain: Callable[[], Any]) -> None:
        """The service is ready. What arrived while it was not does not count as lag."""
        self._send, self._drain = send, drain
        self._ready_s, self.is_attached = time.monotonic(), True
        self._sources.start(self._on_source)

    @property
    def _base_label(self) -> str:
        name = self.plan.site.base.name
        return f"{name} {self._sources.labels.get(name, '')}".strip()

    @property
    def proven_plan(self) -> SitePlan:
        """The newest that the data have not contradicted, nor still may."""
        on_trial = self._settings_changed or self._solver.is_trying or self._solver.refusal
        return self._earlier_plan if on_trial else self.plan

    @property
    def output_trouble(self) -> str:
        writers: list[BackgroundWriter[Any]]
        writers = [*self.outputs.files.values(), *([self._recorder.writer] if self._recorder else [])]
        return next((writer.trouble for writer in writers if writer.trouble), "")

    @property
    def troubles(self) -> list[Trouble]:
        if self.failure:
            return [Trouble("stopped", self.failure)]
        holder = self.claim.held_by
        own = {
            "broker": self.link_trouble and f"{self.link_trouble}. Check that the broker runs, and its address.",
            "denied": next(iter(self._denials.values()), ""),
            "standby": holder and f"standing by, as {holder} serves this site. Stop one, unless this is the spare.",
            "output": self.output_trouble,
        }
        return [Trouble(kind, text) for kind, text in own.items() if text] + self._watch.troubles

    async def reload(self, wanted: SitePlan) -> None:
        """Take over the settings of the site's file as it is now; or, if one of them is unusable, none."""
        plan, waiting = reloadable(self.plan, wanted)
        try:
            if self.failure:
                raise InputError("the site is stopped, and only a restart brings it back.")
            site = plan.site
            given = await asyncio.to_thread(lambda: list(read_navigation(site.nav, self.notices, date=site.date)))
            await self._adopt(plan)
        except (InputError, OSError) as error:
            refuse_reload(self.notices, str(error))
            return
        except Exception as error:  # Nobody awaits a reload, so it would end unseen.
            self.notices.fail(kinds.RELOADS_REFUSED, f"reloading failed ({error!r}); please report it", error)
            return
        for record in given:
            self._rtcm_site.learn(record)
            self._ephemerides[record] = None
        self._work.set()
        if waiting:
            message = f"these keep their old values until a restart: {', '.join(waiting)}."
            self.notices.insist(kinds.SETTINGS_AWAITING_RESTART, message)
        self.log.info("the settings are reloaded")

    async def _adopt(self, plan: SitePlan) -> None:
        """What can fail comes before any change. Closing a file may take seconds, so that is left to a thread."""
        sources, recorder, old_recorder = LiveSources(plan, self.notices, self.log.info), self._recorder, None
        if not is_recorded_alike(plan, self.plan):
            recorder, old_recorder = open_recorder(plan, self.notices), self._recorder
        try:
            retired: list[Any] = [*self.outputs.change_to(plan), *filter(None, [old_recorder])]
        except BaseException:
            if recorder and recorder is not self._recorder:
                recorder.close()
            raise
        self._recorder_is_new |= recorder is not self._recorder
        if not sources.equals(self._sources) and not self._ending:
            self._sources.stop()
            self._sources = sources
            sources.start(self._on_source)
        self._earlier_plan = self.proven_plan
        self.plan = self._watch.plan = plan
        self._recorder, self._settings_changed, self._backlog.max_lag_s = recorder, True, plan.serve.max_lag_s
        self._memory.base = self._base_label
        if self.monitor:
            self.monitor.base_ecef_m = plan.site.base.marker_ecef_m
        self._work.set()
        await asyncio.gather(*(asyncio.to_thread(each.close) for each in retired))

    # Messages in

    def on_state(self, trouble: str, now_s: float) -> None:
        self.link_trouble, self._announced = trouble, False
        if not trouble:
            self.claim.connected(now_s)
        self._tell_troubles(now_s)

    def on_denial(self, topic: str, trouble: str) -> None:
        self._denials.pop(topic, None)
        if trouble:
            self._denials[topic] = trouble

    def on_message(self, topic: str, payload: bytes, retained: bool, now_s: float) -> None:
        if topic == self._status_topic:
            if not retained:
                self.claim.hear(payload, now_s)
        elif (receiver := topics.receiver_of(topic)) in self._sources.labels:
            message = f"{topic} is ignored, since the site file gives {receiver} a source. Stop one of the two."
            self.notices.warn(kinds.MESSAGES_BESIDE_A_SOURCE, message)
        elif not self.failure:
            repeats = self._namesakes.repeats()
            self._take(receiver, self._intake.feed(receiver, payload, retained, now_s), now_s)
            if self._namesakes.repeats() > repeats:
                self._namesakes.see_repeat(receiver, payload, now_s)

    def _on_source(self, receiver: str, data: bytes) -> None:
        if not self.failure:
            now_s = time.monotonic()
            self._take(receiver, self._intake.feed(receiver, data, False, now_s), now_s)

    def poll(self, now_s: float) -> None:
        if self.failure:
            return
        if now_s - self._released_s >= _RELEASE_EVERY_S:
            self._released_s = now_s
            for receiver, items in self._intake.release():
                self._take(receiver, items, now_s)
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
        self._memory.close()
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
            if self._recorder_is_new:
                self._recorder_is_new = False
                record_ephemerides(self._recorder, self._memory.ephemerides())
            self._recorder.add(receiver, payload)

    def _take(self, receiver: str, items: Iterable[Item], now_s: float) -> None:
        for item in items:
            if self._recorder:
                self._recorder.saw(receiver, item)
            if isinstance(item, Epoch):
                self._watch.hear(item.receiver, now_s)
                self._namesakes.see(item, now_s)
                self._arrivals.note(item, now_s)
                self._queue(self._synchronizer.push(item, now_s), now_s)
            elif len(self._ephemerides) < MAX_UNREAD_EPHEMERIDES:
                self._memory.note(item)
                self._ephemerides[item] = None
                self._work.set()
            elif item not in self._ephemerides:
                self.notices.count(kinds.OVERLOAD_EPHEMERIDES)

    def _queue(self, networks: Iterable[NetworkEpoch], now_s: float) -> None:
        for network in networks:
            self._backlog.put(network, max(now_s, self._ready_s))
            self._work.set()

    def _sweep(self, now_s: float) -> None:
        self._swept_s = now_s
        keepers = self._synchronizer, self._arrivals, self._backlog, self._namesakes, self.outputs, self.corrections
        for user in self._intake.sweep(now_s, self.plan.serve.idle_s):
            for keeper in keepers:
                keeper.forget(user)
            for topic in (topics.solution_topic, topics.nmea_topic, topics.corrections_topic):
                self._denials.pop(topic(self.plan.name, user), None)
            if self._watch.dismiss(user, now_s):
                self._departed.append(user)
                self._work.set()
        problems, rovers = self._intake.problems(), self.corrections.clients
        self._watch.review(now_s, not self.link_trouble, rovers, problems, self._sources.labels)
        self._tell_troubles(now_s)
        if self._recorder:
            self._recorder.poll(now_s)
        if self.monitor:
            self.monitor.link_delays_s = self._arrivals.link_delays_s(time.monotonic(), host_time_ns())

    def _tell_troubles(self, now_s: float) -> None:
        """To the status topic, the page, the metrics and the health check."""
        troubles, reference, shared = self.troubles, self._watch.reference, self._namesakes.shared(now_s)
        self._remarks = self._watch.notes + [shared_name_text(name) for name in shared[:5]]
        told = reference.name, reference.note, [trouble.kind for trouble in troubles], len(self._remarks)
        if told != self._told:
            self._told = told
            self.claim.renew()
        if self.monitor:
            self.monitor.troubles, self.monitor.remarks = troubles, self._remarks
            self.monitor.unserved_users = self._watch.unserved_users

    def _details(self) -> dict[str, Any]:
        troubles, reference = self.troubles, self._watch.reference
        return {
            "healthy": not troubles,
            "trouble": trouble_text(troubles),
            "trouble_kinds": [trouble.kind for trouble in troubles],
            "remarks": self._remarks,
            "base": self.plan.site.base.name,
            "reference": reference.name,
            "note": reference.note,
            "users": self._watch.users,
            "solutions": self.solutions,
            "nmea_ports": self.outputs.tcp.ports,
            **self.corrections.details(),
            "counts": {kind: number for kind, number in dict(self.notices.counts).items() if number},
        }

    # Solutions out

    async def run(self) -> None:
        """Solve until `end`, and then say that the site is offline. InputError if the data contradict the settings."""
        with ThreadPoolExecutor(1, self.plan.name) as thread:
            self._in_thread = partial(asyncio.get_running_loop().run_in_executor, thread)
            try:
                await self._decided.wait()
                self._serving_since_s = time.monotonic()
                while self._backlog or not self._ending:
                    await self._work.wait()
                    await self._step()
                if await self._may_speak():
                    self._memory.save(self._solver)
            except InputError as error:
                self.failure = str(error)
                self._tell_troubles(time.monotonic())
                raise
            finally:
                if await self._may_speak():
                    self._send([(self._status_topic, self.claim.offline(**self._details()))], qos=1, retain=True)

    async def _may_speak(self) -> bool:
        return (self._lease is None or await self._lease()) and not self.claim.held_by

    async def _step(self) -> None:
        taken = self._backlog.take(time.monotonic())
        if not (self._backlog or self._ending):
            self._work.clear()
        if self._ephemerides or self._departed:
            self._solver.update(self._ephemerides, self._departed)
            self._ephemerides, self._departed = {}, []
        if self._settings_changed:
            self._settings_changed = False
            self._solver.reconfigure(self.plan.site.estimator_settings())
        if taken:
            await self._solve(*taken)
        if refusal := self._solver.refusal:
            refuse_reload(self.notices, refusal)
            with suppress(InputError, OSError):  # Its outputs may be gone by now; the estimator is the old one anyway.
                await self._adopt(self._earlier_plan)
            self._solver.refusal = ""
        await asyncio.sleep(0)  # Nothing above need have waited, and the other sites must have their turn.

    async def _compute(self, users: int, work: Callable[..., Result], *arguments: Any) -> Result:
        """For a few users, waking the thread and being woken again can take longer than the work."""
        return work(*arguments) if users <= _INLINE_USERS else await self._in_thread(work, *arguments)

    async def _solve(self, network: NetworkEpoch, closed_s: float) -> None:
        def solve() -> tuple[list[Solution], Messages]:
            solutions = self._solver.solve(network)
            return solutions, self.outputs.json_messages(solutions)

        solutions, messages = await self._compute(len(network.users), solve)
        self._watch.follow(network, solutions, time.monotonic())
        arrivals_s = self._arrivals.take(network.users, closed_s)
        # A process that stands by goes on solving, so that it takes over with its ambiguities fixed.
        speaking = await self._may_speak()
        # On a cluster, the attempt before this one may have been at work until it heard our claim.
        if speaking and not (self._lease and min(arrivals_s, default=inf) < self._serving_since_s):
            sent_s = await self._publish(network, solutions, messages)
        else:
            sent_s = time.monotonic()
            self.notices.count(kinds.SOLUTIONS_WITHHELD, len(solutions))
        if speaking:
            changes = self._watch.reference.name, self.notices.counts[kinds.BASE_STATION_CHANGES]
            self._memory.save_if_due(self._solver, changes, sent_s)
        if self.monitor:
            latencies_s = [sent_s - max(at_s, self._ready_s) for at_s in arrivals_s]
            await self._compute(len(solutions), self.monitor.record, network, solutions, latencies_s)

    async def _publish(self, network: NetworkEpoch, solutions: Sequence[Solution], messages: Messages) -> float:
        """Returns when the JSON left."""
        if solutions:
            self._send(messages, self.plan.serve.qos)
            self.solutions += len(solutions)
            await self._drain()
        sent_s = time.monotonic()
        if solutions:
            await self._pass_on(solutions, network.late)
        if self.corrections.enabled:
            await self._send_corrections(network, solutions)
        return sent_s

    async def _send_corrections(self, network: NetworkEpoch, solutions: Sequence[Solution]) -> None:
        self.corrections.note(solutions)
        if network.late or network.time_ns == self._corrected_ns:
            return
        orders = self.corrections.orders(network.time_ns)
        if orders is None:
            return

        def encode() -> "Encoded | None":
            bases = self._solver.virtual_bases()
            return self.corrections.encode(bases, orders, self._solver.generation) if bases else None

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
