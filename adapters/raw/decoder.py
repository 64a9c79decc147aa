"""One receiver's bytes to epochs and navigation records, whether they are RTCM 3, UBX or both."""

from dataclasses import replace

from cognss.adapters.raw.choice import RAWX_PATIENCE_NS, Choice
from cognss.adapters.raw.framing import RawFramer
from cognss.adapters.rtcm import RtcmDecoder, RtcmSite, host_time_ns
from cognss.adapters.rtcm import warm_up as warm_up_rtcm
from cognss.adapters.rtcm.decoder import Item
from cognss.adapters.rtcm.ephemerides import tell_site
from cognss.adapters.rtcm.framing import Framer
from cognss.adapters.rtcm.site import HOUR_NS
from cognss.adapters.rtcm.tables import EPHEMERIDES, OBSERVATIONS
from cognss.adapters.ubx.decoder import UbxDecoder
from cognss.adapters.ubx.messages import (
    RAWX,
    SFRBX,
    TIM_TM2,
    framed,
    is_documented,
    is_ubx,
    is_ubx_key,
    key_of,
    message_name,
    payload_of,
)
from cognss.pipeline import consistency, kinds
from cognss.pipeline.ephemeris import Klobuchar
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.notices import Notices

TURN_ON = "turn on RXM-RAWX and RXM-SFRBX, as `cognss publish --configure` does"
_FEWEST_DATING_SIGNALS = 4
"""With fewer, a receiver that has just started may still have the week that it woke up with."""


