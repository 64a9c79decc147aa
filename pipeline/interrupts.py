"""Ctrl-C while compiled code runs."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from numba.core.compiler_lock import global_compiler_lock


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Run the handlers of SIGINT and SIGTERM at the end of the block, or at once while the compiler is at work.

    numba runs Python to return a named tuple from compiled code, and crashes if a handler raises an exception there.
    """
    if threading.current_thread() is not threading.main_thread():  # Handlers run in no other thread.
        yield
        return
    installed = {int(number): signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    handlers = {number: handler for number, handler in installed.items() if callable(handler)}
    pending: list[int] = []

    def defer(number: int, frame: FrameType | None) -> None:
        # Compiling can take a minute.
        if global_compiler_lock.is_locked():
            handlers[number](number, frame)
        else:
            pending.append(number)

    try:
        for number in handlers:
            signal.signal(number, defer)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in pending:
            handlers[number](number, None)
