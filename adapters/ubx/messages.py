"""UBX frames: 0xB5 0x62, a class, an id, a 16-bit length, the payload, and a Fletcher checksum. Little-endian."""

from itertools import accumulate

SYNC = b"\xb5\x62"
HEADER_BYTES = 6
CHECKSUM_BYTES = 2
MAX_PAYLOAD_BYTES = 8192
"""Above that of the longest RXM-RAWX, with 255 signals. A longer message is taken for a damaged length."""

# A message's key is its second sync byte, class and id, so it is never an RTCM message's number.
_FIRST_KEY = 0x620000
RAWX, SFRBX, TIM_TM2 = _FIRST_KEY + 0x0215, _FIRST_KEY + 0x0213, _FIRST_KEY + 0x0D03
ACK, NAK = _FIRST_KEY + 0x0501, _FIRST_KEY + 0x0500
CFG_MSG, CFG_VALSET = _FIRST_KEY + 0x0601, _FIRST_KEY + 0x068A
USED = frozenset({RAWX, SFRBX, TIM_TM2})

_NAMES = {RAWX: "RXM-RAWX", SFRBX: "RXM-SFRBX", TIM_TM2: "TIM-TM2"}
_CLASSES = {
    0x01: "NAV", 0x02: "RXM", 0x04: "INF", 0x05: "ACK", 0x06: "CFG", 0x09: "UPD", 0x0A: "MON", 0x0B: "AID",
    0x0D: "TIM", 0x10: "ESF", 0x13: "MGA", 0x21: "LOG", 0x27: "SEC", 0x28: "HNR", 0x29: "NAV2",
}  # fmt: skip


def is_ubx(frame: bytes) -> bool:
    return frame[0] == 0xB5


def key_of(frame: bytes) -> int:
    return _FIRST_KEY | frame[2] << 8 | frame[3]


def is_ubx_key(key: int) -> bool:
    return key >= _FIRST_KEY


def is_documented(key: int) -> bool:
    """Whether its class is in u-blox's interface descriptions. The others are for debugging."""
    return key >> 8 & 0xFF in _CLASSES


def message_name(key: int) -> str:
    """Of a UBX key or an RTCM number."""
    if not is_ubx_key(key):
        return str(key)
    group = key >> 8 & 0xFF
    return _NAMES.get(key) or f"{_CLASSES.get(group, f'UBX-{group:02X}')}-{key & 0xFF:02X}"


def class_and_id(key: int) -> bytes:
    return (key - _FIRST_KEY).to_bytes(2)


def payload_of(frame: bytes) -> bytes:
    return frame[HEADER_BYTES:-CHECKSUM_BYTES]


def framed(key: int, payload: bytes) -> bytes:
    body = class_and_id(key) + len(payload).to_bytes(2, "little") + payload
    return SYNC + body + bytes([sum(body) & 0xFF, sum(accumulate(body)) & 0xFF])
