"""Ephemeris messages and 1013 to navigation records and hints at the date. pyrtcm knows the layouts."""

from dataclasses import dataclass
from math import pi

from cognss.adapters.rtcm.assembly import MOSCOW_AHEAD_MS
from cognss.adapters.rtcm.fields import Fields
from cognss.adapters.rtcm.site import DOUBTFUL, ERA_NS, HINT_REACH_NS, LIKELY, STRONG, RtcmSite, TimeHint, host_time_ns
from cognss.adapters.timescales import calendar_ns
from cognss.pipeline.calendar_time import gps_to_utc_ns, utc_to_gps_ns
from cognss.pipeline.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from cognss.pipeline.gpstime import BEIDOU_LAG_NS, DAY_NS, MILLISECOND_NS, SECOND_NS, WEEK_NS, nearest_time_ns
from cognss.pipeline.satellite_health import sent_by_ns
from cognss.pipeline.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SATELLITES_PER_SYSTEM

MOSCOW_AHEAD_NS = MOSCOW_AHEAD_MS * MILLISECOND_NS
GLONASS_INTERVAL_NS = 900 * SECOND_NS
ORIGIN_MJD = 44_244
URA_M = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, 16.0, 32.0, 64.0, 128.0, 256.0, 512.0, 1024.0, 2048.0, 4096.0, 8192.0)
"""Nominal range accuracy by index: IS-GPS-200, 20.3.3.3.1.3."""
SISA_M = (
    *(0.01 * n for n in range(50)),
    *(0.5 + 0.02 * n for n in range(25)),
    *(1.0 + 0.04 * n for n in range(25)),
    *(2.0 + 0.16 * n for n in range(26)),
)
"""Galileo's. Higher indices mean that there is no prediction, which RINEX writes as −1."""
GLONASS_AXES = (("DF112", "DF111", "DF113"), ("DF115", "DF114", "DF116"), ("DF118", "DF117", "DF119"))
"""Position, velocity and acceleration along x, y and z, in kilometres."""

_EARLIEST_TODAY_NS = calendar_ns(2026, 12, 1)
_ELEMENTS = (
    "af0_s af1_s_s af2_s_s2 sqrt_a_sqrt_m eccentricity cuc_rad cus_rad crc_m crs_m cic_rad cis_rad "
    "i0_rad omega0_rad omega_rad m0_rad delta_n_rad_s omega_dot_rad_s i_dot_rad_s"
)
ELEMENT_UNITS = {name: 1.0 if place < 11 else pi for place, name in enumerate(_ELEMENTS.split())}
"""The last seven are sent in semicircles."""


@dataclass(frozen=True)
class KeplerLayout:
    """Which data field holds what, in one message."""

    system: int
    origin_ns: int
    """When the system's week 0 began."""
    names: dict[str, str]
    group_delays: tuple[str, ...]
    group_delay_unit_s: float
    health_shifts: dict[str, int]
    """Where each field stands in RINEX's health word."""


def _names(header: str, elements: str) -> dict[str, str]:
    keys = ["number", "week", "toe", "toc", "issue", "issue_of_clock", "accuracy", *ELEMENT_UNITS]
    return {key: f"DF{int(field):03}" for key, field in zip(keys, f"{header} {elements}".split(), strict=True)}


