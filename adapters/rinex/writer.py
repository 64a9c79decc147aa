"""RINEX 3.04 text for observations and navigation records."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import isnan

from cognss.pipeline.calendar_time import gps_to_utc_ns, leap_seconds, to_datetime
from cognss.pipeline.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, NavigationRecord
from cognss.pipeline.epoch import HALF_CYCLE, SLIP, Epoch, Station
from cognss.pipeline.gpstime import BEIDOU_LAG_NS, SECOND_NS, WEEK_NS
from cognss.pipeline.signals import (
    BEIDOU,
    GALILEO,
    QZSS,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SYSTEMS,
    satellite_name,
    signal_id,
)

BEIDOU_FIRST_WEEK = 1356
INAV_SOURCES, FNAV_SOURCES = 0b10_0000_0101, 0b01_0000_0010

_NAMES = [satellite_name(satellite) for satellite in range(SATELLITE_COUNT)]
_LOSS_OF_LOCK = {0: " ", SLIP: "1", HALF_CYCLE: "2", SLIP | HALF_CYCLE: "3"}
_NO_SIGNAL = " " * 64


class ObservationFormat:
    """Code, phase, Doppler and strength of the signals named for each system, as in {"G": ["1C", "2W"]}."""

    def __init__(self, signals: Mapping[str, Sequence[str]], glonass_channels: Mapping[int, int] | None = None) -> None:
        self._signals = signals
        self._channels = glonass_channels or {}
        self._columns = [{signal_id(name): at for at, name in enumerate(signals.get(key, ()))} for key in SYSTEMS]

    def header(
        self,
        station: Station,
        first_ns: int,
        interval_ns: int,
        comments: Sequence[str] = (),
        marker_type: str = "NON_GEODETIC",
    ) -> str:
        east_m, north_m, up_m = station.antenna_enu_m
        first = to_datetime(first_ns)
        first_date = "".join(f"{part:6}" for part in first.timetuple()[:5])
        records = [
            *_opening("OBSERVATION DATA", first_ns, comments),
            (station.marker_name, "MARKER NAME"),
            (marker_type, "MARKER TYPE"),
            ("", "OBSERVER / AGENCY"),
            *_equipment(station),
            ("".join(f"{part:14.4f}" for part in station.marker_ecef_m or (0, 0, 0)), "APPROX POSITION XYZ"),
            (f"{up_m:14.4f}{east_m:14.4f}{north_m:14.4f}", "ANTENNA: DELTA H/E/N"),
            *self._signal_records(),
            ("DBHZ", "SIGNAL STRENGTH UNIT"),
            (f"{interval_ns / SECOND_NS:10.3f}", "INTERVAL"),
            (f"{first_date}{_seconds(first_ns):13.7f}     GPS", "TIME OF FIRST OBS"),
        ]
        return _header(records)

    def epoch(self, epoch: Epoch) -> str:
        """KeyError for a signal that this format was not given."""
        fields: dict[int, list[str]] = {}
        for satellite, signal, flags, code_m, phase_cycles, doppler_hz, strength_dbhz in epoch.observations.tolist():
            columns = self._columns[satellite // SATELLITES_PER_SYSTEM]
            lock = " " if isnan(phase_cycles) else _LOSS_OF_LOCK[flags]
            text = f"{code_m:14.3f}  {phase_cycles:14.3f}{lock} {doppler_hz:14.3f}  {strength_dbhz:14.3f}  "
            fields.setdefault(satellite, [_NO_SIGNAL] * len(columns))[columns[signal]] = text.replace("nan", "   ")
        minute = to_datetime(epoch.time_ns - epoch.time_ns % SECOND_NS)
        lines = [f"> {minute:%Y %m %d %H %M}{_seconds(epoch.time_ns):11.7f}  0{len(fields):3}"]
        lines += [(_NAMES[satellite] + "".join(fields[satellite])).rstrip() for satellite in sorted(fields)]
        return "\n".join(lines) + "\n"

    def _signal_records(self) -> Iterator[tuple[str, str]]:
        for system, names in self._signals.items():
            types = [f" {kind}{name}" for name in names for kind in "CLDS"]
            yield from _continued(f"{system}  {len(types):3}", types, 13, "SYS / # / OBS TYPES")
        for system, names in self._signals.items():
            yield from ((f"{system} L{name} {0:8.5f}", "SYS / PHASE SHIFT") for name in names)
        if "R" in self._signals:
            slots = [f"{_NAMES[satellite]} {channel:2} " for satellite, channel in sorted(self._channels.items())]
            yield from _continued(f"{len(slots):3} ", slots, 8, "GLONASS SLOT / FRQ #")
            yield "".join(f" {name} {0:8.3f}" for name in ("C1C", "C1P", "C2C", "C2P")), "GLONASS COD/PHS/BIS"


def equipment_event(epoch: Epoch) -> str:
    """The records that announce, ahead of this epoch, another receiver and antenna."""
    return f">{4:31}{2:3}\n" + "".join(f"{content:60}{label}\n" for content, label in _equipment(epoch.station))


def _equipment(station: Station) -> Iterator[tuple[str, str]]:
    yield f"{'':20}{station.receiver_type:20.20}", "REC # / TYPE / VERS"
    yield f"{'':20}{station.antenna_type:20.20}", "ANT # / TYPE"


def navigation_text(records: Iterable[NavigationRecord], created_ns: int, comments: Sequence[str] = ()) -> str:
    """A whole mixed navigation file."""
    ionosphere: list[tuple[str, str]] = []
    body = []
    for record in records:
        if isinstance(record, Klobuchar):
            ionosphere = [
                (name + "".join(f"{value:12.4E}" for value in values), "IONOSPHERIC CORR")
                for name, values in (("GPSA ", record.alpha), ("GPSB ", record.beta))
            ]
        else:
            body.append(_glonass_text(record) if isinstance(record, GlonassEphemeris) else _kepler_text(record))
    leap = f"{leap_seconds(created_ns):6}", "LEAP SECONDS"
    return _header([*_opening("N: GNSS NAV DATA", created_ns, comments), *ionosphere, leap]) + "".join(body)


def _kepler_text(e: KeplerEphemeris) -> str:
    system = e.satellite // SATELLITES_PER_SYSTEM
    lag_ns = BEIDOU_LAG_NS if system == BEIDOU else 0
    week, of_week_ns = divmod(e.toe_ns - lag_ns, WEEK_NS)
    toe_s = of_week_ns / SECOND_NS
    sent_s = toe_s + ((e.sent_ns or e.toe_ns) - e.toe_ns) / SECOND_NS
    first_delay_s, second_delay_s = e.group_delays_s
    if system == GALILEO:
        source, last = FNAV_SOURCES if e.fnav else INAV_SOURCES, [second_delay_s, sent_s]
    elif system == BEIDOU:
        source, last, week = 0, [second_delay_s, sent_s, e.issue_of_clock], week - BEIDOU_FIRST_WEEK
    else:
        source, last = (2, [e.issue_of_clock, sent_s, 0]) if system == QZSS else (1, [e.issue_of_clock, sent_s, 4])
    values = [
        e.af0_s, e.af1_s_s, e.af2_s_s2,
        e.issue, e.crs_m, e.delta_n_rad_s, e.m0_rad,
        e.cuc_rad, e.eccentricity, e.cus_rad, e.sqrt_a_sqrt_m,
        toe_s, e.cic_rad, e.omega0_rad, e.cis_rad,
        e.i0_rad, e.crc_m, e.omega_rad, e.omega_dot_rad_s,
        e.i_dot_rad_s, source, week, 0,
        e.accuracy_m, e.health, first_delay_s, *last,
    ]  # fmt: skip
    return _record_text(e.satellite, e.toc_ns - lag_ns, values)


def _glonass_text(e: GlonassEphemeris) -> str:
    utc_ns = gps_to_utc_ns(e.toe_ns)
    values = [e.clock_bias_s, e.clock_drift_s_s, gps_to_utc_ns(e.sent_ns or e.toe_ns) % WEEK_NS / SECOND_NS]
    for axis, fourth in enumerate((e.health, e.channel, 0)):
        values += [e.position_m[axis] / 1e3, e.velocity_m_s[axis] / 1e3, e.acceleration_m_s2[axis] / 1e3, fourth]
    return _record_text(e.satellite, utc_ns, values)


def _record_text(satellite: int, reading_ns: int, values: Sequence[float]) -> str:
    fields = [f"{to_datetime(reading_ns):%Y %m %d %H %M %S}", *(f"{value:19.12E}" for value in values)]
    return "".join(f"{line}\n" for line, _ in _continued(f"{_NAMES[satellite]} ", fields, 4, ""))


def _continued(lead: str, items: Sequence[str], per_line: int, label: str) -> Iterator[tuple[str, str]]:
    for at in range(0, max(len(items), 1), per_line):
        yield (" " * len(lead) if at else lead) + "".join(items[at : at + per_line]), label


def _opening(kind: str, created_ns: int, comments: Sequence[str]) -> Iterator[tuple[str, str]]:
    yield f"{3.04:9.2f}{'':11}{kind:20}M: MIXED", "RINEX VERSION / TYPE"
    yield f"{'cognss':40}{to_datetime(gps_to_utc_ns(created_ns)):%Y%m%d %H%M%S} UTC", "PGM / RUN BY / DATE"
    yield from ((comment, "COMMENT") for comment in comments)


def _header(records: Iterable[tuple[str, str]]) -> str:
    return "".join(f"{content:60.60}{label}\n" for content, label in (*records, ("", "END OF HEADER")))


def _seconds(time_ns: int) -> float:
    """Of the minute, cut to RINEX's 100 ns so that it never rounds up to 60."""
    return time_ns % (60 * SECOND_NS) // 100 / 1e7
