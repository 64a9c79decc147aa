"""The compiled loop over the epochs in a block of an observation file. `old` means RINEX 2."""

import numpy as np

from cognss.adapters.rinex.fields import (
    EPOCH_MARK,
    FIELD_WIDTH,
    NO_EPOCH,
    POINT_COLUMN,
    POWER_FAILURE,
    SLIP_RECORDS,
    UNREADABLE,
    epoch_line,
    read_fields,
    satellite_at,
)
from cognss.adapters.rinex.header import MAX_TYPES
from cognss.adapters.rinex.rows import ALL_SIGNALS, LAST_EPOCH, LAST_WIDTH, PENDING_SLIPS, add_rows
from cognss.pipeline.arrays import Ints, Records
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM

# Why a scan stopped. TRIMMED: the file ends within the last satellite, whose other lines may have been blank.
NEEDS_MORE, STRAY, CUT, TRIMMED = range(4)
# What a scan counts, each with the last line concerned. Skipped systems count under their negative marks.
DAMAGED, MISCOUNTED, EVENTS = range(3)
TALLIES = 7

_NAMES_PER_LINE, _FIELDS_PER_LINE = 12, 5
"""In RINEX 2."""
_FIRST_LETTER, _POINT = b"A."


@inner
def _record_lines(text: Ints, lines: Ints, first: int, most: int, old: bool, chosen: Ints) -> tuple[int, int]:
    """Put in `chosen` the lines that are not blank, up to the next epoch or header. Their count, and the line after."""
    line, filled = first, 0
    while filled < most and line < min(first + 2 * most + 8, len(lines)):
        start, end = lines[line, 0], lines[line, 1]
        if end > start:
            if epoch_line(text, start, end, old)[0] != NO_EPOCH if old else text[start] == EPOCH_MARK:
                break
            if end > start + 63 and text[start + 60] >= _FIRST_LETTER and text[start + 61] >= _FIRST_LETTER:
                break  # The label of a header record.
            chosen[filled] = line
            filled += 1
        line += 1
    return filled, line


@inner
def _look_like_records(text: Ints, lines: Ints, chosen: Ints, first: int, last: int, lines_each: int) -> bool:
    """Whether no satellite begins with a blank line, each line ends with a field, and none repeats the one before."""
    for index in range(first, last):
        start, end = lines[chosen[index], 0], lines[chosen[index], 1]
        if end == start:
            if (index - first) % lines_each == 0:
                return False
            continue
        point = start + (end - start - 1) // FIELD_WIDTH * FIELD_WIDTH + POINT_COLUMN
        if point >= end or text[point] != _POINT:
            return False
        before, same = lines[chosen[index] - 1, 0], 0
        while start + same < end and text[before + same] == text[start + same]:
            same += 1
        if start + same == end:
            return False
    return True


