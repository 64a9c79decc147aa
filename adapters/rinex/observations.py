"""A streaming reader of RINEX observation files."""

from collections.abc import Iterator

import numpy as np

from cognss.adapters.rinex import fields, scan
from cognss.adapters.rinex.columns import MAX_SIGNALS, Columns, columns_of
from cognss.adapters.rinex.events import add_marks, event_times_ns
from cognss.adapters.rinex.header import FIRST_LABEL, LAST_LABEL, ObservationHeader, split_record
from cognss.adapters.rinex.lines import MAX_STRAY_BYTES, Lines, too_much_stray_text
from cognss.adapters.rinex.miscounts import miscounts, records_agree
from cognss.adapters.rinex.rows import ALL_SIGNALS, LAST_WIDTH, PENDING_SLIPS, PHASE_PLACED, new_memory
from cognss.adapters.timescales import iso
from cognss.adapters.unpack.blocks import Blocks
from cognss.pipeline import kinds
from cognss.pipeline.arrays import Ints, copy_of
from cognss.pipeline.calendar_time import utc_to_gps_ns
from cognss.pipeline.epoch import OBSERVATION, Epoch, Station
from cognss.pipeline.gpstime import BEIDOU_LAG_NS, SECOND_NS
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.signals import SYSTEMS

_SKIPPED = {
    scan.EVENTS: "event records",
    fields.SBAS: kinds.SBAS_OBSERVATIONS,
    fields.NAVIC: kinds.NAVIC_OBSERVATIONS,
    fields.OTHER_SYSTEM: kinds.UNKNOWN_SATELLITE_OBSERVATIONS,
}
_EPOCH_LINES = 500
"""Enough for the first epoch of any real file."""
_TIME_SYSTEMS = ("GPS", "GAL", "QZS", "IRN", "BDT", "BDS", "GLO", "UTC")
_NO_COUNTS = np.zeros(len(SYSTEMS), np.int64)
_NO_COLUMNS = Columns(np.zeros((len(SYSTEMS), 0, 0), np.int32), _NO_COUNTS, _NO_COUNTS, ())


def to_gps_ns(time_ns: int, time_system: str) -> int:
    """From a reading in one of RINEX's time systems. Its "GLO" is UTC, without Moscow's three hours."""
    if time_system in ("GLO", "UTC"):
        return utc_to_gps_ns(time_ns)
    return time_ns + BEIDOU_LAG_NS if time_system in ("BDT", "BDS") else time_ns


def time_system_of(header: ObservationHeader) -> str:
    return header.time_system or {"R": "GLO", "C": "BDT"}.get(header.system, "GPS")


