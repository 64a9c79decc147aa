"""Work for a worker, packed so that nobody else imports what it needs.

A scheduler unpacks each task, and a worker each plugin, on its event loop. Importing numba there takes seconds, in
which no heartbeat is heard.
"""

import pickle
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from distributed import WorkerPlugin

_importing = threading.Lock()
"""Two threads that import a package at once may each see the other's half."""


class Deferred:
    """A call. Its arguments are hidden from Dask's log and dashboard too."""

    def __init__(self, function: Callable[..., Any], *arguments: object) -> None:
        self._pickled = pickle.dumps(partial(function, *arguments))

    def __call__(self) -> Any:
        with _importing:
            call = pickle.loads(self._pickled)
        return call()


class OnEveryWorker(WorkerPlugin):
    """Makes a call in the background on each worker, those that join later included."""

    idempotent = True

    def __init__(self, name: str, call: Deferred) -> None:
        self.name, self._call = name, call

    def setup(self, worker: Any) -> None:
        threading.Thread(target=self._call, name=self.name, daemon=True).start()