_GPS = _names("9 76 93 81 71 85 77", "84 83 82 92 90 89 91 98 86 94 96 97 95 99 88 87 100 79")
_QZSS = _names("429 452 442 430 434 456 453", "433 432 431 441 439 438 440 447 435 443 445 446 444 448 437 436 449 450")
_BEIDOU = _names(
    "488 489 505 493 492 497 490", "496 495 494 504 502 501 503 510 498 506 508 509 507 511 500 499 512 491"
)
_FNAV = _names("252 289 304 293 290 290 291", "296 295 294 303 301 300 302 309 297 305 307 308 306 310 299 298 311 292")
_INAV = _FNAV | {"accuracy": "DF286"}
KEPLER_LAYOUTS = {
    1019: KeplerLayout(GPS, 0, _GPS, ("DF101",), 1.0, {"DF102": 0}),
    1044: KeplerLayout(QZSS, 0, _QZSS, ("DF455",), 1.0, {"DF454": 0}),
    1042: KeplerLayout(BEIDOU, 1356 * WEEK_NS + BEIDOU_LAG_NS, _BEIDOU, ("DF513", "DF514"), 1e-9, {"DF515": 0}),
    1045: KeplerLayout(GALILEO, ERA_NS, _FNAV, ("DF312",), 1.0, {"DF315": 3, "DF314": 4}),
    1046: KeplerLayout(
        GALILEO, ERA_NS, _INAV, ("DF312", "DF313"), 1.0, {"DF288": 0, "DF287": 1, "DF317": 6, "DF316": 7}
    ),
}


def _satellite_of(number: int, fields: Fields) -> int | None:
    """None if the message describes no orbit, as those of receivers that have just started."""
    if number == 1020:
        system, satellite_number = GLONASS, fields["DF038"]
        valid = fields["DF040"] <= 20 and fields["DF110"] <= 96 and any(fields[axis[0]] for axis in GLONASS_AXES)
    else:
        names = KEPLER_LAYOUTS[number].names
        system, satellite_number = KEPLER_LAYOUTS[number].system, fields[names["number"]]
        valid = fields[names["sqrt_a_sqrt_m"]] > 2525 and fields[names["toe"]] * SECOND_NS < WEEK_NS
        valid = valid and not (system == GPS and satellite_number >= 40)
    return system * SATELLITES_PER_SYSTEM + satellite_number if valid and satellite_number else None


def toe_in(number: int, fields: Fields) -> int:
    """As the message gives it, which tells one data set from the next."""
    return int(fields["DF110" if number == 1020 else KEPLER_LAYOUTS[number].names["toe"]])


def hint_in(number: int, fields: Fields) -> TimeHint | None:
    """What an ephemeris or a 1013 says of the date."""
    if number == 1013:
        utc_ns = (fields["DF051"] - ORIGIN_MJD) * DAY_NS + fields["DF052"] * SECOND_NS
        return TimeHint(utc_to_gps_ns(utc_ns), STRONG) if utc_ns > ERA_NS else None
    if number != 1020:
        layout = KEPLER_LAYOUTS[number]
        return TimeHint(_stated_toe_ns(layout, fields, None), LIKELY, week_of_sending=layout.system in (GPS, QZSS))
    if not (fields["DF131"] and fields["DF134"] and fields["DF129"]):
        return None
    day_ns = calendar_ns(1992 + 4 * fields["DF134"], 1, 1) + (fields["DF129"] - 1) * DAY_NS
    return TimeHint(utc_to_gps_ns(day_ns + fields["DF110"] * GLONASS_INTERVAL_NS - MOSCOW_AHEAD_NS), 10 * DOUBTFUL)


def tell_site(site: RtcmSite, receiver: str, number: int, fields: Fields) -> int | None:
    """Pass on what an ephemeris or a 1013 says of the date and of channels. Gives a valid ephemeris's satellite."""
    satellite = None if number == 1013 else _satellite_of(number, fields)
    if (satellite or number == 1013) and (hint := hint_in(number, fields)):
        site.hear(satellite or receiver, hint)
    if satellite and number == 1020:
        site.glonass_channels[satellite % SATELLITES_PER_SYSTEM] = fields["DF040"] - 7
    return satellite


def to_ephemeris(number: int, fields: Fields, satellite: int, now_ns: int) -> Ephemeris:
    return _glonass(fields, satellite, now_ns) if number == 1020 else _kepler(number, fields, satellite, now_ns)


