"""A progress bar, for a person who is watching."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, Thread
from typing import TYPE_CHECKING

from cognss.adapters.timescales import iso
from cognss.commands.replay.job import Job
from cognss.pipeline.gpstime import SECOND_NS

if TYPE_CHECKING:
    from rich.progress import Progress


@contextmanager
def progress_bar(job: Job, data_on_standard_output: bool) -> Iterator[Callable[[], None]]:
    """Yields a function that shows how far the job has come."""
    if not _is_watched(data_on_standard_output):
        yield lambda: None
        return
    with _new_bar() as bar:
        task = bar.add_task("Starting", total=None)

        def advance() -> None:
            reach = job.reach
            bar.update(task, completed=reach.done_s, description=f"{iso(reach.time_ns)[:19]} {reach.activity}".strip())

        with measured(job, lambda length_s: bar.update(task, total=length_s or None)):
            yield advance


@contextmanager
def sites_bar(sites: int, data_on_standard_output: bool) -> Iterator[Callable[[float, int], None] | None]:
    """Yields a function that takes the work done, in sites, and how many are finished; or None if nobody watches."""
    if not _is_watched(data_on_standard_output):
        yield None
        return
    with _new_bar() as bar:
        task = bar.add_task("Starting", total=sites)
        yield lambda done, finished: bar.update(task, completed=done, description=f"{finished} of {sites} sites")


@contextmanager
def measured(job: Job, take_length_s: Callable[[float], object]) -> Iterator[None]:
    """No header tells truly when a recording ends, so the largest is read beside the work."""
    stop = Event()

    def find_length() -> None:
        end_ns = job.start_ns
        for end_ns in max(job.users, key=lambda user: user.size_bytes()).times_ns():
            if stop.is_set():
                return
            if end_ns >= job.span.until_ns:
                break
        take_length_s((end_ns - job.start_ns) / SECOND_NS)

    reader = Thread(target=find_length, daemon=True)
    reader.start()
    try:
        yield
    finally:
        stop.set()
        reader.join(timeout=1)


def _is_watched(data_on_standard_output: bool) -> bool:
    """On a terminal that shows no data."""
    return sys.stderr.isatty() and not (data_on_standard_output and sys.stdout.isatty())


def _new_bar() -> "Progress":
    from rich.console import Console
    from rich.progress import Progress

    return Progress(console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=5)
