"""Keeps two attempts at one site from both publishing, as when a frozen worker wakes after it was replaced."""

import asyncio
from math import inf
from time import monotonic
from uuid import uuid4

from cognss.adapters.cluster.board import Board
from cognss.adapters.cluster.vigilance import WORKER_TTL_S
from cognss.commands.serve.cluster.notes import HOLDER, Holder

LEASE_S = WORKER_TTL_S / 2
"""It runs out before the scheduler gives the site to another worker."""


class Lease:
    """The latest attempt writes its name on the board. An attempt may publish for a while after it has read its own."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._holder = Holder(0, "")
        self._until_s = -inf
        self.is_lost = False

    @property
    def attempt(self) -> int:
        return self._holder.attempt

    @property
    def has_lapsed(self) -> bool:
        return monotonic() > self._until_s

    async def take(self) -> None:
        earlier: Holder | None = await self._board.read(HOLDER)
        self._holder = Holder(earlier.attempt + 1 if earlier else 1, uuid4().hex)
        await self._board.write(HOLDER, self._holder)
        await self.renew()

    async def renew(self) -> None:
        asked_s = monotonic()  # The answer may be old by the time that we see it.
        if await self._board.read(HOLDER) == self._holder:
            self._until_s = asked_s + LEASE_S
        else:
            self.is_lost = True

    async def holds(self) -> bool:
        """After a lapse, waits for the next renewal: a short pause must cost no records."""
        while self.has_lapsed and not self.is_lost:
            await asyncio.sleep(0.02)
        return not self.is_lost
