"""A progress bar, for a person who is watching."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, Thread

from cognss.adapters.timescales import iso
from cognss.commands.replay.job import Job
from cognss.pipeline.gpstime import SECOND_NS


@contextmanager
def progress_bar(job: Job, data_on_standard_output: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the time reached. Draws only on a terminal that shows no data."""
    if not sys.stderr.isatty() or (data_on_standard_output and sys.stdout.isatty()):
        yield lambda time_ns: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=5) as bar:
        task = bar.add_task("Starting (a first run compiles for a minute)", total=None)
        stop = Event()

        def find_length() -> None:
            # No header tells truly when a recording ends, so read the largest beside the work.
            end_ns = job.start_ns
            for end_ns in max(job.users, key=lambda user: user.size_bytes()).times_ns():  # noqa: B007
                if stop.is_set():
                    return
            bar.update(task, total=(end_ns - job.start_ns) / SECOND_NS or None)

        def advance(time_ns: int) -> None:
            bar.update(task, completed=(time_ns - job.start_ns) / SECOND_NS, description=iso(time_ns)[:19])

        reader = Thread(target=find_length, daemon=True)
        reader.start()
        try:
            yield advance
        finally:
            stop.set()
            reader.join(timeout=1)
