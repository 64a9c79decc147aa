"""Checks that no output of a site would destroy an input, and opens them."""

from collections.abc import Hashable, Iterable, Iterator
from functools import partial
from pathlib import Path

from cognss.adapters.crs import map_fields
from cognss.adapters.sinks import STANDARD_OUTPUT, Sink
from cognss.adapters.sinks.csv_file import open_csv
from cognss.adapters.sinks.names import file_stem
from cognss.adapters.sinks.records import json_lines, mapped_json_lines
from cognss.adapters.sinks.streams import FleetFile, OneUserFile, SinkGroup, UserFolder
from cognss.adapters.sinks.text_file import TextFile
from cognss.pipeline.notices import InputError, Notices
from cognss.settings.site import Output, Site

_PER_USER_SUFFIXES = {"nmea": ".nmea", "pos": ".pos"}


def open_sinks(output: Output, notices: Notices, *, append: bool = False) -> SinkGroup:
    """CSV, JSON Lines and NMEA, which `check_outputs` has passed. With `append`, ours follow earlier results."""
    sinks = SinkGroup()
    try:
        for sink in _streams(output, notices, append):
            sinks.add(sink)
    except BaseException:
        sinks.close()
        raise
    return sinks


def _streams(output: Output, notices: Notices, append: bool) -> Iterator[Sink]:
    fields = map_fields(output.crs)
    if output.csv:
        yield open_csv(output.csv, notices, append=append, map_fields=fields)
    if output.jsonl:
        lines = partial(mapped_json_lines, map_fields=fields) if fields else json_lines
        yield FleetFile(TextFile(output.jsonl, append=append), lines)
    if output.nmea:
        from cognss.adapters.sinks.nmea import nmea_text

        text = partial(nmea_text, sentences=output.nmea_sentences, talker=output.nmea_talker)
        if is_one_stream("nmea", output.nmea):
            yield OneUserFile(TextFile(output.nmea, append=append), text, output.nmea_user, notices)
        else:
            yield UserFolder(output.nmea, ".nmea", text, append=append, only_user=output.nmea_user)


def is_one_stream(kind: str, path: Path) -> bool:
    """Whether an output that is usually a folder was given a file's name, a pipe or a device."""
    named_as_file = path == STANDARD_OUTPUT or path.suffix.lower() == _PER_USER_SUFFIXES[kind]
    return not path.is_dir() and (named_as_file or path.is_fifo() or path.is_char_device())


def check_outputs(site: Site, inputs: Iterable[Path]) -> None:
    taken = {_identity(path): f"the input {path}" for path in inputs}
    for kind, target in site.output.targets.items():
        try:
            files = _files_written(kind, target, site.users)
            identities = [_identity(path) for path in files]
        except OSError as error:
            raise InputError(f"cannot write {target}: {error.strerror}. Name another place for --{kind}.") from None
        for path, identity in zip(files, identities, strict=True):
            if identity in taken:
                raise InputError(f"--{kind} {path} would overwrite {taken[identity]}. Name another place for it.")
        taken.update(dict.fromkeys(identities, f"the output of --{kind}"))


def _files_written(kind: str, target: Path, users: Iterable[str]) -> list[Path]:
    if kind in _PER_USER_SUFFIXES and not is_one_stream(kind, target):
        return [target / (file_stem(user) + _PER_USER_SUFFIXES[kind]) for user in users]
    return [] if target == STANDARD_OUTPUT or target.is_char_device() else [target]


def _identity(path: Path) -> Hashable:
    """Equal for all names of one file, links included."""
    try:
        found = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return path.resolve() if not path.resolve().exists() else _identity(path.resolve())
    return found.st_dev, found.st_ino
