"""What `cognss replay` does once its flags are read."""

import gc
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from functools import partial
from itertools import chain, islice
from pathlib import Path
from time import perf_counter

from cognss.adapters.console import say, warn
from cognss.adapters.crs import map_fields
from cognss.adapters.recordings.recording import input_files
from cognss.adapters.sinks import STANDARD_OUTPUT, Sink
from cognss.adapters.sinks.tally import FleetTally
from cognss.commands.replay.event_files import EventFiles
from cognss.commands.replay.job import Job
from cognss.commands.replay.marks import marks_text
from cognss.commands.replay.progress import progress_bar
from cognss.commands.replay.summary import summary_text
from cognss.commands.shared.first_run import first_run
from cognss.commands.shared.outputs import check_outputs, is_one_stream, open_sinks
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices
from cognss.settings.remedies import flag_remedy
from cognss.settings.site import Site

Progress = Callable[[Job], AbstractContextManager[Callable[[], None]]]
"""Gives a function to call whenever the job has advanced."""
Hold = Callable[[], AbstractContextManager[object]]
"""Keeps an interruption from cutting a record."""


def run_replay(site: Site, site_file: Path | None, quiet: bool) -> None:
    began_s, notices, tally, site = perf_counter(), Notices(warn, flag_remedy), FleetTally(), with_an_output(site)
    piped, interrupts = STANDARD_OUTPUT in site.output.targets.values(), _Interrupts()

    @contextmanager
    def watched(job: Job) -> Iterator[Callable[[], None]]:
        with progress_bar(job, piped) as advance, interrupts:
            yield advance

    with first_run(site.mode, (lambda _: None) if quiet else say):
        job = replay_site(site, site_file, notices, tally, watched, interrupts.held)
    written = [f"Wrote {path}" for path in site.output.targets.values() if path != STANDARD_OUTPUT]
    if not quiet:
        compared = job.comparison.by_user() if job.comparison else {}
        marks = marks_text(job.products.final_positions, job.products.map_fields)
        parts = summary_text(tally, compared, notices, perf_counter() - began_s), marks
        say("\n".join([*filter(None, parts), "", *written]).rstrip())


def with_an_output(site: Site) -> Site:
    if site.output.targets:
        return site
    return site.model_copy(update={"output": site.output.model_copy(update={"csv": STANDARD_OUTPUT})})


def replay_site(
    site: Site, site_file: Path | None, notices: Notices, tally: FleetTally, progress: Progress, held: Hold
) -> Job:
    """All of a replay that is the same on a cluster."""
    if site.output.corrections_ecef_m and not site.output.corrections:
        raise InputError("a place for corrections is given, but no file. Name one with --corrections FILE.")
    if site.output.nmea_user not in (None, *site.users):
        raise InputError(f"--nmea-user: no user is named {site.output.nmea_user}. Name one that is replayed.")
    check_outputs(site, _inputs(site, site_file))
    event_files = EventFiles(site, notices) if site.output.events or site.output.geo else None
    if not event_files and (site.user_defaults.photos or any(user.photos for user in site.users.values())):
        notices.warn(kinds.EVENTS_WITHOUT_PHOTOGRAPH, "the photographs are not used without --events or --geo.", 0)
    job = Job(site, notices, with_events=bool(event_files))
    if site.output.corrections_ecef_m and job.base_ecef_m:
        from cognss.commands.replay.corrections import check_place

        check_place(site.output.corrections_ecef_m, job.base_ecef_m)
    _solve(site, job, tally, notices, progress, held, event_files)
    return job


def _solve(
    site: Site,
    job: Job,
    tally: FleetTally,
    notices: Notices,
    progress: Progress,
    held: Hold,
    event_files: EventFiles | None,
) -> None:
    report = _report(site, job, tally, notices)
    with progress(job) as advance, ExitStack() as stack:
        # Outputs are opened only once an epoch is solved, so that a mistake in the inputs spares earlier results.
        epochs = iter(job)
        first = list(islice(epochs, 1))
        with held():
            sinks = stack.enter_context(closing(open_sinks(site.output, notices)))
            for sink in _exports(site, report, notices):
                sinks.add(sink)
            if site.output.corrections:
                from cognss.commands.replay.corrections import CorrectionsFile

                file = CorrectionsFile(site.output.corrections, site.output.corrections_ecef_m, notices)
                job.on_virtual_bases = partial(_call_held, held, stack.enter_context(closing(file)).write)
            if event_files:
                sinks.add(event_files.open(job.products))
        gc.freeze()  # Or each full collection walks again all that the imports left.
        stack.callback(gc.unfreeze)
        for solutions in chain(first, epochs):
            with held():
                tally.write(solutions)
                sinks.write(solutions)
            advance()


def _call_held(held: Hold, write: Callable[..., None], *arguments: object) -> None:
    with held():
        write(*arguments)


def _inputs(site: Site, site_file: Path | None) -> Iterator[Path]:
    yield from filter(None, [site_file, *(user.truth_track for user in site.users.values())])
    yield from input_files(
        [*site.nav, *site.antex, *site.base.files, *(file for u in site.users.values() for file in u.files)]
    )


def _report(site: Site, job: Job, tally: FleetTally, notices: Notices) -> Callable[[], Sink] | None:
    """Reads the true tracks now, and leaves the file to be opened with the other outputs."""
    if not site.output.report:
        return None
    from cognss.adapters.web.report import ReportFile
    from cognss.commands.replay.report import report_subject

    return partial(ReportFile, site.output.report, report_subject(site, job), tally, notices)


def _exports(site: Site, report: Callable[[], Sink] | None, notices: Notices) -> Iterator[Sink]:
    from cognss.adapters.sinks.dataset import NetcdfFile
    from cognss.adapters.sinks.pos import POS_HEADER, pos_text
    from cognss.adapters.sinks.streams import OneUserFile, UserFolder
    from cognss.adapters.sinks.text_file import TextFile
    from cognss.adapters.sinks.tracks import GeoJsonTrack, GpxTrack, TrackFile

    output = site.output
    if output.pos and is_one_stream("pos", output.pos):
        yield OneUserFile(TextFile(output.pos, POS_HEADER), pos_text, None, notices)
    elif output.pos:
        yield UserFolder(output.pos, ".pos", pos_text, header=POS_HEADER)
    if output.geojson:
        yield TrackFile(output.geojson, GeoJsonTrack)
    if output.gpx:
        yield TrackFile(output.gpx, GpxTrack)
    if output.netcdf:
        yield NetcdfFile(output.netcdf, map_fields(output.crs))
    if report:
        yield report()


class _Interrupts:
    """Ctrl-C and SIGTERM raise KeyboardInterrupt, but not in the middle of a record unless they come twice."""

    _SIGNALS: Sequence[signal.Signals] = (signal.SIGINT, signal.SIGTERM)

    def __init__(self) -> None:
        self._seen = self._holding = False

    def __enter__(self) -> "_Interrupts":
        self._earlier = [signal.signal(number, self._on_signal) for number in self._SIGNALS]
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in zip(self._SIGNALS, self._earlier, strict=True):
            signal.signal(number, handler)
        if self._seen:  # Compiled code and the compiler swallow the exception, or turn it into another.
            raise KeyboardInterrupt

    @contextmanager
    def held(self) -> Iterator[None]:
        self._holding = True
        yield
        self._holding = False
        if self._seen:
            raise KeyboardInterrupt

    def _on_signal(self, *_: object) -> None:
        again, self._seen = self._seen, True
        if again or not self._holding:
            raise KeyboardInterrupt
