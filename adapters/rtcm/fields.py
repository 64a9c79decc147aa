"""The seldom messages, read by pyrtcm. Many receivers repeat the same ones, so each is parsed once."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from adapters.rtcm.framing import CRC_BYTES, HEADER_BYTES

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
