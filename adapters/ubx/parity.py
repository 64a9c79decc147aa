"""The checks that each system sends with its navigation data. Bits are in an integer, the first bit highest."""

from cognss.adapters.rtcm.bits import as_array, crc24q

# IS-GPS-200, table 20-XIV: the data bits of each of D25 to D30. Bits −1 and 0 are D29* and D30*, of the word before.
_GPS_EQUATIONS = (
    (-1, 1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23),
    (0, 2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24),
    (-1, 1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22),
    (0, 2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23),
    (0, 1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24),
    (-1, 3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24),
)
_GPS_MASKS = [sum(1 << 30 - bit for bit in (*bits, 25 + row)) for row, bits in enumerate(_GPS_EQUATIONS)]

# GLONASS ICD 5.1, table 4.13, is Hamming's code: bits 9 to 85 take in turn the places that are no power of two.
_GLONASS_PLACES = [1 << check for check in range(7)] + [0] + [place for place in range(3, 85) if place & place - 1]
_GLONASS_MASKS = [
    sum(1 << bit for bit, place in enumerate(_GLONASS_PLACES) if place >> check & 1) for check in range(7)
] + [(1 << 85) - 1]

_BEIDOU_GENERATOR = 0b10011
"""Of BCH(15, 11): x⁴ + x + 1."""


def gps_word_is_sound(word: int) -> bool:
    """u-blox undoes the inversion of the data, and puts what is left of D29* and D30* in the two highest bits."""
    return not any((word & mask).bit_count() & 1 for mask in _GPS_MASKS)


def glonass_string_is_sound(string: int) -> bool:
    return not any((string & mask).bit_count() & 1 for mask in _GLONASS_MASKS)


def beidou_word_is_sound(word: int, is_first: bool) -> bool:
    """The first word has one block, behind 15 bare bits. The others have the data of two, and then their checks."""
    blocks = [word & 0x7FFF] if is_first else [word >> 15 & 0x7FF0 | word >> 4 & 15, word >> 4 & 0x7FF0 | word & 15]
    for block in blocks:
        for shift in range(10, -1, -1):
            block ^= _BEIDOU_GENERATOR << shift if block >> shift + 4 else 0
        if block:
            return False
    return True


def galileo_page_is_sound(bits: int) -> bool:
    """The bits that the CRC covers, and then the CRC. Leading zeros do not change it."""
    return crc24q(as_array(bits.to_bytes(32)), 0, 32) == 0
