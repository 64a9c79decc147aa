"""Short runs with no past, where a wrong fix is likeliest."""

import tempfile
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal, get_args

import cognss
from benchmarks.accuracy.cases import read_sessions
from benchmarks.accuracy.markdown import Row
from benchmarks.accuracy.rinex_text import Observations, read_observations
from benchmarks.accuracy.scores import Score, score
from benchmarks.accuracy.thinning import only_when, upper_band_only
from benchmarks.accuracy.truths import at_rest
from benchmarks.recordings.folders import find

Kind = Literal["whole", "one band", "GPS"]

KINDS: tuple[Kind, ...] = get_args(Kind)
RECORDINGS = {
    "rosalia": "Rosalia, forest canopy",
    "galway-static": "Galway, one band",
    "barcelona-far": "Barcelona, 20 km",
    "geonet": "GEONET, 3.3 km",
    "wettzell": "Wettzell, two makes",
}
SIGNALS: dict[Kind, str] = {"whole": "All", "one band": "One band", "GPS": "GPS only"}
COLUMNS = ("Recording", "Signals", "Epochs", "Fixes, continuous", "Fixes, single epochs", "Wrong fixes")
STARTS, EPOCHS = 6, 45
_SAME_EPOCH = timedelta(milliseconds=25)


def start_cold(name: str, kind: Kind, single_epoch: bool) -> Score:
    """The session's first user, over all of its starts."""
    session = read_sessions()[name]
    assert session.base_ecef
    entry = next(iter(session.users.values()))
    base, user = ([*map(read_observations, find(session.folder, files))] for files in (session.base, entry.files))
    base_times, times = _times(base), _times(user)
    solutions: list[cognss.Solution] = []
    for start in range(0, len(times), len(times) // STARTS):
        first, last = times[start], times[start : start + EPOCHS][-1]
        # The base may send less often than the user, so its part reaches to its next epoch on either side.
        base_first = max((time for time in base_times if time <= first + _SAME_EPOCH), default=first)
        base_last = min((time for time in base_times if time >= last - _SAME_EPOCH), default=last)
        user_part = _between(user, first, last)
        with tempfile.TemporaryDirectory() as scratch:
            solutions += cognss.replay(
                base=_write(_between(base, base_first, base_last), Path(scratch, "base")),
                users={"user": _write(user_part, Path(scratch, "user"), one_band=kind == "one band")},
                nav=find(session.folder, session.nav),
                base_ecef=session.base_ecef,
                single_epoch=single_epoch,
                systems="G" if kind == "GPS" else "GRECJ",
            )
    return score(solutions, at_rest(entry.ecef))


def rows() -> Iterator[Row]:
    for name, title in RECORDINGS.items():
        for kind in KINDS:
            continuous, single = start_cold(name, kind, False), start_cold(name, kind, True)
            counts = continuous.epochs, continuous.fixed, single.fixed, continuous.wrong + single.wrong
            yield [title, SIGNALS[kind], *map(str, counts)]


def _times(files: Sequence[Observations]) -> list[datetime]:
    return [record.time for file in files for record in file.records if record.rows]


def _between(files: Sequence[Observations], first: datetime, last: datetime) -> list[Observations]:
    parts = (only_when(file, lambda time: first <= time <= last) for file in files)
    return [part for part in parts if part.records]


def _write(files: Sequence[Observations], stem: Path, one_band: bool = False) -> list[Path]:
    thinned = map(upper_band_only, files) if one_band else files
    return [file.write(stem.with_suffix(f".{at}.obs")) for at, file in enumerate(thinned)]
