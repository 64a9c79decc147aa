"""Broadcast navigation data, as adapters hand it over: SI units, radians, and times on the GPS scale."""

from dataclasses import dataclass, field

from cognss.pipeline.arrays import Vector3


@dataclass(frozen=True, slots=True)
class KeplerEphemeris:
    """GPS and QZSS LNAV, Galileo I/NAV or F/NAV, or BeiDou D1 and D2. Symbols are those of IS-GPS-200."""

    satellite: int
    toe_ns: int
    toc_ns: int
    issue: int
    """IODE, IODnav or AODE."""
    health: int
    """The system's own health word, laid out as in RINEX."""
    accuracy_m: float
    af0_s: float
    af1_s_s: float
    af2_s_s2: float
    sqrt_a_sqrt_m: float
    eccentricity: float
    i0_rad: float
    omega0_rad: float
    omega_rad: float
    m0_rad: float
    delta_n_rad_s: float
    omega_dot_rad_s: float
    i_dot_rad_s: float
    cuc_rad: float
    cus_rad: float
    crc_m: float
    crs_m: float
    cic_rad: float
    cis_rad: float
    group_delays_s: tuple[float, float]
    """GPS and QZSS: TGD, 0. Galileo: BGD E5a/E1, BGD E5b/E1. BeiDou: TGD1, TGD2."""
    fnav: bool = False
    """Galileo only: the clock is F/NAV's (E1, E5a), not I/NAV's (E1, E5b)."""
    issue_of_clock: int = 0
    sent_ns: int = field(default=0, compare=False)
    """When it was broadcast, which orders the health flags of a satellite. Zero if that is not known."""


@dataclass(frozen=True, slots=True)
class GlonassEphemeris:
    """A GLONASS FDMA state vector, in PZ-90."""

    satellite: int
    toe_ns: int
    channel: int
    health: int
    """Zero, unless Bn, ln or the almanac's Cn tells of a malfunction."""
    clock_bias_s: float
    """−τn, as RINEX gives it."""
    clock_drift_s_s: float
    """+γn."""
    position_m: Vector3
    velocity_m_s: Vector3
    acceleration_m_s2: Vector3
    sent_ns: int = field(default=0, compare=False)


@dataclass(frozen=True, slots=True)
class Klobuchar:
    """The GPS ionosphere coefficients, in the broadcast units of seconds and semicircles."""

    alpha: tuple[float, float, float, float]
    beta: tuple[float, float, float, float]


Ephemeris = KeplerEphemeris | GlonassEphemeris
NavigationRecord = Ephemeris | Klobuchar
