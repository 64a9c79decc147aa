"""What signals do to a service."""

import asyncio
import os
import signal
from collections.abc import Callable
from multiprocessing import resource_tracker

from cognss.adapters.mqtt.process import HANGUP

_STOPPING = (signal.SIGINT, signal.SIGTERM)


class Signals:
    """Until the service is ready there is nothing to flush, and the compiler cannot be interrupted, so it just leaves.

    A SIGHUP waits until then.
    """

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._hung_up = asyncio.Event()
        for number in _STOPPING:
            signal.signal(number, lambda *_: os._exit(0))
        for number in HANGUP:
            # A terminal signals every process. This helper of multiprocessing's inherits that it should not care.
            signal.signal(number, signal.SIG_IGN)
            resource_tracker.ensure_running()
            signal.signal(number, self._handler(self._hung_up.set))

    def stop_by(self, stop: Callable[[], None]) -> None:
        """Every signal asks for the same orderly stop: supervisors and wrappers often send more than one."""
        for number in _STOPPING:
            signal.signal(number, self._handler(stop))

    async def hangup(self) -> None:
        await self._hung_up.wait()
        self._hung_up.clear()

    def _handler(self, action: Callable[[], None]) -> Callable[..., None]:
        def handle(*_: object) -> None:
            if not self._loop.is_closed():
                self._loop.call_soon_threadsafe(action)

        return handle
