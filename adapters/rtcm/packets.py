"""Cuts an RTCM stream into packets of whole frames, an epoch to a packet, without decoding it."""

from typing import NamedTuple

from cognss.adapters.rtcm.assembly import DAY_MS, WEEK_MS, is_glonass, read_header
from cognss.adapters.rtcm.framing import Framer, message_number
from cognss.adapters.rtcm.site import host_time_ns
from cognss.adapters.rtcm.tables import OBSERVATIONS
from cognss.pipeline.calendar_time import leap_seconds
from cognss.pipeline.gpstime import MILLISECOND_NS, nearest_time_ns

FULL_BYTES = 32_768


class Packet(NamedTuple):
    time_ns: int | None
    """That of the last epoch so far. Its week is only a guess, but follows on from packet to packet."""
    payload: bytes


class Packetizer:
    """Drops all that is not an RTCM frame, and changes nothing that is."""

    def __init__(self, near_ns: int | None = None) -> None:
        self.framer = Framer()
        self._near_ms = (near_ns or host_time_ns()) // MILLISECOND_NS
        self._leap_ms = 1000 * leap_seconds(self._near_ms * MILLISECOND_NS)
        self._payload = bytearray()
        self._day_ms_by_number: dict[int, int] = {}
        self._time_ns: int | None = None
        self._timed = False
        self._has_gps_time = False

    @property
    def within_epoch(self) -> bool:
        return bool(self._day_ms_by_number)

    def feed(self, data: bytes) -> list[Packet]:
        packets: list[Packet] = []
        for frame in self.framer.feed(data):
            number, more = message_number(frame), 1
            if number in OBSERVATIONS:
                _, day_ms, week_ms, more = read_header(number, frame, self._leap_ms)
                if self._day_ms_by_number.get(number, day_ms) != day_ms:
                    packets += self.flush()  # The last epoch's last message was lost.
                self._day_ms_by_number[number] = day_ms
                if day_ms >= 0:
                    self._note_time(number, day_ms, week_ms)
            self._payload += frame
            if not more or len(self._payload) >= FULL_BYTES:
                packets += self.flush()
        return packets

    def flush(self) -> list[Packet]:
        packets = [Packet(self._time_ns, bytes(self._payload))] if self._payload else []
        self._payload.clear()
        self._day_ms_by_number.clear()
        self._timed = False
        return packets

    def _note_time(self, number: int, day_ms: int, week_ms: int | None) -> None:
        """GLONASS time depends on the leap seconds of an unknown year, so it counts only where there is no other."""
        if self._timed or (is_glonass(number) and self._has_gps_time):
            return
        self._timed = self._has_gps_time = not is_glonass(number)
        phase_ms, period_ms = (day_ms, DAY_MS) if week_ms is None else (week_ms, WEEK_MS)
        self._near_ms = nearest_time_ns(phase_ms, period_ms, self._near_ms)
        self._time_ns = self._near_ms * MILLISECOND_NS
