"""One site of a running service: messages in, epochs aligned, solved on the site's own thread, and sent on."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, suppress
from math import inf
from typing import Any

from cognss.adapters.background import BackgroundWriter
from cognss.adapters.mqtt import topics
from cognss.adapters.mqtt.claim import Claim, Instance
from cognss.adapters.mqtt.namesakes import shared_name_text
from cognss.adapters.rtcm import host_time_ns
from cognss.adapters.service_log import LoggedNotices, site_log
from cognss.adapters.sources import read_navigation
from cognss.adapters.web.figures import Trouble, trouble_text
from cognss.adapters.web.monitor import SiteMonitor
from cognss.commands.serve.corrections import LiveCorrections
from cognss.commands.serve.health import LASTING_S
from cognss.commands.serve.inlet import Inlet
from cognss.commands.serve.memory import Memory, StateStore
from cognss.commands.serve.outlet import Outlet, Sender, SiteThread
from cognss.commands.serve.outputs import LiveOutputs, Messages
from cognss.commands.serve.recording import is_recorded_alike, open_recorder
from cognss.commands.serve.reloading import refuse_reload, reloadable
from cognss.commands.serve.solver import Solver
from cognss.commands.serve.sources import LiveSources
from cognss.commands.serve.watch import Watch
from cognss.commands.shared.antennas import read_antennas
from cognss.pipeline import kinds
from cognss.pipeline.calibration.stage import AntennaSettings
from cognss.pipeline.ephemeris import NavigationRecord
from cognss.pipeline.epoch import NetworkEpoch
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import InputError
from cognss.pipeline.solution import Solution
from cognss.settings.remedies import flag_remedy
from cognss.settings.serve import SitePlan

_DEAF = (
    "the broker passes nothing on to the service, not even its own status. "
    "Check that its access list lets the service read the receivers' topics, and read and write the status."
)

SEARCHING_S = 0.5
"""After an epoch has waited and taken so long, its searches are put off. The rest then ends within a second."""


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
        self.plan = self._earlier_plan = plan
        self._lease, self._status_topic = lease, topics.status_topic(plan.name)
        self.log = site_log(plan.name)
        self.notices = notices = LoggedNotices(self.log, flag_remedy)
        self.claim = Claim(identity, notices, self.log.info)
        given, sources = self._read_navigation(plan), LiveSources(plan, notices, self.log.info)
        self._antennas = self._earlier_antennas = read_antennas(plan.site, notices)
        with ExitStack() as stack:
            self.outputs = LiveOutputs(plan, notices, self.log.info)
            stack.callback(self.outputs.close)
            recorder = open_recorder(plan, notices)
            stack.pop_all()
        self.corrections = LiveCorrections(plan, notices, self.log.info)
        self._memory = Memory(state, sources.base_label, notices)
        self._solver = Solver(
            plan.site.estimator_settings(), Navigation(), notices, self._memory.learnt, self._antennas
        )
        self._watch, self._thread = Watch(plan, self._solver, notices, self.log), SiteThread(plan.name)
        self._inlet = Inlet(plan, sources, self._memory, self._watch, notices)
        self._inlet.recorder = recorder
        self._inlet.give(given)
        self.monitor: SiteMonitor | None = None
        self.link_trouble = "not yet connected to the broker"
        self.failure = ""
        self.solutions = 0
        self._denials: dict[str, str] = {}
        self._remarks: list[str] = []
        self._told: tuple[object, ...] = ()
        self._decided = asyncio.Event()
        self.is_attached = self._ending = self._announced = self._settings_changed = False
        self._swept_s = 0.0
        self._unheard_since_s = inf
        """When we subscribed, if nothing has come since."""

    def start_monitor(self) -> SiteMonitor:
        base = self.plan.site.base
        self.monitor = SiteMonitor(self.plan.name, base.name, self.notices, base.marker_ecef_m)
        self.monitor.reference, self.monitor.troubles = self._watch.reference, self.troubles
        self.monitor.link_delays_s = lambda: self._inlet.arrivals.link_delays_s(time.monotonic(), host_time_ns())
        self.monitor.caster = self.corrections.caster
        return self.monitor

    def attach(self, send: Sender, drain: Callable[[], Any]) -> None:
        """The service is ready."""
        self._outlet = Outlet(self.outputs, self.corrections, self._solver, self._thread, send, drain)
        self._inlet.open(time.monotonic())
        self.is_attached = True

    def end(self, now_s: float) -> None:
        """No more input will come; `run` returns when all that did is solved."""
        self._inlet.shut(now_s)
        self._ending = True
        self._decided.set()
        self._inlet.work.set()

    def close(self) -> None:
        self.outputs.close()
        self._memory.close()
        if self._inlet.recorder:
            self._inlet.recorder.close()

    # Settings

    @property
    def proven_plan(self) -> SitePlan:
        """The newest that the data have not contradicted, nor still may."""
        on_trial = self._settings_changed or self._solver.is_trying or self._solver.refusal
        return self._earlier_plan if on_trial else self.plan

    async def reload(self, wanted: SitePlan) -> None:
        """Take over the settings of the site's file as it is now; or, if one of them is unusable, none."""
        plan, waiting = reloadable(self.plan, wanted)
        try:
            if self.failure:
                raise InputError("the site is stopped, and only a restart brings it back.")
            given = await asyncio.to_thread(self._read_navigation, plan)
            await self._adopt(plan, await asyncio.to_thread(read_antennas, plan.site, self.notices))
        except (InputError, OSError) as error:
            refuse_reload(self.notices, str(error))
        except Exception as error:  # Nobody awaits a reload, so it would end unseen.
            self.notices.fail(kinds.RELOADS_REFUSED, f"reloading failed ({error!r}); please report it", error)
        else:
            self._inlet.give(given)
            if waiting:
                message = f"these keep their old values until a restart: {', '.join(waiting)}."
                self.notices.insist(kinds.SETTINGS_AWAITING_RESTART, message)
            self.log.info("the settings are reloaded")

    def _read_navigation(self, plan: SitePlan) -> list[NavigationRecord]:
        return list(read_navigation(plan.site.nav, self.notices, date=plan.site.date))

    async def _adopt(self, plan: SitePlan, antennas: AntennaSettings | None) -> None:
        """What can fail comes before any change. Closing a file may take seconds, so that is left to a thread."""
        inlet, sources = self._inlet, LiveSources(plan, self.notices, self.log.info)
        with ExitStack() as stack:
            recorder = inlet.recorder if is_recorded_alike(plan, self.plan) else open_recorder(plan, self.notices)
            if recorder and recorder is not inlet.recorder:
                stack.callback(recorder.close)
            closings: list[Callable[[], None]] = [writer.close for writer in self.outputs.change_to(plan)]
            stack.pop_all()
        if inlet.recorder and recorder is not inlet.recorder:
            closings.append(inlet.recorder.close)
        if self.proven_plan is self.plan:
            self._earlier_antennas = self._antennas
        self._earlier_plan, self._antennas, self._settings_changed = self.proven_plan, antennas, True
        self.plan = self._watch.plan = plan
        inlet.recorder, inlet.backlog.max_lag_s, self._memory.base = recorder, plan.serve.max_lag_s, sources.base_label
        inlet.change_sources(sources)
        inlet.work.set()
        if self.monitor:
            self.monitor.base_ecef_m = plan.site.base.marker_ecef_m
        await asyncio.gather(*map(asyncio.to_thread, closings))

    # What the broker and the clock bring

    def on_state(self, trouble: str, now_s: float) -> None:
        self.link_trouble, self._announced = trouble, False
        if not trouble:
            self.claim.connected(now_s)
        self._unheard_since_s = inf if trouble else now_s
        self._tell_troubles(now_s)

    def on_denial(self, topic: str, trouble: str) -> None:
        self._denials.pop(topic, None)
        if trouble:
            self._denials[topic] = trouble

    def on_message(self, topic: str, payload: bytes, retained: bool, now_s: float) -> None:
        self._unheard_since_s = inf
        if topic != self._status_topic:
            self._inlet.on_message(topic, payload, retained, now_s)
        elif not retained:
            self.claim.hear(payload, now_s)

    def poll(self, now_s: float) -> None:
        if self.failure:
            return
        self._inlet.poll(now_s)
        if not self.link_trouble and now_s >= self._inlet.ready_s:
            self._keep_claim(now_s)
        if now_s - self._swept_s >= 1.0:
            self._sweep(now_s)

    def _keep_claim(self, now_s: float) -> None:
        if self.claim.poll(now_s):
            self._outlet.send([(self._status_topic, self.claim.online(**self._details()))], qos=1, retain=True)
        if self.claim.is_decided(now_s):
            self._decided.set()
            if not (self._announced or self.claim.held_by):
                self._announced = True
                self.log.info(f"online; receivers publish to {topics.rtcm_topic(self.plan.name, 'RECEIVER')}")

    def _sweep(self, now_s: float) -> None:
        self._swept_s, inlet = now_s, self._inlet
        for user in inlet.sweep(now_s, self.plan.serve.idle_s):
            self.outputs.forget(user)
            self.corrections.forget(user)
            for topic in (topics.solution_topic, topics.nmea_topic, topics.corrections_topic):
                self._denials.pop(topic(self.plan.name, user), None)
        problems, rovers = inlet.problems(), self.corrections.clients
        self._watch.review(now_s, not self.link_trouble, rovers, problems, inlet.sources.labels)
        self._tell_troubles(now_s)

    # Health

    @property
    def output_trouble(self) -> str:
        writers: list[BackgroundWriter[Any]]
        writers = [*self.outputs.files.values(), *([self._inlet.recorder.writer] if self._inlet.recorder else [])]
        return next((writer.trouble for writer in writers if writer.trouble), "")

    @property
    def _is_deaf(self) -> bool:
        """Mosquitto grants every subscription, and then withholds what its access list denies."""
        waited_s = self._swept_s - max(self._unheard_since_s, self._inlet.ready_s)
        return waited_s > LASTING_S and not self._watch.users

    @property
    def troubles(self) -> list[Trouble]:
        if self.failure:
            return [Trouble("stopped", self.failure)]
        holder = self.claim.held_by
        own = {
            "broker": self.link_trouble and f"{self.link_trouble}. Check that the broker runs, and its address.",
            "denied": next(iter(self._denials.values()), "") or _DEAF * self._is_deaf,
            "standby": holder and f"standing by, as {holder} serves this site. Stop one, unless this is the spare.",
            "output": self.output_trouble,
        }
        return [Trouble(kind, text) for kind, text in own.items() if text] + self._watch.troubles

    def _tell_troubles(self, now_s: float) -> None:
        """To the status topic, the page, the metrics and the health check."""
        troubles, reference, shared = self.troubles, self._watch.reference, self._inlet.namesakes.shared(now_s)
        self._remarks = self._watch.notes + [shared_name_text(name) for name in shared[:5]]
        told = reference.name, reference.note, [trouble.kind for trouble in troubles], len(self._remarks)
        if self._is_deaf:
            self.notices.warn(kinds.MESSAGES_DENIED, _DEAF, 0)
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

    # Solving

    async def run(self) -> None:
        """Solve until `end`, and then say that the site is offline. InputError if the data contradict the settings."""
        with self._thread:
            try:
                await self._decided.wait()
                self._serving_since_s = time.monotonic()
                while self._inlet.backlog or not self._ending:
                    await self._inlet.work.wait()
                    await self._step()
                if await self._may_speak():
                    self._memory.save(self._solver)
            except InputError as error:
                self.failure = str(error)
                self._inlet.shut(time.monotonic())
                self._tell_troubles(time.monotonic())
                raise
            finally:
                if await self._may_speak():
                    self._outlet.send([(self._status_topic, self.claim.offline(**self._details()))], qos=1, retain=True)

    async def _may_speak(self) -> bool:
        return (self._lease is None or await self._lease()) and not self.claim.held_by

    async def _step(self) -> None:
        inlet = self._inlet
        taken = inlet.backlog.take(time.monotonic())
        if not (inlet.backlog or self._ending):
            inlet.work.clear()
        self._solver.update(*inlet.take_news())
        if self._settings_changed:
            self._settings_changed = False
            self._solver.reconfigure(self.plan.site.estimator_settings(), self._antennas)
        if taken:
            await self._solve(*taken)
        if self._solver.refusal:
            refuse_reload(self.notices, self._solver.refusal)
            with suppress(InputError, OSError):  # Its outputs may be gone by now; the estimator is the old one anyway.
                await self._adopt(self._earlier_plan, self._earlier_antennas)
            self._solver.refusal = ""
        await asyncio.sleep(0)  # Nothing above need have waited, and the other sites must have their turn.

    async def _solve(self, network: NetworkEpoch, closed_s: float) -> None:
        late_s = closed_s + min(SEARCHING_S, self._inlet.backlog.max_lag_s / 2)
        diagnostics = self.monitor.wanted() if self.monitor else None

        def solve() -> tuple[list[Solution], Messages]:
            solutions = self._solver.solve(network, lambda: time.monotonic() > late_s, diagnostics)
            return solutions, self.outputs.json_messages(solutions)

        solutions, messages = await self._thread.run_for(len(network.users), solve)
        self._watch.follow(network, solutions, done_s := time.monotonic())
        arrivals_s = self._inlet.arrivals.take(network.users, closed_s)
        # A process that stands by goes on solving, so that it takes over with its ambiguities fixed.
        speaking = await self._may_speak()
        # On a cluster, the attempt before this one may have been at work until it heard our claim.
        if speaking and not (self._lease and min(arrivals_s, default=inf) < self._serving_since_s):
            self.solutions += len(solutions)
            sent_s = await self._outlet.publish(network, solutions, messages, self.plan.serve)
        else:
            sent_s = done_s
            self.notices.count(kinds.SOLUTIONS_WITHHELD, len(solutions))
        if speaking:
            changes = self._watch.reference.name, self.notices.counts[kinds.BASE_STATION_CHANGES]
            self._memory.save_if_due(self._solver, changes, done_s)
        if self.monitor:
            latencies_s = [sent_s - max(at_s, self._inlet.ready_s) for at_s in arrivals_s]
            self.monitor.record(network, solutions, latencies_s, diagnostics)
