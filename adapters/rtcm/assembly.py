"""Gathers the observation messages of one instant, and decides when the last of them has come."""

from dataclasses import dataclass, field

from cognss.adapters.rtcm.tables import MSM_BASE, USABLE_OBSERVATIONS
from cognss.pipeline import kinds
from cognss.pipeline.epoch import Station
from cognss.pipeline.gpstime import BEIDOU_LAG_NS, DAY_NS, MILLISECOND_NS, WEEK_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import BEIDOU, GLONASS

DAY_MS = DAY_NS // MILLISECOND_NS
WEEK_MS = WEEK_NS // MILLISECOND_NS
BEIDOU_LAG_MS = BEIDOU_LAG_NS // MILLISECOND_NS
MOSCOW_AHEAD_MS = 3 * 3_600_000
MAX_MESSAGES_PER_EPOCH = 64
REMEMBERED_EPOCHS = 128

_MAX_OPEN_EPOCHS = 4
_PATIENCE_EPOCHS = 10
_MANY_REPEATS = 50
_SHORTEST_FRAME = 14
_TAG_MASK = (1 << 30) - 1
_GLONASS_MSM, _BEIDOU_MSM = MSM_BASE[GLONASS] // 10, MSM_BASE[BEIDOU] // 10


def is_glonass(number: int) -> bool:
    return number // 10 == _GLONASS_MSM or 1009 <= number <= 1012


def read_header(number: int, frame: bytes, leap_ms: int) -> tuple[int, int, int | None, int]:
    """An observation message's station, GPS time of day (−1 if invalid) and of week, and multiple-message bit."""
    header = int.from_bytes(frame[3:10])
    station_id, tag, more = header >> 32 & 0xFFF, header >> 2 & _TAG_MASK, header >> 1 & 1
    if len(frame) < _SHORTEST_FRAME:
        return 0, -1, None, 1
    if is_glonass(number):
        weekday, moscow_ms, more = (*divmod(tag, 1 << 27), more) if number > 1070 else (7, tag >> 3, header >> 4 & 1)
        week_ms = (weekday * DAY_MS + moscow_ms - MOSCOW_AHEAD_MS + leap_ms) % WEEK_MS
        day_ms = week_ms % DAY_MS if moscow_ms < DAY_MS + 1000 else -1
        return station_id, day_ms, week_ms if weekday < 7 else None, more
    if number // 10 == _BEIDOU_MSM:
        # In a GPS week's first 14 s, some senders let BeiDou's time go negative instead of wrapping it.
        tag = (tag + BEIDOU_LAG_MS) % WEEK_MS if tag < WEEK_MS else (tag + BEIDOU_LAG_MS) & _TAG_MASK
    return station_id, tag % DAY_MS if tag < WEEK_MS else -1, tag, more


@dataclass(slots=True)
class Batch:
    """The messages of one instant. They give the time of day, and mostly the day of the week, but never the week."""

    day_ms: int
    station_id: int
    week_ms: int | None = None
    frames: list[bytes] = field(default_factory=list)
    """Those that we can use."""
    claimed_last: int = 0
    """The number of the newest message that said that no more would follow."""
    station: Station | None = None
    """As it was at the batch's newest message, if station messages have come since."""


