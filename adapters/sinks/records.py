"""One solution as a line of CSV or JSON. Both come from one table of fields."""

import json
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import chain, repeat
from math import isfinite, nan, sqrt
from typing import TYPE_CHECKING

import numpy as np

from cognss.adapters.sinks.names import csv_cell
from cognss.adapters.timescales import iso
from cognss.pipeline.calendar_time import gps_to_utc_ns
from cognss.pipeline.gpstime import MILLISECOND_NS
from cognss.pipeline.solution import Solution

if TYPE_CHECKING:
    from cognss.adapters.sinks.number_text import NumberText

MAX_RATIO = 999.9
FEWEST_FOR_A_TABLE = 16
"""Fewer records do not repay the call of a compiled loop, nor a first run's compiling of it."""

# Covariances keep significant digits, not decimals, so that one of square millimetres stays positive definite.
NUMBER_FORMATS = {
    "lat_deg": "%.9f", "lon_deg": "%.9f", "height_m": "%.4f", "x_m": "%.4f", "y_m": "%.4f", "z_m": "%.4f",
    "sd_e_m": "%.7g", "sd_n_m": "%.7g", "sd_u_m": "%.7g", "cov_en_m2": "%.7g", "cov_eu_m2": "%.7g", "cov_nu_m2": "%.7g",
    "sd_3d_m": "%.7g", "sd_3d_alone_m": "%.7g", "aiding_users": "%d",
    "satellites": "%d", "hdop": "%.2f", "age_s": "%.3f", "ratio": "%.2f", "success_rate": "%.6f",
    "vel_e_m_s": "%.3f", "vel_n_m_s": "%.3f", "vel_u_m_s": "%.3f",
    "code_noise_m": "%.3f", "phase_noise_m": "%.5f", "base_code_noise_m": "%.3f", "base_phase_noise_m": "%.5f",
    "alpha": "%.3g", "slips": "%d", "outliers": "%d",
}  # fmt: skip
FIRST_FIELDS = ("time_gps", "time_utc", "user", "status", "reason", *NUMBER_FORMATS, "screened")
"""Those of the first release. Nothing may come before or between them."""
ADDED_FIELDS = ("reference",)
"""New ones go at the end of this, of `_added_cells` and of `json_text`."""
FIELDS = (*FIRST_FIELDS, *ADDED_FIELDS)
CSV_HEADER = ",".join(FIELDS) + "\n"

# One `%` for all the numbers takes a third of the time that the csv and json modules do.
_CSV_NUMBERS = ",".join(NUMBER_FORMATS.values())
_JSON_NUMBERS = ",".join(f'"{name}":{form}' for name, form in NUMBER_FORMATS.items())
_NO_COVARIANCE = (nan,) * 6
_json_string = lru_cache(maxsize=32_768)(json.dumps)


def uncertainty(solution: Solution) -> tuple[float, ...]:
    """Standard deviations east, north and up, then the covariances EN, EU and NU."""
    if solution.covariance_enu_m2 is None:
        return _NO_COVARIANCE
    (ee, en, eu), (_, nn, nu), (_, _, uu) = solution.covariance_enu_m2.tolist()
    if ee >= 0 and nn >= 0 and uu >= 0:
        return sqrt(ee), sqrt(nn), sqrt(uu), en, eu, nu
    return _NO_COVARIANCE


def numbers(s: Solution) -> tuple[float, ...]:
    """The values of `NUMBER_FORMATS`, in its order."""
    return (
        s.lat_deg, s.lon_deg, s.height_m, *s.ecef_m, *uncertainty(s), s.sd_3d_m, s.sd_3d_alone_m, s.aiding_users,
        s.satellites, s.hdop, s.age_s, MAX_RATIO if s.ratio > MAX_RATIO else s.ratio, s.success_rate,
        *s.velocity_enu_m_s, s.code_noise_m, s.phase_noise_m, s.base_code_noise_m, s.base_phase_noise_m,
        s.alpha, s.slips, s.outliers,
    )  # fmt: skip


