"""A site as its command sees it: a Dask future, and the reports of whichever worker has it."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf
from time import monotonic
from typing import Any
from uuid import uuid4

from cognss.adapters.cluster.board import Board
from cognss.adapters.cluster.deferred import Deferred
from cognss.adapters.service_log import LoggedNotices, site_log
from cognss.adapters.state_file import StateFile, state_text
from cognss.adapters.web.attention import Attention
from cognss.adapters.web.figures import Figures, Trouble, trouble_text
from cognss.adapters.web.monitor import SiteMonitor
from cognss.commands.serve.cluster import notes
from cognss.commands.serve.cluster.attempt import serve_site
from cognss.commands.serve.cluster.notes import Assignment, Orders, Outcome, Report, RevisedPlan
from cognss.commands.serve.health import LASTING_S
from cognss.commands.serve.reloading import reloadable
from cognss.pipeline import kinds
from cognss.settings.serve import SitePlan

SILENT_AFTER_S = 5.0
"""Ten missed reports."""
RESUBMIT_AFTER_S = 2.0
"""Dask starts a task again when its worker dies. One that ends or fails by itself is ours to submit again."""
_UNPLACED = Trouble(
    "unplaced", "no worker is running this site. Each site takes a thread of a Dask worker: check that one is free."
)


class RemoteSite:
    def __init__(self, plan: SitePlan, client: Any, assignment: Assignment) -> None:
        self.name, self._plan, self._client, self._assignment = plan.name, plan, client, assignment
        self.log = site_log(plan.name)
        self.notices = LoggedNotices(self.log)
        self._board = Board(client, assignment.run, plan.name)
        self._state_file = StateFile(plan.serve.state, plan.name) if plan.serve.keep_state else None
        self._blank = SiteMonitor(plan.name, plan.site.base.name, self.notices)
        self._orders, self.attention = Orders(), Attention()
        self._watched: frozenset[str] | None = None
        """As the worker was last told."""
        self._posting = asyncio.Lock()
        self._future: Any = None
        self._report: Report | None = None
        self._reported_s, self._submit_s = -inf, 0.0
        self._began_s = monotonic()
        self._state_kept = self._snapshot_read = 0, 0
        self._snapshot: dict[str, Any] | None = None
        self._has_run = False
        self.troubles: Sequence[Trouble] = [_UNPLACED]
        self.outcome = Outcome()
        self.failure = ""

    @property
    def notes(self) -> Sequence[str]:
        return self._report.notes if self._report else ()

    def figures(self) -> Figures:
        figures = (self._report and self._report.figures) or self._blank.figures()
        return replace(figures, counts={**figures.counts, **self.notices.counts})

    def snapshot(self) -> dict[str, Any]:
        report = self._report
        shown = self._snapshot or self._blank.snapshot()
        own = {"trouble": trouble_text(self.troubles), "worker": report and report.worker}
        return shown | own | {"counts": self.figures().counts}

    def receiver(self, name: str) -> dict[str, Any]:
        return (self._report and self._report.receivers.get(name)) or self._blank.receiver(name)

    @property
    def is_running(self) -> bool:
        return self._future is not None and monotonic() - self._reported_s < SILENT_AFTER_S

    async def prepare(self) -> None:
        if state := self._state_file and self._state_file.read(self.notices):
            await self._board.write(notes.STATE, state_text(state))
        await self._board.write(notes.PLAN, RevisedPlan(0, self._plan))
        await self._board.write(notes.ORDERS, self._orders)

    async def reload(self, wanted: SitePlan) -> None:
        """A site that was stopped gets another try."""
        revision = self._orders.revision + 1
        await self._board.write(notes.WANTED_PLAN, RevisedPlan(revision, wanted))
        if self.failure:
            await self._board.write(notes.PLAN, RevisedPlan(revision, reloadable(self._plan, wanted)[0]))
            self.failure = ""
        await self._post_orders(revision=revision)

    async def stop(self) -> None:
        await self._post_orders(stop=True)

    async def follow(self) -> None:
        """Call it often."""
        has_ended = self._future is not None and self._future.done()
        with suppress(OSError):  # The site then falls silent.
            await self._read_report()
            await self._tell_who_is_watched()
        if has_ended:
            await self._take_outcome()
        if self._future is None and not (self.failure or self._orders.stop) and monotonic() >= self._submit_s:
            self._future = self._client.submit(Deferred(serve_site, self._assignment), key=f"cognss-site-{uuid4().hex}")
        if self.failure:
            self.troubles = [Trouble("stopped", self.failure)]
        elif self._report and self.is_running:
            self.troubles = self._report.troubles
        else:
            self.troubles = [_UNPLACED]
            if monotonic() - max(self._reported_s, self._began_s) > LASTING_S and not self._orders.stop:
                self._began_s = inf
                self.notices.insist(kinds.LASTING_TROUBLES, f"unhealthy: {_UNPLACED.text}")

    async def _tell_who_is_watched(self) -> None:
        if (watched := self.attention.receivers()) != self._watched:
            await self._post_orders(watched=watched)
            self._watched = watched

    async def _post_orders(self, **changes: Any) -> None:
        """One write at a time, so that an older one cannot land on top of a newer."""
        self._orders = self._orders._replace(**changes)
        async with self._posting:
            await self._board.write(notes.ORDERS, self._orders)

    async def _read_report(self) -> None:
        old = self._report
        report: Report | None = await self._board.read(notes.REPORT)
        if report is None or (old and (report.attempt, report.number) <= (old.attempt, old.number)):
            return
        if (posted := (report.attempt, report.snapshots_posted)) != self._snapshot_read:
            self._snapshot = await self._board.read(notes.SNAPSHOT) if report.snapshots_posted else None
            self._snapshot_read = posted
        if report.attempt > (old.attempt if old else 1):
            self.notices.insist(kinds.SITE_RESTARTS, f"is started again, on the worker {report.worker}")
        self._report, self._reported_s, self._began_s = report, monotonic(), -inf
        self._has_run |= bool(report.figures and report.figures.epochs)
        if self._state_file and report.states_saved and (report.attempt, report.states_saved) != self._state_kept:
            text = await self._board.read(notes.STATE)
            self._state_kept = report.attempt, report.states_saved
            try:
                await asyncio.to_thread(self._state_file.write, text)
            except OSError as error:
                self.notices.warn(kinds.STATES_NOT_SAVED, str(error))

    async def _take_outcome(self) -> None:
        future, self._future, self._submit_s = self._future, None, monotonic() + RESUBMIT_AFTER_S
        try:
            self.outcome = await asyncio.to_thread(future.result, SILENT_AFTER_S)
        except (Exception, asyncio.CancelledError) as error:
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            self.notices.fail(kinds.SITE_RESTARTS, f"its task failed ({error!r}); trying again", error, 0)
            return
        # What has run before may lack a file or a port on this worker only.
        if self.outcome.is_contradicted or not self._has_run:
            self.failure = self.outcome.refusal
        if self.failure:
            self.log.error(f"is stopped: {self.failure}")
        elif self.outcome.refusal:
            self.notices.warn(kinds.SITE_RESTARTS, f"{self.outcome.refusal} Trying again.", 0)
