"""Blocking writes on a thread of their own, so that a stalled disk or pipe stalls nothing else."""

import threading
from collections import deque
from collections.abc import Callable, Sized
from typing import Generic, TypeVar

from cognss.pipeline.notices import InputError, Notices

Batch = TypeVar("Batch", bound=Sized)


class BackgroundWriter(Generic[Batch]):
    """Holds up to `capacity` items in all its batches; beyond that the oldest batches are dropped, and counted.

    `lost_kind` is the kind of notice that counts them, such as "CSV records lost".
    """

    def __init__(
        self, lost_kind: str, write: Callable[[Batch], None], close: Callable[[], None], notices: Notices, capacity: int
    ) -> None:
        self._lost_kind, self._what = lost_kind, lost_kind.removesuffix(" lost")
        self._write, self._close = write, close
        self._notices, self._capacity = notices, capacity
        self._waiting: deque[Batch] = deque()
        self._held = 0
        self._changed = threading.Condition()
        self._closing = False
        self.trouble = ""
        """Why the last write failed; empty if it did not."""
        self.reader_left = False
        self._thread = threading.Thread(target=self._work, name=self._what, daemon=True)
        self._thread.start()

    def put(self, batch: Batch, *, even_if_empty: bool = False) -> None:
        if self.reader_left or not (len(batch) or even_if_empty):
            return
        with self._changed:
            self._waiting.append(batch)
            self._held += len(batch)
            dropped = 0
            while self._held > self._capacity and len(self._waiting) > 1:
                dropped += (size := len(self._waiting.popleft()))
                self._held -= size
            self._changed.notify()
        if dropped:
            self._lose(f"{self._what} are not being taken; dropping the oldest", dropped)

    def close(self, patience_s: float = 3.0) -> None:
        """Write what is left, for as long as that makes progress."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        held = None
        while self._thread.is_alive() and held != self._held:
            held = self._held
            self._thread.join(patience_s)
        if self._thread.is_alive():
            self._lose(f"gave up on {self._held} {self._what}, which were not being taken", self._held)

    def _work(self) -> None:
        while (batch := self._next()) is not None:
            try:
                self._write(batch)
                self.trouble = ""
            except BrokenPipeError:
                self.reader_left = True
                break
            except (OSError, InputError) as error:
                self.trouble = str(error)
                self._lose(self.trouble, len(batch))
            except Exception as error:  # One strange batch must not end the output for good.
                self.trouble = f"writing {self._what} failed ({error!r}); please report it"
                self._notices.fail(self._lost_kind, self.trouble, error, len(batch))
            with self._changed:
                self._held -= len(batch)
        try:
            self._close()
        except OSError as error:
            self.trouble = str(error)

    def _next(self) -> Batch | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closing)
            return self._waiting.popleft() if self._waiting else None

    def _lose(self, message: str, number: int) -> None:
        self._notices.warn(self._lost_kind, message, number)
