"""What of a broker's message may go to a port. Anything else could be a command to the device there."""

import re
from functools import reduce
from operator import xor
from typing import NamedTuple

from cognss.adapters.rtcm.assembly import is_glonass, read_header
from cognss.adapters.rtcm.framing import Framer, message_number
from cognss.adapters.rtcm.tables import OBSERVATIONS, STATION_MESSAGES
from cognss.adapters.streams.outlet import Parcel

STANDARD_MESSAGES = frozenset(range(1001, 1305)) - {1029}
"""Those of RTCM 10403.3, less the one for free text. The makers' own, from 4001, can set a receiver up."""
RESTART_S = 2.0
"""Positions that go on being older than the newest are a recording played again; the service waits as long."""

_SENTENCE = re.compile(
    rb"\$([A-OQ-Z][A-Z](?:GGA|RMC|GST|GSA|VTG|ZDA|GLL|GNS|GSV|GBS|GRS|HDT|THS),[A-Za-z0-9,.+\- ]{0,200})"
    rb"\*([0-9A-Fa-f]{2})\r?"
)
"""Only those that report. Makers' commands begin with $P, and queries end in Q."""
_CLOCK = re.compile(rb"\$..(?:GGA|RMC|GST|ZDA|GNS),(\d\d)(\d\d)(\d\d(?:\.\d+)?),")
_DAY_S = 86_400


class Screened(NamedTuple):
    parcel: Parcel
    foreign_bytes: int
    """Those that are no such frame or sentence."""
    overtaken_bytes: int = 0
    day_ms: int | None = None
    """Of its newest epoch: GPS time for RTCM, and UTC for NMEA."""


def station_of(frame: bytes) -> int | None:
    """The station number, if this kind of message has one."""
    number = message_number(frame)
    return (frame[4] & 0xF) << 8 | frame[5] if number in OBSERVATIONS or number in STATION_MESSAGES else None


class RtcmScreen:
    """Takes a stream that is cut anywhere."""

    def __init__(self) -> None:
        self._framer = Framer()
        self._station: int | None = None
        self._station_frames: dict[int, bytes] = {}

    def screen(self, payload: bytes, now_s: float) -> Screened:
        held_bytes = len(self._framer.unfinished) + len(payload)
        frames = [frame for frame in self._framer.feed(payload) if message_number(frame) in STANDARD_MESSAGES]
        for frame in frames:
            if (station := station_of(frame)) not in (None, self._station):
                self._station, self._station_frames = station, {}
            if message_number(frame) in STATION_MESSAGES:
                self._station_frames[message_number(frame)] = frame
        # A rover that missed the position of a station that has moved would be off by the whole move.
        parcel = Parcel(frames, [frame for frame in self._station_frames.values() if frame not in frames])
        foreign_bytes = held_bytes - len(self._framer.unfinished) - parcel.size_bytes
        return Screened(parcel, foreign_bytes, day_ms=_newest_day_ms(frames))


def _newest_day_ms(frames: list[bytes]) -> int | None:
    for frame in reversed(frames):
        if (number := message_number(frame)) in OBSERVATIONS and not is_glonass(number):
            day_ms = read_header(number, frame, leap_ms=0)[1]
            return day_ms if day_ms >= 0 else None
    return None


class NmeaScreen:
    """Takes an epoch's sentences at a time. Their reader takes the last for the present, so none goes back in time."""

    def __init__(self) -> None:
        self._newest_day_s: float | None = None
        self._behind_since_s: float | None = None

    def screen(self, payload: bytes, now_s: float) -> Screened:
        lines = [line for line in payload.splitlines(keepends=True) if _is_sentence(line.removesuffix(b"\n"))]
        foreign_bytes = len(payload) - sum(map(len, lines))
        parcel = Parcel([line.rstrip(b"\r\n") + b"\r\n" for line in lines])
        clock = next(filter(None, map(_CLOCK.match, lines)), None)
        if clock is None:
            return Screened(parcel, foreign_bytes)
        day_s = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3])
        if self._is_overtaken(day_s, now_s):
            return Screened(Parcel(()), foreign_bytes, parcel.size_bytes)
        return Screened(parcel, foreign_bytes, day_ms=round(1000 * day_s))

    def _is_overtaken(self, day_s: float, now_s: float) -> bool:
        if self._newest_day_s is not None and (day_s - self._newest_day_s) % _DAY_S > _DAY_S / 2:
            if self._behind_since_s is None:
                self._behind_since_s = now_s
            if now_s - self._behind_since_s < RESTART_S:
                return True
        self._newest_day_s, self._behind_since_s = day_s, None
        return False


def _is_sentence(line: bytes) -> bool:
    found = _SENTENCE.fullmatch(line)
    return found is not None and reduce(xor, found[1]) == int(found[2], 16)
