"""Solutions as an xarray Dataset over time and user, and that as a NetCDF file."""

from array import array
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cognss.adapters.sinks.records import NUMBER_FORMATS, numbers
from cognss.adapters.sinks.text_file import TextFile, failed
from cognss.pipeline.calendar_time import GPS_ORIGIN, gps_to_utc_ns
from cognss.pipeline.solution import Solution

if TYPE_CHECKING:
    import xarray

_ORIGIN = np.datetime64(GPS_ORIGIN, "ns")
_UNITS = {
    "lat_deg": "degrees_north",
    "lon_deg": "degrees_east",
    "_m_s": "m s-1",
    "_m2": "m2",
    "_m": "m",
    "_s": "s",
    "_us_ft": "US_survey_foot",
    "_ft": "ft",
}


class SolutionTable:
    """Gathers solutions compactly, at about 300 bytes each."""

    def __init__(self, map_fields: tuple[str, ...] = ()) -> None:
        self._map_fields, self._map_positions = map_fields, array("d")
        self._numbers, self._keys = array("d"), array("q")
        self._texts: dict[str, int] = {}

    def extend(self, solutions: Iterable[Solution]) -> None:
        for s in solutions:
            words = s.user, str(s.status), s.reason, s.reference
            texts = [self._texts.setdefault(word, len(self._texts)) for word in words]
            self._keys.extend((s.epoch_ns or s.time_ns, s.time_ns, *texts, s.screened))
            self._numbers.extend(numbers(s))
            if self._map_fields:
                self._map_positions.extend(s.map_position)

    def to_dataset(self) -> "xarray.Dataset":
        """Where a user has no epoch, numbers are NaN and the status is empty."""
        import xarray

        epoch_ns, time_ns, user, status, reason, reference, screened = np.array(self._keys, np.int64).reshape(-1, 7).T
        values = np.array(self._numbers).reshape(-1, len(NUMBER_FORMATS))
        texts = np.array([*self._texts, ""], dtype=object)
        times_ns, rows = np.unique(epoch_ns, return_inverse=True)
        user_codes, columns = np.unique(user, return_inverse=True)
        by_name = np.argsort(texts[user_codes])
        columns = np.argsort(by_name)[columns]

        def grid(column: Any, blank: Any, **attributes: str) -> tuple[Any, ...]:
            cells = np.full((len(times_ns), len(user_codes)), blank, dtype=column.dtype)
            cells[rows, columns] = column
            return ("time", "user"), cells, attributes

        variables = {
            "time_gps": grid(_dates(time_ns), np.datetime64("NaT"), long_name="GPS time at which the position held"),
            "status": grid(texts[status], ""),
            "reason": grid(texts[reason], ""),
            **{name: grid(values[:, at], np.nan, **_units(name)) for at, name in enumerate(NUMBER_FORMATS)},
            "screened": grid(screened.astype(bool), False),
            "reference": grid(texts[reference], ""),
            **{
                name: grid(np.array(self._map_positions[at::3]), np.nan, **_units(name))
                for at, name in enumerate(self._map_fields)
            },
        }
        coordinates = {
            "time": ("time", _dates(times_ns), {"long_name": "GPS time of the site's epoch"}),
            "time_utc": ("time", _dates([gps_to_utc_ns(time) for time in times_ns.tolist()])),
            "user": texts[user_codes[by_name]].astype(str),
        }
        return xarray.Dataset(variables, coordinates, {"source": "cognss", "reference_ellipsoid": "WGS 84"})


class NetcdfFile:
    """The classic format, which scipy writes and every NetCDF reader opens."""

    def __init__(self, path: Path, map_fields: tuple[str, ...] = ()) -> None:
        self._file, self._table = TextFile(path), SolutionTable(map_fields)

    def write(self, solutions: Sequence[Solution]) -> None:
        self._table.extend(solutions)

    def close(self) -> None:
        with closing(self._file):
            dataset = self._table.to_dataset()
        if not dataset.sizes["time"]:
            return
        # The classic format has no 64-bit integers.
        seconds = {"dtype": "float64", "units": f"seconds since {dataset.time.values[0].astype('datetime64[D]')}"}
        encoding = {name: dict(seconds) for name in ("time", "time_utc", "time_gps")}
        try:
            self._file.path.write_bytes(dataset.to_netcdf(engine="scipy", encoding=encoding))
        except OSError as error:
            raise failed(self._file.path, error) from None


def _dates(times_ns: Any) -> Any:
    return _ORIGIN + np.asarray(times_ns, np.int64).astype("timedelta64[ns]")


def _units(name: str) -> dict[str, str]:
    return next(({"units": units} for ending, units in _UNITS.items() if name.endswith(ending)), {})
