"""The live page's rows of rovers and of signals. They are made only when a browser asks."""

from collections.abc import Mapping, Sequence
from math import nan
from typing import Any

import numpy as np

from cognss.adapters.advice import advice_for
from cognss.adapters.sinks.ellipse import error_ellipse
from cognss.adapters.sinks.records import uncertainty
from cognss.adapters.sinks.tally import LEAST_GAIN
from cognss.adapters.web.page import rounded
from cognss.adapters.web.receivers import SILENT, Inspection, Rover
from cognss.pipeline.arrays import Floats
from cognss.pipeline.diagnostics import Helper, Use
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.signals import CODES_PER_BAND, satellite_name, signal_name
from cognss.pipeline.solution import Solution, Status

_SCREENED = "kept out of the shared estimate"
_SCREENED_ADVICE = "It is still solved, but does not help the others. Check its antenna, and read the warnings."
_DECIMALS = {
    "sd_3d_m": 4, "gain": 3, "age_s": 1, "latency_s": 4, "link_delay_s": 3, "strength_dbhz": 1, "ratio": 1,
    "lat_deg": 9, "lon_deg": 9, "height_m": 3,
}  # fmt: skip


def rover_rows(
    rovers: Sequence[Rover],
    origin_m: Floats,
    delays_s: Mapping[str, float],
    strengths_dbhz: Mapping[str, float],
    now_s: float,
) -> list[dict[str, Any]]:
    rows, numbers, ellipses, ecef_m = [], [], [], []
    for rover in rovers:
        s, placed, status = rover.latest, rover.placed, rover.status(now_s)
        gain = 1 - s.sd_3d_m / s.sd_3d_alone_m if s.sd_3d_alone_m > 0 else nan
        reason = f"no data for {now_s - rover.heard_s:.0f} s; was {s.status}" if status == SILENT else s.reason
        rows.append({
            "name": s.user,
            "status": str(status),
            "reason": reason or _SCREENED * s.screened,
            "gain_is_unknown": bool(status == Status.FIXED and s.aiding_users and gain < LEAST_GAIN),
            "satellites": int(s.satellites),
            "aiding_users": int(s.aiding_users),
            "reference": s.reference,
        })  # fmt: skip
        numbers.append((
            s.sd_3d_m, gain, s.age_s, rover.latency_s, delays_s.get(s.user, nan), strengths_dbhz.get(s.user, nan),
            s.ratio, placed.lat_deg, placed.lon_deg, placed.height_m,
        ))  # fmt: skip
        sd_e_m, sd_n_m, _, cov_en_m2, _, _ = uncertainty(placed)
        ellipses.append(error_ellipse(sd_e_m, sd_n_m, cov_en_m2))
        ecef_m.append(placed.ecef_m)
    if rows:
        places_m = (np.array(ecef_m) - origin_m) @ enu_axes_at(origin_m)[:2].T
        columns = _lines(numbers, list(_DECIMALS.values())), _lines(places_m, 3), _lines(ellipses, 4)
        for row, own, place_m, ellipse in zip(rows, *columns, strict=True):
            row.update(zip(_DECIMALS, own, strict=True), place_m=place_m, ellipse=ellipse)
    return rows


def advice_by_reason(rows: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    reasons = {row["reason"] for row in rows if row["reason"] and row["status"] != SILENT}
    return {reason: _SCREENED_ADVICE if reason == _SCREENED else advice_for(reason) for reason in sorted(reasons)}


def helper_rows(helpers: Sequence[Helper]) -> list[tuple[str, float, bool, int]]:
    return [(each.name, round(each.share, 3), each.is_leant_on, each.satellites) for each in helpers]


def signal_rows(
    epoch: Epoch, base: Epoch | None, solution: Solution | None, inspection: Inspection | None
) -> list[dict[str, Any]]:
    """One for each signal that the receiver tracks. Its `use` is None until the estimator has been asked for it."""
    at_base: dict[tuple[int, int], float] = {}
    for satellite, signal, strength_dbhz in _strengths(base) if base else ():
        band = satellite, signal // CODES_PER_BAND
        at_base[band] = float(np.fmax(at_base.get(band, nan), strength_dbhz))
    elevations_deg, found = {}, {}
    if solution and solution.satellite_ids is not None and solution.sky_deg is not None:
        elevations_deg = dict(zip(solution.satellite_ids.tolist(), solution.sky_deg[:, 1].tolist(), strict=True))
    if inspection and solution and (signals := inspection.signals) and inspection.epoch_ns == solution.epoch_ns:
        keys = zip(signals.satellites.tolist(), signals.signals.tolist(), strict=True)
        values = zip(signals.uses.tolist(), signals.outliers.tolist(), signals.residuals_m.tolist(), strict=True)
        found = dict(zip(keys, values, strict=True))
    rows = []
    for satellite, signal, strength_dbhz in sorted(_strengths(epoch)):
        use, outliers, (code_m, phase_m) = found.get((satellite, signal), (Use.UNUSED, 0, (nan, nan)))
        rows.append({
            "satellite": satellite_name(satellite),
            "signal": signal_name(signal),
            "strength_dbhz": rounded(strength_dbhz, 1),
            "base_strength_dbhz": rounded(at_base.get((satellite, signal // CODES_PER_BAND), nan), 1),
            "elevation_deg": rounded(elevations_deg.get(satellite, nan), 0),
            "use": Use(use).name.lower() if found else None,
            "code_residual_m": rounded(code_m, 3),
            "phase_residual_m": rounded(phase_m, 4),
            "is_outlier": outliers > 0,
            "slips": inspection.slips[satellite, signal] if inspection else 0,
        })  # fmt: skip
    return rows


def _strengths(epoch: Epoch) -> list[tuple[int, int, float]]:
    strengths: list[tuple[int, int, float]] = epoch.observations[["satellite", "signal", "strength_dbhz"]].tolist()
    return strengths


def _lines(values: Sequence[Sequence[float]] | Floats, decimals: Sequence[int] | int) -> list[list[float | None]]:
    """As `rounded`, for a whole table."""
    scales = 10.0 ** np.array(decimals)
    table = np.rint(np.array(values) * scales) / scales
    cells = table.astype(object)
    cells[~np.isfinite(table)] = None
    lines: list[list[float | None]] = cells.tolist()
    return lines
