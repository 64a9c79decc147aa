"""Epochs and ephemerides to RTCM 3: MSM, 1006, 1008, 1013 and 1033, and each system's ephemeris message."""

from dataclasses import replace
from math import pi

import numpy as np

from cognss.adapters.rtcm.assembly import BEIDOU_LAG_MS, DAY_MS, MOSCOW_AHEAD_MS, WEEK_MS
from cognss.adapters.rtcm.ephemerides import (
    ELEMENT_UNITS,
    GLONASS_AXES,
    GLONASS_INTERVAL_NS,
    KEPLER_LAYOUTS,
    MOSCOW_AHEAD_NS,
    ORIGIN_MJD,
    SISA_M,
    URA_M,
)
from cognss.adapters.rtcm.fields import write_fields
from cognss.adapters.rtcm.framing import framed
from cognss.adapters.rtcm.pack import NO_CHANNEL, NO_NUMBER, NO_RANGE, MsmPacker
from cognss.adapters.rtcm.site import RtcmSite
from cognss.adapters.timescales import calendar_ns
from cognss.pipeline import kinds
from cognss.pipeline.antenna import shifted
from cognss.pipeline.arrays import Ints
from cognss.pipeline.calendar_time import gps_to_utc_ns, leap_seconds, to_datetime
from cognss.pipeline.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from cognss.pipeline.epoch import Epoch, Station
from cognss.pipeline.gpstime import DAY_NS, MILLISECOND_NS, SECOND_NS, WEEK_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import BEIDOU, GALILEO, GLONASS, GPS, LIGHT_M_S, QZSS, SATELLITES_PER_SYSTEM, SYSTEMS

STATION_PERIOD_NS = 10 * SECOND_NS
HIGHEST_ANTENNA_M = 6.5535
"""The most that DF028 holds."""

_KEPLER_NUMBERS = {GPS: 1019, QZSS: 1044, BEIDOU: 1042, GALILEO: 1046}
_TOE_STEPS_S = {GPS: 16, QZSS: 16, BEIDOU: 8, GALILEO: 60}
_ANGLES = ("i0_rad", "omega0_rad", "omega_rad", "m0_rad")
_LEFT_OUT = {
    NO_NUMBER: (kinds.UNSENT_UNNUMBERED_SIGNALS, "RTCM has no number for some of its signals"),
    NO_RANGE: (kinds.UNSENT_SIGNALS_WITHOUT_CODE, "MSM cannot carry satellites that have no code"),
    NO_CHANNEL: (kinds.UNSENT_PHASES_WITHOUT_CHANNEL, "GLONASS phases need GLONASS ephemerides in --nav"),
}


class RtcmEncoder:
    """One receiver's epochs, in time order. GLONASS channels come from what the site has learnt.

    Phases may lose whole cycles, the same ones until the next slip. A time tag is rounded to the millisecond, and
    the ranges move with it, as they would if the receiver's clock had been that much further off.
    """

    def __init__(self, notices: Notices | None = None, site: RtcmSite | None = None) -> None:
        self._notices = notices or Notices()
        self._packer = MsmPacker((site or RtcmSite()).glonass_channels)
        self._station: Station | None = None
        self._station_frames = b""
        self._station_due_ns = 0
        self._renamings = 0

    def encode(self, epoch: Epoch) -> bytes:
        """Whole frames: the station's when they are due, then the observations."""
        station, before = epoch.station, self._station
        if before and (station.marker_name, station.marker_number) != (before.marker_name, before.marker_number):
            self._renamings += 1  # These messages hold no name, so another marker goes out as another number.
        station_id = (station.station_id + self._renamings) % 4096
        frames = encode_observations(self._packer, epoch, station_id, self._notices)
        if station != before:
            self._station, self._station_frames = station, encode_station(replace(station, station_id=station_id))
            self._check_offset(epoch)
        elif epoch.time_ns < self._station_due_ns:
            return frames
        self._station_due_ns = epoch.time_ns + STATION_PERIOD_NS
        return self._station_frames + encode_date(station_id, epoch.time_ns) + frames

    def _check_offset(self, epoch: Epoch) -> None:
        if epoch.station.antenna_enu_m != (0, 0, _sent_height_m(epoch.station)):
            offset = ", ".join(f"{part_m:g}" for part_m in epoch.station.antenna_enu_m)
            self._notices.warn(
                kinds.RTCM_POSITIONS_IGNORED,
                f"{epoch.receiver}: RTCM 1006 holds only a height of 0 to {HIGHEST_ANTENNA_M} m, not its antenna's "
                f"whole offset. For a user, or a base with a typed position, give serve antenna_enu_m = [{offset}].",
            )


