"""One solution as NMEA 0183 sentences, with the system numbers of version 4.11 in GSA."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from math import atan2, degrees, hypot, isfinite, nan

from cognss.adapters.sinks import DEFAULT_SENTENCES
from cognss.adapters.sinks.ellipse import error_ellipse
from cognss.adapters.sinks.geoid import geoid_height_m
from cognss.adapters.sinks.records import uncertainty
from cognss.pipeline.calendar_time import gps_to_utc_ns, to_datetime
from cognss.pipeline.gpstime import MILLISECOND_NS
from cognss.pipeline.signals import GLONASS, SATELLITES_PER_SYSTEM
from cognss.pipeline.solution import Solution, Status

_QUALITY = {Status.NONE: 0, Status.SINGLE: 1, Status.DGNSS: 2, Status.FIXED: 4, Status.FLOAT: 5}
_MODE = {Status.NONE: "N", Status.SINGLE: "A", Status.DGNSS: "D", Status.FIXED: "R", Status.FLOAT: "F"}
_KNOT_M_S = 1852 / 3600
_TICK_NS = 10 * MILLISECOND_NS
_MINUTE_PARTS = 10**7
_GSA_SLOTS = 12
_HEX = [f"{byte:02X}" for byte in range(256)]
_GLONASS_FIRST_ID = 64


def nmea_text(solution: Solution, sentences: Sequence[str] = DEFAULT_SENTENCES, talker: str = "GN") -> str:
    """The chosen sentences, in their order, each ending in CRLF."""
    bodies = [f"{talker}{kind},{fields}" for kind in sentences for fields in _SENTENCES[kind](solution)]
    # All else is in capitals, so these can only be unknown numbers.
    bodies = [body.replace("nan", "").replace("inf", "") if "n" in body else body for body in bodies]
    return "".join([f"${body}*{_checksum(body)}\r\n" for body in bodies])


def _checksum(body: str) -> str:
    """The exclusive or of all bytes, by folding one long integer: quicker than byte by byte."""
    bits = int.from_bytes(body.encode())
    while high := bits >> 1024:
        bits ^= high ^ high << 1024
    bits ^= bits >> 512
    bits ^= bits >> 256
    bits ^= bits >> 128
    bits ^= bits >> 64
    bits ^= bits >> 32
    bits ^= bits >> 16
    return _HEX[(bits ^ bits >> 8) & 255]


def _gga(s: Solution) -> list[str]:
    heights, correction = ",M,,M", ","
    if _has_position(s):
        # Round the separation first, so that the two written numbers add up to the ellipsoidal height.
        separation_m = round(geoid_height_m(s.lat_deg, s.lon_deg), 2)
        heights = f"{s.height_m - separation_m:.3f},M,{separation_m:.2f},M"
    if s.status not in (Status.NONE, Status.SINGLE) and isfinite(s.age_s):
        correction = f"{max(0.0, s.age_s):.1f},{s.base_station_id:04d}"
    quality = f"{_QUALITY[s.status]},{min(s.satellites, 99):02d},{s.hdop:.2f}"
    return [f"{_utc(s)[0]},{_position(s)},{quality},{heights},{correction}"]


def _rmc(s: Solution) -> list[str]:
    clock, day, month, year = _utc(s)
    speed_m_s, course = _motion(s)
    validity = "A" if _has_position(s) else "V"
    motion = f"{speed_m_s / _KNOT_M_S:.3f},{course}"
    return [f"{clock},{validity},{_position(s)},{motion},{day}{month}{year[2:]},,,{_MODE[s.status]}"]


def _gst(s: Solution) -> list[str]:
    sd_e_m, sd_n_m, sd_u_m, cov_en_m2, _, _ = uncertainty(s)
    major_m, minor_m, bearing_deg = error_ellipse(sd_e_m, sd_n_m, cov_en_m2)
    ellipse = f"{major_m:.4f},{minor_m:.4f},{round(bearing_deg, 1) % 180:.1f}"
    return [f"{_utc(s)[0]},{s.code_noise_m:.3f},{ellipse},{sd_n_m:.4f},{sd_e_m:.4f},{sd_u_m:.4f}"]


def _gsa(s: Solution) -> list[str]:
    dimensions = 3 if _has_position(s) else 1
    dops = f"{hypot(s.hdop, s.vdop):.2f},{s.hdop:.2f},{s.vdop:.2f}"
    satellites = () if s.satellite_ids is None else tuple(s.satellite_ids.tolist())
    return [f"A,{dimensions},{slots},{dops},{system}" for slots, system in _gsa_slots(satellites)]


@lru_cache(maxsize=4096)
def _gsa_slots(satellites: tuple[int, ...]) -> list[tuple[str, int]]:
    """One sentence per system, or more where it has over twelve satellites. Each with NMEA's number of the system."""
    by_system: dict[int, list[str]] = {}
    for satellite in sorted(set(satellites)):
        system, number = divmod(satellite, SATELLITES_PER_SYSTEM)
        by_system.setdefault(system, []).append(f"{number + _GLONASS_FIRST_ID * (system == GLONASS):02d}")
    return [
        (",".join((ids[first:] + [""] * _GSA_SLOTS)[:_GSA_SLOTS]), system + 1)
        for system, ids in (by_system or {0: [""]}).items()
        for first in range(0, len(ids), _GSA_SLOTS)
    ]


