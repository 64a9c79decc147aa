"""Cuts a stream into packets of whole frames, an epoch of one format to a packet, without decoding it."""

from collections.abc import Iterable
from typing import NamedTuple

from cognss.adapters.raw.framing import RawFramer
from cognss.adapters.rtcm.assembly import DAY_MS, WEEK_MS, is_glonass, read_header
from cognss.adapters.rtcm.framing import message_number
from cognss.adapters.rtcm.site import host_time_ns
from cognss.adapters.rtcm.tables import OBSERVATIONS
from cognss.adapters.ubx import rawx
from cognss.adapters.ubx.messages import RAWX, USED, is_ubx, key_of
from cognss.pipeline.calendar_time import leap_seconds
from cognss.pipeline.gpstime import MILLISECOND_NS, nearest_time_ns

FULL_BYTES = 32_768
FULL_UBX_BYTES = 4_096
"""Subframes wait for the next RAWX, since a message costs a service more than its bytes. This is some 4 s of them."""


class Packet(NamedTuple):
    time_ns: int | None
    """That of the last epoch so far. RTCM's week is only a guess, but follows on from packet to packet."""
    payload: bytes
    is_ubx: bool = False


class Packetizer:
    """Drops all but RTCM frames and the UBX frames that we use, and changes none of those."""

    def __init__(self, near_ns: int | None = None) -> None:
        self.framer = RawFramer()
        self.unused_ubx_frames = 0
        self._ubx_payload = bytearray()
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
        return self.take(self.framer.feed(data))

    def take(self, frames: Iterable[bytes]) -> list[Packet]:
        packets: list[Packet] = []
        for frame in frames:
            if is_ubx(frame):
                packets += self._take_ubx(frame)
                continue
            number, more = message_number(frame), 1
            if number in OBSERVATIONS:
                _, day_ms, week_ms, more = read_header(number, frame, self._leap_ms)
                if self._day_ms_by_number.get(number, day_ms) != day_ms:
                    packets += self.flush_rtcm()  # The last epoch's last message was lost.
                self._day_ms_by_number[number] = day_ms
                if day_ms >= 0:
                    self._note_time(number, day_ms, week_ms)
            self._payload += frame
            if not more or len(self._payload) >= FULL_BYTES:
                packets += self.flush_rtcm()
        return packets

    def flush(self) -> list[Packet]:
        """At the end of the stream."""
        return self.take(self.framer.end()) + self.flush_rtcm() + self._flush_ubx()

    def flush_rtcm(self) -> list[Packet]:
        packets = [Packet(self._time_ns, bytes(self._payload))] if self._payload else []
        self._payload.clear()
        self._day_ms_by_number.clear()
        self._timed = False
        return packets

    def _take_ubx(self, frame: bytes) -> list[Packet]:
        if (key := key_of(frame)) not in USED:
            self.unused_ubx_frames += 1
            return []
        self._ubx_payload += frame
        if key == RAWX and rawx.is_whole(frame) and (time_ns := rawx.time_of(frame)):
            self._time_ns, self._near_ms = time_ns, time_ns // MILLISECOND_NS
            self._has_gps_time = True
        return self._flush_ubx() if key == RAWX or len(self._ubx_payload) >= FULL_UBX_BYTES else []

    def _flush_ubx(self) -> list[Packet]:
        payload, self._ubx_payload = bytes(self._ubx_payload), bytearray()
        return [Packet(self._time_ns, payload, is_ubx=True)] if payload else []

    def _note_time(self, number: int, day_ms: int, week_ms: int | None) -> None:
        """GLONASS time depends on the leap seconds of an unknown year, so it counts only where there is no other."""
        if self._timed or (is_glonass(number) and self._has_gps_time):
            return
        self._timed = self._has_gps_time = not is_glonass(number)
        phase_ms, period_ms = (day_ms, DAY_MS) if week_ms is None else (week_ms, WEEK_MS)
        self._near_ms = nearest_time_ns(phase_ms, period_ms, self._near_ms)
        self._time_ns = self._near_ms * MILLISECOND_NS
