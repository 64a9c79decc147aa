"""A task's view of the worker that runs it."""

from typing import Any

from distributed import get_worker
from threadpoolctl import threadpool_limits

from cognss.pipeline.notices import InputError
from cognss.pipeline.parallel import use_threads
from cognss.version import VERSION


class RunningTask:
    """Make it on the task's own thread; any thread may then use it. `version` is the command's release."""

    def __init__(self, version: str) -> None:
        self.worker: Any = get_worker()
        self._key = self.worker.get_current_task()
        if version != VERSION:
            raise InputError(f"the worker {self.address} has cognss {VERSION}. Install {version} on every worker.")

    @property
    def address(self) -> str:
        return str(self.worker.address)

    @property
    def is_wanted(self) -> bool:
        """Dask cannot stop a thread, so a task must itself look whether it was cancelled or its worker is closing."""
        state = getattr(self.worker.state.tasks.get(self._key), "state", "")
        return state in ("executing", "resumed") and self.worker.status.name in ("running", "paused")

    def tell(self, topic: str, message: list[Any]) -> None:
        """To the client that has subscribed to the topic."""
        self.worker.log_event(topic, message)


def use_one_core() -> None:
    """As the command line does. More would only burn CPU on our small matrices, and could change the last digit."""
    threadpool_limits(1, "blas")
    use_threads(1)  # Dask gives each task one core.