def milliseconds(time_ns: int) -> int:
    return (time_ns + MILLISECOND_NS // 2) // MILLISECOND_NS


@lru_cache(maxsize=256)
def iso_times(time_ms: int) -> tuple[str, str]:
    """GPS time and UTC."""
    time_ns = time_ms * MILLISECOND_NS
    return iso(time_ns), iso(gps_to_utc_ns(time_ns)) + "Z"


def _added_cells(s: Solution) -> tuple[str, ...]:
    return (csv_cell(s.reference),)


@cache
def _number_text(as_json: bool) -> "NumberText":
    from cognss.adapters.sinks.number_text import NumberText

    labels = ["," * (k > 0) + f'"{name}":' * as_json for k, name in enumerate(NUMBER_FORMATS)]
    return NumberText(labels, list(NUMBER_FORMATS.values()), "null" * as_json)


def _written_numbers(solutions: Sequence[Solution], as_json: bool) -> list[str]:
    """For each, its numbers as text; or nothing, if they are left to `%`."""
    if len(solutions) < FEWEST_FOR_A_TABLE:
        return [""] * len(solutions)
    table = np.fromiter(chain.from_iterable(map(numbers, solutions)), float, len(solutions) * len(NUMBER_FORMATS))
    return _number_text(as_json).lines(table.reshape(len(solutions), -1))


def csv_text(s: Solution, columns: int = len(FIELDS), values: str = "") -> str:
    """One record, without its end of line. Whatever is unknown is empty. Fewer `columns` leave out added fields."""
    gps, utc = iso_times(milliseconds(s.time_ns))
    values = values or (_CSV_NUMBERS % numbers(s)).replace("nan", "").replace("-inf", "").replace("inf", "")
    last = ",".join(("true" if s.screened else "false", *_added_cells(s)[: columns - len(FIRST_FIELDS)]))
    return f"{gps},{utc},{csv_cell(s.user)},{s.status!s},{csv_cell(s.reason)},{values},{last}"


def json_text(s: Solution, values: str = "") -> str:
    """One object, without an end of line. Whatever is unknown is null."""
    gps, utc = iso_times(milliseconds(s.time_ns))
    if not values:
        values = (
            (_JSON_NUMBERS % numbers(s)).replace(":nan", ":null").replace(":-inf", ":null").replace(":inf", ":null")
        )
    return (
        f'{{"time_gps":"{gps}","time_utc":"{utc}","user":{_json_string(s.user)},"status":"{s.status!s}",'
        f'"reason":{_json_string(s.reason)},{values},"screened":{"true" if s.screened else "false"},'
        f'"reference":{_json_string(s.reference)}}}'
    )


def json_texts(solutions: Sequence[Solution]) -> list[str]:
    return list(map(json_text, solutions, _written_numbers(solutions, as_json=True)))


def csv_lines(solutions: Sequence[Solution], columns: int = len(FIELDS)) -> str:
    return "\n".join([*map(csv_text, solutions, repeat(columns), _written_numbers(solutions, as_json=False)), ""])


def json_lines(solutions: Sequence[Solution]) -> str:
    return "\n".join([*json_texts(solutions), ""])


def map_cells(s: Solution, unknown: str) -> list[str]:
    """With a map's system they follow all other fields, under the names that it gives them."""
    return [f"{value:.4f}" if isfinite(value) else unknown for value in s.map_position]


def mapped_csv_lines(solutions: Sequence[Solution]) -> str:
    return "".join(f"{csv_text(s)},{','.join(map_cells(s, ''))}\n" for s in solutions)


def mapped_json_text(s: Solution, map_fields: Sequence[str]) -> str:
    pairs = zip(map_fields, map_cells(s, "null"), strict=True)
    return json_text(s)[:-1] + "".join(f',"{name}":{cell}' for name, cell in pairs) + "}"


def mapped_json_lines(solutions: Sequence[Solution], map_fields: Sequence[str]) -> str:
    return "".join(mapped_json_text(solution, map_fields) + "\n" for solution in solutions)
