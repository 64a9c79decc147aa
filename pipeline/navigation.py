"""The store of broadcast navigation data, and the choice of an ephemeris for each satellite."""

from bisect import bisect_left
from math import hypot, isfinite
from operator import attrgetter

from cognss.pipeline.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, Klobuchar, NavigationRecord
from cognss.pipeline.gpstime import DAY_NS, SECOND_NS
from cognss.pipeline.orbits import Orbits
from cognss.pipeline.signals import GLONASS, QZSS, SATELLITE_COUNT, SATELLITES_PER_SYSTEM

HOUR_NS = 3600 * SECOND_NS
VALIDITY_NS = (4 * HOUR_NS, 2 * HOUR_NS, 4 * HOUR_NS, 4 * HOUR_NS, 3 * HOUR_NS)
"""By system, either side of toe. Longer than the fit intervals: 100 m of orbit error is 5 mm over a 1 km baseline."""
FNAV_HANDICAP_NS = HOUR_NS
"""F/NAV is chosen over I/NAV only when it is nearer by more than this."""
SELECTION_PERIOD_NS = 60 * SECOND_NS
WORST_ACCURACY_M = 300.0
SPENT_KEPT = 32
"""Expired ephemerides kept per satellite, so that one epoch with a wrong date cannot empty the store."""
MOST_KEPT = 10_000
"""Per satellite and message type: over two months of Galileo's."""

# QZSS sends either L1C/A or L1C/B, and flags the other as unhealthy.
_QZSS_HEALTH_MASK = 0b101110
_toe_ns = attrgetter("toe_ns")


class Navigation:
    """Takes records in any order, repeats included. Of two with the same toe, the one added later stands."""

    def __init__(self) -> None:
        self.klobuchar: Klobuchar | None = None
        self.rejected = 0
        """How many records described nothing physically possible."""
        self._series: dict[tuple[int, bool], list[Ephemeris]] = {}
        self._orbits = Orbits()
        self._selected_period: int | None = None
        self._asked_ns = 0

    def add(self, record: NavigationRecord) -> None:
        if not _plausible(record):
            self.rejected += 1
        elif isinstance(record, Klobuchar):
            self.klobuchar = record
        else:
            self._insert(record)

    def span_ns(self) -> tuple[int, int] | None:
        """The first and the last toe held."""
        if not self._series:
            return None
        held = self._series.values()
        return min(series[0].toe_ns for series in held), max(series[-1].toe_ns for series in held)

    def orbits(self, time_ns: int) -> Orbits:
        """The healthy satellites' nearest ephemerides; the same object for as long as the choice stands."""
        period = time_ns // SELECTION_PERIOD_NS
        if period != self._selected_period:
            self._selected_period, self._asked_ns = period, time_ns
            chosen = self._select(period * SELECTION_PERIOD_NS + SELECTION_PERIOD_NS // 2)
            if chosen != self._orbits.ephemerides:
                self._orbits = Orbits(chosen)
        return self._orbits

    def _insert(self, ephemeris: Ephemeris) -> None:
        fnav = isinstance(ephemeris, KeplerEphemeris) and ephemeris.fnav
        series = self._series.setdefault((ephemeris.satellite, fnav), [])
        at = bisect_left(series, ephemeris.toe_ns, key=_toe_ns)
        if at == len(series) or series[at].toe_ns != ephemeris.toe_ns:
            series.insert(at, ephemeris)
            self._trim(series)
        elif series[at] != ephemeris:
            series[at] = ephemeris
        else:
            return
        self._selected_period = None

    def _trim(self, series: list[Ephemeris]) -> None:
        spent = bisect_left(series, self._asked_ns - max(VALIDITY_NS), key=_toe_ns)
        del series[: max(spent - SPENT_KEPT, 0)]
        if len(series) > MOST_KEPT:
            del series[-1 if self._asked_ns else 0]

    def _select(self, time_ns: int) -> tuple[Ephemeris, ...]:
        best: dict[int, tuple[int, Ephemeris]] = {}
        for (satellite, fnav), series in self._series.items():
            at = bisect_left(series, time_ns, key=_toe_ns)
            for ephemeris in series[max(at - 1, 0) : at + 1]:
                distance_ns = abs(ephemeris.toe_ns - time_ns)
                cost_ns = distance_ns + fnav * (FNAV_HANDICAP_NS + 1)
                valid = distance_ns <= VALIDITY_NS[satellite // SATELLITES_PER_SYSTEM]
                if valid and (satellite not in best or cost_ns < best[satellite][0]):
                    best[satellite] = cost_ns, ephemeris
        return tuple(best[satellite][1] for satellite in sorted(best) if _healthy(best[satellite][1]))


def _healthy(ephemeris: Ephemeris) -> bool:
    if isinstance(ephemeris, GlonassEphemeris):
        return ephemeris.health == 0
    mask = _QZSS_HEALTH_MASK if ephemeris.satellite // SATELLITES_PER_SYSTEM == QZSS else -1
    # RINEX writes Galileo's "no accuracy prediction available" as −1.
    doubtful = ephemeris.accuracy_m < 0 or ephemeris.accuracy_m > WORST_ACCURACY_M
    return not (ephemeris.health & mask or doubtful)


def _plausible(record: NavigationRecord) -> bool:
    """Every test is written so that NaN fails it."""
    if isinstance(record, Klobuchar):
        return any(record.alpha) and _within(1e-5, *record.alpha) and _within(1e7, *record.beta)
    if not (0 < record.satellite < SATELLITE_COUNT and 0 <= record.toe_ns < 2**62):
        return False
    is_glonass = record.satellite // SATELLITES_PER_SYSTEM == GLONASS
    if isinstance(record, GlonassEphemeris):
        return is_glonass and _plausible_glonass(record)
    return not is_glonass and _plausible_kepler(record)


def _plausible_glonass(e: GlonassEphemeris) -> bool:
    return (
        2.4e7 < hypot(*e.position_m) < 2.7e7
        and 2_000 < hypot(*e.velocity_m_s) < 5_000
        and -7 <= e.channel <= 13
        and _within(1e-4, *e.acceleration_m_s2)
        and _within(0.01, e.clock_bias_s)
        and _within(1e-8, e.clock_drift_s_s)
    )


def _plausible_kepler(e: KeplerEphemeris) -> bool:
    return (
        4_500 < e.sqrt_a_sqrt_m < 7_000
        and 0 <= e.eccentricity < 0.5
        and abs(e.toe_ns - e.toc_ns) <= DAY_NS
        and isfinite(e.i0_rad + e.omega0_rad + e.omega_rad + e.m0_rad)
        and _within(1e-5, e.delta_n_rad_s, e.omega_dot_rad_s, e.i_dot_rad_s, *e.group_delays_s)
        and _within(1e-3, e.cuc_rad, e.cus_rad, e.cic_rad, e.cis_rad)
        and _within(1e4, e.crc_m, e.crs_m)
        and _within(0.1, e.af0_s)
        and _within(1e-7, e.af1_s_s, e.af2_s_s2)
    )


def _within(limit: float, *values: float) -> bool:
    return all(abs(value) <= limit for value in values)
