"""Messages on their way to one port or connection: fresh and whole, or dropped and counted."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import NamedTuple

from cognss.adapters.streams.wires import Wire
from cognss.pipeline import kinds
from cognss.pipeline.notices import Notices

OVERTAKEN_S = 0.5
"""A message gives way to a newer one after this long: half an epoch at 1 Hz, so a slow line takes the newest."""
STALE_S = 2.0
"""The newest waits this long, since at 9,600 baud one epoch of MSM7 for four systems takes about 1.4 s."""
MAX_WAITING_BYTES = 262_144
"""Four payloads of the greatest size."""
CLOSING_S = 1.0
"""How long a message that has begun may take to end before its port is closed."""
_POLL_S = 0.02
"""A serial port does not signal that its queue has run down."""


class Parcel(NamedTuple):
    parts: Sequence[bytes]
    """Whole frames or sentences."""
    preface: Sequence[bytes] = ()
    """Goes first to a reader that may have missed earlier parcels."""

    @property
    def size_bytes(self) -> int:
        return sum(map(len, self.parts))


class Outlet:
    """Outlives its connections. `put` never waits."""

    def __init__(self, label: str, notices: Notices, remedy: str = "Check that it is being read.") -> None:
        self._label, self._notices, self._remedy = label, notices, remedy
        self._waiting: deque[tuple[float, Parcel]] = deque()
        self._waiting_bytes = 0
        self._wire: Wire | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._has_gap = True

    async def until_attached(self) -> None:
        while self._wire is None:
            await asyncio.sleep(_POLL_S)

    def put(self, parcel: Parcel) -> None:
        self._waiting.append((time.monotonic(), parcel))
        self._waiting_bytes += parcel.size_bytes
        self._pump()

    def attach(self, wire: Wire) -> None:
        self._wire, self._has_gap = wire, True
        self._pump()

    @asynccontextmanager
    async def through(self, wire: Wire) -> AsyncIterator[None]:
        """Write to this wire for as long as the block lasts."""
        self.attach(wire)
        try:
            yield
        finally:
            self._wire, until_s = None, time.monotonic() + CLOSING_S
            while (unsent_bytes := wire.unsent_bytes()) and wire.is_open() and time.monotonic() < until_s:
                await asyncio.sleep(_POLL_S)
            self._notices.count(kinds.WRITE_BACK_BYTES_LOST, unsent_bytes)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._notices.count(kinds.WRITE_BACK_BYTES_LOST, self._waiting_bytes)
        self._waiting.clear()
        self._waiting_bytes, self._wire, self._timer = 0, None, None

    def _pump(self) -> None:
        wire, now_s = self._wire, time.monotonic()
        while self._waiting and self._is_old(now_s):
            trouble = f"is not keeping up, so old messages are dropped. {self._remedy}"
            self._lose(self._take(), trouble if wire else "is not connected, so messages for it are dropped.")
        while wire and self._waiting and wire.is_ready():
            parcel = self._take()
            try:
                wire.write([*parcel.preface, *parcel.parts] if self._has_gap else parcel.parts)
                self._has_gap = False
            except OSError as error:
                self._lose(parcel, f"cannot be written to: {error.strerror or error}.")
        if not self._timer and (self._waiting or (wire and wire.is_open() and not wire.is_ready())):
            self._timer = asyncio.get_running_loop().call_later(_POLL_S, self._wake)

    def _wake(self) -> None:
        self._timer = None
        self._pump()

    def _is_old(self, now_s: float) -> bool:
        patience_s = OVERTAKEN_S if len(self._waiting) > 1 else STALE_S
        return now_s - self._waiting[0][0] > patience_s or self._waiting_bytes > MAX_WAITING_BYTES

    def _take(self) -> Parcel:
        _, parcel = self._waiting.popleft()
        self._waiting_bytes -= parcel.size_bytes
        return parcel

    def _lose(self, parcel: Parcel, trouble: str) -> None:
        self._has_gap = True
        self._notices.warn(kinds.WRITE_BACK_BYTES_LOST, f"{self._label} {trouble}", parcel.size_bytes)
