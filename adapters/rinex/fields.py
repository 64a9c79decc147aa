"""Compiled readers of the single lines of an observation file. `old` means RINEX 2.

A line is a range of a block of bytes, without its trailing blanks.
Layouts: RINEX 2.11 table A2, RINEX 3.04 table A3.
"""

import numpy as np

from cognss.pipeline.arrays import Floats, Ints
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.epoch import SLIP
from cognss.pipeline.gpstime import DAY_NS, SECOND_NS
from cognss.pipeline.signals import SATELLITES_PER_SYSTEM, SYSTEMS

FIELD_WIDTH, VALUE_WIDTH, POINT_COLUMN = 16, 14, 10
EPOCH_MARK = ord(">")
# Epoch flags. Those from 2 to 5 are events.
NO_EPOCH, POWER_FAILURE, SLIP_RECORDS = -1, 1, 6
# What stands for a satellite that has no number here.
UNREADABLE, SBAS, NAVIC, OTHER_SYSTEM = -1, -2, -3, -4

_BLANK, _MINUS, _POINT, _ZERO = b" -.0"
_KINDS = np.full(256, 1 << 48)
"""Sixteen bits each will tell where a field has digits, points, minuses, and what does not belong there."""
_KINDS[_ZERO : _ZERO + 10], _KINDS[_POINT], _KINDS[_MINUS], _KINDS[_BLANK] = 1, 1 << 16, 1 << 32, 0
_WORTHS = np.zeros((VALUE_WIDTH, 256), np.int64)
"""Of each character at each place, in thousandths."""
_WORTHS[:, _ZERO : _ZERO + 10] = np.outer([*(10**power for power in range(12, 2, -1)), 0, 100, 10, 1], range(10))
_SYSTEM_OF_LETTER = np.full(256, UNREADABLE, np.int64)
_SYSTEM_OF_LETTER[ord("A") : ord("Z") + 1] = OTHER_SYSTEM
_SYSTEM_OF_LETTER[list(f"{SYSTEMS}SI".encode())] = *range(len(SYSTEMS)), SBAS, NAVIC
_MONTH_DAYS = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@compiled
def line_table(text: Ints, breaks: Ints) -> Ints:
    lines = np.empty((len(breaks), 2), np.int64)
    start = 0
    for line in range(len(breaks)):
        end = breaks[line]
        while end > start and text[end - 1] <= _BLANK:
            end -= 1
        lines[line, 0], lines[line, 1] = start, end
        start = breaks[line] + 1
    return lines


@inner
def _time_ns(digits: int) -> int:
    """From the decimal digits YYYYMMDDhhmmss; negative if there is no such time."""
    year, month, day = digits // 10**10, digits // 10**8 % 100, digits // 10**6 % 100
    hour, minute, second = digits // 10**4 % 100, digits // 100 % 100, digits % 100
    if year < 100:
        year += 1900 if year >= 80 else 2000
    if not (1980 <= year < 2100 and 1 <= month <= 12 and hour <= 24 and minute <= 60 and second <= 60):
        return -DAY_NS
    if not 1 <= day <= _MONTH_DAYS[month] + (month == 2 and year % 4 == 0):
        return -DAY_NS
    days = (year - 1980) * 365 + (year - 1977) // 4 + (month > 2 and year % 4 == 0) + day - 6
    for earlier in range(month):
        days += _MONTH_DAYS[earlier]
    return days * DAY_NS + (hour * 3600 + minute * 60 + second) * SECOND_NS


@compiled
def epoch_line(text: Ints, start: int, end: int, old: bool) -> tuple[int, int, int]:
    """The flag (or NO_EPOCH), the time on the file's own scale, and the count of records. An event needs no time."""
    nothing = NO_EPOCH, 0, 0
    if end - start < 20 or (text[start + POINT_COLUMN] == _POINT if old else text[start] != EPOCH_MARK):
        return nothing
    at, time_ns = start if old else start + 1, -1
    while at < end and text[at] == _BLANK:
        at += 1
    if at - start < 28:
        digits = 0
        for part in range(6):
            value, stop = 0, at + (4 if part == 0 else 2)
            while at < end and at < stop and 0 <= text[at] - _ZERO <= 9:
                value, at = value * 10 + text[at] - _ZERO, at + 1
            if at == end or text[at] != (_POINT if part == 5 else _BLANK):
                return nothing
            while at < end and text[at] == _BLANK:
                at += 1
            digits = digits * 100 + value
        time_ns, digit_ns, at = _time_ns(digits), SECOND_NS // 10, at + 1
        while at < end and 0 <= text[at] - _ZERO <= 9:
            time_ns, digit_ns, at = time_ns + (text[at] - _ZERO) * digit_ns, digit_ns // 10, at + 1
        while at < end and text[at] == _BLANK:
            at += 1
    if at == end or not 0 <= text[at] - _ZERO <= SLIP_RECORDS or (old and at != start + 28):
        return nothing
    flag, count = text[at] - _ZERO, 0
    if not POWER_FAILURE < flag < SLIP_RECORDS and (time_ns < 0 or at + 2 >= end):
        return nothing
    for place in range(at + 1, min(at + 4, end)):
        if 0 <= text[place] - _ZERO <= 9:
            count = count * 10 + text[place] - _ZERO
        elif text[place] != _BLANK:
            return nothing
    return flag, time_ns, count


