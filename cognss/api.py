"""Replay from Python."""

import datetime
import sys
from collections.abc import Generator, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypedDict, Unpack

from threadpoolctl import ThreadpoolController

from cognss.adapters.comparison import Comparison
from cognss.adapters.sinks.dataset import SolutionTable
from cognss.commands.replay.job import Job
from cognss.pipeline.events.event import Event
from cognss.pipeline.final_position import FinalPosition
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.settings import Mode, Weighting
from cognss.pipeline.solution import Solution
from cognss.settings.loading import load_site
from cognss.settings.overrides import Key, key_of, merged, nested
from cognss.settings.remedies import keyword_remedy
from cognss.settings.site import Edge, Passes

if TYPE_CHECKING:
    from xarray import Dataset

PathName: TypeAlias = str | PathLike[str]
Data: TypeAlias = "PathName | Sequence[PathName] | Dataset"


class UserOptions(TypedDict, total=False):
    """The keys of `[users.NAME]` in a site file."""

    noise_m: Sequence[float]
    static: bool
    ecef: Sequence[float]
    llh: Sequence[float]
    antenna_height_m: float
    antenna_enu_m: Sequence[float]
    antenna_type: str
    truth_ecef: Sequence[float]
    truth_track: PathName


class Options(TypedDict, total=False):
    """Named as the flags of `cognss replay`, or as the keys of a site file."""

    base_ecef: Sequence[float]
    base_llh: Sequence[float]
    base_antenna_height: float
    user_antenna_height: float
    antex: PathName | Sequence[PathName]
    base_antenna_type: str
    user_antenna_type: str
    base_noise: Sequence[float]
    user_noise: Sequence[float]
    date: datetime.date | str
    mode: Mode
    single_epoch: bool
    cooperation: bool
    static: bool
    weighting: Weighting
    elevation_mask: float
    systems: str
    max_base_age: float
    look_ahead: float
    compare_alone: bool
    passes: Passes
    crs: str | int
    event_edge: Edge
    from_time: datetime.datetime | datetime.time | str
    until_time: datetime.datetime | datetime.time | str

    base_name: str
    base_antenna_height_m: float
    user_antenna_height_m: float
    base_antenna_enu_m: Sequence[float]
    user_antenna_enu_m: Sequence[float]
    base_noise_m: Sequence[float]
    user_noise_m: Sequence[float]
    elevation_mask_deg: float
    max_base_age_s: float
    look_ahead_s: float


class Replay(Iterator[Solution]):
    """Solutions in order of time, then of user. They are computed as they are asked for, and only once."""

    def __init__(self, job: Job, notices: Notices) -> None:
        self._products, self._notices, self._comparison = job.products, notices, job.comparison
        self._solutions = _solutions(job)

    def __next__(self) -> Solution:
        return next(self._solutions)

    def to_dataset(self) -> "Dataset":
        """The solutions not yet taken, over the dimensions `time` and `user`, with the CSV's fields as variables."""
        table = SolutionTable(self._products.map_fields)
        table.extend(self._solutions)
        return table.to_dataset()

    def comparison(self) -> dict[str, Comparison]:
        """By user, how it fared together and alone in the whole replay. Solves, and drops, what is not yet taken."""
        if self._comparison is None:
            raise InputError("the users were not solved alone. Call replay() with compare_alone=True.")
        self._solve_the_rest()
        return self._comparison.by_user()

    def events(self) -> list[Event]:
        """The position at each event, in order of time. Solves, and drops, what is not yet taken."""
        if not self._products.has_events:
            raise InputError("the events were not located. Call replay() with events=True.")
        self._solve_the_rest()
        return list(self._products.events())

    def final_positions(self) -> dict[str, FinalPosition]:
        """Of each user that is `static` and not surveyed. Solves, and drops, what is not yet taken."""
        self._solve_the_rest()
        return {position.user: position for position in self._products.final_positions}

    def _solve_the_rest(self) -> None:
        for _ in self._solutions:
            pass

    @property
    def warnings(self) -> list[str]:
        """So far, the first few of each kind."""
        return list(self._notices.messages)

    @property
    def counts(self) -> dict[str, int]:
        """So far, how much of each kind was skipped or noted."""
        return dict(self._notices.counts)

    def close(self) -> None:
        """Stop early, and let go of the files."""
        self._solutions.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def replay(
    site: PathName | None = None,
    *,
    base: "Data | None" = None,
    users: Mapping[str, Data] | None = None,
    nav: "Data | Sequence[PathName | Dataset] | None" = None,
    user_options: Mapping[str, UserOptions] | None = None,
    events: bool = False,
    **options: Unpack[Options],
) -> Replay:
    """Solve recordings, given by a site file, by arguments, or by both; arguments win.

    A recording is a path, a list of paths, or a dataset that georinex loaded. A site file's outputs are not written.
    Raises `InputError` for bad settings or input, as a rule before the first solution.
    """
    keywords = _given(options)
    if not isinstance(users or {}, Mapping):
        raise InputError('users: give each a name, as in users={"rover": "rover.obs"}')
    navs: list[Any] = list(nav) if isinstance(nav, list | tuple) else [] if nav is None else [nav]
    files = {"base": _paths(base), "nav": None if nav is None else [one for one in navs if not _is_dataset(one)]}
    user_files = {name: {"files": _paths(data)} for name, data in (users or {}).items()}
    overrides = nested({**options, **files, "user": merged(user_options or {}, user_files)})
    settings = load_site(None if site is None else Path(site), overrides, keywords)
    user_datasets: dict[str, Any] = {name: data for name, data in (users or {}).items() if _is_dataset(data)}
    base_dataset: Any = base if _is_dataset(base) else None
    notices = Notices(remedy=keyword_remedy)
    nav_datasets = list(filter(_is_dataset, navs))
    return Replay(Job(settings, notices, base_dataset, user_datasets, nav_datasets, bool(events)), notices)


def _given(options: Mapping[str, object]) -> list[str]:
    """The names of those that have a value. TypeError, as from any function, for an unknown or a doubled one."""
    names: dict[Key, str] = {}
    for name, value in options.items():
        if name not in Options.__annotations__:
            raise TypeError(f"replay() has no option {name!r}. Its options are {', '.join(Options.__annotations__)}.")
        if value is not None and (other := names.setdefault(key_of(name), name)) != name:
            raise TypeError(f"replay() got both {other} and {name}, which are one setting. Give one.")
    return list(names.values())


def _is_dataset(data: Any) -> bool:
    return "xarray" in sys.modules and isinstance(data, sys.modules["xarray"].Dataset)


def _paths(data: Any) -> Any:
    return [] if _is_dataset(data) else data


def _solutions(job: Job) -> Generator[Solution, None, None]:
    """BLAS is held to one thread while we compute, and is the caller's again in between."""
    import cognss.pipeline.estimator  # noqa: F401 - the controller only knows the libraries that are already loaded

    pools, epochs = ThreadpoolController(), iter(job)
    while True:
        with pools.limit(limits=1, user_api="blas"):
            solutions = next(epochs, None)
        if solutions is None:
            return
        yield from solutions
