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
    """The settings of one user. They are the keys of `[users.NAME]` in a site file, and each is optional."""

    noise_m: Sequence[float]
    """The standard deviations (code, phase) in metres, at the zenith or at 45 dB-Hz. Default: estimated."""
    static: bool
    """True if the user is at rest. It then gets a final position."""
    ecef: Sequence[float]
    """Its surveyed marker (X, Y, Z), Earth-centred and Earth-fixed, in metres. The user becomes a second base."""
    llh: Sequence[float]
    """The same as (latitude, longitude, ellipsoidal height), in degrees and metres."""
    antenna_height_m: float
    """From the marker up to the antenna reference point, in metres. Default: as its data say."""
    antenna_enu_m: Sequence[float]
    """The same offset as (east, north, up), in metres."""
    antenna_type: str
    """The antenna and its radome as ANTEX names them, such as `"TRM59800.00 SCIS"`."""
    truth_ecef: Sequence[float]
    """Its true position (X, Y, Z) in metres, for `Replay.comparison`. The estimator is not told."""
    truth_track: PathName
    """The same for a moving user: a CSV file with the columns `time_gps`, `x_m`, `y_m` and `z_m`."""


class Options(TypedDict, total=False):
    """The keyword options of `replay`. Each is optional.

    They are named as the flags of `cognss replay`, or as the keys of a site file. Give each setting in one spelling.
    """

    base_ecef: Sequence[float]
    """The base's marker (X, Y, Z), Earth-centred and Earth-fixed, in metres. Default: as its data say."""
    base_llh: Sequence[float]
    """The same as (latitude, longitude, ellipsoidal height), in degrees and metres."""
    base_antenna_height: float
    """From the base's marker up to its antenna reference point, in metres. Default: as its data say."""
    user_antenna_height: float
    """The same for every user, in metres."""
    antex: PathName | Sequence[PathName]
    """One or more files of antenna calibrations, in ANTEX 1.4."""
    base_antenna_type: str
    """The base's antenna and radome as ANTEX names them. Default: as its data say."""
    user_antenna_type: str
    """The same for every user."""
    base_noise: Sequence[float]
    """The base's standard deviations (code, phase) in metres, at the zenith or at 45 dB-Hz. Default: estimated."""
    user_noise: Sequence[float]
    """The same for every user, in metres."""
    date: datetime.date | str
    """The day on which RTCM recordings begin, if nothing else tells the GPS week."""
    mode: Mode
    """`"rtk"`, the default, uses carrier phases. `"dgnss"` uses code that is smoothed by the carrier."""
    single_epoch: bool
    """True carries no ambiguities and no smoothing from one epoch to the next."""
    cooperation: bool
    """False solves each user against the base only, as classical DGNSS or RTK does."""
    static: bool
    """True if every user is at rest."""
    weighting: Weighting
    """What a measurement's variance depends on: `"auto"`, `"elevation"`, `"strength"` or `"equal"`."""
    elevation_mask: float
    """Satellites below this elevation, in degrees, are not used. Default: 10."""
    systems: str
    """Any of the letters `"GRECJ"`, for GPS, GLONASS, Galileo, BeiDou and QZSS. Default: all."""
    max_base_age: float
    """Base data that are older than this, in seconds, are not used. Default: 60."""
    look_ahead: float
    """How far to read ahead in RTCM and UBX for ephemerides and the base's position, in seconds. Default: 300."""
    compare_alone: bool
    """True also solves each user alone, for `Replay.comparison`. It takes about twice as long."""
    passes: Passes
    """`"forward"`, the default, or `"both"`, which also solves backwards and combines the two."""
    crs: str | int
    """The EPSG code of the system for `Solution.map_position`. It needs pyproj."""
    event_edge: Edge
    """Which time marks of a UBX log are events: `"falling"`, the default, `"rising"` or `"both"`."""
    from_time: datetime.datetime | datetime.time | str
    """Solve from this time on. Without a zone, it is GPS time."""
    until_time: datetime.datetime | datetime.time | str
    """Solve up to and including this time. Without a zone, it is GPS time."""

    base_name: str
    """The base's name in `Solution.reference`. Default: `"base"`."""
    base_antenna_height_m: float
    """Another name for `base_antenna_height`."""
    user_antenna_height_m: float
    """Another name for `user_antenna_height`."""
    base_antenna_enu_m: Sequence[float]
    """From the base's marker to its antenna reference point, as (east, north, up) in metres."""
    user_antenna_enu_m: Sequence[float]
    """The same for every user, in metres."""
    base_noise_m: Sequence[float]
    """Another name for `base_noise`."""
    user_noise_m: Sequence[float]
    """Another name for `user_noise`."""
    elevation_mask_deg: float
    """Another name for `elevation_mask`."""
    max_base_age_s: float
    """Another name for `max_base_age`."""
    look_ahead_s: float
    """Another name for `look_ahead`."""


