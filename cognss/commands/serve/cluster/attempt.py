"""One attempt to run a site, on a thread of a Dask worker."""

import asyncio
import logging
import threading
from contextlib import AsyncExitStack, suppress
from functools import cache

from cognss.adapters.cluster.board import Board
from cognss.adapters.cluster.task import RunningTask, use_one_core
from cognss.adapters.mqtt.claim import this_instance
from cognss.adapters.mqtt.client import run
from cognss.adapters.mqtt.process import MqttTask
from cognss.adapters.service_log import site_log
from cognss.adapters.state_file import SiteState, parse_state
from cognss.adapters.web.figures import Trouble
from cognss.commands.serve.cluster import notes
from cognss.commands.serve.cluster.lease import Lease
from cognss.commands.serve.cluster.notes import Assignment, Orders, Outcome, Report, RevisedPlan
from cognss.commands.serve.cluster.snapshots import Snapshots
from cognss.commands.serve.live_site import LiveSite
from cognss.commands.serve.service import settle_process
from cognss.commands.serve.sites import Sites, broker_of, route_of
from cognss.commands.shared.warming import warm_live_site
from cognss.pipeline.notices import InputError, Notices

EXCHANGE_EVERY_S = 0.5
_LOADING = Trouble("unplaced", "its worker is loading the estimator. Run `cognss warm` there if this takes long.")
_warming = threading.Lock()


def serve_site(assignment: Assignment) -> Outcome:
    """The task."""
    try:
        task = RunningTask(assignment.version)
    except InputError as error:
        return Outcome(refusal=str(error))
    log, handler = site_log(assignment.site), _Forwarding(task, assignment)
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        return run(_Attempt(assignment, task).serve())
    finally:
        log.removeHandler(handler)


def warm_worker() -> None:
    with _warming:
        _warm_once()


@cache
def _warm_once() -> None:
    warm_live_site(with_corrections=True)
    use_one_core()
    settle_process()


class _Forwarding(logging.Handler):
    """Sends the site's log to the command."""

    def __init__(self, task: RunningTask, assignment: Assignment) -> None:
        super().__init__()
        self._task, self._assignment = task, assignment

    def emit(self, record: logging.LogRecord) -> None:
        self._task.tell(self._assignment.run, [self._assignment.site, record.levelno, self.format(record)])


class _CarriedState:
    """The site's state, on its way between two attempts."""

    def __init__(self, text: str | None) -> None:
        self.text, self.saves = text, 0

    def read(self, notices: Notices) -> SiteState | None:
        with suppress(ValueError):  # The command has checked it, and says so if it is damaged.
            return parse_state(self.text or "")
        return None

    def write(self, text: str) -> None:
        self.text, self.saves = text, self.saves + 1


class _Attempt:
    def __init__(self, assignment: Assignment, task: RunningTask) -> None:
        self._assignment, self._task = assignment, task
        self._board = Board(task.worker, assignment.run, assignment.site)
        self._lease = Lease(self._board)
        self._site: LiveSite | None = None
        self._leaving = asyncio.Event()
        self._reports = self._states_posted = 0
        self._snapshots = Snapshots(self._board)

    async def serve(self) -> Outcome:
        await self._lease.take()
        self._posted: RevisedPlan | None = await self._board.read(notes.PLAN)
        if self._posted is None:  # The command has ended.
            return Outcome()
        self._revision, self._state = self._posted.revision, _CarriedState(await self._board.read(notes.STATE))
        keeper = asyncio.create_task(self._keep_in_touch())
        try:
            # Before it connects, or it would solve again what the attempt before it solves meanwhile.
            await asyncio.to_thread(warm_worker)
            return Outcome() if self._leaving.is_set() else await self._run_site(self._posted, keeper)
        except InputError as error:
            return Outcome(refusal=str(error))
        finally:
            keeper.cancel()
            with suppress(OSError):
                await self._exchange(is_last=True)

    async def _run_site(self, revised: RevisedPlan, keeper: "asyncio.Task[None]") -> Outcome:
        plan = revised.plan
        identity = this_instance()._replace(started_utc=self._assignment.started_utc, attempt=self._lease.attempt)
        broker = broker_of(plan.serve, None)
        async with AsyncExitStack() as stack:
            site = LiveSite(plan, identity, self._state, self._lease.holds)
            stack.push_async_callback(asyncio.to_thread, site.close)
            site.log.info(f"runs on the worker {self._task.address}")
            await site.outputs.tcp.start()
            site.start_monitor()
            self._site = site
            mqtt = await stack.enter_async_context(MqttTask([route_of(site, broker)], site.notices, site.log))
            sites = Sites([site], mqtt)
            leaving = asyncio.create_task(self._leaving.wait())
            stack.callback(leaving.cancel)
            for each in (leaving, keeper):
                each.add_done_callback(lambda _: sites.stop())
            await sites.run()
            if keeper.done():
                keeper.result()
        counts = dict(site.notices.counts)
        return Outcome(site.solutions, counts, site.failure, bool(site.failure), site.output_trouble)

    async def _keep_in_touch(self) -> None:
        try:
            while True:
                with suppress(OSError):  # The lease lapses by itself.
                    await self._exchange()
                if self._lease.is_lost or not self._task.is_wanted:
                    self._lease.is_lost |= self._lease.has_lapsed
                    self._leaving.set()
                await asyncio.sleep(EXCHANGE_EVERY_S)
        except Exception:
            self._lease.is_lost = True  # Or the site would wait for a renewal for ever.
            raise

    async def _exchange(self, is_last: bool = False) -> None:
        board, site = self._board, self._site
        await self._lease.renew()
        if self._lease.is_lost:
            return
        orders: Orders = await board.read(notes.ORDERS) or Orders(stop=True)
        if site and site.monitor and orders.watched is not None:
            site.monitor.attention.note(*orders.watched)
        if orders.stop:
            self._leaving.set()
        elif site and site.is_attached and orders.revision > self._revision and not is_last:
            self._revision, wanted = await board.read(notes.WANTED_PLAN)
            site.outputs.reopen()
            # Reading navigation files may take longer than the lease lasts.
            self._reloading = asyncio.create_task(site.reload(wanted))
        if site and self._posted and site.proven_plan is not self._posted.plan:
            await board.write(notes.PLAN, revised := RevisedPlan(self._revision, site.proven_plan))
            self._posted = revised
        if (saves := self._state.saves) > self._states_posted:
            await board.write(notes.STATE, self._state.text)
            self._states_posted = saves
        if site and site.monitor and self._assignment.wants_page:
            await self._snapshots.post_if_due(site.monitor)
        await board.write(notes.REPORT, self._report())

    def _report(self) -> Report:
        self._reports += 1
        head = self._lease.attempt, self._reports, self._task.address, self._states_posted
        if not (self._site and (monitor := self._site.monitor)):
            return Report(*head, [_LOADING])
        receivers = {name: monitor.receiver(name) for name in monitor.attention.receivers() or ()}
        return Report(*head, monitor.troubles, monitor.notes, monitor.figures(), self._snapshots.posted, receivers)
