"""From the numbers of a RINEX navigation record, in the file's order, to an ephemeris.

Layouts: RINEX 3.04 tables A6 (GPS), A8 (Galileo), A10 (GLONASS), A12 (QZSS) and A14 (BeiDou).
"""

from collections.abc import Sequence
from math import hypot

from cognss.pipeline.calendar_time import utc_to_gps_ns
from cognss.pipeline.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from cognss.pipeline.gpstime import BEIDOU_LAG_NS, SECOND_NS, WEEK_NS, nearest_time_ns
from cognss.pipeline.signals import BEIDOU, GALILEO, GLONASS, SATELLITES_PER_SYSTEM

KEPLER_VALUES, GLONASS_VALUES = 27, 15
"""How many of a record's numbers we need."""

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
    )  # fmt: skip


def _glonass(satellite: int, utc_ns: int, values: Sequence[float]) -> GlonassEphemeris:
    bias, drift, _, x, vx, ax, health, y, vy, ay, channel, z, vz, az, _ = values[:GLONASS_VALUES]
    # Some programs write the channel as an unsigned byte.
    channel = channel - 256 if channel > 128 else channel
    if not (20_000 < hypot(x, y, z) < 50_000 and hypot(vx, vy, vz) < 10 and -7 <= channel <= 24 and abs(bias) < 1):
        raise ImpossibleOrbit
    return GlonassEphemeris(
        satellite=satellite,
        toe_ns=utc_to_gps_ns(utc_ns),
        channel=int(channel),
        health=int(health) % 2**16,
        clock_bias_s=bias,
        clock_drift_s_s=drift,
        position_m=(x * 1e3, y * 1e3, z * 1e3),
        velocity_m_s=(vx * 1e3, vy * 1e3, vz * 1e3),
        acceleration_m_s2=(ax * 1e3, ay * 1e3, az * 1e3),
    )
