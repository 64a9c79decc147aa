"""Fills a folder with the recordings. A file gets its name only once it is whole and has been checked."""

import logging
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import pooch

from benchmarks.recordings.checks import Verdict, check_content, check_file
from benchmarks.recordings.folders import LISTS
from benchmarks.recordings.recipes import CannotMake, make
from benchmarks.recordings.sources import Source

PATIENCE_S = 60


def fetch(sources: Iterable[Source], folder: Path, server: str) -> Iterator[tuple[Source, Verdict]]:
    """Files that are already there and pass their check are left alone, and one failure does not stop the rest."""
    pooch.get_logger().setLevel(logging.WARNING)
    folder.mkdir(parents=True, exist_ok=True)
    # tests/estimator/sites.py reads this list from beside the recordings.
    shutil.copyfile(LISTS / "sessions.toml", folder / "sessions.toml")
    with tempfile.TemporaryDirectory() as downloads:
        for source in sources:
            verdict = check_file(source, folder)
            if verdict.state == "failed":
                verdict = _fetch_one(source, folder / source.file, server, Path(downloads))
            yield source, verdict


def _fetch_one(source: Source, target: Path, server: str, downloads: Path) -> Verdict:
    try:
        content = make(source, b"" if source.is_ours else _download(source.url(server), downloads))
    except CannotMake as error:
        return Verdict("failed", str(error))
    verdict = check_content(source, content)
    if verdict.state != "failed":
        target.parent.mkdir(parents=True, exist_ok=True)
        unfinished = target.parent.with_name("unfinished")  # Not beside it, where a test would take it for a recording.
        unfinished.write_bytes(content)
        unfinished.replace(target)
    return verdict


def _download(url: str, downloads: Path) -> bytes:
    """An archive that serves several files is fetched once. The checksums are of our files, so pooch gets none."""
    try:
        path = pooch.retrieve(url, None, path=downloads, downloader=pooch.HTTPDownloader(timeout=PATIENCE_S))
    except OSError as error:
        raise CannotMake(f"the download failed: {error}") from None
    return Path(path).read_bytes()
