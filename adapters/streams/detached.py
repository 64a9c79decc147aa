"""Calls that may hang, such as a look-up of a name, kept from holding up the event loop or the exit."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Result = TypeVar("Result")


async def detached(work: Callable[[], Result], discard: Callable[[Result], object] = lambda result: None) -> Result:
    """Like `asyncio.to_thread`, whose threads are waited for at exit. `discard` gets a result that comes too late."""
    outcome = Future[Result]()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    try:
        return await asyncio.wrap_future(outcome)
    except asyncio.CancelledError:
        outcome.add_done_callback(lambda late: late.exception() or discard(late.result()))
        raise
