"""Made-up constellations with the size and shape of the real ones, as broadcast navigation records."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import radians, remainder, sqrt, tau

import numpy as np

from cognss.pipeline.arrays import Vector3
from cognss.pipeline.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, NavigationRecord
from cognss.pipeline.gpstime import BEIDOU_LAG_NS, SECOND_NS, WEEK_NS
from cognss.pipeline.navigation import HOUR_NS
from cognss.pipeline.orbits import GRAVITY_M3_S2, ROTATION_RAD_S, Orbits
from cognss.pipeline.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SATELLITES_PER_SYSTEM, SYSTEMS

KLOBUCHAR = Klobuchar((1.118e-8, 1.490e-8, -5.960e-8, -5.960e-8), (88_060.0, 16_380.0, -196_600.0, -131_100.0))
ELEMENTS_TIME_NS = 2369 * WEEK_NS
NODE_RATE_RAD_S = -7e-9


@dataclass(frozen=True)
class Shell:
    """Satellites spaced evenly in evenly spaced planes."""

    system: int
    first_number: int
    planes: int
    per_plane: int
    axis_m: float
    inclination_deg: float
    longitude_deg: float | None = None
    """Geosynchronous satellites keep to this longitude."""


SHELLS = (
    Shell(GPS, 1, 6, 5, 26_559_700, 55.0),
    Shell(GLONASS, 1, 3, 8, 25_508_000, 64.8),
    Shell(GALILEO, 1, 3, 8, 29_599_800, 56.0),
    Shell(BEIDOU, 19, 3, 8, 27_906_100, 55.0),
    Shell(BEIDOU, 6, 3, 1, 42_164_200, 55.0, longitude_deg=118.0),
    Shell(QZSS, 2, 3, 1, 42_164_200, 41.0, longitude_deg=139.0),
)


def broadcast(systems: str, start_ns: int, end_ns: int, leap_seconds: int) -> list[NavigationRecord]:
    """Records that cover the span. A satellite's successive ephemerides describe one and the same orbit."""
    records: list[NavigationRecord] = [KLOBUCHAR]
    for shell in SHELLS:
        if SYSTEMS[shell.system] not in systems:
            continue
        for slot in range(shell.planes * shell.per_plane):
            if shell.system == GLONASS:
                toes_ns = _toes_ns(start_ns, end_ns, HOUR_NS // 2, HOUR_NS // 4 + leap_seconds * SECOND_NS)
                records += _glonass(shell, slot, toes_ns)
            else:
                toes_ns = _toes_ns(start_ns, end_ns, 2 * HOUR_NS, _lag_ns(shell))
                records += (_kepler(shell, slot, toe_ns) for toe_ns in toes_ns)
    return records


def _toes_ns(start_ns: int, end_ns: int, period_ns: int, phase_ns: int) -> range:
    """From the last toe before the span, since some programs use no ephemeris early, to the one nearest its end."""
    return range((start_ns - phase_ns - 1) // period_ns * period_ns + phase_ns, end_ns + period_ns // 2 + 1, period_ns)


def _lag_ns(shell: Shell) -> int:
    return BEIDOU_LAG_NS if shell.system == BEIDOU else 0


def _kepler(shell: Shell, slot: int, toe_ns: int) -> KeplerEphemeris:
    satellite = shell.system * SATELLITES_PER_SYSTEM + shell.first_number + slot
    quirks = np.random.default_rng(satellite).uniform(-1, 1, 9).tolist()
    plane, place = divmod(slot, shell.per_plane)
    node_rad = tau * plane / shell.planes + shell.system
    latitude_rad = tau * (place + plane / shell.planes + 0.15 * quirks[0]) / shell.per_plane
    motion_rad_s = sqrt(GRAVITY_M3_S2[shell.system] / shell.axis_m**3)
    rotation_rad_s, delta_n_rad_s = ROTATION_RAD_S[shell.system], 4e-9
    if shell.longitude_deg is not None:
        latitude_rad = radians(shell.longitude_deg) - node_rad
        delta_n_rad_s = rotation_rad_s - NODE_RATE_RAD_S - motion_rad_s
    perigee_rad = 3 * quirks[1]
    elapsed_s = (toe_ns - ELEMENTS_TIME_NS) / SECOND_NS
    of_week_s = (toe_ns - _lag_ns(shell)) % WEEK_NS / SECOND_NS
    drift_s_s = 1e-12 * quirks[2]
    issue = toe_ns // (2 * HOUR_NS) % 31 + 1
    return KeplerEphemeris(
        satellite, toe_ns, toe_ns, issue, health=0, accuracy_m=3.12 if shell.system == GALILEO else 2.0,
        af0_s=2e-4 * quirks[3] + drift_s_s * elapsed_s, af1_s_s=drift_s_s, af2_s_s2=0.0,
        sqrt_a_sqrt_m=sqrt(shell.axis_m), eccentricity=0.005 + 0.004 * quirks[4],
        i0_rad=radians(shell.inclination_deg),
        omega0_rad=remainder(node_rad + NODE_RATE_RAD_S * elapsed_s - rotation_rad_s * (elapsed_s - of_week_s), tau),
        omega_rad=perigee_rad,
        m0_rad=remainder(latitude_rad - perigee_rad + (motion_rad_s + delta_n_rad_s) * elapsed_s, tau),
        delta_n_rad_s=delta_n_rad_s, omega_dot_rad_s=NODE_RATE_RAD_S, i_dot_rad_s=0.0,
        cuc_rad=3e-6 * quirks[5], cus_rad=6e-6, crc_m=220.0, crs_m=60 * quirks[6],
        cic_rad=1e-7 * quirks[7], cis_rad=5e-8,
        group_delays_s=(5e-9 * quirks[8], 5.5e-9 * quirks[8] if shell.system in (GALILEO, BEIDOU) else 0.0),
        issue_of_clock=0 if shell.system == GALILEO else issue,
    )  # fmt: skip


def _glonass(shell: Shell, slot: int, toes_ns: range) -> Iterator[GlonassEphemeris]:
    """The first state comes from a Kepler orbit, and each later one from integrating the one before."""
    satellite = GLONASS * SATELLITES_PER_SYSTEM + shell.first_number + slot
    plane, place = divmod(slot, shell.per_plane)
    channel = plane * 4 + place % 4 - 6  # Satellites on opposite sides of the Earth share a channel.
    source: KeplerEphemeris | GlonassEphemeris = replace(_kepler(shell, slot, toes_ns[0]), satellite=1)
    for toe_ns in toes_ns:
        state = Orbits([source]).states(toe_ns, np.array([source.satellite]))[0].tolist()
        position_m: Vector3 = state[0], state[1], state[2]
        velocity_m_s: Vector3 = state[3], state[4], state[5]
        source = GlonassEphemeris(satellite, toe_ns, channel, 0, state[9], 0.0, position_m, velocity_m_s, (0, 0, 0))
        yield source
