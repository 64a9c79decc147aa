"""A fleet out of the real Nagoya pair: copies of its rover, each with noise and ambiguities of its own.

The orbits, the atmosphere, the clocks and the multipath are the recorded ones, so none comes from a model of ours.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import sqrt
from pathlib import Path

import numpy as np

from benchmarks.accuracy.cases import Ecef, read_sessions
from benchmarks.accuracy.rinex_text import FIELD_WIDTH, Observations, Record, field, read_observations
from benchmarks.recordings.folders import MissingRecording, find

Noise = tuple[float, float]
"""Standard deviations of code and phase."""

BASE_NOISE_M: Noise = (1.5, 0.004)
USER_NOISE_M: Noise = (0.5, 0.002)
RECORDED_EPOCHS = 301
STREET_SATELLITES = ("G05", "G11", "G13", "G15", "G18", "G20", "G24", "G30")
_LIGHT_M_US = 299.792458
_CARRIERS_MHZ = {
    "G": {"1C": 1575.42, "2W": 1227.6},
    "E": {"1C": 1575.42, "7Q": 1207.14},
    "C": {"2I": 1561.098, "6I": 1268.52},
    "J": {"1C": 1575.42, "2L": 1227.6},
}
_KINDS = "CLDS"
_VALUE_WIDTH = 14
_HEADER_KEPT = ("VERSION", "APPROX POSITION", "ANTENNA: DELTA", "INTERVAL", "TIME OF FIRST OBS", "LEAP SECONDS")


@dataclass(frozen=True)
class NoisyFleet:
    base: Path
    base_ecef_m: Ecef
    nav: Path
    users: dict[str, Path]
    """`street`, which has a few satellites on one band, then open001 onwards."""
    truth_ecef_m: Ecef


def can_make_noisy_fleet() -> bool:
    session = read_sessions()["nagoya"]
    try:
        find(session.folder, [*session.base, *session.nav, *session.users["rover"].files])
    except MissingRecording:
        return False
    return True


def make_noisy_fleet(
    folder: Path,
    open_users: int = 20,
    systems: str = "GE",
    epochs: int = RECORDED_EPOCHS,
    base_correlation: float = 0.0,
    seed: int = 1,
) -> NoisyFleet:
    """`base_correlation` is that of the base's added noise between one second and the next."""
    session, random = read_sessions()["nagoya"], np.random.default_rng(seed)
    entry = session.users["rover"]
    assert session.base_ecef and entry.ecef
    base, rover = (
        _two_bands(read_observations(*find(session.folder, files)), systems, epochs)
        for files in (session.base, entry.files)
    )
    folder.mkdir(parents=True, exist_ok=True)
    base_path = _with_noise(base, BASE_NOISE_M, random, base_correlation).write(folder / "base.obs")
    users = {"street": _with_noise(_in_a_street(rover), USER_NOISE_M, random).write(folder / "street.obs")}
    for name in (f"open{number:03}" for number in range(1, open_users + 1)):
        users[name] = _with_noise(rover, USER_NOISE_M, random).write(folder / f"{name}.obs")
    return NoisyFleet(base_path, session.base_ecef, find(session.folder, session.nav)[0], users, entry.ecef)


def write_plain_rover(path: Path, systems: str, epochs: int) -> Path:
    """What every user is before it gets its noise."""
    session = read_sessions()["nagoya"]
    rover = read_observations(*find(session.folder, session.users["rover"].files))
    return _two_bands(rover, systems, epochs).write(path)


def with_code_biases(fleet: NoisyFleet, biases_m: Mapping[str, tuple[str, float]]) -> NoisyFleet:
    """For each user named, one satellite's code is too long by that much on every band."""
    users = dict(fleet.users)
    for user, (satellite, bias_m) in biases_m.items():
        file, records = read_observations(users[user]), []
        for record in file.records:
            rows = ((name, _shifted(row, [(bias_m, 0)] * 2) if name == satellite else row) for name, row in record.rows)
            records.append(replace(record, rows=tuple(rows)))
        users[user] = replace(file, records=tuple(records)).write(users[user].with_suffix(".biased.obs"))
    return replace(fleet, users=users)


def _with_rows(record: Record, rows: list[tuple[str, str]]) -> Record:
    return Record(record.time, (f"{record.opening[0][:32]}{len(rows):3}",), tuple(rows))


def _two_bands(file: Observations, systems: str, epochs: int) -> Observations:
    types = {system: [kind + signal for signal in _CARRIERS_MHZ[system] for kind in _KINDS] for system in systems}
    places = {system: [file.types()[system].index(kind) for kind in kinds] for system, kinds in types.items()}
    header = [line for line in file.header if any(label in line[60:] for label in _HEADER_KEPT)]
    for system, kinds in types.items():
        header.append(f"{system}{len(kinds):5} {' '.join(kinds):53}SYS / # / OBS TYPES")
    records = []
    for record in file.records[:epochs]:
        seen = ((name, row) for name, row in record.rows if name[0] in systems)
        rows = [(name, "".join(field(row, at) for at in places[name[0]])) for name, row in seen]
        records.append(_with_rows(record, rows))
    return Observations((*header, file.header[-1]), tuple(records))


def _in_a_street(file: Observations) -> Observations:
    one_band = len(_KINDS) * FIELD_WIDTH
    records = (
        _with_rows(record, [(name, row[:one_band]) for name, row in record.rows if name in STREET_SATELLITES])
        for record in file.records
    )
    return replace(file, records=tuple(records))


def _with_noise(
    file: Observations, noise_m: Noise, random: np.random.Generator, correlation: float = 0.0
) -> Observations:
    """The order of the draws decides what a seed gives, and so the published figures."""
    renewal = sqrt(1 - correlation**2)
    signals: dict[tuple[str, float], tuple[float, float, int]] = {}

    def next_shift(satellite: str, carrier_mhz: float) -> tuple[float, float]:
        code_m, phase_m = random.normal(0, noise_m[0]), random.normal(0, noise_m[1])
        if last := signals.get((satellite, carrier_mhz)):
            code_m, phase_m = correlation * last[0] + renewal * code_m, correlation * last[1] + renewal * phase_m
        cycles = last[2] if last else int(random.integers(-999, 999))
        signals[satellite, carrier_mhz] = code_m, phase_m, cycles
        return code_m, phase_m * carrier_mhz / _LIGHT_M_US + cycles

    def noisy(satellite: str, row: str) -> tuple[str, str]:
        carriers_mhz = list(_CARRIERS_MHZ[satellite[0]].values())[: len(row) // (len(_KINDS) * FIELD_WIDTH)]
        return satellite, _shifted(row, [next_shift(satellite, carrier_mhz) for carrier_mhz in carriers_mhz])

    records = (replace(record, rows=tuple(noisy(*row) for row in record.rows)) for record in file.records)
    return replace(file, records=tuple(records))


def _shifted(row: str, shifts: list[tuple[float, float]]) -> str:
    """Each band's code is moved by metres and its phase by cycles. Flags stay, and so do blanks."""
    fields = [field(row, at) for at in range(len(_KINDS) * len(shifts))]
    for band, shift in enumerate(shifts):
        for at, amount in enumerate(shift, len(_KINDS) * band):
            value, flags = fields[at][:_VALUE_WIDTH], fields[at][_VALUE_WIDTH:]
            if not value.isspace():
                fields[at] = f"{float(value) + amount:{_VALUE_WIDTH}.3f}{flags}"
    return "".join(fields)