def opens_epoch(line: bytes, old: bool) -> bool:
    return epoch_line(np.frombuffer(line, np.uint8), 0, len(line), old)[0] != NO_EPOCH


@inner
def satellite_at(text: Ints, at: int, end: int, blank_system: int) -> int:
    """The satellite's number; or one of the negative marks above."""
    if at + 3 > end:
        return UNREADABLE
    tens, units = 0 if text[at + 1] == _BLANK else text[at + 1] - _ZERO, text[at + 2] - _ZERO
    if not (0 <= tens <= 9 and 0 <= units <= 9):
        return UNREADABLE
    system = blank_system if text[at] == _BLANK else _SYSTEM_OF_LETTER[text[at]]
    if system < 0:
        return system
    number = tens * 10 + units
    return system * SATELLITES_PER_SYSTEM + number if 0 < number < SATELLITES_PER_SYSTEM else OTHER_SYSTEM


@inner
def _plain_value(text: Ints, at: int) -> tuple[int, bool]:
    """In thousandths, and whether the field is as most are: empty, or a number with its point and three decimals."""
    thousandths = places = 0
    for place in range(VALUE_WIDTH):
        byte = text[np.uint64(at + place)]
        thousandths, places = thousandths + _WORTHS[place, byte], 2 * places + _KINDS[byte]
    digits, points, minuses, others = places & 0xFFFF, places >> 16 & 0xFFFF, places >> 32 & 0xFFFF, places >> 48
    before_number = (digits | points) + 1
    is_number = (points == 0b1000) & (before_number & (digits | points) == 0) & (others == 0)
    is_plain = is_number & ((minuses == 0) | (minuses == before_number)) | (places == 0)
    return -thousandths if minuses else thousandths, is_plain


@inner
def read_fields(text: Ints, start: int, end: int, first: int, count: int, values: Floats, locks: Ints) -> bool:
    """Fields of F14.3, I1, I1, in thousandths; zero where there is none. False if one was damaged.

    A field counts only if its point stands in the right column, so a byte lost or added gives no wrong number.
    """
    intact = end - start <= count * FIELD_WIDTH
    for column in range(first, first + count):
        at = start + (column - first) * FIELD_WIDTH
        if at + VALUE_WIDTH <= end:
            plain, is_plain = _plain_value(text, at)
            mark = text[np.uint64(at + VALUE_WIDTH)] if at + VALUE_WIDTH < end else _BLANK
            if is_plain & ((mark == _BLANK) | (mark >= _ZERO) & (mark <= _ZERO + 9)):
                values[column], locks[column] = plain, mark & 15
                continue
        thousandths, lock = 0, 0
        if at < end:
            # Unsigned indices spare numba's test for negative ones, which would double the time.
            sign, begun, good = 1, False, True
            for place in range(at, min(at + VALUE_WIDTH, end)):
                byte = text[np.uint64(place)]
                if 0 <= byte - _ZERO <= 9:
                    thousandths, begun = thousandths * 10 + byte - _ZERO, True
                elif byte == _POINT and place == at + POINT_COLUMN:
                    begun = True
                elif byte == _MINUS and not begun:
                    sign, begun = -1, True
                elif byte != _BLANK or begun:
                    good = False
            if begun and (at + VALUE_WIDTH > end or text[at + POINT_COLUMN] != _POINT):
                good = False
            if at + VALUE_WIDTH < end and text[at + VALUE_WIDTH] != _BLANK:
                lock = text[at + VALUE_WIDTH] - _ZERO
            thousandths *= sign
            if not good or not 0 <= lock <= 9:
                # Some programs write a missing value as a bare zero.
                intact = intact and begun and thousandths == 0 and lock == 0
                thousandths, lock = 0, SLIP
        values[column], locks[column] = thousandths, lock
    return intact