@inner
def _old_record_lines(
    text: Ints, lines: Ints, first: int, after: int, filled: int, wanted: int, names: int, lines_each: int, chosen: Ints
) -> bool:
    """RINEX 2 records carry no names and may be blank, so one line lost or added would mix satellites up.

    Mends `chosen`, or says that the lines from `first` to `after` cannot be trusted.
    """
    spare = after - first - wanted
    if spare < 0:
        return False
    if spare and filled == wanted and _look_like_records(text, lines, chosen, names, wanted, lines_each):
        return True
    for index in range(wanted):
        chosen[index] = first + index
    return not spare or _look_like_records(text, lines, chosen, names, wanted, lines_each)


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
    values, locks, chosen = np.zeros(MAX_TYPES + 1), np.zeros(MAX_TYPES + 1, np.int64), np.empty(len(lines), np.int64)
    lines_each = -(-type_counts[0] // _FIELDS_PER_LINE) if old else 1
    used, epoch_count = 0, 0
    while line < len(lines):
        flag, time_ns, count = epoch_line(text, lines[line, 0], lines[line, 1], old)
        if lines[line, 0] == lines[line, 1] or POWER_FAILURE < flag < SLIP_RECORDS:
            tallies[EVENTS, 0] += flag != NO_EPOCH
            line += 1
            continue
        if flag == NO_EPOCH or not signals.shape[1]:
            after = line + 1
            while after < len(lines) and epoch_line(text, lines[after, 0], lines[after, 1], old)[0] == NO_EPOCH:
                after += 1
            return STRAY, epoch_count, line, after
        name_lines = max(count - 1, 0) // _NAMES_PER_LINE if old else 0
        wanted = name_lines + count * lines_each
        # Only the place of the next epoch shows that a RINEX 2 epoch is whole, so look a little further.
        most = wanted + 3 if old else wanted
        found, after = _record_lines(text, lines, line + 1, most, old, chosen)
        if found < most and after == len(lines):
            if not final:
                break
            missing = wanted - (after - line - 1 if old else found)
            if missing > 0:
                return TRIMMED if missing < lines_each else CUT, epoch_count, line, after + missing
        if old:
            if not _old_record_lines(text, lines, line + 1, after, found, wanted, name_lines, lines_each, chosen):
                return STRAY, epoch_count, line, after
            after = chosen[wanted - 1] + 1 if wanted else line + 1
        elif found < wanted:
            tallies[MISCOUNTED, 0], tallies[MISCOUNTED, 1] = tallies[MISCOUNTED, 0] + 1, line
        if flag == POWER_FAILURE:
            for satellite in range(SATELLITE_COUNT):
                memory[satellite, PENDING_SLIPS] = ALL_SIGNALS
        # Satellite 0 does not exist, so its row can count the epochs.
        memory[0, LAST_EPOCH] += 1
        for record in range(count if old else found):
            name_line = (
                (line if record < _NAMES_PER_LINE else chosen[record // _NAMES_PER_LINE - 1]) if old else chosen[record]
            )
            name_at = lines[name_line, 0] + (32 + 3 * (record % _NAMES_PER_LINE) if old else 0)
            satellite = satellite_at(text, name_at, lines[name_line, 1], blank_system)
            last_line = chosen[name_lines + (record + 1) * lines_each - 1]
            is_open = unended and last_line == len(lines) - 1
            if satellite < UNREADABLE:
                tallies[satellite, 0] += 1
                continue
            system = satellite // SATELLITES_PER_SYSTEM
            if satellite < 0 or not type_counts[system] or memory[satellite, LAST_EPOCH] == memory[0, LAST_EPOCH]:
                if is_open:
                    return CUT, epoch_count, line, after
                tallies[DAMAGED, 0], tallies[DAMAGED, 1] = tallies[DAMAGED, 0] + 1, name_line
                continue
            if flag == SLIP_RECORDS:
                memory[satellite, PENDING_SLIPS] = ALL_SIGNALS
                continue
            intact, width = True, 0
            for part in range(lines_each):
                at = chosen[name_lines + record * lines_each + part]
                fields = (
                    min(_FIELDS_PER_LINE, type_counts[system] - _FIELDS_PER_LINE * part) if old else type_counts[system]
                )
                if lines[at, 1] > lines[at, 0]:
                    width = part * _FIELDS_PER_LINE * FIELD_WIDTH + lines[at, 1] - lines[at, 0]
                if not read_fields(
                    text, lines[at, 0] + (0 if old else 3), lines[at, 1], _FIELDS_PER_LINE * part, fields, values, locks
                ):
                    intact = False
                    tallies[DAMAGED, 0], tallies[DAMAGED, 1] = tallies[DAMAGED, 0] + 1, at
            # A record with no line break is whole if it is as long as the satellite's last, or else as any can be.
            whole_width = memory[satellite, LAST_WIDTH] or type_counts[system] * FIELD_WIDTH + (0 if old else 3) - 2
            if is_open and (not intact or width < whole_width):
                return CUT, epoch_count, line, after
            memory[satellite, LAST_EPOCH], memory[satellite, LAST_WIDTH] = memory[0, LAST_EPOCH], width
            used += add_rows(satellite, signals, signal_counts[system], values, locks, memory, rows[used:])
        if flag == SLIP_RECORDS:
            tallies[EVENTS, 0] += 1
        else:
            epochs[epoch_count, 0], epochs[epoch_count, 1] = time_ns, used
            epoch_count += 1
        line = after
    return NEEDS_MORE, epoch_count, line, line
