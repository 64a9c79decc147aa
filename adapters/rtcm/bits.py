"""Big-endian bit fields and the CRC of RTCM 3, compiled."""

import numpy as np
from numpy.typing import NDArray

from cognss.pipeline.compiled import compiled, inner

Bytes = NDArray[np.uint8]

_CRC24Q_POLYNOMIAL = 0x1864CFB


def _crc_of_byte(byte: int) -> int:
    crc = byte << 16
    for _ in range(8):
        crc = (crc << 1) ^ (_CRC24Q_POLYNOMIAL if crc & 0x800000 else 0)
    return crc


_CRC_TABLE = np.array([_crc_of_byte(byte) for byte in range(256)], np.int64)


def as_array(data: bytes) -> Bytes:
    return np.frombuffer(data, np.uint8)


@compiled
def crc24q(data: Bytes, start: int, stop: int) -> int:
    """Zero over a whole frame, its own CRC included."""
    crc = 0
    for at in range(start, stop):
        crc = ((crc & 0xFFFF) << 8) ^ _CRC_TABLE[(crc >> 16) ^ data[at]]
    return crc


@inner
def unsigned(data: Bytes, bit: int, width: int) -> int:
    """A field of up to 56 bits. The caller has checked that it lies within the data."""
    stop = bit + width
    value = 0
    for at in range(bit >> 3, (stop + 7) >> 3):
        value = (value << 8) | np.int64(data[at])  # type: ignore[assignment]
    return (value >> (-stop & 7)) & ((1 << width) - 1)


@inner
def measured(data: Bytes, bit: int, width: int) -> float:
    """A two's complement field, or NaN for its lowest value, which marks it invalid."""
    value = unsigned(data, bit, width)
    sign = 1 << (width - 1)
    return np.nan if value == sign else float((value ^ sign) - sign)


@inner
def put(data: Bytes, bit: int, width: int, value: int) -> int:
    """Write a field of up to 56 bits, in two's complement, over zeros. Gives the bit after it."""
    stop = bit + width
    value = (value & ((1 << width) - 1)) << (-stop & 7)
    for at in range((stop - 1) >> 3, (bit >> 3) - 1, -1):
        data[at] |= value & 0xFF
        value >>= 8
    return stop
