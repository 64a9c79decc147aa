"""The way out of a live site: its solutions and corrections, the most urgent first."""

import asyncio
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from cognss.commands.serve.corrections import LiveCorrections
from cognss.commands.serve.outputs import LiveOutputs, Messages
from cognss.commands.serve.solver import Solver
from cognss.pipeline.epoch import NetworkEpoch
from cognss.pipeline.solution import Solution
from cognss.settings.serve import Serve

if TYPE_CHECKING:
    from cognss.adapters.caster.dispatch import Encoded

_INLINE_USERS = 8

Result = TypeVar("Result")


class Sender(Protocol):
    def __call__(self, messages: Messages, qos: int = 0, retain: bool = False) -> None: ...


class SiteThread(ThreadPoolExecutor):
    def __init__(self, site_name: str) -> None:
        super().__init__(1, site_name)

    async def run(self, work: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self, work, *arguments)

    async def run_for(self, users: int, work: Callable[..., Result], *arguments: Any) -> Result:
        """For a few users, waking the thread and being woken again can take longer than the work."""
        return work(*arguments) if users <= _INLINE_USERS else await self.run(work, *arguments)


class Outlet:
    def __init__(
        self,
        outputs: LiveOutputs,
        corrections: LiveCorrections,
        solver: Solver,
        thread: SiteThread,
        send: Sender,
        drain: Callable[[], Any],
    ) -> None:
        self._outputs, self._corrections, self._solver, self._thread = outputs, corrections, solver, thread
        self.send, self._drain = send, drain
        self._corrected_ns = 0

    async def publish(
        self, network: NetworkEpoch, solutions: Sequence[Solution], json: Messages, serve: Serve
    ) -> float:
        """Returns when the JSON left."""
        if solutions:
            self.send(json, serve.qos)
            await self._drain()
        sent_s = time.monotonic()
        if solutions:
            await self._pass_on(solutions, network.late, serve)
        if self._corrections.enabled:
            await self._send_corrections(network, solutions, serve.qos)
        return sent_s

    async def _pass_on(self, solutions: Sequence[Solution], late: bool, serve: Serve) -> None:
        """All that may wait until the JSON is on its way."""
        outputs = self._outputs
        for solution in solutions if serve.nmea_tcp else ():
            await outputs.tcp.welcome(solution.user)
        if (listened_to := outputs.tcp.wanted()) or serve.nmea_topic:
            sentences = await self._thread.run_for(len(solutions), outputs.sentences, solutions, listened_to)
            self.send(outputs.send_sentences(sentences, late), serve.qos)
        outputs.write_files(solutions)

    async def _send_corrections(self, network: NetworkEpoch, solutions: Sequence[Solution], qos: int) -> None:
        self._corrections.note(solutions)
        if network.late or network.time_ns == self._corrected_ns:
            return
        orders = self._corrections.orders(network.time_ns)
        if orders is None:
            return

        def encode() -> "Encoded | None":
            bases = self._solver.virtual_bases()
            return self._corrections.encode(bases, orders, self._solver.generation) if bases else None

        if encoded := await self._thread.run(encode):
            self._corrected_ns = network.time_ns
            self.send(self._corrections.deliver(encoded), qos)