class ObservationReader:
    """Iterates over a file's epochs, in the file's order."""

    def __init__(self, blocks: Blocks, label: str, receiver: str, notices: Notices) -> None:
        self.header = ObservationHeader()
        self._lines = Lines(blocks, label, notices)
        self._label, self._receiver, self._notices = label, receiver, notices
        self._columns = _NO_COLUMNS
        self._header_changed = False
        self._in_header = True
        self._station = Station()
        self._memory = new_memory()
        self._unread = b""
        self._lines_read = 0
        self._stray_bytes = 0
        self._last_time_ns: int | None = None
        self._cut_reported = self._was_trimmed = False
        self._events_ns: list[int] = []
        """Those that wait for an epoch to carry them."""

    def __iter__(self) -> Iterator[Epoch]:
        for epochs in map(self._read, self._lines):
            yield from epochs
            self._check_progress()
        rest = self._lines.rest
        yield from self._read(rest + b"\n" if rest else b"", final=True, unended=bool(rest))
        if not self._cut_reported and not self._lines.cut_short:
            self._check_ending()
        if self._events_ns:
            self._notices.count(kinds.UBX_TIME_MARKS_SKIPPED, len(self._events_ns))

    def _read(self, block: bytes, final: bool = False, unended: bool = False) -> list[Epoch]:
        data = self._unread + block
        text = np.frombuffer(data, np.uint8)
        breaks = np.flatnonzero(text == ord("\n"))
        lines = fields.line_table(text, breaks)
        epochs: list[Epoch] = []
        line, stop = 0, scan.STRAY
        while stop != scan.NEEDS_MORE:
            if self._in_header:
                line = self._read_header(data, lines, line, final)
            stop, line, after = self._scan(text, lines, line, final, unended, epochs)
            if stop == scan.TRIMMED:
                self._unread, self._lines_read, self._was_trimmed = (
                    data[lines[line, 0] :],
                    self._lines_read + line,
                    True,
                )
                return epochs + self._read(b"\n" * (after - len(lines)), final=True, unended=True)
            if stop == scan.CUT or (stop == scan.STRAY and unended and line == len(lines) - 1):
                self._warn_cut(line, "the file ends in the middle of an epoch. All earlier epochs are used.")
            elif stop == scan.STRAY:
                after = self._read_stray(data, lines, line, after)
            line = min(after, len(lines))
        self._unread = data[lines[line, 0] :] if line < len(lines) else b""
        self._lines_read += line
        self._stray_bytes = 0 if epochs else self._stray_bytes + len(block)
        return epochs

    def _scan(
        self, text: Ints, lines: Ints, line: int, final: bool, unended: bool, epochs: list[Epoch]
    ) -> tuple[int, int, int]:
        header, columns = self.header, self._columns
        # While header records are pending, the scan has no columns and hands back the first epoch that it meets.
        signals = _NO_COLUMNS.signals if self._header_changed else columns.signals
        rows = np.empty(len(text) // fields.VALUE_WIDTH + MAX_SIGNALS, OBSERVATION)
        marks, tallies = np.empty((len(lines), 2), np.int64), np.zeros((scan.TALLIES, 2), np.int64)
        first_line = line
        stop, count, line, after = scan.scan(
            text, lines, line, final, unended, header.version < 3, max(SYSTEMS.find(header.system), 0),
            signals, columns.signal_counts, columns.type_counts, self._memory, rows, marks, tallies,
        )  # fmt: skip
        if count:
            rows = copy_of(rows[: marks[count - 1, 1]])
            start, time_system = 0, time_system_of(header)
            for time_ns, end in marks[:count].tolist():
                epochs.append(Epoch(self._receiver, to_gps_ns(time_ns, time_system), rows[start:end], self._station))
                start = end
            self._last_time_ns = time_ns
        if np.count_nonzero(tallies):
            self._report(tallies.tolist(), stop)
        if tallies[scan.EVENTS, 0] or self._events_ns:
            self._mark_events(event_times_ns(text, lines[first_line:line], header.version < 3), epochs)
        return stop, line, after

    def _mark_events(self, times_ns: list[int], epochs: list[Epoch]) -> None:
        time_system = time_system_of(self.header)
        self._events_ns += [to_gps_ns(time_ns, time_system) for time_ns in times_ns if time_ns >= 0]
        if undated := sum(time_ns < 0 for time_ns in times_ns):
            self._notices.count(kinds.UBX_TIME_MARKS_SKIPPED, undated)
        if epochs:
            add_marks(epochs, self._events_ns)
            self._events_ns = []

    def _read_header(self, data: bytes, lines: Ints, line: int, final: bool) -> int:
        """Up to END OF HEADER, or to the first line that is no header record."""
        while line < len(lines):
            text = data[lines[line, 0] : lines[line, 1]]
            if text and (record := split_record(text)):
                self._apply(*record, line)
            elif text and self.header.types:
                return line
            line += 1
            if not self._in_header:
                break
        return line

    def _read_stray(self, data: bytes, lines: Ints, line: int, after: int) -> int:
        """Lines that are no epoch: header records, or damage. Returns the line at which to go on."""
        damaged = []
        for at, (start, end) in enumerate(lines[line:after].tolist(), line):
            if at == line and self._header_changed and fields.opens_epoch(data[start:end], self.header.version < 3):
                self._adopt_header(at, [data[start:end] for start, end in lines[at : at + _EPOCH_LINES].tolist()])
                return at
            if record := split_record(data[start:end]) if end - start > 12 else None:
                self._apply(*record, at)
                if record[1] == FIRST_LABEL:
                    after = at + 1  # Another file begins, whose epochs may be of another version.
                    break
            elif end > start:
                damaged.append(at)
        if damaged:
            message = f"{self._place(damaged[0])}: {len(damaged)} lines are skipped, as they make no whole epoch."
            self._notices.warn(kinds.DAMAGED_LINES, message, len(damaged))
        if len(damaged) > 1 and self._last_time_ns is not None:
            # The lost epoch may have told of slips.
            self._memory[:, PENDING_SLIPS] = ALL_SIGNALS
        return after

    def _apply(self, content: str, label: str, line: int) -> None:
        if label == FIRST_LABEL:
            self.header, self._in_header = ObservationHeader(), True
        elif label == LAST_LABEL:
            self._in_header = False
        self._header_changed |= label != "COMMENT"
        try:
            self.header.apply(content, label)
        except ValueError:
            self._notices.warn(kinds.DAMAGED_LINES, f"{self._place(line)}: the {label} record cannot be read.")

    def _adopt_header(self, line: int, first_lines: list[bytes]) -> None:
        header, self._header_changed, self._in_header = self.header, False, False
        try:
            if not 2 <= header.version < 5:
                raise ValueError(f"this is RINEX {header.version:g}, and only versions 2, 3 and 4 are read")
            if time_system_of(header) not in _TIME_SYSTEMS:
                raise ValueError(f"TIME OF FIRST OBS names the unknown time system {header.time_system}")
            columns = columns_of(header)
            self._check_counts(line, first_lines)
            if not columns.signals.size:
                raise ValueError("the header lists no signal of GPS, GLONASS, Galileo, BeiDou or QZSS")
        except ValueError as error:
            raise InputError(f"{self._place(line)}: {error}. Mend the header, or convert the log again.") from None
        if not np.array_equal(columns.signals, self._columns.signals):
            self._memory[self._memory[:, PENDING_SLIPS] != 0, PENDING_SLIPS] = ALL_SIGNALS
            self._memory[:, [PHASE_PLACED, LAST_WIDTH]] = 0
            if columns.unused:
                message = f"{self._label}: types of no known signal are skipped: {ascii(columns.unused)[1:-1]}"
                self._notices.warn(kinds.OBSERVATION_TYPES_SKIPPED, message, len(columns.unused))
        self._columns = columns
        if header.station != self._station:
            self._station = header.station

    def _check_counts(self, line: int, first_lines: list[bytes]) -> None:
        for system, miscount in miscounts(self.header).items():
            if not records_agree(self.header, system, first_lines):
                raise ValueError(f"the header {miscount}, and the records do not agree with that list")
            message = f"{self._place(line)}: the header {miscount}. The records agree with the list, so that is used."
            self._notices.warn(kinds.OBSERVATION_TYPES_MISCOUNTED, message)

    def _report(self, tallies: list[list[int]], stop: int) -> None:
        for index, kind in _SKIPPED.items():
            if count := tallies[index][0]:
                self._notices.count(kind, count)
        count, line = tallies[scan.DAMAGED]
        if count > (stop == scan.CUT):
            message = f"{self._place(line)}: the line is damaged. What is intact is used."
            self._notices.warn(kinds.DAMAGED_LINES, message, count)
        count, line = tallies[scan.MISCOUNTED]
        if count:
            message = f"{self._place(line)}: the epoch has fewer satellites than it announces."
            self._notices.warn(kinds.INCOMPLETE_EPOCHS, message, count)

    def _check_progress(self) -> None:
        if self._stray_bytes > MAX_STRAY_BYTES:
            raise too_much_stray_text(self._label, self._lines_read)

    def _check_ending(self) -> None:
        promised_ns = self.header.last_time_ns
        if self._last_time_ns is None:
            self._warn_cut(-1, "the file ends before its first epoch.")
        elif self._lines.rest or self._was_trimmed:
            self._warn_cut(-1, "the last record does not end as it should, so the file may be cut short.")
        elif promised_ns is not None and promised_ns > self._last_time_ns + SECOND_NS // 100:
            ends, promised = iso(self._last_time_ns), iso(promised_ns)
            self._warn_cut(-1, f"the file ends at {ends}, though its header promises data until {promised}.")

    def _warn_cut(self, line: int, what: str) -> None:
        self._cut_reported = True
        self._notices.warn(kinds.FILES_CUT_SHORT, f"{self._place(line)}: {what}")

    def _place(self, line: int) -> str:
        return f"{self._label}, line {self._lines_read + line + 1}"