def _vtg(s: Solution) -> list[str]:
    speed_m_s, course = _motion(s)
    # VTG has no letters for RTK: it counts as differential.
    mode = _MODE[s.status] if s.status in (Status.NONE, Status.SINGLE) else "D"
    return [f"{course},T,,M,{speed_m_s / _KNOT_M_S:.3f},N,{speed_m_s * 3.6:.3f},K,{mode}"]


def _zda(s: Solution) -> list[str]:
    return [",".join(_utc(s)) + ",00,00"]


_SENTENCES: dict[str, Callable[[Solution], list[str]]] = {
    "GGA": _gga, "RMC": _rmc, "GST": _gst, "GSA": _gsa, "VTG": _vtg, "ZDA": _zda,
}  # fmt: skip


def _has_position(s: Solution) -> bool:
    return s.status is not Status.NONE and isfinite(s.lat_deg + s.lon_deg + s.height_m)


def _utc(s: Solution) -> tuple[str, str, str, str]:
    """Time of day, day, month and year."""
    return _utc_of_tick((s.time_ns + _TICK_NS // 2) // _TICK_NS)


@lru_cache(maxsize=64)
def _utc_of_tick(tick: int) -> tuple[str, str, str, str]:
    utc = to_datetime(gps_to_utc_ns(tick * _TICK_NS))
    return f"{utc:%H%M%S}.{utc.microsecond // 10_000:02d}", f"{utc:%d}", f"{utc:%m}", f"{utc:%Y}"


def _position(s: Solution) -> str:
    return _latitude_and_longitude(s.lat_deg, s.lon_deg) if _has_position(s) else ",,,"


@lru_cache(maxsize=1)
def _latitude_and_longitude(lat_deg: float, lon_deg: float) -> str:
    return f"{_angle(lat_deg, 2, 'NS')},{_angle(lon_deg, 3, 'EW')}"


def _angle(angle_deg: float, degree_digits: int, hemispheres: str) -> str:
    # Rounding as one integer lets 59.99999996 minutes carry into the degrees.
    whole_minutes, parts = divmod(round(abs(angle_deg) * 60 * _MINUTE_PARTS), _MINUTE_PARTS)
    whole_deg, minutes = divmod(whole_minutes, 60)
    return f"{whole_deg:0{degree_digits}d}{minutes:02d}.{parts:07d},{hemispheres[bool(angle_deg < 0)]}"


def _motion(s: Solution) -> tuple[float, str]:
    """Speed over ground, and the course as written."""
    east_m_s, north_m_s, _ = s.velocity_enu_m_s if _has_position(s) else (nan, nan, nan)
    return hypot(east_m_s, north_m_s), f"{round(degrees(atan2(east_m_s, north_m_s)), 2) % 360:.2f}"
