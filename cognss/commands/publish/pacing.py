"""Plays a recording's time against the clock."""

import asyncio
import time

from cognss.pipeline.gpstime import SECOND_NS

LONGEST_PAUSE_NS = 300 * SECOND_NS
"""A longer gap in all recordings at once is left out."""
MOST_BEHIND_S = 1.0
"""After a longer stall the play goes on from there, instead of catching up in a burst."""


class Pacer:
    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._last_ns: int | None = None
        self._due_s = 0.0

    def delay_s(self, time_ns: int, now_s: float) -> float:
        """How long to wait before sending what was recorded at `time_ns`."""
        step_ns = None if self._last_ns is None else time_ns - self._last_ns
        if not self._speed or step_ns is None or abs(step_ns) > LONGEST_PAUSE_NS:
            self._last_ns, self._due_s = time_ns, now_s
        elif step_ns > 0:
            self._last_ns = time_ns
            self._due_s = max(self._due_s + step_ns / SECOND_NS / self._speed, now_s - MOST_BEHIND_S)
        return max(self._due_s - now_s, 0.0)

    async def wait(self, time_ns: int) -> None:
        await asyncio.sleep(self.delay_s(time_ns, time.monotonic()))
