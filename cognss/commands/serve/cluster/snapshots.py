"""A worker's snapshots of its site. It must make them ahead, since a browser's request never reaches it."""

from math import inf
from time import monotonic

from cognss.adapters.cluster.board import Board
from cognss.adapters.web.attention import snapshot_life_s
from cognss.adapters.web.monitor import SiteMonitor
from cognss.commands.serve.cluster import notes

_UNWATCHED_FACTOR = 10
"""A snapshot that nobody asks for serves only the first second of the next visitor."""


class Snapshots:
    def __init__(self, board: Board) -> None:
        self._board, self.posted = board, 0
        self._posted_s, self._life_s = -inf, 0.0

    async def post_if_due(self, monitor: SiteMonitor) -> None:
        factor = _UNWATCHED_FACTOR if monitor.attention.receivers() is None else 1
        if monotonic() - self._posted_s >= factor * self._life_s:
            await self._board.write(notes.SNAPSHOT, snapshot := monitor.snapshot())
            self.posted, self._posted_s, self._life_s = self.posted + 1, monotonic(), snapshot_life_s([snapshot])