def encode_observations(packer: MsmPacker, epoch: Epoch, station_id: int, notices: Notices) -> bytes:
    time_ms = (epoch.time_ns + MILLISECOND_NS // 2) // MILLISECOND_NS
    shift_m = (time_ms * MILLISECOND_NS - epoch.time_ns) / SECOND_NS * LIGHT_M_S
    frames, left_out = packer.pack(epoch.observations, time_ms, shift_m, station_id, _time_tags(time_ms))
    for reason, (kind, why) in _LEFT_OUT.items():
        if left_out[reason]:
            notices.warn(kind, f"{epoch.receiver}: {why}; they are not sent", left_out[reason])
    return frames


def _sent_height_m(station: Station) -> float:
    up_m = station.antenna_enu_m[2]
    return up_m if 0 < up_m <= HIGHEST_ANTENNA_M else 0.0


def _time_tags(time_ms: int) -> Ints:
    tags = np.full(len(SYSTEMS), time_ms % WEEK_MS, np.int64)
    tags[BEIDOU] = (time_ms - BEIDOU_LAG_MS) % WEEK_MS
    moscow_ms = (time_ms - 1000 * leap_seconds(time_ms * MILLISECOND_NS) + MOSCOW_AHEAD_MS) % WEEK_MS
    tags[GLONASS] = moscow_ms // DAY_MS << 27 | moscow_ms % DAY_MS
    return tags


def encode_date(station_id: int, time_ns: int) -> bytes:
    day, day_ns = divmod(gps_to_utc_ns(time_ns), DAY_NS)
    date = {"DF051": (ORIGIN_MJD + day) % 65_536, "DF052": day_ns // SECOND_NS, "DF054": leap_seconds(time_ns)}
    return write_fields(1013, {"DF003": station_id, **date})


def encode_station(station: Station, virtual: bool = False) -> bytes:
    """1006 with the antenna reference point, or zeros if only its height is known; 1033 if equipment is named.

    A virtual station says that it is not physical, and adds 1008 for the rovers that predate 1033.
    """
    station_id, frames = station.station_id % 4096, b""
    up_m = _sent_height_m(station)
    if station.marker_ecef_m or up_m:
        antenna_m = np.array(
            shifted(station.marker_ecef_m, station.antenna_enu_m) if station.marker_ecef_m else [0] * 3
        )
        values = {"DF003": station_id, "DF022": 1, "DF023": 1, "DF024": 1, "DF141": virtual, "DF028": up_m}
        if np.all(np.abs(antenna_m) < 1.3e7):
            frames += write_fields(
                1006, values | dict(zip(("DF025", "DF026", "DF027"), antenna_m.tolist(), strict=True))
            )
    if station.antenna_type or station.receiver_type:
        # Between and after the two names stand a setup number, and serial numbers and firmware that we do not know.
        antenna, receiver = (
            name.encode("latin-1", "replace")[:31] for name in (station.antenna_type, station.receiver_type)
        )
        if virtual:
            frames += framed((1008 << 12 | station_id).to_bytes(3) + bytes([len(antenna), *antenna, 0, 0]))
        header = (1033 << 12 | station_id).to_bytes(3)
        frames += framed(header + bytes([len(antenna), *antenna, 0, 0, len(receiver), *receiver, 0, 0]))
    return frames


def encode_ephemeris(ephemeris: Ephemeris, now_ns: int) -> bytes:
    """As it would be sent at `now_ns`. ValueError if it is none that a satellite could have broadcast."""
    return _encode_glonass(ephemeris) if isinstance(ephemeris, GlonassEphemeris) else _encode_kepler(ephemeris, now_ns)


def _encode_kepler(ephemeris: KeplerEphemeris, now_ns: int) -> bytes:
    system, satellite_number = divmod(ephemeris.satellite, SATELLITES_PER_SYSTEM)
    number = 1045 if ephemeris.fnav else _KEPLER_NUMBERS[system]
    layout = KEPLER_LAYOUTS[number]
    toe_ns, toc_ns = ephemeris.toe_ns - layout.origin_ns, ephemeris.toc_ns - layout.origin_ns
    if toe_ns % (_TOE_STEPS_S[system] * SECOND_NS) or toc_ns % (_TOE_STEPS_S[system] * SECOND_NS):
        raise ValueError(f"its reference times are not multiples of {_TOE_STEPS_S[system]} s")
    values = {name: getattr(ephemeris, name) for name in ELEMENT_UNITS}
    values |= {name: (values[name] + pi) % (2 * pi) - pi for name in _ANGLES}
    values = {name: value / ELEMENT_UNITS[name] for name, value in values.items()}
    values |= {
        "number": satellite_number,
        "week": min(toe_ns, now_ns) // WEEK_NS % 1024 if system in (GPS, QZSS) else toe_ns // WEEK_NS,
        "toe": toe_ns % WEEK_NS // SECOND_NS,
        "toc": toc_ns % WEEK_NS // SECOND_NS,
        "accuracy": _accuracy_index(system, ephemeris.accuracy_m),
        # Last, since Galileo has one field for both.
        "issue_of_clock": ephemeris.issue_of_clock % (32 if system == BEIDOU else 1024),
        "issue": ephemeris.issue % (32 if system == BEIDOU else 1024),
    }
    fields = {layout.names[name]: value for name, value in values.items()}
    for name, delay_s in zip(layout.group_delays, ephemeris.group_delays_s, strict=False):
        fields[name] = delay_s / layout.group_delay_unit_s
    return write_fields(number, fields | _health_fields(layout.health_shifts, ephemeris.health))


def _accuracy_index(system: int, accuracy_m: float) -> int:
    if system == GALILEO and not 0 <= accuracy_m <= SISA_M[-1] + 0.01:
        return 255
    table_m = SISA_M if system == GALILEO else URA_M
    return min(range(len(table_m)), key=lambda index: abs(table_m[index] - accuracy_m))


def _health_fields(shifts: dict[str, int], health: int) -> dict[str, int]:
    """A fault that the message has no field for is put in its first, so that no sick satellite goes out as well."""
    from pyrtcm import RTCM_DATA_FIELDS

    fields = {name: health >> shift & (1 << RTCM_DATA_FIELDS[name][1]) - 1 for name, shift in shifts.items()}
    return fields | {next(iter(fields)): 1} if health and not any(fields.values()) else fields


def _encode_glonass(ephemeris: GlonassEphemeris) -> bytes:
    moscow_ns = gps_to_utc_ns(ephemeris.toe_ns) + MOSCOW_AHEAD_NS
    interval, remainder_ns = divmod(moscow_ns % DAY_NS, GLONASS_INTERVAL_NS)
    if remainder_ns:
        raise ValueError("its reference time is not on a quarter of an hour")
    cycle = (to_datetime(moscow_ns).year - 1992) // 4
    fields: dict[str, float] = {
        "DF038": ephemeris.satellite % SATELLITES_PER_SYSTEM,
        "DF040": ephemeris.channel + 7,
        "DF107": interval // 4 << 7 | interval % 4 * 15 << 1,
        "DF108": ephemeris.health != 0,
        "DF110": interval,
        "DF121": ephemeris.clock_drift_s_s * 2.0**40,
        "DF124": -ephemeris.clock_bias_s * 2.0**30,
        "DF129": (moscow_ns - calendar_ns(1992 + 4 * cycle, 1, 1)) // DAY_NS + 1,
        "DF130": 1,
    }
    for axis, names in enumerate(GLONASS_AXES):
        state = ephemeris.position_m[axis], ephemeris.velocity_m_s[axis], ephemeris.acceleration_m_s2[axis]
        fields |= {name: value / 1e3 for name, value in zip(names, state, strict=True)}
    return write_fields(1020, fields)
