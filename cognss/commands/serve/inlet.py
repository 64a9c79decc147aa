"""The way into a live site: receivers' bytes are recorded, decoded and aligned, and then wait for the estimator."""

import asyncio
import time
from collections.abc import Iterable, Sequence
from math import inf

from cognss.adapters.mqtt import topics
from cognss.adapters.mqtt.intake import Intake, Item
from cognss.adapters.mqtt.namesakes import Namesakes
from cognss.adapters.recordings.recorder import Recorder
from cognss.adapters.rtcm import RtcmSite, host_time_ns, noon_ns
from cognss.commands.serve.memory import Memory
from cognss.commands.serve.recording import record_ephemerides
from cognss.commands.serve.sources import LiveSources
from cognss.commands.serve.watch import Watch
from cognss.pipeline import kinds
from cognss.pipeline.arrivals import Arrivals
from cognss.pipeline.backlog import Backlog
from cognss.pipeline.ephemeris import NavigationRecord
from cognss.pipeline.epoch import Epoch, NetworkEpoch
from cognss.pipeline.notices import Notices
from cognss.pipeline.synchronizer import Synchronizer
from cognss.settings.serve import SitePlan

MAX_UNREAD_EPHEMERIDES = 4_096
BARREN_S = 70.0
"""Longer than the slowest receivers' interval of a minute."""
_RELEASE_EVERY_S = 0.2


class Inlet:
    """`work` is set whenever there is news in `backlog` or for `take_news`."""

    def __init__(self, plan: SitePlan, sources: LiveSources, memory: Memory, watch: Watch, notices: Notices) -> None:
        site, serve, base = plan.site, plan.serve, plan.site.base.name
        self.sources, self._memory, self._watch, self._notices = sources, memory, watch, notices
        self._rtcm_site = RtcmSite(clock=host_time_ns)
        memory.remind(self._rtcm_site)
        near_ns = noon_ns(site.date) if site.date else None
        self._intake = Intake(base, notices, self._rtcm_site, near_ns, serve.max_receivers, self._record)
        hurry, serves_base = "deadline_s" not in serve.model_fields_set, serve.corrections_topic or serve.caster
        self._synchronizer = Synchronizer(base, notices, serve.deadline_s, hurry, bool(serves_base))
        self.namesakes, self.arrivals, self.backlog = Namesakes(notices), Arrivals(), Backlog(notices, serve.max_lag_s)
        self.work = asyncio.Event()
        self.recorder: Recorder | None = None
        self._primed: Recorder | None = None
        self._ephemerides: dict[NavigationRecord, None] = {}
        self._bytes_s: dict[str, float] = {}
        self._epochs_s: dict[str, float] = {}
        """By receiver: when its last bytes came, and its last epoch."""
        self._given: list[NavigationRecord] = []
        self._departed: list[str] = []
        self.ready_s = inf
        """What arrived before this does not count as lag."""
        self._released_s = 0.0
        self._is_open = True
        self._pass_on(memory.ephemerides())

    def open(self, now_s: float) -> None:
        self.ready_s = now_s
        self.sources.start(self._on_source)

    def change_sources(self, sources: LiveSources) -> None:
        if self._is_open and not sources.equals(self.sources):
            self.sources.stop()
            self.sources = sources
            sources.start(self._on_source)

    def give(self, records: Sequence[NavigationRecord]) -> None:
        """Those of the site's navigation files."""
        for record in records:
            self._rtcm_site.learn(record)
        self._pass_on(records)

    def take_news(self) -> tuple[list[NavigationRecord], list[str]]:
        """The ephemerides that have come, and the users that have left."""
        news = [*self._given, *self._ephemerides], self._departed
        self._given, self._ephemerides, self._departed = [], {}, []
        return news

    def on_message(self, topic: str, payload: bytes, retained: bool, now_s: float) -> None:
        if (receiver := topics.receiver_of(topic)) in self.sources.labels:
            message = f"{topic} is ignored, since the site file gives {receiver} a source. Stop one of the two."
            self._notices.warn(kinds.MESSAGES_BESIDE_A_SOURCE, message)
        elif self._is_open:
            repeats = self.namesakes.repeats()
            self._take(receiver, self._intake.feed(receiver, payload, retained, now_s), now_s)
            if self.namesakes.repeats() > repeats:
                self.namesakes.see_repeat(receiver, payload, now_s)

    def poll(self, now_s: float) -> None:
        if now_s - self._released_s >= _RELEASE_EVERY_S:
            self._released_s = now_s
            for receiver, items in self._intake.release():
                self._take(receiver, items, now_s)
        self._queue(self._synchronizer.poll(now_s), now_s)

    def sweep(self, now_s: float, idle_s: float) -> list[str]:
        """Once a second. Forgets and returns the receivers that are idle."""
        idle = self._intake.sweep(now_s, idle_s)
        for user in idle:
            for keeper in (self._synchronizer, self.arrivals, self.backlog, self.namesakes):
                keeper.forget(user)
            self._bytes_s.pop(user, None)
            self._epochs_s.pop(user, None)
            if self._watch.dismiss(user, now_s):
                self._departed.append(user)
                self.work.set()
        if self.recorder:
            self.recorder.poll(now_s)
        return idle

    def problems(self) -> dict[str, str]:
        """By receiver: why its bytes give no epochs, or give them no longer."""
        barren = (name for name, epoch_s in self._epochs_s.items() if self._bytes_s.get(name, 0) > epoch_s + BARREN_S)
        why = "it still sends, but no observations any more; check its antenna and which messages are turned on"
        return dict.fromkeys(barren, why) | self._intake.problems()

    def shut(self, now_s: float) -> None:
        """Takes no more, and passes on all that it held."""
        self._is_open = False
        self.sources.stop()
        self._take("", self._intake.flush(), now_s)
        self._queue(self._synchronizer.flush(), now_s)

    def _on_source(self, receiver: str, data: bytes) -> None:
        now_s = time.monotonic()
        self._take(receiver, self._intake.feed(receiver, data, False, now_s), now_s)

    def _record(self, receiver: str, payload: bytes) -> None:
        if self.recorder:
            if self._primed is not self.recorder:
                self._primed = self.recorder
                record_ephemerides(self.recorder, self._memory.ephemerides())
            self.recorder.add(receiver, payload)

    def _take(self, receiver: str, items: Iterable[Item], now_s: float) -> None:
        if receiver in self._epochs_s:
            self._bytes_s[receiver] = now_s
        for item in items:
            if self.recorder:
                self.recorder.saw(receiver, item)
            if isinstance(item, Epoch):
                self._epochs_s[item.receiver] = now_s
                self._watch.hear(item.receiver, now_s)
                self.namesakes.see(item, now_s)
                self.arrivals.note(item, now_s)
                self._queue(self._synchronizer.push(item, now_s), now_s)
            elif len(self._ephemerides) < MAX_UNREAD_EPHEMERIDES:
                self._memory.note(item)
                self._ephemerides[item] = None
                self.work.set()
            elif item not in self._ephemerides:
                self._notices.count(kinds.OVERLOAD_EPHEMERIDES)

    def _pass_on(self, records: Sequence[NavigationRecord]) -> None:
        """Records that no receiver has just sent. However many they are, they must not crowd those out."""
        for record in records:
            self._intake.know(record)
        self._given += records
        self.work.set()

    def _queue(self, networks: Iterable[NetworkEpoch], now_s: float) -> None:
        for network in networks:
            self.backlog.put(network, max(now_s, self.ready_s))
            self.work.set()