class RawDecoder(RtcmDecoder):
    """An RTCM decoder that also takes UBX. A stream of RTCM alone gives just what that decoder gives."""

    framer: RawFramer

    def __init__(
        self,
        receiver: str,
        notices: Notices,
        near_ns: int | None = None,
        site: RtcmSite | None = None,
        *,
        label: str = "",
    ) -> None:
        super().__init__(receiver, notices, near_ns, site, label=label)
        self.framer = RawFramer()
        self._ubx = UbxDecoder(receiver, self.label, notices, self._site.glonass_channels)
        self._choice = Choice(self.label, notices, self._site.glonass_channels)
        self._has_ubx = False
        self._first_rawx_ns = self._dated_hour = self._damaged_ubx_frames = 0

    @property
    def repeat_kind(self) -> str:
        return kinds.UBX_REPEATED if self._first_rawx_ns else super().repeat_kind

    @property
    def has_only_ephemerides(self) -> bool:
        has_subframes = SFRBX in self.counts and OBSERVATIONS.isdisjoint(self.counts)
        return RAWX not in self.counts and (has_subframes or super().has_only_ephemerides)

    def flush(self) -> list[Item]:
        items = self._take_frames(self.framer.end())
        if self.framer.frames and self.framer.unfinished and is_ubx(self.framer.unfinished):
            self._notices.warn(kinds.UBX_CUT_SHORT, f"{self.label}: the UBX ends in the middle of a frame")
            self.framer.unfinished = b""
        items += super().flush()
        items += map(self._with_marks, self._choice.flush())
        if self._ubx.marks:
            self._notices.count(kinds.UBX_TIME_MARKS_SKIPPED, len(self._ubx.marks))
            self._ubx.marks = []
        return items

    def problem(self) -> str:
        if self._first_rawx_ns:
            return ""
        if RAWX in self.counts and OBSERVATIONS.isdisjoint(self.counts):
            return "its RXM-RAWX messages hold no time or no signal yet; check the antenna and its view of the sky"
        if self._has_ubx and OBSERVATIONS.isdisjoint(self.counts) and EPHEMERIDES.isdisjoint(self.counts):
            names = sorted(message_name(key) for key in self.counts if is_ubx_key(key))
            listed = ", ".join(names[:8]) + " and more" * (len(names) > 8)
            return f"its UBX messages ({listed}) hold no raw measurements; {TURN_ON}"
        return super().problem()

    def _take_frames(self, frames: list[bytes]) -> list[Item]:
        if not self._has_ubx and not any(map(is_ubx, frames)):
            return super()._take_frames(frames)
        self._has_ubx = True
        items: list[Item] = []
        subframes, read_subframe = 0, self._ubx.subframe
        for frame in frames:
            if frame.startswith(b"\xb5\x62\x02\x13"):  # Some twenty to each RAWX, so they take the shortest way.
                subframes += 1
                if news := read_subframe(frame, self._calendar.time_ns or 0):
                    if isinstance(news, Klobuchar):
                        items.append(news)
                    elif satellite := tell_site(self._site, self.receiver, *news):
                        self._take_ephemeris(*news, satellite, items)
            elif is_ubx(frame):
                self._take_ubx(frame, items)
            else:
                items += super()._take_frames([frame])
        if subframes:
            self.counts[SFRBX] += subframes
        return items

    def _take_ubx(self, frame: bytes, items: list[Item]) -> None:
        key = key_of(frame)
        self.counts[key] += 1
        if key == RAWX:
            if epoch := self._ubx.epoch(frame):
                self._take_rawx(epoch, items)
        elif key == TIM_TM2:
            self._ubx.time_mark(frame)
        else:
            self._notices.count(kinds.UBX_UNUSED)
            if not is_documented(key) and (wrapped := Framer().feed(payload_of(frame))):
                message = "its debugging messages hold the RTCM that it was sent. That is its base's, and is not used."
                self._notices.warn(kinds.RTCM_WRAPPED_IN_UBX, f"{self.label}: {message}", len(wrapped))

    def _take_rawx(self, epoch: Epoch, items: list[Item]) -> None:
        self._first_rawx_ns = self._first_rawx_ns or epoch.time_ns
        if len(epoch.observations) >= _FEWEST_DATING_SIGNALS:
            self._date_by(epoch.time_ns)
        if self._undated or self._undated_ephemerides:
            self._release(items)
        for chosen in self._choice.take_rawx(epoch):
            items.append(self._with_marks(self._with_station(chosen)))

    def _date_by(self, time_ns: int) -> None:
        """RAWX names its week, which serves the site's RTCM too."""
        self._calendar.start_at(time_ns)
        self._site.latest_ns = time_ns
        if time_ns // HOUR_NS != self._dated_hour:
            self._dated_hour = time_ns // HOUR_NS
            self._site.agree(time_ns)
            self._check_leap(time_ns)

    def _give(self, epoch: Epoch, items: list[Item]) -> None:
        items += map(self._with_marks, self._choice.take_rtcm(epoch)) if self._has_ubx else [epoch]

    def _with_station(self, epoch: Epoch) -> Epoch:
        """Station messages go with the RTCM observations. With none of those, they can only be the receiver's own."""
        station_id = self._choice.own_station_id
        if station_id is None:
            is_alone = self._last_station_frames and OBSERVATIONS.isdisjoint(self.counts)
            if not (is_alone and abs(epoch.time_ns - self._first_rawx_ns) >= RAWX_PATIENCE_NS):
                return epoch
        return replace(epoch, station=self.stations.describe(station_id or 0))

    def _with_marks(self, epoch: Epoch) -> Epoch:
        if not self._ubx.marks:
            return epoch
        marks, self._ubx.marks = tuple(self._ubx.marks), []
        return replace(epoch, marks=marks)

    def _report_skipped(self) -> None:
        super()._report_skipped()
        if self.framer.frames and (damaged := self.framer.damaged_ubx_frames - self._damaged_ubx_frames):
            message = f"{self.label}: skipped UBX frames that were cut or damaged; is its port too slow for them?"
            self._notices.warn(kinds.UBX_DAMAGED_FRAMES, message, damaged)
        self._damaged_ubx_frames = self.framer.damaged_ubx_frames


def warm_up() -> None:
    """Compile the loops that decode and check, and load pyrtcm, so that a first live message need not wait."""
    warm_up_rtcm()
    consistency.warm_up()
    one_signal = bytes(8) + (2048).to_bytes(2, "little") + bytes([0, 1]) + bytes(4 + 32)
    RawDecoder("", Notices(), host_time_ns()).feed(framed(RAWX, one_signal))
