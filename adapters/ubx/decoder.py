"""One receiver's UBX frames to epochs, the fields of ephemerides, ionosphere coefficients and time marks."""

from collections import deque

from cognss.adapters.rtcm.assembly import REMEMBERED_EPOCHS
from cognss.adapters.rtcm.decoder import MAX_LATENESS_NS
from cognss.adapters.rtcm.fields import Fields
from cognss.adapters.rtcm.tracking import Tracker
from cognss.adapters.timescales import iso
from cognss.adapters.ubx import rawx
from cognss.adapters.ubx.data_sets import DataSets
from cognss.adapters.ubx.marks import marks_of
from cognss.adapters.ubx.subframes import Ionosphere, Part, Skipped, content_of
from cognss.pipeline import kinds
from cognss.pipeline.arrays import Ints
from cognss.pipeline.ephemeris import Klobuchar
from cognss.pipeline.epoch import Epoch, TimeMark
from cognss.pipeline.gpstime import MILLISECOND_NS
from cognss.pipeline.notices import Notices

MAX_WAITING_MARKS = 1_000
"""A receiver reports at most two edges of a pin in an epoch, so only a stream without epochs has more."""

_SHORTEST_SFRBX = 16
_SKIPPED_KINDS = {Skipped.UNUSED: kinds.UBX_UNUSED_SUBFRAMES, Skipped.DAMAGED: kinds.UBX_DAMAGED_SUBFRAMES}


class UbxDecoder:
    def __init__(self, receiver: str, label: str, notices: Notices, glonass_channels: Ints) -> None:
        self.newest_ns = 0
        self.marks: list[TimeMark] = []
        """Those that no epoch has taken along yet."""
        self._receiver, self._label, self._notices = receiver, label, notices
        self._tracker = Tracker(label, notices, glonass_channels)
        self._times_ns: deque[int] = deque(maxlen=REMEMBERED_EPOCHS)
        self._data_sets = DataSets()
        self._ionosphere: Ionosphere | None = None

    def epoch(self, frame: bytes) -> Epoch | None:
        """From RXM-RAWX: once each, but late if it came late."""
        if not rawx.is_whole(frame):
            self._malformed("RXM-RAWX")
            return None
        time_ns = rawx.time_of(frame)
        if time_ns is None:
            self._notices.count(kinds.UBX_EMPTY_EPOCHS)
            return None
        if time_ns <= self.newest_ns:
            if time_ns in self._times_ns:
                self._notices.count(kinds.UBX_REPEATED)
                return None
            if time_ns < self.newest_ns - MAX_LATENESS_NS:
                self._go_back(time_ns)
        cells, doubtful = rawx.cells_of(frame)
        observations = self._tracker.follow(cells, time_ns // MILLISECOND_NS, kinds.UBX_UNKNOWN_SIGNALS)
        if doubtful:
            self._notices.count(kinds.UBX_DOUBTFUL_PHASES, doubtful)
        if not len(observations):
            self._notices.count(kinds.UBX_EMPTY_EPOCHS)
            return None
        self.newest_ns = max(self.newest_ns, time_ns)
        self._times_ns.append(time_ns)
        return Epoch(self._receiver, time_ns, observations)

    def subframe(self, frame: bytes, now_ns: int) -> tuple[int, Fields] | Klobuchar | None:
        """From RXM-SFRBX: what it completes and is new. An ephemeris comes as an RTCM message's number and fields."""
        if len(frame) < _SHORTEST_SFRBX:
            self._malformed("RXM-SFRBX")
            return None
        content = content_of(frame[6:11], frame[14:-2])
        if content is Skipped.NOT_NEEDED:
            return None
        if isinstance(content, Part):
            fields = self._data_sets.add(content, now_ns)
            return (content.source[0], fields) if fields else None
        if isinstance(content, Skipped):
            self._notices.count(_SKIPPED_KINDS[content])
            return None
        if content == self._ionosphere or (self._ionosphere and self._ionosphere.is_gps and not content.is_gps):
            return None
        self._ionosphere = content
        return content.model

    def time_mark(self, frame: bytes) -> None:
        """From TIM-TM2."""
        if (found := marks_of(frame)) is None:
            self._malformed("TIM-TM2")
            return
        self.marks += found[0]
        if skipped := found[1] + max(len(self.marks) - MAX_WAITING_MARKS, 0):
            del self.marks[:-MAX_WAITING_MARKS]
            self._notices.count(kinds.UBX_TIME_MARKS_SKIPPED, skipped)

    def _go_back(self, time_ns: int) -> None:
        message = f"{self._label}: its time went back from {iso(self.newest_ns)} to {iso(time_ns)}"
        self._notices.warn(kinds.UBX_CLOCKS_WENT_BACK, message)
        self._tracker.restart()
        self._times_ns.clear()
        self._data_sets, self._ionosphere, self.newest_ns = DataSets(), None, 0

    def _malformed(self, name: str) -> None:
        self._notices.warn(kinds.UBX_MALFORMED, f"{self._label}: skipped a UBX {name} of the wrong length")
