"""The compiled loop that turns lines of observation records into rows.

Text comes as bytes with a table of lines: where each starts, and where it ends less its trailing blanks.
Layouts: RINEX 2.11 table A2, RINEX 3.05 and 4.00 table A3.
"""

import numpy as np

from adapters.rinex.columns import CODE, DOPPLER, OTHER_CODE, PHASE, SCALE, SIGNAL, SQUARED, STRENGTH
from pipeline.arrays import Floats, Ints, Records
from pipeline.compiled import compiled
from pipeline.epoch import HALF_CYCLE, SLIP
from pipeline.gpstime import DAY_NS, SECOND_NS
from pipeline.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM

# Why a scan stopped.
NEEDS_MORE, STRAY, CUT = range(3)
# What a scan counts. The first two are a count of damaged lines and the first of them.
DAMAGED, FIRST_DAMAGED, EVENTS, SBAS, NAVIC, OTHER_SYSTEM, MISCOUNTED, FIRST_MISCOUNTED, TALLIES = range(9)
# What is remembered of each satellite. Words have a bit for each row of the table of signals.
PENDING_SLIPS, PHASE_PLACED, PHASE_MOVED, LAST_EPOCH, LAST_WIDTH, MEMORIES = range(6)

FIELD_WIDTH, VALUE_WIDTH = 16, 14
_BLANK, _MINUS, _POINT, _ZERO, _MARK = b" -.0>"
_POWER_FAILURE, _SLIP_RECORDS = 1, 6
_NO_EPOCH, _UNDATED = -1, -1
_UNREADABLE = -1
_SYSTEM_OF_LETTER = np.full(256, _UNREADABLE, np.int64)
_SYSTEM_OF_LETTER[ord("A") : ord("Z") + 1] = -OTHER_SYSTEM
_SYSTEM_OF_LETTER[list(b"GRECJSI")] = 0, 1, 2, 3, 4, -SBAS, -NAVIC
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


@compiled
def _epoch_line(text: Ints, start: int, end: int, old: bool) -> tuple[int, int, int]:
    """The flag (or _NO_EPOCH), the time on the file's own scale (or _UNDATED), and the count of records."""
    nothing = _NO_EPOCH, 0, 0
    if end - start < 20 or (text[start + 10] == _POINT if old else text[start] != _MARK):
        return nothing
    at = start if old else start + 1
    while at < end and text[at] == _BLANK:
        at += 1
    time_ns = _UNDATED
    if at - start < 28:
        # Year, month, day, hour, minute and whole seconds, packed as pairs of decimal digits.
        packed = 0
        for part in range(6):
            value, first = 0, at
            while at < end and at - first < (4 if part == 0 else 2) and 0 <= text[at] - _ZERO <= 9:
                value = value * 10 + text[at] - _ZERO
                at += 1
            if at == end or text[at] != (_POINT if part == 5 else _BLANK):
                return nothing
            while at < end and text[at] == _BLANK:
                at += 1
            packed = packed * 100 + value
        at += 1
        time_ns, digit_ns = 0, SECOND_NS
        while at < end and 0 <= text[at] - _ZERO <= 9:
            digit_ns //= 10
            time_ns += (text[at] - _ZERO) * digit_ns
            at += 1
        year, month, day = packed // 10**10, packed // 10**8 % 100, packed // 10**6 % 100
        hour, minute, second = packed // 10**4 % 100, packed // 100 % 100, packed % 100
        if year < 100:
            year += 1900 if year >= 80 else 2000
        if not (1980 <= year < 2100 and 1 <= month <= 12 and hour <= 24 and minute <= 60 and second <= 60):
            return nothing
        if not 1 <= day <= _MONTH_DAYS[month] + (month == 2 and year % 4 == 0):
            return nothing
        days = (year - 1980) * 365 + (year - 1977) // 4 + (month > 2 and year % 4 == 0) + day - 6
        for earlier in range(month):
            days += _MONTH_DAYS[earlier]
        time_ns += days * DAY_NS + (hour * 3600 + minute * 60 + second) * SECOND_NS
        while at < end and text[at] == _BLANK:
            at += 1
    if at == end or not 0 <= text[at] - _ZERO <= _SLIP_RECORDS or (old and at != start + 28):
        return nothing
    flag, count = text[at] - _ZERO, 0
    is_event = _POWER_FAILURE < flag < _SLIP_RECORDS
    if not is_event and (time_ns < 0 or at + 2 >= end):
        return nothing
    for place in range(at + 1, min(at + 4, end)):
        if 0 <= text[place] - _ZERO <= 9:
            count = count * 10 + text[place] - _ZERO
        elif text[place] != _BLANK:
            return nothing
    return flag, time_ns, count


