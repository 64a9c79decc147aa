"""One RXM-SFRBX to the part of an ephemeris that it holds. Stateless.

Older receivers do not name the signal, so each kind of message is known by its preamble and its check.
"""

import struct
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from cognss.adapters.ubx import layouts, parity
from cognss.adapters.ubx.layouts import Layout
from cognss.adapters.ubx.numbering import BEIDOU_D2_SIGS, CHANNEL_OFFSET, IS_BEIDOU_GEO, LAST_NUMBER, SYSTEM_OF_GNSS
from cognss.pipeline.ephemeris import Klobuchar
from cognss.pipeline.signals import BEIDOU, GALILEO, GLONASS, GPS

_GPS_PREAMBLE, _BEIDOU_PREAMBLE = 0x8B, 0x712
_IONOSPHERE_PAGE = 56
_LNAV_SIGS, _INAV_SIGS, _FNAV_SIG = (0, 12), (0, 1, 5), 3

Pieces = tuple[tuple[str, int, int], ...]
"""Each piece's name, bits and width."""


class Part(NamedTuple):
    source: tuple[int, int, int]
    """The RTCM message that holds the like, the satellite's number, and the parts of a whole set."""
    place: int
    issue: int | None
    """The same in all parts of one set. None if this part fits any."""
    pieces: Pieces


class Ionosphere(NamedTuple):
    model: Klobuchar
    is_gps: bool
    """QZSS sends coefficients for the same model, which are fitted to the region that sees it."""


class Skipped(Enum):
    NOT_NEEDED = auto()
    """An almanac or the like, from a message that we read."""
    UNUSED = auto()
    DAMAGED = auto()


Content = Part | Ionosphere | Skipped


@lru_cache(maxsize=8192)
def content_of(head: bytes, data: bytes) -> Content:
    """From the payload's first five bytes, and its words. All receivers of a site hear the same, so it is cached."""
    gnss, number, sig, frequency, count = head
    if len(data) != 4 * count:
        return Skipped.DAMAGED
    system, words = SYSTEM_OF_GNSS[gnss], struct.unpack(f"<{count}I", data)
    if system < 0 or not 0 < number <= LAST_NUMBER[system]:
        return Skipped.UNUSED
    if system == GLONASS:
        return _glonass(number, frequency, words) if count == 4 else Skipped.UNUSED
    if system == GALILEO:
        if count not in (8, 9) or sig not in (*_INAV_SIGS, _FNAV_SIG):
            return Skipped.UNUSED
        return (_fnav if sig == _FNAV_SIG else _inav)(number, _joined(words[:8], 32))
    if count != 10:
        return Skipped.UNUSED
    if system == BEIDOU:
        return _beidou(number, sig in BEIDOU_D2_SIGS or IS_BEIDOU_GEO[number], words)
    # CNAV has the same length, and its preamble two bits higher.
    is_lnav = sig in _LNAV_SIGS and words[0] >> 24 != _GPS_PREAMBLE
    return _lnav(layouts.GPS_LNAV if system == GPS else layouts.QZSS_LNAV, number, words) if is_lnav else Skipped.UNUSED


def _joined(words: Sequence[int], width: int) -> int:
    return sum((word & (1 << width) - 1) << width * place for place, word in enumerate(reversed(words)))


def _field(bits: int, length: int, first: int, width: int) -> int:
    return bits >> length + 1 - first - width & (1 << width) - 1


def _part(
    layout: Layout, number: int, place: int, issue: int | None, bits: int, *more: tuple[str, int, int]
) -> Content:
    if place not in layout.parts:
        return Skipped.NOT_NEEDED
    pieces = [(name, _field(bits, layout.bits, first, width), width) for name, first, width in layout.parts[place]]
    return Part((layout.number, number, len(layout.parts)), place, issue, (*pieces, *more))


def _lnav(layout: Layout, number: int, words: Sequence[int]) -> Content:
    bits = _joined(words, 30)
    if _field(bits, 300, 1, 8) != _GPS_PREAMBLE or not all(map(parity.gps_word_is_sound, words)):
        return Skipped.DAMAGED
    subframe = _field(bits, 300, 50, 3)
    if subframe in (4, 5) and _field(bits, 300, 63, 6) == _IONOSPHERE_PAGE:
        a0, a1, a2, a3, b0, b1, b2, b3 = (
            ((_field(bits, 300, first, 8) ^ 0x80) - 0x80) * 2.0**power for first, power in layouts.KLOBUCHAR_FIELDS
        )
        return Ionosphere(Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3)), layout is layouts.GPS_LNAV)
    # The low bits of IODC, and the two copies of IODE.
    issue = _field(bits, 300, {1: 211, 2: 61}.get(subframe, 271), 8)
    return _part(layout, number, subframe, issue, bits)


def _inav(number: int, bits: int) -> Content:
    """An even and an odd page, each padded to 128 bits. The CRC covers 114 bits of the first and 82 of the second."""
    even, odd = _field(bits, 256, 1, 114), _field(bits, 256, 129, 82 + 24)
    if not parity.galileo_page_is_sound(even << 106 | odd):
        return Skipped.DAMAGED
    if (even >> 112, odd >> 104) != (0b00, 0b10):  # An alert page, whose content is not published.
        return Skipped.UNUSED
    word = _field(bits, 256, 3, 112) << 16 | _field(bits, 256, 131, 16)
    kind = _field(word, 128, 1, 6)
    return _part(layouts.GALILEO_INAV, number, kind, None if kind == 5 else _field(word, 128, 7, 10), word)


def _fnav(number: int, bits: int) -> Content:
    if not parity.galileo_page_is_sound(_field(bits, 256, 1, 214 + 24)):
        return Skipped.DAMAGED
    kind = _field(bits, 256, 1, 6)
    return _part(layouts.GALILEO_FNAV, number, kind, _field(bits, 256, 13 if kind == 1 else 7, 10), bits)


def _beidou(number: int, is_d2: bool, words: Sequence[int]) -> Content:
    """No issue number runs through the parts, so they must be of one frame, by their seconds of the week."""
    bits = _joined(words, 30)
    filled = enumerate(words[:5] if is_d2 else words)  # D2 leaves the second half of its first subframe unused.
    if _field(bits, 300, 1, 11) != _BEIDOU_PREAMBLE or not all(
        parity.beidou_word_is_sound(w, not n) for n, w in filled
    ):
        return Skipped.DAMAGED
    subframe, second = _field(bits, 300, 16, 3), _field(bits, 300, 19, 8) << 12 | _field(bits, 300, 31, 12)
    if not is_d2:
        return _part(layouts.BEIDOU_D1, number, subframe, second - 6 * subframe, bits)
    page = _field(bits, 300, 43, 4) if subframe == 1 else 0
    return _part(layouts.BEIDOU_D2, number, page, second - 3 * page, bits)


def _glonass(number: int, frequency: int, words: Sequence[int]) -> Content:
    """The data change between superframes, whose number the receiver adds in the last word; zero if it is unknown."""
    string = _field(_joined(words, 32), 128, 1, 85)
    if not parity.glonass_string_is_sound(string) or frequency > CHANNEL_OFFSET + 6:
        return Skipped.DAMAGED
    place = _field(string, 85, 2, 4)
    channel = [("DF040", frequency, 5)] * (place == 1)
    return _part(layouts.GLONASS_STRINGS, number, place, words[3] >> 16, string, *channel)
