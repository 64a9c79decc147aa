"""Fetch the real recordings from their publishers and check them. A shared copy, if there is one, is only checked."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks.recordings.checks import Verdict, check_file
from benchmarks.recordings.fetching import fetch
from benchmarks.recordings.folders import FETCHED, shared_folder
from benchmarks.recordings.sources import Source, read_sources

GITHUB = "https://github.com"


def main(words: Sequence[str] | None = None) -> int:
    sources = read_sources()
    sets = sorted({Path(source.file).parts[0] for source in sources})
    parser = argparse.ArgumentParser(prog="python -m benchmarks.recordings", description=__doc__)
    parser.add_argument("sets", nargs="*", metavar="SET", help=f"only these, of: {', '.join(sets)}")
    parser.add_argument("--into", type=Path, metavar="FOLDER", help="fetch into this, even if there is a shared copy")
    parser.add_argument("--server", default=GITHUB, metavar="URL", help=f"a mirror with the paths of {GITHUB}")
    given = parser.parse_args(words)
    if unknown := [name for name in given.sets if name not in sets]:
        parser.error(f"there is no set {unknown[0]}. Choose from {', '.join(sets)}.")
    sources = [source for source in sources if Path(source.file).parts[0] in (given.sets or sets)]

    if not given.into and (folder := shared_folder()):
        print(f"Checking the shared copy in {folder}. Nothing is fetched.")
        verdicts = ((source, check_file(source, folder)) for source in sources)
        return report(verdicts)
    folder = given.into or FETCHED
    print(f"Fetching into {folder}. The files belong to their publishers: see docs/accuracy.md.")
    try:
        return report(fetch(sources, folder, given.server))
    except OSError as error:
        print(f"error: cannot write to {folder}: {error.strerror}", file=sys.stderr)
        return 1


def report(verdicts: Iterable[tuple[Source, Verdict]]) -> int:
    counts: Counter[str] = Counter()
    for source, (state, reason) in verdicts:
        counts[state] += 1
        print(f"{state:9} {source.file}{reason and ': '}{reason}", flush=True)
    print(f"{counts['right']} right, {counts['unchecked']} unchecked, {counts['failed']} failed.")
    return 1 if counts["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
