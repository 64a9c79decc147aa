"""Gathers the observation messages of one instant, and decides when the last of them has come."""

from dataclasses import dataclass, field

from adapters.rtcm.tables import MSM_BASE, USABLE_OBSERVATIONS
from pipeline.gpstime import BEIDOU_LAG_NS, DAY_NS, MILLISECOND_NS, WEEK_NS
from pipeline.notices import Notices
from pipeline.signals import BEIDOU, GLONASS

DAY_MS = DAY_NS // MILLISECOND_NS
WEEK_MS = WEEK_NS // MILLISECOND_NS
BEIDOU_LAG_MS = BEIDOU_LAG_NS // MILLISECOND_NS
MOSCOW_AHEAD_MS = 3 * 3_600_000
MAX_MESSAGES_PER_EPOCH = 64
REMEMBERED_EPOCHS = 128

_MAX_OPEN_EPOCHS = 4
_PATIENCE_EPOCHS = 10
_SHORTEST_FRAME = 14
_GLONASS_MSM, _BEIDOU_MSM = MSM_BASE[GLONASS] // 10, MSM_BASE[BEIDOU] // 10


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
        self._vain_waits = 0
        self._beidou_lag_ms = BEIDOU_LAG_MS

    def add(self, number: int, frame: bytes) -> list[Batch]:
        header = int.from_bytes(frame[3:10])
        day_ms, week_ms, more = self._read_time(number, header)
        if day_ms < 0 or len(frame) < _SHORTEST_FRAME:
            self._notices.warn(
                "malformed RTCM messages", f"{self._receiver}: skipped an RTCM {number} with no valid time"
            )
            return []
        done: list[Batch] = []
        batch = self._open.get(day_ms)
        if batch is None:
            if day_ms in self._closed and (week_ms is None or self._closed[day_ms] in (None, week_ms)):
                self._straggle(number, frame, day_ms, more)
                return done
            if self._open:
                done = self._close_before(day_ms)
            batch = self._open[day_ms] = Batch(day_ms, header >> 32 & 0xFFF)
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

    def flush(self) -> list[Batch]:
        return [self._close(batch) for batch in list(self._open.values())]

    def _read_time(self, number: int, header: int) -> tuple[int, int | None, int]:
        """GPS time of day (negative if invalid) and of week, and the multiple-message bit, from the first 56 bits."""
        tag, more, family = header >> 2 & 0x3FFFFFFF, header >> 1 & 1, number // 10
        if family == _GLONASS_MSM:
            weekday, moscow_ms = divmod(tag, 1 << 27)
        elif 1009 <= number <= 1012:
            weekday, moscow_ms, more = 7, tag >> 3, header >> 4 & 1
        elif tag >= WEEK_MS:
            return -1, None, more
        else:
            week_ms = self._from_beidou(tag) if family == _BEIDOU_MSM else tag
            return week_ms % DAY_MS, week_ms, more
        if moscow_ms >= DAY_MS + 1000:
            return -1, None, more
        week_ms = (weekday * DAY_MS + moscow_ms - MOSCOW_AHEAD_MS + self.leap_ms) % WEEK_MS
        return week_ms % DAY_MS, week_ms if weekday < 7 else None, more

    def _from_beidou(self, tag_ms: int) -> int:
        """Receivers built to the draft standard tag BeiDou with GPS time: the rest of their epoch shows it."""
        if (tag_ms + self._beidou_lag_ms) % DAY_MS not in self._open:
            other_ms = BEIDOU_LAG_MS - self._beidou_lag_ms
            if (tag_ms + other_ms) % DAY_MS in self._open and (
                tag_ms + self._beidou_lag_ms
            ) % DAY_MS not in self._closed:
                self._beidou_lag_ms = other_ms
        return (tag_ms + self._beidou_lag_ms) % WEEK_MS

    def _keep(self, batch: Batch, frame: bytes) -> None:
        if frame in batch.frames:
            self._notices.count("repeated RTCM messages dropped")
        elif len(batch.frames) < MAX_MESSAGES_PER_EPOCH:
            batch.frames.append(frame)
        else:
            message = (
                f"{self._receiver}: an epoch has over {MAX_MESSAGES_PER_EPOCH} RTCM messages; the rest are dropped"
            )
            self._notices.warn("RTCM messages beyond an epoch's limit dropped", message)

    def _straggle(self, number: int, frame: bytes, day_ms: int, more: int) -> None:
        """A message of an epoch that is gone. A second "last" message shows that the first is not to be believed."""
        batch = self._newest_closed
        if day_ms == batch.day_ms and frame not in batch.frames and number in USABLE_OBSERVATIONS:
            self._notices.count("RTCM messages dropped that came after their epoch's last")
            if not more and batch.claimed_last:
                self._false_lasts.add(batch.claimed_last)
                batch.claimed_last = number
        elif number in USABLE_OBSERVATIONS:
            self._notices.count("repeated RTCM messages dropped")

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
        self._newest_closed = batch
        return batch