class Assembler:
    """Hands a batch out when its last message comes, or failing that the next instant's first. Never twice."""

    def __init__(self, receiver: str, notices: Notices) -> None:
        self.leap_ms = 0
        """GPS time less UTC, which GLONASS keeps."""
        self._receiver = receiver
        self._notices = notices
        self._open: dict[int, Batch] = {}
        self._closed: dict[int, int | None] = {}
        self._newest_closed = Batch(-1, 0)
        self._false_lasts: set[int] = set()
        self._vain_waits = self._repeats = 0
        self._beidou_error_ms = 0

    def add(self, number: int, frame: bytes) -> list[Batch]:
        station_id, day_ms, week_ms, more = read_header(number, frame, self.leap_ms)
        if day_ms < 0:
            self._notices.warn(kinds.RTCM_MALFORMED, f"{self._receiver}: skipped an RTCM {number} with no valid time")
            return []
        if number // 10 == _BEIDOU_MSM and week_ms is not None:
            week_ms = self._mend_beidou(week_ms)
            day_ms = week_ms % DAY_MS
        done: list[Batch] = []
        batch = self._open.get(day_ms)
        if batch is None:
            if day_ms in self._closed and (week_ms is None or self._closed[day_ms] in (None, week_ms)):
                self._straggle(number, frame, day_ms, more)
                return done
            if self._open:
                done = self._close_before(day_ms)
            batch = self._open[day_ms] = Batch(day_ms, station_id)
        batch.station = None
        if week_ms is not None and (batch.week_ms is None or number // 10 != _GLONASS_MSM):
            batch.week_ms = week_ms
        if number in USABLE_OBSERVATIONS:
            self._keep(batch, frame)
        if not more:
            batch.claimed_last = number
            if number not in self._false_lasts:
                self._vain_waits = 0
                done.append(self._close(batch))
        return done

    def open_batches(self) -> list[Batch]:
        return list(self._open.values())

    def flush(self) -> list[Batch]:
        return [self._close(batch) for batch in self.open_batches()]

    def _mend_beidou(self, week_ms: int) -> int:
        """Receivers built to the draft standard tag BeiDou with GPS time: the rest of their epoch shows it."""
        day_ms = (week_ms - self._beidou_error_ms) % DAY_MS
        if day_ms not in self._open and day_ms not in self._closed:
            other_ms = BEIDOU_LAG_MS - self._beidou_error_ms
            if (week_ms - other_ms) % DAY_MS in self._open:
                self._beidou_error_ms = other_ms
        return (week_ms - self._beidou_error_ms) % WEEK_MS

    def _keep(self, batch: Batch, frame: bytes) -> None:
        if frame in batch.frames:
            self._notices.count(kinds.RTCM_REPEATED)
        elif len(batch.frames) < MAX_MESSAGES_PER_EPOCH:
            batch.frames.append(frame)
        else:
            message = (
                f"{self._receiver}: an epoch has over {MAX_MESSAGES_PER_EPOCH} RTCM messages; the rest are dropped"
            )
            self._notices.warn(kinds.RTCM_BEYOND_EPOCH_LIMIT, message)

    def _straggle(self, number: int, frame: bytes, day_ms: int, more: int) -> None:
        """A message of an epoch that is gone. A second "last" message shows that the first is not to be believed."""
        batch = self._newest_closed
        if day_ms == batch.day_ms and frame not in batch.frames and number in USABLE_OBSERVATIONS:
            self._notices.count(kinds.RTCM_AFTER_EPOCH)
            if not more and batch.claimed_last:
                self._false_lasts.add(batch.claimed_last)
                batch.claimed_last = number
        elif number in USABLE_OBSERVATIONS:
            self._notices.count(kinds.RTCM_REPEATED)
            self._repeats += 1
            if self._repeats == _MANY_REPEATS:
                message = f"{self._receiver} sends epochs that it has sent before"
                self._notices.warn(kinds.RTCM_REPEATED, message, 0)

    def _close_before(self, day_ms: int) -> list[Batch]:
        """A new instant ends earlier ones, whose last message was lost. A late message ends nothing."""
        crowded = len(self._open) >= _MAX_OPEN_EPOCHS
        ended = [batch for batch in self._open.values() if crowded or (batch.day_ms - day_ms) % DAY_MS > 60_000]
        self._vain_waits += any(batch.claimed_last for batch in ended)
        if self._vain_waits >= _PATIENCE_EPOCHS:
            self._false_lasts.clear()
        ended.sort(key=lambda batch: (batch.day_ms - day_ms) % DAY_MS)
        return [self._close(batch) for batch in ended]

    def _close(self, batch: Batch) -> Batch:
        del self._open[batch.day_ms]
        self._closed[batch.day_ms] = batch.week_ms
        if len(self._closed) > REMEMBERED_EPOCHS:
            del self._closed[next(iter(self._closed))]
        self._newest_closed, self._repeats = batch, 0
        return batch
