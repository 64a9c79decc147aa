"""From the numbers of a RINEX navigation record, in the file's order, to an ephemeris.

Layouts: RINEX 3.04 tables A6 (GPS), A8 (Galileo), A10 (GLONASS), A12 (QZSS) and A14 (BeiDou).
"""

from collections.abc import Sequence
from math import hypot

from cognss.pipeline.calendar_time import utc_to_gps_ns
from cognss.pipeline.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from cognss.pipeline.gpstime import BEIDOU_LAG_NS, DAY_NS, SECOND_NS, WEEK_NS, nearest_time_ns
from cognss.pipeline.signals import BEIDOU, GALILEO, GLONASS, SATELLITES_PER_SYSTEM

KEPLER_VALUES, GLONASS_VALUES = 27, 15
"""How many of a record's numbers we need."""

_LONGEST_ON_AIR_NS = 6 * 3600 * SECOND_NS
"""A time of sending that lies further from toe is a filler, such as zero or 0.9999e9."""
_FNAV_SOURCE, _E5A_CLOCK, _E5B_CLOCK = 1 << 1, 1 << 8, 1 << 9


class ImpossibleOrbit(ValueError):
    """The numbers can be read, but no navigation satellite flies like that. Receivers do log such records."""


def ephemeris_of(satellite: int, clock_time_ns: int, values: Sequence[float], kind: str = "") -> Ephemeris:
    """`clock_time_ns` is on the system's own scale, and `kind` is RINEX 4's."""
    if satellite // SATELLITES_PER_SYSTEM == GLONASS:
        return _glonass(satellite, clock_time_ns, values)
    return _kepler(satellite, clock_time_ns, values, kind)


def _kepler(satellite: int, toc_ns: int, values: Sequence[float], kind: str) -> KeplerEphemeris:
    af0, af1, af2, issue, crs, delta_n, m0, cuc, eccentricity, cus, sqrt_a, toe_s, cic, omega0, cis = values[:15]
    i0, crc, omega, omega_dot, i_dot, sources, _week, _, accuracy, health, delay, last = values[15:KEPLER_VALUES]
    if not (4000 < sqrt_a < 8000 and 0 <= eccentricity < 0.5 and 0 <= toe_s <= WEEK_NS / SECOND_NS and abs(af0) < 1):
        raise ImpossibleOrbit
    if not all(0 <= word < 2**31 for word in (issue, health)):
        raise ImpossibleOrbit
    system = satellite // SATELLITES_PER_SYSTEM
    lag_ns = BEIDOU_LAG_NS if system == BEIDOU else 0
    # Programs write the week modulo 1024, of another system, or of transmission. The clock's date is never in doubt.
    toe_ns = nearest_time_ns(round(toe_s * SECOND_NS), WEEK_NS, toc_ns)
    clock_bits = int(sources) & (_E5A_CLOCK | _E5B_CLOCK)
    fnav = clock_bits == _E5A_CLOCK or (clock_bits != _E5B_CLOCK and bool(int(sources) & _FNAV_SOURCE))
    two_delays = system in (GALILEO, BEIDOU)
    issue_of_clock = {GALILEO: issue, BEIDOU: values[28] if len(values) > 28 else 0}.get(system, last)
    return KeplerEphemeris(
        satellite=satellite, toe_ns=toe_ns + lag_ns, toc_ns=toc_ns + lag_ns, issue=int(issue), health=int(health),
        accuracy_m=accuracy, af0_s=af0, af1_s_s=af1, af2_s_s2=af2, sqrt_a_sqrt_m=sqrt_a, eccentricity=eccentricity,
        i0_rad=i0, omega0_rad=omega0, omega_rad=omega, m0_rad=m0, delta_n_rad_s=delta_n, omega_dot_rad_s=omega_dot,
        i_dot_rad_s=i_dot, cuc_rad=cuc, cus_rad=cus, crc_m=crc, crs_m=crs, cic_rad=cic, cis_rad=cis,
        group_delays_s=(delay, last if two_delays else 0.0),
        fnav=system == GALILEO and (kind == "FNAV" if kind else fnav),
        issue_of_clock=int(issue_of_clock) % 2**16,
        sent_ns=_sent_ns(values[27] if len(values) > 27 else 0, WEEK_NS, toe_ns, lag_ns),
    )  # fmt: skip


def _sent_ns(second: float, period_ns: int, toe_ns: int, lag_ns: int) -> int:
    """Zero if unknown. `toe_ns` and the second of the week or day are on a scale that lags GPS time by `lag_ns`."""
    if not 0 < abs(second) <= 2 * WEEK_NS / SECOND_NS:
        return 0
    sent_ns = nearest_time_ns(round(second * SECOND_NS), period_ns, toe_ns)
    return sent_ns + lag_ns if abs(sent_ns - toe_ns) <= _LONGEST_ON_AIR_NS else 0


def _has_malfunction_flag(values: Sequence[float]) -> bool:
    """In the health flags of RINEX 3.05: bit 2 is ln, and bit 1 says that bit 0 holds the almanac's Cn."""
    flags = int(values[18]) if len(values) > 18 and 0 <= values[18] < 8 else 0
    return bool(flags & 0b100) or flags & 0b011 == 0b010


def _glonass_sent_ns(frame_s: float, utc_ns: int, lag_ns: int) -> int:
    """RINEX 2 counts from the start of the day. Some programs leave it in Moscow time, and then it is ignored."""
    sent_ns = _sent_ns(frame_s, DAY_NS, utc_ns, lag_ns)
    return sent_ns if abs(sent_ns - utc_ns) <= 3600 * SECOND_NS else 0


def _glonass(satellite: int, utc_ns: int, values: Sequence[float]) -> GlonassEphemeris:
    bias, drift, frame_s, x, vx, ax, health, y, vy, ay, channel, z, vz, az, _ = values[:GLONASS_VALUES]
    # Some programs write the channel as an unsigned byte.
    channel = channel - 256 if channel > 128 else channel
    if not (20_000 < hypot(x, y, z) < 50_000 and hypot(vx, vy, vz) < 10 and -7 <= channel <= 24 and abs(bias) < 1):
        raise ImpossibleOrbit
    toe_ns = utc_to_gps_ns(utc_ns)
    return GlonassEphemeris(
        satellite=satellite,
        toe_ns=toe_ns,
        channel=int(channel),
        health=int(health) % 2**16 or int(_has_malfunction_flag(values)),
        clock_bias_s=bias,
        clock_drift_s_s=drift,
        position_m=(x * 1e3, y * 1e3, z * 1e3),
        velocity_m_s=(vx * 1e3, vy * 1e3, vz * 1e3),
        acceleration_m_s2=(ax * 1e3, ay * 1e3, az * 1e3),
        sent_ns=_glonass_sent_ns(frame_s, utc_ns, toe_ns - utc_ns),
    )