@compiled
def _satellite(text: Ints, at: int, end: int, blank_system: int) -> int:
    """The satellite's number; or _UNREADABLE; or, negated, the tally of a system that we skip."""
    if at + 3 > end:
        return _UNREADABLE
    tens, units = 0 if text[at + 1] == _BLANK else text[at + 1] - _ZERO, text[at + 2] - _ZERO
    if not (0 <= tens <= 9 and 0 <= units <= 9):
        return _UNREADABLE
    system = blank_system if text[at] == _BLANK else _SYSTEM_OF_LETTER[text[at]]
    if system < 0:
        return system
    number = tens * 10 + units
    return system * SATELLITES_PER_SYSTEM + number if 0 < number < SATELLITES_PER_SYSTEM else -OTHER_SYSTEM


@compiled
def _read_fields(text: Ints, start: int, end: int, first: int, count: int, values: Floats, locks: Ints) -> bool:
    """Fields of F14.3, I1, I1, in thousandths; zero where there is none. False if one was damaged.

    A field counts only if its point stands in the right column, so a byte lost or added gives no wrong number.
    """
    intact = end - start <= count * FIELD_WIDTH
    for column in range(first, first + count):
        at = start + (column - first) * FIELD_WIDTH
        thousandths, lock = 0, 0
        if at < end:
            # Unsigned indices spare numba's test for negative ones, which would double the time.
            sign, begun, good = 1, False, True
            for place in range(at, min(at + VALUE_WIDTH, end)):
                byte = text[np.uint64(place)]
                if 0 <= byte - _ZERO <= 9:
                    thousandths, begun = thousandths * 10 + byte - _ZERO, True
                elif byte == _POINT and place == at + 10:
                    begun = True
                elif byte == _MINUS and not begun:
                    sign, begun = -1, True
                elif byte != _BLANK or begun:
                    good = False
            if begun and (at + VALUE_WIDTH > end or text[at + 10] != _POINT):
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


