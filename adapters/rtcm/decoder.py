"""One receiver's RTCM 3 bytes to epochs and ephemerides."""

from collections import Counter, deque

from cognss.adapters.rtcm.assembly import Assembler, Batch
from cognss.adapters.rtcm.dating import Calendar, phase_and_period_ns
from cognss.adapters.rtcm.diagnosis import ADVICE, describe_bytes, describe_unusable
from cognss.adapters.rtcm.ephemerides import hint_in, tell_site, to_ephemeris, toe_in
from cognss.adapters.rtcm.fields import Fields, read_fields
from cognss.adapters.rtcm.framing import SAMPLE_BYTES, Framer, framed, message_number
from cognss.adapters.rtcm.site import RtcmSite, host_time_ns
from cognss.adapters.rtcm.stations import Stations
from cognss.adapters.rtcm.tables import (
    EPHEMERIDES,
    OBSERVATIONS,
    STATION_MESSAGES,
    SYSTEM_PARAMETERS,
    USABLE_OBSERVATIONS,
)
from cognss.adapters.rtcm.tracking import Tracker
from cognss.adapters.timescales import iso
from cognss.pipeline import kinds
from cognss.pipeline.calendar_time import leap_seconds
from cognss.pipeline.ephemeris import NavigationRecord
from cognss.pipeline.epoch import Epoch, Station
from cognss.pipeline.gpstime import MILLISECOND_NS, SECOND_NS, nearest_time_ns
from cognss.pipeline.notices import Notices

MAX_UNDATED_EPOCHS = 120
MAX_LATENESS_NS = 60 * SECOND_NS
"""An epoch further behind than this shows that the receiver's clock went back."""
NO_WEEK = "RTCM observations carry no week, and no ephemeris or 1013 has given it; give --date YYYY-MM-DD or --nav"

_MAX_UNDATED_EPHEMERIDES = 512
_MAX_REMEMBERED_EPHEMERIDES = 1024
_LEAP_CHECK_NS = 10 * SECOND_NS
_PARSED = EPHEMERIDES | STATION_MESSAGES | {SYSTEM_PARAMETERS}

Item = Epoch | NavigationRecord


def _preference(frame: bytes) -> int:
    """MSM7 first and legacy last, since the first cell of a signal is the one that is kept."""
    number = message_number(frame)
    return -(number % 10) if number > 1070 else number % 4