class Replay(Iterator[Solution]):
    """An iterator of `Solution`, in order of time and then of user. `replay` makes one.

    Each solution is computed when it is asked for, and is given only once. A `with` block closes the replay.
    """

    def __init__(self, job: Job, notices: Notices) -> None:
        self._products, self._notices, self._comparison = job.products, notices, job.comparison
        self._solutions = _solutions(job)

    def __next__(self) -> Solution:
        return next(self._solutions)

    def to_dataset(self) -> "Dataset":
        """Solve all that has not been taken yet, and return it as one dataset.

        Returns:
            The fields of a CSV record as variables of shape (time, user), each with its unit in its name. `time` is GPS
                time. Where a user has no epoch, numbers are NaN and `status` is empty.
        """
        table = SolutionTable(self._products.map_fields)
        table.extend(self._solutions)
        return table.to_dataset()

    def comparison(self) -> dict[str, Comparison]:
        """Each user's results together and alone, by name. Solutions that were not taken yet are solved and dropped.

        Raises:
            InputError: `replay` was called without `compare_alone=True`.
        """
        if self._comparison is None:
            raise InputError("the users were not solved alone. Call replay() with compare_alone=True.")
        self._solve_the_rest()
        return self._comparison.by_user()

    def events(self) -> list[Event]:
        """The position at each camera event, in order of time. Solutions not taken yet are solved and dropped.

        Raises:
            InputError: `replay` was called without `events=True`.
        """
        if not self._products.has_events:
            raise InputError("the events were not located. Call replay() with events=True.")
        self._solve_the_rest()
        return list(self._products.events())

    def final_positions(self) -> dict[str, FinalPosition]:
        """One position for each user that is `static` and not surveyed, by name.

        Solutions that were not taken yet are solved and dropped.
        """
        self._solve_the_rest()
        return {position.user: position for position in self._products.final_positions}

    def _solve_the_rest(self) -> None:
        for _ in self._solutions:
            pass

    @property
    def warnings(self) -> list[str]:
        """The warnings so far. Only the first few of each kind are kept."""
        return list(self._notices.messages)

    @property
    def counts(self) -> dict[str, int]:
        """How much input has been skipped or doubted so far, by kind."""
        return dict(self._notices.counts)

    def close(self) -> None:
        """Stop early, and close the files."""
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
    """Open and check the recordings of a base and its users, and return an iterator that solves them.

    A recording is RINEX, RTCM 3 or UBX. Give it as a path, as a list of paths, or as a dataset that georinex loaded.

    Args:
        site: A site file. The other arguments win over it, and its outputs are not written.
        base: The base's recording.
        users: The recording of each user (rover), by a name of your choice.
        nav: Broadcast ephemerides. They are not needed if an RTCM or UBX recording carries them.
        user_options: The settings of single users, by name.
        events: True locates the users' camera events, for `Replay.events`.
        **options: The settings of the whole site. `Options` lists them.

    Raises:
        InputError: A setting or an input is bad. As a rule, this is raised before the first solution.
        TypeError: An option is unknown, or is given in two spellings.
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
