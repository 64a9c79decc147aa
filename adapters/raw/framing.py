"""RTCM 3 and UBX frames in one stream, in their order. What lies inside a UBX frame is no frame of the stream."""

import numpy as np

from cognss.adapters.rtcm import framing as rtcm
from cognss.adapters.rtcm.bits import Bytes, as_array, crc24q
from cognss.adapters.rtcm.framing import CRC_BYTES, HEADER_BYTES, PREAMBLE
from cognss.adapters.ubx import messages as ubx
from cognss.pipeline.arrays import Ints
from cognss.pipeline.compiled import compiled, inner

_SYNC_1, _SYNC_2 = ubx.SYNC
_UBX_HEADER_BYTES, _UBX_CHECKSUM_BYTES, _UBX_MAX_PAYLOAD_BYTES = (
    ubx.HEADER_BYTES,
    ubx.CHECKSUM_BYTES,
    ubx.MAX_PAYLOAD_BYTES,
)


@inner
def _claimed_stop(data: Bytes, at: int) -> int:
    """Where a frame that begins here would end: past the data if its length has not come, and 0 if none can begin."""
    size = len(data)
    if data[at] == PREAMBLE and (at + 1 == size or data[at + 1] < 4):
        if at + HEADER_BYTES > size:
            return size + 1
        return int(at + HEADER_BYTES + 256 * np.int64(data[at + 1]) + np.int64(data[at + 2]) + CRC_BYTES)
    if data[at] == _SYNC_1 and (at + 1 == size or data[at + 1] == _SYNC_2):
        if at + _UBX_HEADER_BYTES > size:
            return size + 1
        length = int(np.int64(data[at + 4]) + 256 * np.int64(data[at + 5]))
        return at + _UBX_HEADER_BYTES + length + _UBX_CHECKSUM_BYTES if length <= _UBX_MAX_PAYLOAD_BYTES else 0
    return 0


@inner
def _has_good_checksum(data: Bytes, start: int, stop: int) -> bool:
    first = second = np.int64(0)
    for at in range(start + 2, stop - _UBX_CHECKSUM_BYTES):
        first += data[at]
        second += first
    return bool(first & 0xFF == data[stop - 2] and second & 0xFF == data[stop - 1])


@compiled
def _find_frames(data: Bytes, is_last: bool) -> Ints:
    """Rows of start and stop; one of failed RTCM and UBX checks; and one of where an unfinished frame may begin.

    As in `rtcm.framing`, a good frame shows that an unfinished one before it was cut. But a UBX frame may carry whole
    RTCM frames, so only another UBX frame shows that it was cut, and the search then starts over inside it.
    """
    size = len(data)
    found = np.empty((size // (HEADER_BYTES + CRC_BYTES) + 2, 2), np.int64)
    count = at = expected = rtcm_failures = ubx_failures = 0
    unfinished = unfinished_ubx = size
    cut_before = size if is_last else 0
    while at < size:
        stop = _claimed_stop(data, at) if data[at] == PREAMBLE or data[at] == _SYNC_1 else 0
        is_ubx = data[at] == _SYNC_1
        if stop > size and at >= cut_before:
            unfinished = min(unfinished, at)
            unfinished_ubx = min(unfinished_ubx, at if is_ubx else size)
        elif stop and (is_ubx or unfinished_ubx == size):
            if stop > size or not (_has_good_checksum(data, at, stop) if is_ubx else crc24q(data, at, stop) == 0):
                is_due = at == expected and not (is_last and stop > size)
                ubx_failures += is_due and is_ubx
                rtcm_failures += is_due and not is_ubx
            elif unfinished < size:
                cut_before, at = at, unfinished
                unfinished = unfinished_ubx = size
                continue
            else:
                found[count, 0], found[count, 1] = at, stop
                count += 1
                at = expected = stop
                continue
        at += 1
    found[count, 0], found[count, 1] = rtcm_failures, ubx_failures
    found[count + 1, 0], found[count + 1, 1] = unfinished, 0
    return found[: count + 2]


class RawFramer(rtcm.Framer):
    """Holds at most one frame, of up to 8 kB."""

    def __init__(self) -> None:
        super().__init__()
        self.damaged_ubx_frames = 0
        self._is_ending = False

    def end(self) -> list[bytes]:
        """At the end of the stream: the frames that stood behind the start of a UBX frame which never ended."""
        rest, skipped_bytes, self._is_ending = self.unfinished, self.skipped_bytes, True
        frames = self.feed(b"")
        if not frames:
            self.unfinished, self.skipped_bytes = rest, skipped_bytes
        self._is_ending = False
        return frames

    def _spans(self, data: bytes) -> tuple[list[list[int]], int, int]:
        spans: list[list[int]] = _find_frames(as_array(data), self._is_ending).tolist()
        kept_from, _ = spans.pop()
        rtcm_failures, ubx_failures = spans.pop()
        self.damaged_ubx_frames += ubx_failures
        return spans, kept_from, rtcm_failures


def has_frames(head: bytes) -> bool:
    """Whether there is a frame with a good check in the first bytes, which should be some tens of kilobytes."""
    framer = RawFramer()
    return bool(framer.feed(head) or framer.end())