@compiled
def _add_rows(
    satellite: int, signals: Ints, count: int, values: Floats, locks: Ints, memory: Ints, rows: Records, used: int
) -> int:
    """One satellite's rows. `values` ends with a zero, which the column −1 picks."""
    system, first = satellite // SATELLITES_PER_SYSTEM, used
    for index in range(count):
        row, bit = rows[first + index], 1 << index
        code, phase = values[signals[system, index, CODE]], values[signals[system, index, PHASE]]
        doppler, strength = values[signals[system, index, DOPPLER]], values[signals[system, index, STRENGTH]]
        row["satellite"], row["signal"] = satellite, signals[system, index, SIGNAL]
        row["code_m"] = code / (1e3 * signals[system, index, SCALE + CODE]) if code else np.nan
        row["phase_cycles"] = phase / (1e3 * signals[system, index, SCALE + PHASE]) if phase else np.nan
        row["doppler_hz"] = doppler / (1e3 * signals[system, index, SCALE + DOPPLER]) if doppler else np.nan
        row["strength_dbhz"] = strength / (1e3 * signals[system, index, SCALE + STRENGTH]) if strength else np.nan
        lock, flags = locks[signals[system, index, PHASE]], 0
        if phase:
            flags = (lock & (SLIP | HALF_CYCLE)) ^ (HALF_CYCLE * signals[system, index, SQUARED])
            flags |= SLIP if memory[satellite, PENDING_SLIPS] & bit else 0
            memory[satellite, PENDING_SLIPS] &= ~bit
        elif lock & SLIP:
            memory[satellite, PENDING_SLIPS] |= bit
        row["flags"] = flags
    for index in range(count):
        if signals[system, index, OTHER_CODE] < 0 or np.isnan(rows[first + index]["phase_cycles"]):
            continue
        # RINEX 2 has one phase for a band's two codes. It joins one that is there, and stays until the next slip;
        # should that code drop out meanwhile, the other stands in for it.
        row, other, bit = rows[first + index], rows[first + signals[system, index, OTHER_CODE]], 1 << index
        if row["flags"] & SLIP or not memory[satellite, PHASE_PLACED] & bit:
            memory[satellite, PHASE_PLACED] |= bit
            memory[satellite, PHASE_MOVED] &= ~bit
            if np.isnan(row["code_m"]) and not np.isnan(other["code_m"]):
                memory[satellite, PHASE_MOVED] |= bit
        if memory[satellite, PHASE_MOVED] & bit:
            row["signal"], other["signal"] = other["signal"], row["signal"]
            row["code_m"], other["code_m"] = other["code_m"], row["code_m"]
        if np.isnan(row["code_m"]):
            row["code_m"], other["code_m"] = other["code_m"], np.nan
    for index in range(first, first + count):
        if not (np.isnan(rows[index]["code_m"]) and np.isnan(rows[index]["phase_cycles"])):
            if used != index:
                rows[used] = rows[index]
            used += 1
    return used


@compiled
def _tally(tallies: Ints, kind: int, line: int) -> None:
    if not tallies[kind]:
        tallies[kind + 1] = line
    tallies[kind] += 1


@compiled
def _record_lines(
    text: Ints, lines: Ints, first: int, wanted: int, old: bool, final: bool, chosen: Ints
) -> tuple[int, int]:
    """Put the lines of an epoch's records in `chosen`. Their count (−1 to wait for more text), and the line after."""
    line, filled = first, 0
    # RINEX 2 records carry no names and may be blank, so only the place of the next epoch shows that none is lost.
    while filled < wanted + (3 if old else 0) and line < first + 2 * wanted + 8:
        if line == len(lines):
            if not final:
                return -1, line
            break
        start, end = lines[line, 0], lines[line, 1]
        if end > start:
            if _epoch_line(text, start, end, old)[0] != _NO_EPOCH or (text[start] == _MARK and not old):
                break
            if end > start + 63 and text[start + 60] >= ord("A") and text[start + 61] >= ord("A"):
                break  # The label of a header record.
            chosen[filled] = line
            filled += 1
        line += 1
    if not old or filled == wanted:
        return filled, line
    beyond = 0
    for index in range(filled):
        beyond += chosen[index] >= first + wanted
    # A line or two too many may have come anywhere. More are the next epoch, whose first line is damaged or cut.
    if line < first + wanted or (0 < beyond < 3 and line < len(lines)):
        return 0, line
    for index in range(wanted):
        chosen[index] = first + index
    return wanted, first + wanted


