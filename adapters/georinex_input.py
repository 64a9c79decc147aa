"""The xarray datasets that georinex loads, as the records that our own RINEX readers give."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from cognss.adapters.ordering import in_order
from cognss.adapters.rinex.columns import Columns, columns_of
from cognss.adapters.rinex.ephemerides import ephemeris_of
from cognss.adapters.rinex.header import ObservationHeader
from cognss.adapters.rinex.navigation import klobuchar_of
from cognss.adapters.rinex.observations import to_gps_ns
from cognss.adapters.rinex.rows import add_rows, new_memory
from cognss.pipeline import kinds
from cognss.pipeline.arrays import Floats
from cognss.pipeline.calendar_time import GPS_ORIGIN
from cognss.pipeline.ephemeris import NavigationRecord
from cognss.pipeline.epoch import OBSERVATION, Epoch, Station
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.signals import SATELLITES_PER_SYSTEM, SYSTEMS, satellite_id

if TYPE_CHECKING:
    from xarray import Dataset

# georinex's names for the numbers of a navigation record, in the file's order. "-" is one that we do not need.
_KEPLER = (
    "SVclockBias SVclockDrift SVclockDriftRate {issue} Crs DeltaN M0 Cuc Eccentricity Cus sqrtA Toe Cic Omega0 Cis "
    "Io Crc omega OmegaDot IDOT {sources} - - {rest}"
)
_GPS = _KEPLER.format(issue="IODE", sources="-", rest="SVacc health TGD IODC TransTime")
_NAMES = {
    "G": _GPS,
    "J": _GPS,
    "E": _KEPLER.format(issue="IODnav", sources="DataSrc", rest="SISA health BGDe5a BGDe5b TransTime"),
    "C": _KEPLER.format(issue="AODE", sources="-", rest="SVacc SatH1 TGD1 TGD2 TransTime AODC"),
    "R": "SVclockBias SVrelFreqBias MessageFrameTime X dX dX2 health Y dY dY2 FreqNum Z dZ dZ2 -",
}
_EPOCHS_AT_ONCE = 256


def read_observation_dataset(name: str, dataset: "Dataset", notices: Notices) -> Iterator[Epoch]:
    """In time order. A dataset carries no antenna offsets, and slips only if it was loaded with `useindicators`."""
    label = f"The dataset of {name}"
    _check(dataset, "obs", label)
    types = [str(key) for key in dataset.data_vars if len(str(key)) in (2, 3) and str(key)[0] in "CPLDS"]
    version = float(dataset.attrs.get("version", 3.04 if any(len(key) == 3 for key in types) else 2.11))
    by_system = dict.fromkeys(SYSTEMS if version >= 3 else [""], types)
    try:
        columns = columns_of(ObservationHeader(version, "M", by_system, dict.fromkeys(by_system, len(types))))
    except ValueError:
        raise InputError(f"{label} holds no observation types such as C1C or L1. Load it with georinex.load.") from None
    if unflagged := [key for key in types if key[0] == "L" and key + "lli" not in dataset]:
        notices.warn(
            kinds.PHASES_WITHOUT_SLIP_FLAGS,
            f"{label} has no loss-of-lock flags for {' '.join(unflagged)}. georinex keeps some with "
            "useindicators=True; giving the file itself keeps all, and the antenna height too.",
        )
    epochs = _epochs(name, dataset.sortby("time"), types, columns, notices)
    return (item for item in in_order(epochs, label, notices) if isinstance(item, Epoch))


def _epochs(name: str, dataset: "Dataset", types: list[str], columns: Columns, notices: Notices) -> Iterator[Epoch]:
    position = [float(value) for value in dataset.attrs.get("position", ())]
    marker = (position[0], position[1], position[2]) if len(position) == 3 and any(position) else None
    station = Station(marker, receiver_type=str(dataset.attrs.get("rxmodel", "")).strip())
    satellites, memory = _satellites(dataset), new_memory()
    for start in range(0, dataset.sizes["time"], _EPOCHS_AT_ONCE):
        part = dataset.isel(time=slice(start, start + _EPOCHS_AT_ONCE))
        values = np.round(_table(part, [*types, "-"]) * 1e3)
        locks = _table(part, [key + "lli" for key in [*types, "-"]]).astype(np.int64)
        for at, time_ns in enumerate(_times_ns(part)):
            rows, used = np.empty(len(satellites) * columns.signals.shape[1], OBSERVATION), 0
            for index in np.flatnonzero(values[at].any(axis=1)):
                if (satellite := satellites[index]) is None:
                    notices.count(kinds.OTHER_SYSTEM_OBSERVATIONS)
                    continue
                count = int(columns.signal_counts[satellite // SATELLITES_PER_SYSTEM])
                used += add_rows(
                    satellite, columns.signals, count, values[at, index], locks[at, index], memory, rows[used:]
                )
            yield Epoch(name, to_gps_ns(time_ns, dataset.attrs.get("time_system", "GPS")), rows[:used].copy(), station)


def read_navigation_dataset(dataset: "Dataset", notices: Notices) -> Iterator[NavigationRecord]:
    _check(dataset, "nav", "The navigation dataset")
    if len(coefficients := dataset.attrs.get("ionospheric_corr_GPS", ())) == 8:
        yield from klobuchar_of([float(value) for value in coefficients])
    times_ns = _times_ns(dataset)
    for index, satellite in enumerate(_satellites(dataset)):
        column = dataset.isel(sv=[index])
        present = np.flatnonzero(column["SVclockBias"].notnull())
        if satellite is None:
            notices.count(kinds.OTHER_SYSTEM_EPHEMERIDES, len(present))
            continue
        system = SYSTEMS[satellite // SATELLITES_PER_SYSTEM]
        table = _table(column, _NAMES[system].split())[:, 0]
        if system == "R":
            table[:, [3, 4, 5, 7, 8, 9, 11, 12, 13]] /= 1e3  # Back to the file's kilometres.
        for at in present:
            try:
                yield ephemeris_of(satellite, times_ns[at], table[at].tolist())
            except ValueError:
                notices.count(kinds.IMPOSSIBLE_EPHEMERIDES)


def _check(dataset: "Dataset", kind: str, label: str) -> None:
    found = dataset.attrs.get("rinextype", "nav" if "SVclockBias" in dataset else "obs")
    if found != kind:
        holds = "navigation records, not observations" if found == "nav" else "no navigation records"
        raise InputError(f"{label} holds {holds}. Check that the arguments are not swapped.")
    if not {"time", "sv"} <= set(dataset.sizes) or not dataset.sizes["time"] or dataset["time"].dtype.kind != "M":
        raise InputError(f"{label} is empty, or lacks the dimensions time and sv. Load it with georinex.load.")


def _times_ns(dataset: "Dataset") -> list[int]:
    return list((dataset["time"].to_numpy() - np.datetime64(GPS_ORIGIN, "ns")).astype(np.int64).tolist())


def _satellites(dataset: "Dataset") -> list[int | None]:
    """georinex names a second record of one satellite and time E01_1."""
    satellites: list[int | None] = [None] * dataset.sizes["sv"]
    for index, name in enumerate(dataset["sv"].to_numpy()):
        with suppress(ValueError):
            satellites[index] = satellite_id(str(name)[:3])
    return satellites


def _table(dataset: "Dataset", names: list[str]) -> Floats:
    """Time × satellite × name, with zero for what is missing, as in a file."""
    table = np.zeros((dataset.sizes["time"], dataset.sizes["sv"], len(names)))
    for index, name in enumerate(names):
        if name in dataset:
            table[:, :, index] = dataset[name].transpose("time", "sv").to_numpy()
    return np.nan_to_num(table, nan=0.0, posinf=0.0, neginf=0.0)


def warm_up() -> None:
    """Compile the one loop that only this module calls from Python."""
    signals = np.zeros((len(SYSTEMS), 1, 1), np.int32)
    add_rows(1, signals, 0, np.zeros(1), np.zeros(1, np.int64), new_memory(), np.empty(1, OBSERVATION))
