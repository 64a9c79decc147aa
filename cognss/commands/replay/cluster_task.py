"""One site's replay, on a thread of a Dask worker."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic
from traceback import format_exc
from typing import NamedTuple

from distributed import Reschedule

from cognss.adapters.cluster.task import RunningTask, use_one_core
from cognss.adapters.sinks import STANDARD_OUTPUT
from cognss.adapters.sinks.tally import FleetTally
from cognss.commands.replay.command import replay_site
from cognss.commands.replay.job import Job
from cognss.commands.replay.marks import marks_text
from cognss.commands.replay.progress import measured
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.solution import Status
from cognss.settings.remedies import flag_remedy
from cognss.settings.site import Site

MAX_PRINTED_BYTES = 256 << 20
"""What is meant for standard output passes through the scheduler's memory."""
_TELL_EVERY_S = 0.5


@dataclass(frozen=True, slots=True)
class Order:
    site: Site
    site_file: Path | None
    version: str
    progress_topic: str
    """Empty if nobody watches."""
    number: int


class Outcome(NamedTuple):
    users: int = 0
    records: int = 0
    fixed: int = 0
    differential: int = 0
    elapsed_s: float = 0.0
    counts: Mapping[str, int] = {}
    warnings: Sequence[str] = ()
    printed: bytes = b""
    marks: str = ""
    failure: str = ""
    is_bad_input: bool = False


def replay_on_worker(order: Order) -> Outcome:
    """The task. A site's failure is its result, so that it reads as it would without a cluster."""
    began_s, warnings, tally = monotonic(), list[str](), FleetTally()
    notices = Notices(warnings.append, flag_remedy)
    try:
        outcome = _replay(order, notices, tally)
    except Reschedule:
        raise
    except InputError as error:
        outcome = Outcome(failure=str(error), is_bad_input=True)
    except OSError as error:
        outcome = Outcome(failure=f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except Exception:
        outcome = Outcome(failure=f"internal failure; please report it\n{format_exc().rstrip()}")
    statuses = [user.statuses for user in tally.users.values()]
    fixed, floating, dgnss = (sum(each[s] for each in statuses) for s in (Status.FIXED, Status.FLOAT, Status.DGNSS))
    return outcome._replace(
        users=len(statuses),
        records=tally.records,
        fixed=fixed,
        differential=fixed + floating + dgnss,
        elapsed_s=monotonic() - began_s,
        counts=dict(notices.counts),
        warnings=warnings,
    )


def _replay(order: Order, notices: Notices, tally: FleetTally) -> Outcome:
    task, site = RunningTask(order.version), order.site
    use_one_core()
    with TemporaryDirectory(prefix="cognss-") as folder:
        kind = next((kind for kind, path in site.output.targets.items() if path == STANDARD_OUTPUT), None)
        printed = Path(folder, f"standard output.{kind}")
        if kind:
            site = site.model_copy(update={"output": site.output.model_copy(update={kind: printed})})
        job = replay_site(site, order.site_file, notices, tally, partial(_progress, task, order, printed), nullcontext)
        marks = marks_text(job.products.final_positions, job.products.map_fields)
        return Outcome(printed=printed.read_bytes() if printed.exists() else b"", marks=marks)


@contextmanager
def _progress(task: RunningTask, order: Order, printed: Path, job: Job) -> Iterator[Callable[[], None]]:
    lengths_s: list[float] = []
    told_s = monotonic()

    def advance() -> None:
        nonlocal told_s
        if monotonic() - told_s < _TELL_EVERY_S:
            return
        told_s = monotonic()
        if not task.is_wanted:
            raise Reschedule  # If the command has ended, the scheduler has forgotten the task.
        if printed.exists() and printed.stat().st_size > MAX_PRINTED_BYTES:
            raise InputError(f"a cluster passes on {MAX_PRINTED_BYTES >> 20} MB of standard output. Name a file.")
        if lengths_s and lengths_s[0]:
            share = job.reach.done_s / lengths_s[0]
            task.tell(order.progress_topic, [order.number, min(share, 1.0)])

    with ExitStack() as stack:
        if order.progress_topic:
            stack.enter_context(measured(job, lengths_s.append))
        yield advance
