"""RTCM 3 frames: 0xD3, six zero bits, a 10-bit length, the message, and a CRC-24Q."""

import numpy as np

from cognss.adapters.rtcm.bits import Bytes, as_array, crc24q
from cognss.pipeline.arrays import Ints
from cognss.pipeline.compiled import compiled

PREAMBLE = 0xD3
HEADER_BYTES = 3
CRC_BYTES = 3
MAX_MESSAGE_BYTES = 1023
SAMPLE_BYTES = 4096


@compiled
def _find_frames(data: Bytes) -> Ints:
    """Rows of start and stop; then one of where an unfinished frame may begin, and the number of failed CRCs.

    After a failure the search moves on by one byte, so a damaged length hides nothing. It also looks past an
    unfinished frame: a good frame inside it shows that it was cut, and need not wait for bytes that never come.
    """
    size = len(data)
    found = np.empty((size // (HEADER_BYTES + CRC_BYTES) + 1, 2), np.int64)
    count = failures = at = expected = 0
    unfinished, failures_before = size, 0
    while at < size:
        if data[at] == PREAMBLE and (at + 1 == size or data[at + 1] < 4):
            stop = size + 1
            if at + HEADER_BYTES <= size:
                stop = at + HEADER_BYTES + 256 * np.int64(data[at + 1]) + np.int64(data[at + 2]) + CRC_BYTES  # type: ignore[assignment]
            if stop > size:
                if unfinished == size:
                    unfinished, failures_before = at, failures
            elif crc24q(data, at, stop) == 0:
                if unfinished == expected:
                    failures += 1
                found[count, 0], found[count, 1] = at, stop
                count += 1
                at = expected = stop
                unfinished = size
                continue
            elif at == expected:
                failures += 1
        at += 1
    found[count, 0], found[count, 1] = unfinished, failures if unfinished == size else failures_before
    return found[: count + 1]


class Framer:
    """Finds the frames in bytes that are cut anywhere and mixed with anything. Holds at most one frame."""

    def __init__(self) -> None:
        self.unfinished = b""
        self.frames = 0
        self.damaged_frames = 0
        """Those that began where a frame was due. Other damage cannot be told from foreign data."""
        self.skipped_bytes = 0
        self.skipped_sample = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The whole frames that these bytes complete."""
        data = self.unfinished + data
        spans, kept_from, failures = self._spans(data)
        frames = [data[start:stop] for start, stop in spans]
        self.unfinished = data[kept_from:]
        self.frames += len(frames)
        if skipped := kept_from - sum(map(len, frames)):
            self.damaged_frames += failures
            self.skipped_bytes += skipped
            if not self.frames:
                self.skipped_sample += data[: min(kept_from, SAMPLE_BYTES - len(self.skipped_sample))]
        return frames

    def _spans(self, data: bytes) -> tuple[list[list[int]], int, int]:
        """Each frame's start and stop, where an unfinished one may begin, and the number of failed CRCs."""
        spans: list[list[int]] = _find_frames(as_array(data)).tolist()
        kept_from, failures = spans.pop()
        return spans, kept_from, failures


def message_number(frame: bytes) -> int:
    """Zero for the empty frames that keep a link alive."""
    return frame[3] << 4 | frame[4] >> 4 if len(frame) >= HEADER_BYTES + 2 + CRC_BYTES else 0


def framed(message: bytes) -> bytes:
    if len(message) > MAX_MESSAGE_BYTES:
        raise ValueError(f"an RTCM message holds {MAX_MESSAGE_BYTES} bytes, not {len(message)}")
    body = bytes([PREAMBLE]) + len(message).to_bytes(2) + message
    return body + crc24q(as_array(body), 0, len(body)).to_bytes(CRC_BYTES)
