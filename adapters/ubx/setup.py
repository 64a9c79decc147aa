"""The commands that turn on raw measurements in a receiver's RAM, and its answers. Without I/O."""

import struct
from typing import NamedTuple

from cognss.adapters.ubx.messages import (
    ACK,
    CFG_MSG,
    CFG_VALSET,
    NAK,
    RAWX,
    SFRBX,
    TIM_TM2,
    class_and_id,
    framed,
    key_of,
    payload_of,
)

NEEDED = (RAWX, SFRBX)
WANTED = (*NEEDED, TIM_TM2)

_RAM = 0x01
# From the interface descriptions of the F9 and X20. A message's keys for I2C, UART1, UART2, USB and SPI follow in turn.
_I2C_RATE_KEYS = {RAWX: 0x209102A4, SFRBX: 0x20910231, TIM_TM2: 0x20910178}
_PORTS = {"UART1": (1, 0x10740001), "UART2": (2, 0x10760001), "USB": (3, 0x10780001)}
"""Each port's place among those, and the key that lets UBX out of it."""


class Method(NamedTuple):
    name: str
    commands: dict[int, bytes]
    """By the message that each turns on."""


def _by_keys(*ports: str) -> Method:
    def command(message: int) -> bytes:
        keys = [key for port in ports for key in (_I2C_RATE_KEYS[message] + _PORTS[port][0], _PORTS[port][1])]
        return framed(CFG_VALSET, bytes([0, _RAM, 0, 0]) + b"".join(struct.pack("<IB", key, 1) for key in keys))

    return Method(f"CFG-VALSET for {' and '.join(ports)}", {message: command(message) for message in WANTED})


METHODS = (
    Method("CFG-MSG", {message: framed(CFG_MSG, class_and_id(message) + b"\x01") for message in WANTED}),
    _by_keys("USB", "UART1"),
    _by_keys("UART2"),
)
"""In the order to try. CFG-MSG acts on the port that it comes by, but newer receivers know only keys, which name a
port. UART2 is last, since it often carries a radio."""


def answer_to(command: bytes, frame: bytes) -> bool | None:
    """Whether this UBX frame accepts the command. None if it is no answer to it."""
    is_answer = key_of(frame) in (ACK, NAK) and payload_of(frame) == class_and_id(key_of(command))
    return key_of(frame) == ACK if is_answer else None
