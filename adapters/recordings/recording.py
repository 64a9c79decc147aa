"""A receiver's recorded data, on disk or already in memory, behind one face."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import date as Date
from pathlib import Path
from typing import TYPE_CHECKING

from cognss.adapters.files import Kind, find_paths
from cognss.adapters.rtcm import RtcmSite
from cognss.adapters.sources import read_navigation, read_receiver, usable_files
from cognss.pipeline.ephemeris import NavigationRecord
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.notices import InputError, Notices

if TYPE_CHECKING:
    from xarray import Dataset

Item = Epoch | NavigationRecord
_OUTPUT_SUFFIXES = {".csv", ".jsonl", ".json", ".nmea", ".html", ".pos", ".gpx", ".geojson", ".nc"}


@dataclass(frozen=True)
class RtcmContext:
    """RTCM names no week: it comes from the user, or from what the site's other inputs say."""

    date: Date | None
    site: RtcmSite = field(default_factory=RtcmSite)


class Recording:
    def __init__(
        self, name: str, paths: Sequence[Path], context: RtcmContext, dataset: "Dataset | None" = None
    ) -> None:
        self.name, self._paths, self._context, self._dataset = name, paths, context, dataset
        self._files = [path for path, _ in find_paths(paths)]
        self.can_preview = all(path.is_file() for path in self._files)
        """Whether it can be read a second time, as a pipe cannot."""

    @property
    def label(self) -> str:
        return f"{self.name} ({listed(self._paths)})" if self._paths else self.name

    def size_bytes(self) -> int:
        return sum(path.stat().st_size for path in self._files)

    def is_stream(self) -> bool:
        """Whether it may hold RTCM, where ephemerides and the station's position come among the epochs."""
        if self._dataset is not None:
            return False
        rinex = (Kind.OBSERVATION, Kind.NAVIGATION)
        return not self.can_preview or any(file.kind not in rinex for file in usable_files(self._paths, Notices()))

    def read(self, notices: Notices) -> Iterator[Item]:
        return self._read(notices, self._context)

    def _read(self, notices: Notices, context: RtcmContext) -> Iterator[Item]:
        if self._dataset is None:
            return read_receiver(self.name, self._paths, notices, date=context.date, site=context.site)
        from cognss.adapters.georinex_input import read_observation_dataset

        return read_observation_dataset(self.name, self._dataset, notices)

    def preview(self) -> Iterator[Item]:
        """A second reading, which reports and changes nothing."""
        with suppress(InputError):
            yield from self._read(Notices(), deepcopy(self._context)) if self.can_preview else ()

    def times_ns(self) -> Iterator[int]:
        return (item.time_ns for item in self.preview() if isinstance(item, Epoch))


def read_ephemerides(
    paths: Sequence[Path], datasets: Sequence["Dataset"], context: RtcmContext, notices: Notices
) -> Iterator[NavigationRecord]:
    yield from read_navigation(paths, notices, date=context.date, site=context.site)
    for dataset in datasets:
        from cognss.adapters.georinex_input import read_navigation_dataset

        yield from read_navigation_dataset(dataset, notices)


def input_files(names: Sequence[Path]) -> Iterator[Path]:
    """The files that the names stand for, less the results of an earlier run that lie in the same folder."""
    for path, named in find_paths(names):
        with suppress(InputError):
            if named or path.suffix not in _OUTPUT_SUFFIXES or usable_files([path], Notices()):
                yield path


def listed(paths: Sequence[Path]) -> str:
    return str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