def _stated_toe_ns(layout: KeplerLayout, fields: Fields, now_ns: int | None) -> int:
    week: int = fields[layout.names["week"]]
    toe_ns = layout.origin_ns + week * WEEK_NS + int(fields[layout.names["toe"]]) * SECOND_NS
    if layout.system not in (GPS, QZSS):
        return toe_ns
    # Ten bits of week repeat every 19.6 years. Left to guess, take the last such time that is not in the future.
    middle_ns = now_ns or max(host_time_ns(), _EARLIEST_TODAY_NS) + 8 * WEEK_NS - ERA_NS // 2
    return nearest_time_ns(toe_ns, ERA_NS, middle_ns)


def _toe_ns(layout: KeplerLayout, fields: Fields, now_ns: int) -> int:
    """Around a week's end the week number may be that of either side. Elsewhere an old ephemeris must stay old."""
    stated_ns = _stated_toe_ns(layout, fields, now_ns)
    nearest_ns = nearest_time_ns(stated_ns, WEEK_NS, now_ns)
    week_end_ns = nearest_time_ns(0, WEEK_NS, now_ns)
    at_week_end = max(abs(nearest_ns - week_end_ns), abs(now_ns - week_end_ns)) <= HINT_REACH_NS
    return nearest_ns if at_week_end and abs(nearest_ns - stated_ns) == WEEK_NS else stated_ns


def _kepler(number: int, fields: Fields, satellite: int, now_ns: int) -> KeplerEphemeris:
    layout = KEPLER_LAYOUTS[number]
    values = {key: fields[name] for key, name in layout.names.items()}
    toe_ns = _toe_ns(layout, fields, now_ns)
    accuracies_m = SISA_M if layout.system == GALILEO else URA_M
    delays_s = [fields[name] * layout.group_delay_unit_s for name in layout.group_delays] + [0.0]
    return KeplerEphemeris(
        satellite=satellite,
        toe_ns=toe_ns,
        toc_ns=nearest_time_ns(layout.origin_ns + int(values["toc"]) * SECOND_NS, WEEK_NS, toe_ns),
        issue=values["issue"],
        health=sum(fields[name] << shift for name, shift in layout.health_shifts.items()),
        accuracy_m=accuracies_m[values["accuracy"]] if values["accuracy"] < len(accuracies_m) else -1.0,
        group_delays_s=(delays_s[0], delays_s[1]),
        fnav=number == 1045,
        issue_of_clock=values["issue_of_clock"],
        sent_ns=sent_by_ns(satellite, toe_ns, now_ns),
        **{name: values[name] * unit for name, unit in ELEMENT_UNITS.items()},
    )


def _has_malfunction(fields: Fields) -> bool:
    """GLONASS ICD 5.1, table 5.1: by the first bit of Bn, by ln in string 3 or 5, or by the almanac's Cn."""
    almanac_flags_it = fields["DF105"] and not fields["DF104"]
    return bool(fields["DF108"] or fields["DF123"] or (fields["DF131"] and fields["DF136"]) or almanac_flags_it)


def _glonass(fields: Fields, satellite: int, now_ns: int) -> GlonassEphemeris:
    utc_ns = nearest_time_ns(fields["DF110"] * GLONASS_INTERVAL_NS - MOSCOW_AHEAD_NS, DAY_NS, gps_to_utc_ns(now_ns))
    x, y, z = ([fields[name] * 1e3 for name in axis] for axis in GLONASS_AXES)
    toe_ns = utc_to_gps_ns(utc_ns)
    return GlonassEphemeris(
        satellite=satellite,
        toe_ns=toe_ns,
        channel=fields["DF040"] - 7,
        health=int(_has_malfunction(fields)),
        clock_bias_s=-fields["DF124"] * 2.0**-30,
        clock_drift_s_s=fields["DF121"] * 2.0**-40,
        position_m=(x[0], y[0], z[0]),
        velocity_m_s=(x[1], y[1], z[1]),
        acceleration_m_s2=(x[2], y[2], z[2]),
        sent_ns=sent_by_ns(satellite, toe_ns, now_ns),
    )