class RtcmDecoder:
    """Takes bytes cut anywhere. `near_ns` is a time that the user vouches for, never the host's clock.

    Epochs come out as they complete: once each, but late if they came late. Until the week is known they are held.
    """

    def __init__(
        self,
        receiver: str,
        notices: Notices,
        near_ns: int | None = None,
        site: RtcmSite | None = None,
        *,
        label: str = "",
    ) -> None:
        self.receiver = receiver
        self.label = label = label or receiver
        """What messages call the stream."""
        self.counts: Counter[int] = Counter()
        """Frames by message number."""
        self.framer = Framer()
        self.stations = Stations(label, notices)
        self._notices = notices
        self._near_ns = near_ns
        self._site = site = site or RtcmSite()
        self._assembler = Assembler(label, notices)
        self._calendar = Calendar(label, notices, site, near_ns)
        self._tracker = Tracker(label, notices, site.glonass_channels)
        self._undated: deque[tuple[Batch, Station]] = deque()
        self._undated_ephemerides: list[tuple[int, Fields, int]] = []
        self._last_station_frames: dict[int, bytes] = {}
        self._ephemerides_heard: set[int] = set()
        self._last_forms: dict[tuple[int, int, int], int] = {}
        self._lone_flags: set[int] = set()
        self._newest_ns = 0
        self._leap_checked_ns = 0
        self._station_id = -1
        self._skipped_bytes = self._damaged_frames = 0
        self._check_leap(near_ns or site.latest_ns or host_time_ns())

    def start_at(self, time_ns: int) -> None:
        """Give the time of the first epoch, as found by looking ahead in a recording."""
        self._calendar.start_at(time_ns)
        self._check_leap(time_ns)

    @property
    def repeat_kind(self) -> str:
        """The kind of notice that counts what it drops as repeated."""
        return kinds.RTCM_REPEATED

    @property
    def has_only_ephemerides(self) -> bool:
        """Whether this is a stream of ephemerides, from which no epochs are to be expected."""
        return not EPHEMERIDES.isdisjoint(self.counts) and (OBSERVATIONS | {1005, 1006}).isdisjoint(self.counts)

    @property
    def holds_ephemerides(self) -> bool:
        return bool(self._undated_ephemerides)

    def feed(self, data: bytes) -> list[Item]:
        items = self._take_frames(self.framer.feed(data))
        if self.framer.skipped_bytes != self._skipped_bytes:
            self._report_skipped()
        return items

    def release(self) -> list[Item]:
        """What was waiting for a date that another receiver of the site has given since."""
        items: list[Item] = []
        self._release(items)
        return items

    def _take_frames(self, frames: list[bytes]) -> list[Item]:
        items: list[Item] = []
        for frame in frames:
            number = message_number(frame)
            self.counts[number] += 1
            if number in OBSERVATIONS:
                for batch in self._assembler.add(number, frame):
                    self._take_batch(batch, items)
                if number in USABLE_OBSERVATIONS:
                    continue
            self._take_other(number, frame, items)
            if self._undated or self._undated_ephemerides:
                self._release(items)
        return items

    def flush(self) -> list[Item]:
        """At the end of the stream: all that was waiting for more."""
        items: list[Item] = []
        batches = self._assembler.flush()
        if self.framer.frames and (self.framer.unfinished or any(not batch.claimed_last for batch in batches)):
            where = "a frame" if self.framer.unfinished else "an epoch"
            self._notices.warn(kinds.RTCM_CUT_SHORT, f"{self.label}: the RTCM ends in the middle of {where}")
        self.framer.unfinished = b""
        for batch in batches:
            self._take_batch(batch, items)
        self._release(items)
        self._release_ephemerides_unaided(items)
        if self._undated:
            self._notices.warn(kinds.RTCM_UNDATED_EPOCHS, f"{self.label}: {NO_WEEK}", len(self._undated))
            self._undated.clear()
        return items

    def problem(self) -> str:
        """Why no epoch has come out; empty if one has, or if it is too early to say."""
        if self._newest_ns:
            return ""
        if self._undated:
            return NO_WEEK
        if self.framer.frames:
            return (
                describe_unusable(self.counts.keys() & range(1, 4096))
                if USABLE_OBSERVATIONS.isdisjoint(self.counts)
                else ""
            )
        if self.framer.skipped_bytes:
            return f"no RTCM 3 or UBX in it; it looks like {describe_bytes(self.framer.skipped_sample)}; {ADVICE}"
        return ""

    def _take_batch(self, batch: Batch, items: list[Item]) -> None:
        if not batch.frames:
            return
        earlier = batch.station if batch.station and batch.station.marker_ecef_m else None
        self._undated.append((batch, earlier or self.stations.describe(batch.station_id)))
        self._release(items)
        if len(self._undated) > MAX_UNDATED_EPOCHS:
            self._undated.popleft()
            self._notices.warn(kinds.RTCM_UNDATED_EPOCHS, f"{self.label}: {NO_WEEK}")

    def _release(self, items: list[Item]) -> None:
        """Hand out what can now be dated, ephemerides first."""
        waiting = self._undated
        newest_ns = self._calendar.date(waiting[-1][0]) if waiting else None
        if self._undated_ephemerides and (now_ns := self._calendar.time_ns or self._site.latest_ns):
            items += [to_ephemeris(*held, now_ns) for held in self._undated_ephemerides]
            self._undated_ephemerides.clear()
        if newest_ns is None:
            return
        if abs(newest_ns - self._leap_checked_ns) > _LEAP_CHECK_NS:
            self._check_leap(newest_ns)
        while waiting:
            batch, station = waiting.popleft()
            time_ns = nearest_time_ns(*phase_and_period_ns(batch), newest_ns) if waiting else newest_ns
            self._give(self._epoch(batch, station, time_ns), items)

    def _give(self, epoch: Epoch, items: list[Item]) -> None:
        items.append(epoch)

    def _epoch(self, batch: Batch, station: Station, time_ns: int) -> Epoch:
        if time_ns < self._newest_ns - MAX_LATENESS_NS:
            message = f"{self.label}: its time went back from {iso(self._newest_ns)} to {iso(time_ns)}"
            self._notices.warn(kinds.RTCM_CLOCKS_WENT_BACK, message)
            self._tracker.restart()
            self._ephemerides_heard.clear()
            self._newest_ns = 0
        if time_ns > self._newest_ns:
            self._newest_ns = time_ns
            if batch.station_id != self._station_id:
                self._change_station(batch.station_id)
        batch.frames.sort(key=_preference)
        return Epoch(self.receiver, time_ns, self._tracker.observe(batch.frames, time_ns // MILLISECOND_NS), station)

    def _change_station(self, station_id: int) -> None:
        if self._station_id >= 0:
            message = f"{self.label}: the stream changed from station {self._station_id} to {station_id}"
            self._notices.warn(kinds.RTCM_STATION_CHANGES, f"{message}; ambiguities start again")
            self._tracker.restart()
        self._station_id = station_id

    def _take_other(self, number: int, frame: bytes, items: list[Item]) -> None:
        if number not in _PARSED:
            if number:
                self._notices.count(kinds.RTCM_UNUSED)
            return
        if number == SYSTEM_PARAMETERS and self._calendar.sure:
            return
        if self._last_station_frames.get(number) == frame or hash(frame) in self._ephemerides_heard:
            return
        fields = read_fields(frame)
        if fields is None:
            self._notices.warn(kinds.RTCM_MALFORMED, f"{self.label}: skipped an RTCM {number} that is too short")
            return
        if number in STATION_MESSAGES:
            self._take_station(number, frame, fields)
        elif satellite := tell_site(self._site, self.receiver, number, fields):
            self._remember(frame, (number, satellite, toe_in(number, fields)))
            self._take_ephemeris(number, self._without_false_flag(number, fields), satellite, items)
        elif number != SYSTEM_PARAMETERS:
            self._notices.count(kinds.RTCM_EMPTY_EPHEMERIDES)
        elif self._calendar.time_ns is None and (hint := hint_in(number, fields)):
            self._check_leap(hint.time_ns)

    def _take_station(self, number: int, frame: bytes, fields: Fields) -> None:
        for batch in self._assembler.open_batches():  # A new place is not that of an epoch that is merely unclosed.
            batch.station = batch.station or self.stations.describe(batch.station_id)
        if number in (1005, 1006):  # Each overrules the other, so a repeat of the other is news again.
            self._last_station_frames.pop(1005 if number == 1006 else 1006, None)
        self._last_station_frames[number] = frame
        self.stations.hear(number, fields)

    def _remember(self, frame: bytes, data_set: tuple[int, int, int]) -> None:
        """Only a data set's last form: when a flag is raised and lowered again, the first form is news again."""
        if len(self._ephemerides_heard) >= _MAX_REMEMBERED_EPHEMERIDES:
            self._ephemerides_heard.clear()
            self._last_forms.clear()
        self._ephemerides_heard.discard(self._last_forms.get(data_set, 0))
        self._ephemerides_heard.add(hash(frame))
        self._last_forms[data_set] = hash(frame)

    def _without_false_flag(self, number: int, fields: Fields) -> Fields:
        """One sender in the Stromlo recording sets GLONASS's ln of string 3 for five healthy satellites of eleven.

        A true ln is alone for a minute at most, until string 5 and Bn follow. So two such satellites show the fault.
        """
        if number != 1020 or not (fields["DF123"] and fields["DF131"]) or fields["DF136"] or fields["DF108"]:
            return fields
        if len(self._lone_flags) < 2:
            self._lone_flags.add(fields["DF038"])
            if len(self._lone_flags) < 2:
                return fields
            self._ephemerides_heard.clear()  # The first of the two is taken again when it is repeated.
        message = "its RTCM 1020 flags several GLONASS satellites in string 3 alone, so that flag is ignored"
        self._notices.warn(kinds.RTCM_FLAGS_IGNORED, f"{self.label}: {message}")
        return {**fields, "DF123": 0}

    def _take_ephemeris(self, number: int, fields: Fields, satellite: int, items: list[Item]) -> None:
        if self._calendar.sure and self._calendar.time_ns:
            items.append(to_ephemeris(number, fields, satellite, self._calendar.time_ns))
            return
        self._undated_ephemerides.append((number, fields, satellite))
        if len(self._undated_ephemerides) >= _MAX_UNDATED_EPHEMERIDES:
            self._release_ephemerides_unaided(items)

    def _release_ephemerides_unaided(self, items: list[Item]) -> None:
        """In a stream with no observations, each ephemeris is dated by the last one that named its week."""
        hints = [hint_in(number, fields) for number, fields, _ in self._undated_ephemerides]
        now_ns = next((hint.time_ns for hint in hints if hint), self._near_ns)
        for held, hint in zip(self._undated_ephemerides, hints, strict=True):
            now_ns = hint.time_ns if hint else now_ns
            if now_ns is None:
                self._notices.warn(kinds.RTCM_UNDATED_EPHEMERIDES, f"{self.label}: {NO_WEEK}")
            else:
                items.append(to_ephemeris(*held, now_ns))
        self._undated_ephemerides.clear()

    def _check_leap(self, time_ns: int) -> None:
        self._leap_checked_ns = time_ns
        self._assembler.leap_ms = 1000 * leap_seconds(time_ns)

    def _report_skipped(self) -> None:
        framer = self.framer
        self._notices.count(kinds.BYTES_OUTSIDE_FRAMES, framer.skipped_bytes - self._skipped_bytes)
        if framer.frames and (damaged := framer.damaged_frames - self._damaged_frames):
            self._notices.warn(
                kinds.RTCM_DAMAGED_FRAMES, f"{self.label}: skipped RTCM frames that were cut or damaged", damaged
            )
        if not framer.frames and self._skipped_bytes < SAMPLE_BYTES <= framer.skipped_bytes:
            self._notices.warn(kinds.STREAMS_NOT_RTCM, f"{self.label}: {self.problem()}")
        self._skipped_bytes, self._damaged_frames = framer.skipped_bytes, framer.damaged_frames


def warm_up() -> None:
    """Compile the loops and load pyrtcm now, so that the first message of a live stream need not wait."""
    empty_messages = ((number << 4).to_bytes(2) + bytes(20) for number in (1005, 1077))
    RtcmDecoder("", Notices(), host_time_ns()).feed(b"".join(map(framed, empty_messages)))
