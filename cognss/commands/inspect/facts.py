"""A summary as plain values. Their names are those of `cognss inspect --json`."""

from collections import Counter
from math import degrees
from typing import Any

import numpy as np

from cognss.adapters.timescales import iso
from cognss.adapters.ubx.messages import is_ubx_key, message_name
from cognss.pipeline.arrays import Vector3
from cognss.pipeline.calendar_time import to_datetime
from cognss.pipeline.geodesy import to_geodetic
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.receiver_summary import ReceiverSummary
from cognss.pipeline.signals import SATELLITES_PER_SYSTEM, SYSTEM_NAMES, satellite_name, signal_name

Facts = dict[str, Any]

_GAP_INTERVALS = 1.5
_GAPS_LISTED = 5


def facts_of(summary: ReceiverSummary) -> Facts:
    toes_ns = [ephemeris.toe_ns for ephemeris in summary.ephemerides]
    by_system = Counter(ephemeris.satellite // SATELLITES_PER_SYSTEM for ephemeris in summary.ephemerides)
    return {
        "epochs": len(summary.times_ns),
        **_station(summary),
        **_timing(summary),
        "systems": _systems(summary),
        "has_phase": any(map(len, summary.phase_tracks.values())),
        "flagged_slips": summary.slips,
        "time_marks": len(summary.marks),
        "first_time_mark_gps": iso(summary.marks[0].time_ns) if summary.marks else None,
        "last_time_mark_gps": iso(summary.marks[-1].time_ns) if summary.marks else None,
        "ephemerides": {SYSTEM_NAMES[system]: by_system[system] for system in sorted(by_system)},
        "first_ephemeris_gps": _time(summary, min(toes_ns)) if toes_ns else None,
        "last_ephemeris_gps": _time(summary, max(toes_ns)) if toes_ns else None,
        "has_ionosphere": summary.has_ionosphere,
        "messages": {message_name(key): count for key, count in sorted(summary.message_counts.items())},
        "faults": summary.faults,
        "skipped": {kind: count for kind, count in summary.notices.counts.items() if count},
        "warnings": summary.notices.messages,
    }


def _time(summary: ReceiverSummary, time_ns: int) -> str:
    return iso(time_ns) if summary.is_dated else f"{to_datetime(time_ns):%A} {iso(time_ns)[11:]}"


def _llh(ecef_m: Vector3 | None, decimals: int) -> list[float] | None:
    """`decimals` are those of a metre."""
    if not ecef_m:
        return None
    lat_rad, lon_rad, height_m = to_geodetic(np.clip(np.array(ecef_m), -1e12, 1e12))
    return [round(degrees(lat_rad), decimals + 5), round(degrees(lon_rad), decimals + 5), round(height_m, decimals)]


def _station(summary: ReceiverSummary) -> Facts:
    station = summary.station
    return {
        "marker": station.marker_name or None,
        "station_id": None if all(map(is_ubx_key, summary.message_counts)) else station.station_id,
        "receiver": station.receiver_type or None,
        "antenna": station.antenna_type or None,
        "antenna_enu_m": station.antenna_enu_m,
        "position_ecef_m": station.marker_ecef_m,
        "position_llh": _llh(station.marker_ecef_m, 4),
        "position_changes": summary.station_changes,
        "measured_llh": _llh(summary.measured_ecef_m, 0),
    }


def _timing(summary: ReceiverSummary) -> Facts:
    times_ns = np.array(summary.times_ns, np.int64)
    steps_s = np.diff(times_ns) / SECOND_NS
    # The lower median is a step that really occurs, and tags that wander by milliseconds do not count.
    interval_s = round(float(np.sort(steps_s)[(len(steps_s) - 1) // 2]), 2) if len(steps_s) else None
    gaps = np.flatnonzero(steps_s > _GAP_INTERVALS * (interval_s or np.inf))
    longest = gaps[np.argsort(-steps_s[gaps].round(1), kind="stable")[:_GAPS_LISTED]]
    return {
        "is_dated": summary.is_dated,
        "start_gps": _time(summary, summary.times_ns[0]) if summary.times_ns else None,
        "end_gps": _time(summary, summary.times_ns[-1]) if summary.times_ns else None,
        "duration_s": round(float(steps_s.sum()), 3),
        "interval_s": interval_s,
        "gaps": len(gaps),
        "longest_gaps": [
            {"after_gps": _time(summary, summary.times_ns[at]), "length_s": round(float(steps_s[at]), 3)}
            for at in longest
        ],
    }


def _systems(summary: ReceiverSummary) -> Facts:
    return {
        SYSTEM_NAMES[system]: {
            "satellites": [
                satellite_name(satellite)
                for satellite in sorted(summary.satellites)
                if satellite // SATELLITES_PER_SYSTEM == system
            ],
            "signals": [signal_name(signal) for owner, signal in sorted(summary.signals) if owner == system],
        }
        for system in sorted({system for system, _ in summary.signals})
    }
