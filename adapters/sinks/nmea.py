"""One solution as NMEA 0183 sentences, with the system numbers of version 4.11 in GSA."""

from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from math import atan2, degrees, hypot, isfinite, nan
from operator import xor

from adapters.sinks import DEFAULT_SENTENCES
from adapters.sinks.ellipse import error_ellipse
from adapters.sinks.geoid import geoid_height_m
from adapters.sinks.records import uncertainty
from adapters.timescales import gps_to_utc_ns, to_datetime
from pipeline.gpstime import MILLISECOND_NS
from pipeline.signals import GLONASS, SATELLITES_PER_SYSTEM
from pipeline.solution import Solution, Status

_QUALITY = {Status.NONE: 0, Status.SINGLE: 1, Status.DGNSS: 2, Status.FIXED: 4, Status.FLOAT: 5}
_MODE = {Status.NONE: "N", Status.SINGLE: "A", Status.DGNSS: "D", Status.FIXED: "R", Status.FLOAT: "F"}
_KNOT_M_S = 1852 / 3600
_TICK_NS = 10 * MILLISECOND_NS
_MINUTE_PARTS = 10**7
_GSA_SLOTS = 12
_GLONASS_FIRST_ID = 64


def nmea_text(solution: Solution, sentences: Sequence[str] = DEFAULT_SENTENCES, talker: str = "GN") -> str:
    """The chosen sentences, in their order, each ending in CRLF."""
    bodies = [f"{talker}{kind},{fields}" for kind in sentences for fields in _SENTENCES[kind](solution)]
    return "".join([f"${body}*{reduce(xor, body.encode()):02X}\r\n" for body in bodies])


def _gga(s: Solution) -> list[str]:
    heights, correction = ",M,,M", ","
    if _has_position(s):
        # Round the separation first, so that the two written numbers add up to the ellipsoidal height.
        separation_m = round(geoid_height_m(s.lat_deg, s.lon_deg), 2)
        heights = f"{s.height_m - separation_m:.3f},M,{separation_m:.2f},M"
    if s.status not in (Status.NONE, Status.SINGLE) and isfinite(s.age_s):
        correction = f"{max(0.0, s.age_s):.1f},{s.base_station_id:04d}"
    quality = f"{_QUALITY[s.status]},{min(s.satellites, 99):02d},{_number(s.hdop, 2)}"
    return [f"{_utc(s)[0]},{_position(s)},{quality},{heights},{correction}"]


def _rmc(s: Solution) -> list[str]:
    clock, day, month, year = _utc(s)
    speed_m_s, course = _motion(s)
    validity = "A" if _has_position(s) else "V"
    motion = f"{_number(speed_m_s / _KNOT_M_S, 3)},{course}"
    return [f"{clock},{validity},{_position(s)},{motion},{day}{month}{year[2:]},,,{_MODE[s.status]}"]


def _gst(s: Solution) -> list[str]:
    sd_e_m, sd_n_m, sd_u_m, cov_en_m2, _, _ = uncertainty(s)
    major_m, minor_m, bearing_deg = error_ellipse(sd_e_m, sd_n_m, cov_en_m2)
    ellipse = f"{_number(major_m, 4)},{_number(minor_m, 4)},{_number(round(bearing_deg, 1) % 180, 1)}"
    deviations = ",".join([_number(sd_m, 4) for sd_m in (sd_n_m, sd_e_m, sd_u_m)])
    return [f"{_utc(s)[0]},{_number(s.code_noise_m, 3)},{ellipse},{deviations}"]


def _gsa(s: Solution) -> list[str]:
    """One sentence per system, or more where it has over twelve satellites."""
    dops = f"{_number(hypot(s.hdop, s.vdop), 2)},{_number(s.hdop, 2)},{_number(s.vdop, 2)}"
    by_system: dict[int, list[str]] = {}
    for satellite in [] if s.satellite_ids is None else sorted(set(s.satellite_ids.tolist())):
        system, number = divmod(satellite, SATELLITES_PER_SYSTEM)
        by_system.setdefault(system, []).append(f"{number + _GLONASS_FIRST_ID * (system == GLONASS):02d}")
    sentences = []
    for system, ids in (by_system or {0: [""]}).items():
        for first in range(0, len(ids), _GSA_SLOTS):
            slots = ",".join((ids[first:] + [""] * _GSA_SLOTS)[:_GSA_SLOTS])
            # NMEA numbers the systems in our order, from one.
            sentences.append(f"A,{3 if _has_position(s) else 1},{slots},{dops},{system + 1}")
    return sentences


def _vtg(s: Solution) -> list[str]:
    speed_m_s, course = _motion(s)
    # VTG has no letters for RTK: it counts as differential.
    mode = _MODE[s.status] if s.status in (Status.NONE, Status.SINGLE) else "D"
    return [f"{course},T,,M,{_number(speed_m_s / _KNOT_M_S, 3)},N,{_number(speed_m_s * 3.6, 3)},K,{mode}"]


def _zda(s: Solution) -> list[str]:
    return [",".join(_utc(s)) + ",00,00"]


_SENTENCES: dict[str, Callable[[Solution], list[str]]] = {
    "GGA": _gga, "RMC": _rmc, "GST": _gst, "GSA": _gsa, "VTG": _vtg, "ZDA": _zda,
}  # fmt: skip


def _has_position(s: Solution) -> bool:
    return s.status is not Status.NONE and isfinite(s.lat_deg + s.lon_deg + s.height_m)


def _number(value: float, decimals: int) -> str:
    return f"{value:.{decimals}f}" if isfinite(value) else ""


def _utc(s: Solution) -> tuple[str, str, str, str]:
    """Time of day, day, month and year."""
    return _utc_of_tick((s.time_ns + _TICK_NS // 2) // _TICK_NS)


@lru_cache(maxsize=64)
def _utc_of_tick(tick: int) -> tuple[str, str, str, str]:
    utc = to_datetime(gps_to_utc_ns(tick * _TICK_NS))
    return f"{utc:%H%M%S}.{utc.microsecond // 10_000:02d}", f"{utc:%d}", f"{utc:%m}", f"{utc:%Y}"


def _position(s: Solution) -> str:
    return f"{_angle(s.lat_deg, 2, 'NS')},{_angle(s.lon_deg, 3, 'EW')}" if _has_position(s) else ",,,"


def _angle(angle_deg: float, degree_digits: int, hemispheres: str) -> str:
    # Rounding as one integer lets 59.99999996 minutes carry into the degrees.
    whole_minutes, parts = divmod(round(abs(angle_deg) * 60 * _MINUTE_PARTS), _MINUTE_PARTS)
    whole_deg, minutes = divmod(whole_minutes, 60)
    return f"{whole_deg:0{degree_digits}d}{minutes:02d}.{parts:07d},{hemispheres[bool(angle_deg < 0)]}"


def _motion(s: Solution) -> tuple[float, str]:
    """Speed over ground, and the course as written."""
    east_m_s, north_m_s, _ = s.velocity_enu_m_s if _has_position(s) else (nan, nan, nan)
    return hypot(east_m_s, north_m_s), _number(round(degrees(atan2(east_m_s, north_m_s)), 2) % 360, 2)
