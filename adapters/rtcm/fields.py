"""The seldom messages, by pyrtcm's layouts. Many receivers repeat the same ones, so each is parsed once."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from cognss.adapters.rtcm.framing import CRC_BYTES, HEADER_BYTES, framed

Fields = Mapping[str, Any]


@lru_cache(maxsize=1024)
def read_fields(frame: bytes) -> Fields | None:
    """Values by data field name, such as "DF025", in pyrtcm's units. None if the message is too short for them."""
    from pyrtcm import RTCMMessage, RTCMMessageError, RTCMTypeError

    try:
        message = RTCMMessage(payload=frame[HEADER_BYTES:-CRC_BYTES])
    except (RTCMMessageError, RTCMTypeError):
        return None
    return {name: value for name, value in vars(message).items() if name.startswith("DF")}


def write_fields(number: int, values: Fields) -> bytes:
    """The frame of a message without repeated groups; fields not given are zero. ValueError if one does not fit."""
    from pyrtcm import RTCM_DATA_FIELDS, RTCM_PAYLOADS_GET

    values = {"DF002": number, **values}
    packed = length = 0
    for name, description in RTCM_PAYLOADS_GET[str(number)].items():
        if isinstance(description, tuple):
            continue
        kind, width, step = RTCM_DATA_FIELDS[name][:3]
        scaled = values.get(name, 0) / (step or 1)
        low, high = (-(1 << width - 1), 1 << width - 1) if kind in ("INT", "SNT") else (0, 1 << width)
        if not low - 0.5 + (kind == "SNT") <= scaled < high - 0.5:
            raise ValueError(f"{name} of RTCM {number} cannot hold {values[name]}")
        raw = round(scaled)
        if kind == "SNT" and raw < 0:
            raw = high - raw  # GLONASS sends sign and magnitude.
        packed, length = packed << width | raw % (1 << width), length + width
    return framed((packed << -length % 8).to_bytes((length + 7) // 8))