@compiled
def scan(
    text: Ints,
    lines: Ints,
    line: int,
    final: bool,
    unended: bool,
    old: bool,
    blank_system: int,
    signals: Ints,
    signal_counts: Ints,
    type_counts: Ints,
    memory: Ints,
    rows: Records,
    epochs: Ints,
    tallies: Ints,
) -> tuple[int, int, int, int]:
    """Read whole epochs from `line` on, into `rows` and `epochs` (a time, and the end of its rows).

    `old` is RINEX 2. `final` says that no text follows, and `unended` that the last line had no line break.
    Returns why it stopped, the count of epochs, and the range of lines that it leaves to the caller.
    """
    values, locks, chosen = np.zeros(1 + 260), np.zeros(1 + 260, np.int64), np.empty(len(lines), np.int64)
    lines_each = (type_counts[0] + 4) // 5 if old else 1
    used, epoch_count = 0, 0
    while line < len(lines):
        flag, time_ns, count = _epoch_line(text, lines[line, 0], lines[line, 1], old)
        if lines[line, 0] == lines[line, 1] or _POWER_FAILURE < flag < _SLIP_RECORDS:
            tallies[EVENTS] += flag != _NO_EPOCH
            line += 1
            continue
        if flag == _NO_EPOCH or not signals.shape[1]:
            after = line + 1
            while after < len(lines) and _epoch_line(text, lines[after, 0], lines[after, 1], old)[0] == _NO_EPOCH:
                after += 1
            return STRAY, epoch_count, line, after
        name_lines = max(count - 1, 0) // 12 if old else 0
        wanted = name_lines + count * lines_each
        found, after = _record_lines(text, lines, line + 1, wanted, old, final, chosen)
        if found < 0:
            break
        if found < wanted and after == len(lines):
            return CUT, epoch_count, line, after
        if found < wanted and old:
            return STRAY, epoch_count, line, after
        if found < wanted:
            _tally(tallies, MISCOUNTED, line)
        if flag == _POWER_FAILURE:
            for satellite in range(SATELLITE_COUNT):
                memory[satellite, PENDING_SLIPS] = -1
        # Satellite 0 does not exist, so its row can count the epochs.
        memory[0, LAST_EPOCH] += 1
        for record in range(count if old else found):
            name_line = (line if record < 12 else chosen[record // 12 - 1]) if old else chosen[record]
            name_at = lines[name_line, 0] + (32 + 3 * (record % 12) if old else 0)
            satellite = _satellite(text, name_at, lines[name_line, 1], blank_system)
            last_line = chosen[name_lines + (record + 1) * lines_each - 1]
            width = lines[last_line, 1] - lines[last_line, 0]
            is_open = unended and last_line == len(lines) - 1
            if satellite < _UNREADABLE:
                tallies[-satellite] += 1
                continue
            system = satellite // SATELLITES_PER_SYSTEM
            if satellite < 0 or not type_counts[system] or memory[satellite, LAST_EPOCH] == memory[0, LAST_EPOCH]:
                if is_open:
                    return CUT, epoch_count, line, after
                _tally(tallies, DAMAGED, name_line)
                continue
            intact, fields = True, 0
            for part in range(lines_each):
                at = chosen[name_lines + record * lines_each + part]
                fields = min(5, type_counts[system] - 5 * part) if old else type_counts[system]
                if not _read_fields(
                    text, lines[at, 0] + (0 if old else 3), lines[at, 1], 5 * part, fields, values, locks
                ):
                    intact = False
                    _tally(tallies, DAMAGED, at)
            # A last line with no break is whole if it is as long as it can be, or as the satellite's last one was.
            whole_width = memory[satellite, LAST_WIDTH] or fields * FIELD_WIDTH + (0 if old else 3) - 2
            if is_open and (not intact or width < whole_width):
                return CUT, epoch_count, line, after
            memory[satellite, LAST_EPOCH], memory[satellite, LAST_WIDTH] = memory[0, LAST_EPOCH], width
            if flag == _SLIP_RECORDS:
                memory[satellite, PENDING_SLIPS] = -1
            else:
                used = _add_rows(satellite, signals, signal_counts[system], values, locks, memory, rows, used)
        if flag == _SLIP_RECORDS:
            tallies[EVENTS] += 1
        else:
            epochs[epoch_count, 0], epochs[epoch_count, 1] = time_ns, used
            epoch_count += 1
        line = after
    return NEEDS_MORE, epoch_count, line, line


def opens_epoch(line: bytes, old: bool) -> bool:
    return _epoch_line(np.frombuffer(line, np.uint8), 0, len(line), old)[0] != _NO_EPOCH
