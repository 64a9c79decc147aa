"""The store of broadcast navigation data, and the choice of an ephemeris for each satellite."""

from bisect import bisect_left
from math import hypot, isfinite
from operator import attrgetter

from cognss.pipeline.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, Klobuchar, NavigationRecord
from cognss.pipeline.gpstime import DAY_NS, SECOND_NS
from cognss.pipeline.orbits import Orbits
from cognss.pipeline.satellite_health import HealthHistory, is_healthy
from cognss.pipeline.signals import GLONASS, SATELLITE_COUNT, SATELLITES_PER_SYSTEM

HOUR_NS = 3600 * SECOND_NS
VALIDITY_NS = (4 * HOUR_NS, 2 * HOUR_NS, 4 * HOUR_NS, 4 * HOUR_NS, 3 * HOUR_NS)
"""By system, either side of toe. Longer than the fit intervals: 100 m of orbit error is 5 mm over a 1 km baseline."""
FNAV_HANDICAP_NS = HOUR_NS
"""F/NAV is chosen over I/NAV only when it is nearer by more than this."""
SELECTION_PERIOD_NS = 60 * SECOND_NS
SPENT_KEPT = 32
"""Expired ephemerides kept per satellite, so that one epoch with a wrong date cannot empty the store."""
MOST_KEPT = 10_000
"""Per satellite and message type: over two months of Galileo's."""

_toe_ns = attrgetter("toe_ns")


class Navigation:
    """Takes records in any order, repeats included. Of two with the same toe, the one added later stands.

    A satellite's newest broadcast decides on its health, whichever ephemeris gives its orbit.
    """

    def __init__(self) -> None:
        self.klobuchar: Klobuchar | None = None
        self.rejected = 0
        """How many records described nothing physically possible."""
        self.revision = 0
        """Changes when there may be a new answer from `chosen`."""
        self._series: dict[tuple[int, bool], list[Ephemeris]] = {}
        self._health: dict[tuple[int, bool], HealthHistory] = {}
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
            self._selected_period = period
            if (chosen := self.chosen(time_ns)) != self._orbits.ephemerides:
                self._orbits = Orbits(chosen)
        return self._orbits

    def chosen(self, time_ns: int) -> tuple[Ephemeris, ...]:
        """The ephemerides of `orbits`, for a caller at another time, whose question should leave those as they are."""
        self._asked_ns = time_ns
        middle_ns = time_ns - time_ns % SELECTION_PERIOD_NS + SELECTION_PERIOD_NS // 2
        satellites = sorted({satellite for satellite, _ in self._series})
        return tuple(filter(None, (self._choose(satellite, middle_ns) for satellite in satellites)))

    def _insert(self, ephemeris: Ephemeris) -> None:
        key = ephemeris.satellite, isinstance(ephemeris, KeplerEphemeris) and ephemeris.fnav
        if key not in self._series:
            self._series[key], self._health[key] = [], HealthHistory()
        series, is_news = self._series[key], self._health[key].add(ephemeris)
        at = bisect_left(series, ephemeris.toe_ns, key=_toe_ns)
        if at == len(series) or series[at].toe_ns != ephemeris.toe_ns:
            series.insert(at, ephemeris)
            self._trim(series, self._health[key])
        # The orbit still serves for the time before its flag was raised.
        elif series[at] != ephemeris and (is_healthy(ephemeris) or not ephemeris.sent_ns):
            series[at] = ephemeris
        elif not is_news:
            return
        self._selected_period = None
        self.revision += 1

    def _trim(self, series: list[Ephemeris], health: HealthHistory) -> None:
        spent = bisect_left(series, self._asked_ns - max(VALIDITY_NS), key=_toe_ns)
        del series[: max(spent - SPENT_KEPT, 0)]
        if len(series) > MOST_KEPT:
            del series[-1 if self._asked_ns else 0]
        health.forget(series[0].toe_ns - max(VALIDITY_NS))

    def _nearest(self, satellite: int, fnav: bool, time_ns: int, toes_ns: set[int] | None) -> Ephemeris | None:
        """Among the healthy ones with one of `toes_ns`, if those are given."""
        series = self._series.get((satellite, fnav), [])
        if toes_ns is not None:
            places = [bisect_left(series, toe_ns, key=_toe_ns) for toe_ns in sorted(toes_ns)]
            series = [one for at in places for one in series[at : at + 1] if one.toe_ns in toes_ns and is_healthy(one)]
        at = bisect_left(series, time_ns, key=_toe_ns)
        nearest = min(series[max(at - 1, 0) : at + 1], key=lambda one: abs(one.toe_ns - time_ns), default=None)
        return nearest if nearest and abs(nearest.toe_ns - time_ns) <= _validity_ns(satellite) else None

    def _choose(self, satellite: int, time_ns: int) -> Ephemeris | None:
        messages = [fnav for fnav in (False, True) if (satellite, fnav) in self._series]
        candidates, verdicts = [], []
        is_in_doubt = any(self._health[satellite, fnav].was_ever_flagged for fnav in messages)
        for fnav in messages:
            nearest = self._nearest(satellite, fnav, time_ns, None)
            if is_in_doubt and nearest:
                # Up to the period's end, since a live stream's newest broadcast is of this very period.
                until_ns = time_ns + SELECTION_PERIOD_NS // 2
                newest, toes_ns = self._health[satellite, fnav].deciding(until_ns, _validity_ns(satellite))
                if newest:  # A flag of unknown age may be the newest.
                    verdicts.append((newest.sent_ns, newest.healthy and (nearest.sent_ns > 0 or is_healthy(nearest))))
                nearest = self._nearest(satellite, fnav, time_ns, toes_ns)
            if nearest:
                candidates.append((abs(nearest.toe_ns - time_ns) + fnav * (FNAV_HANDICAP_NS + 1), fnav, nearest))
        # I/NAV and F/NAV speak for different signals, so each counts until it has fallen far behind the other.
        if any(not healthy and sent_ns >= max(verdicts)[0] - FNAV_HANDICAP_NS for sent_ns, healthy in verdicts):
            return None
        return min(candidates)[2] if candidates else None


def _validity_ns(satellite: int) -> int:
    return VALIDITY_NS[satellite // SATELLITES_PER_SYSTEM]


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
