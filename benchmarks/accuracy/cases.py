"""The lists of what is replayed, and of what RTKLIB made of it."""

import datetime
import tomllib
from functools import cache
from typing import Literal

from pydantic import BaseModel, ConfigDict, TypeAdapter

from benchmarks.recordings.folders import LISTS
from benchmarks.recordings.sources import read_rows

Mode = Literal["rtk", "dgnss"]
Ecef = tuple[float, float, float]


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Receiver(_Entry):
    """What the estimator is given of one receiver."""

    files: tuple[str, ...]
    ecef: Ecef | None = None
    static: bool = False
    one_band: bool = False
    until: datetime.time | None = None


class ScoredUser(_Entry):
    title: str
    files: tuple[str, ...]
    one_band: bool = False
    ecef: Ecef | None = None
    """The truth, which the estimator is not told."""
    track: str | None = None
    truth_error_m: float = 0.0


class Session(_Entry):
    folder: str
    base: tuple[str, ...]
    base_ecef: Ecef | None = None
    nav: tuple[str, ...] = ()
    date: datetime.date | None = None
    users: dict[str, ScoredUser]


class NeighbourCase(_Entry):
    title: str
    folder: str
    nav: tuple[str, ...]
    base: Receiver
    neighbours: dict[str, Receiver]
    user: Receiver
    truth_ecef: Ecef
    single_epoch: bool = False
    since: datetime.time = datetime.time.min
    least_fixed_share: float
    most_p95_m: float | None = None


class RtklibScore(_Entry):
    """RTKLIB-EX 2.5.1, forwards, by the rules of `scores.Score`."""

    solved: int
    fixed: int
    wrong: int
    rms_m: float | None = None
    p95_m: float | None = None
    inside: float | None = None
    setting: str = ""


@cache
def read_sessions(name: Literal["sessions", "harder"] = "sessions") -> dict[str, Session]:
    return TypeAdapter(dict[str, Session]).validate_python(_read(name))


@cache
def read_neighbour_cases() -> dict[str, NeighbourCase]:
    return TypeAdapter(dict[str, NeighbourCase]).validate_python(_read("together"))


@cache
def read_rtklib_scores() -> dict[tuple[str, str, str], RtklibScore]:
    """By session, user and mode. `rtk_as_shipped` is RTK with its own f9p_ppk.conf in place of the best setting."""
    scores = {}
    for row in read_rows(LISTS / "rtklib.csv"):
        key = row.pop("session"), row.pop("user"), row.pop("mode")
        scores[key] = RtklibScore.model_validate({column: cell for column, cell in row.items() if cell})
    return scores


def _read(name: str) -> dict[str, object]:
    return tomllib.loads((LISTS / f"{name}.toml").read_text("utf-8"))
