"""`cognss replay --cluster`: each site is one Dask task, which writes what a plain replay would."""

import signal
import sys
from asyncio import CancelledError
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from math import inf
from pathlib import Path
from time import perf_counter, sleep
from typing import Any
from uuid import uuid4

from cognss.adapters.cluster.connection import connected
from cognss.adapters.cluster.deferred import Deferred
from cognss.adapters.console import say, warn
from cognss.adapters.sinks import STANDARD_OUTPUT
from cognss.adapters.sinks.names import file_stem
from cognss.commands.replay.cluster_task import Order, Outcome, replay_on_worker
from cognss.commands.replay.command import with_an_output
from cognss.commands.replay.progress import sites_bar
from cognss.pipeline.notices import InputError
from cognss.settings.absolute import with_absolute_paths
from cognss.settings.site import Site
from cognss.version import VERSION

PLACEHOLDER = "{site}"
"""In the name of an output."""
_POLL_S = 0.05
_NO_WORKER_S = 10.0


def replay_on_cluster(
    files: Sequence[Path | None], load: Callable[[Path | None], Site], address: str, quiet: bool
) -> None:
    began_s, outcomes, sites = perf_counter(), dict[int, Outcome](), dict[int, Site]()
    for k, file in enumerate(files):
        try:
            sites[k] = load(file)
        except InputError as error:
            if len(files) == 1:
                raise
            outcomes[k] = Outcome(failure=str(error), is_bad_input=True)
    labels = _labels(files, sites)
    sites = {k: with_absolute_paths(_with_label(with_an_output(site), labels[k])) for k, site in sites.items()}
    _refuse_shared_outputs(sites, labels)
    if sites:
        earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
        with ExitStack() as stack:
            stack.callback(signal.signal, signal.SIGTERM, earlier)
            client = stack.enter_context(connected(address, len(sites), 1, warn))
            for k, outcome in _outcomes(client, sites, files):
                outcomes[k] = outcome
                for message in outcome.warnings:
                    warn(f"{labels[k]}: {message}")
                _print_in_order(outcomes)
    if not quiet:
        say("\n".join(_summary_lines([(labels[k], outcomes[k]) for k in sorted(outcomes)], perf_counter() - began_s)))
    if failed := {k: outcome for k, outcome in sorted(outcomes.items()) if outcome.failure}:
        lines = [f"{len(failed)} of {len(files)} sites failed."]
        lines += [f"  {labels[k]}: {outcome.failure}" for k, outcome in failed.items()]
        raise (InputError if all(outcome.is_bad_input for outcome in failed.values()) else OSError)("\n".join(lines))


def _labels(files: Sequence[Path | None], sites: dict[int, Site]) -> list[str]:
    """The sites' names; or, if those are not all different, the names of their files, or of their folders."""
    paths = [(file or Path("site")).absolute() for file in files]
    names = [(sites[k].name if k in sites else None) or path.stem for k, path in enumerate(paths)]
    for labels in (names, [path.stem for path in paths], [path.parent.name for path in paths]):
        if len({label.casefold() for label in labels}) == len(labels):
            return labels
    return [f"{path.stem}-{k + 1}" for k, path in enumerate(paths)]


def _with_label(site: Site, label: str) -> Site:
    named = {kind: Path(str(path).replace(PLACEHOLDER, file_stem(label))) for kind, path in site.output.targets.items()}
    return site.model_copy(update={"output": site.output.model_copy(update=named)})


def _refuse_shared_outputs(sites: dict[int, Site], labels: Sequence[str]) -> None:
    writers: dict[Path, int] = {}
    for k, site in sites.items():
        for kind, path in site.output.targets.items():
            if path != STANDARD_OUTPUT and (other := writers.setdefault(path.resolve(), k)) != k:
                raise InputError(
                    f"{labels[other]} and {labels[k]} would both write {path}. "
                    f"Put {PLACEHOLDER} in its name, as in --{kind} 'out/{PLACEHOLDER}{path.suffix}'."
                )


def _outcomes(client: Any, sites: dict[int, Site], files: Sequence[Path | None]) -> Iterator[tuple[int, Outcome]]:
    """As they come."""
    topic, shares = f"cognss-{uuid4().hex}", dict.fromkeys(sites, 0.0)
    piped = any(STANDARD_OUTPUT in site.output.targets.values() for site in sites.values())
    with sites_bar(len(sites), piped) as show:
        if show:
            client.subscribe_topic(topic, lambda event: shares.update([event[1]]))
        futures = {}
        for k, site in sites.items():
            order = Order(site, (file := files[k]) and file.absolute(), VERSION, topic if show else "", k)
            futures[k] = client.submit(Deferred(replay_on_worker, order), key=f"cognss-replay-{uuid4().hex}")
        check_s = perf_counter() + _NO_WORKER_S
        while futures:
            for k in [k for k, future in futures.items() if future.done()]:
                yield k, _result(futures.pop(k))
            if show:
                show(sum(shares[k] if k in futures else 1.0 for k in sites), len(sites) - len(futures))
            if perf_counter() > check_s:
                check_s = inf
                if client.status == "running" and not client.nthreads():
                    warn("the cluster has no worker; waiting for one.")
            sleep(_POLL_S * bool(futures))


def _result(future: Any) -> Outcome:
    try:
        outcome: Outcome = future.result()
    except (Exception, CancelledError) as error:
        return Outcome(failure=f"the cluster could not run it ({type(error).__name__}: {error})")
    return outcome


def _print_in_order(outcomes: dict[int, Outcome]) -> None:
    """Standard output gets what plain replays of the files would write there, one after another."""
    for k in range(len(outcomes)):
        if k not in outcomes:
            return
        sys.stdout.buffer.write(outcomes[k].printed)
        sys.stdout.flush()
        outcomes[k] = outcomes[k]._replace(printed=b"")


def _summary_lines(outcomes: Sequence[tuple[str, Outcome]], elapsed_s: float) -> Iterator[str]:
    done = [outcome for _, outcome in outcomes if not outcome.failure]
    records, fixed = sum(each.records for each in done), sum(each.fixed for each in done)
    yield (
        f"\n{records:,} records of {len(done):,} site{'s' * (len(done) != 1)} in {elapsed_s:.1f} s"
        + (f"; {_percent(fixed, records)} fixed.\n" if fixed else ".\n")
    )
    rows: list[tuple[str, ...]] = [("site", "users", "records", "fixed", "differential", "time")]
    for label, each in outcomes:
        shares = _percent(each.fixed, each.records), _percent(each.differential, each.records)
        cells = f"{each.users:,}", f"{each.records:,}", *shares, f"{each.elapsed_s:.1f} s"
        rows.append((label, *(("-", "-", "-", "-", "failed") if each.failure else cells)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *figures in rows:
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])])
    if counts := sum((Counter(outcome.counts) for _, outcome in outcomes), Counter()).most_common():
        yield "\nSkipped or noted, in all:"
        yield from (f"  {count:>{len(f'{counts[0][1]:,}')},}  {kind}" for kind, count in counts)
    yield from (f"\n{label}:{each.marks}" for label, each in outcomes if each.marks)


def _percent(part: int, whole: int) -> str:
    """Rounded down, so that only all is 100%."""
    return f"{1000 * part // whole / 10:g}%" if whole else "-"
