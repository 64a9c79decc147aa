"""Recordings of several receivers as one run of packets, in time order."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice, pairwise
from typing import NamedTuple

from cognss.adapters.files import InputFile, Kind
from cognss.adapters.raw.decoder import TURN_ON
from cognss.adapters.raw.packets import FULL_BYTES, Packet, Packetizer
from cognss.adapters.rtcm import RtcmSite, describe_bytes, host_time_ns
from cognss.adapters.rtcm.encoder import RtcmEncoder
from cognss.adapters.rtcm.recording import while_framed
from cognss.adapters.sources import read_navigation, read_receiver, usable_files
from cognss.adapters.unpack.blocks import CutShort
from cognss.commands.publish.broadcast import Broadcast
from cognss.pipeline import kinds
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.notices import InputError, Notices

_SNIFFED_PACKETS = 20
_MAX_EARLY_BYTES = 1 << 20
"""What comes before a recording's first epoch waits for that epoch's time, up to this much."""


class Entry(NamedTuple):
    time_ns: int
    receiver: str
    payload: bytes
    is_ubx: bool = False


def _without_spikes(run: Iterator[Entry]) -> Iterator[Entry]:
    """One time tag far in the future must not hold back the rest of its recording."""
    for entry, following in pairwise(chain(run, [None])):
        assert entry
        yield entry._replace(time_ns=min(entry.time_ns, (following or entry).time_ns))


class Playlist:
    """RINEX is encoded; RTCM and UBX go out frame for frame. Bad input is refused here, before anything is sent."""

    def __init__(self, recordings: Mapping[str, Sequence[str]], nav: Sequence[str], notices: Notices) -> None:
        self._notices = notices
        self._site = RtcmSite()
        self._broadcast = Broadcast(self._site, notices)
        for record in read_navigation(nav, notices):
            self._broadcast.add(record)
        files = {name: usable_files(paths, notices) for name, paths in recordings.items()}
        raw = {
            name for name in files if all(file.kind not in (Kind.OBSERVATION, Kind.NAVIGATION) for file in files[name])
        }
        # RTCM has no week. It takes that of the first RINEX file, the ephemerides or UBX, to keep in step.
        self._near_ns: int | None = None
        runs = {name: self._started(self._encoded(name, recordings[name])) for name in files if name not in raw}
        self._check_ephemerides(needed=not raw and bool(runs))
        self._near_ns = self._near_ns or self._broadcast.middle_ns()
        for name in sorted((name for name in files if name in raw), key=lambda name: not self._is_ubx(files[name])):
            runs[name] = self._started(_without_spikes(self._copied(name, files[name])))
        self._runs = [runs[name] for name in files]

    def __iter__(self) -> Iterator[Entry]:
        for entry in heapq.merge(*self._runs, key=lambda entry: entry.time_ns):
            frames = self._broadcast.due(entry.time_ns)
            step = FULL_BYTES // max(map(len, frames), default=1)
            for start in range(0, len(frames), step):
                yield entry._replace(payload=b"".join(frames[start : start + step]), is_ubx=False)
            yield entry
        if self._broadcast.middle_ns() and not self._broadcast.has_sent:
            self._notices.warn(kinds.UNSENT_EPHEMERIDES, "No ephemeris in --nav is of the time of the recordings.", 0)

    def _started(self, run: Iterator[Entry]) -> Iterator[Entry]:
        first = next(run)
        self._near_ns = self._near_ns or first.time_ns
        return chain([first], run)

    def _check_ephemerides(self, needed: bool) -> None:
        if needed and not self._broadcast.middle_ns():
            message = "RINEX observations hold no ephemerides. Give --nav here or to `cognss serve`."
            self._notices.warn(kinds.RECORDINGS_WITHOUT_EPHEMERIDES, message)

    def _encoded(self, name: str, paths: Sequence[str]) -> Iterator[Entry]:
        encoder = RtcmEncoder(self._notices, self._site)
        for item in read_receiver(name, paths, self._notices, site=self._site):
            if isinstance(item, Epoch):
                yield Entry(item.time_ns, name, encoder.encode(item))
            else:
                self._broadcast.add(item)

    def _copied(self, name: str, files: list[InputFile]) -> Iterator[Entry]:
        if len(files) > 1:
            files = sorted(files, key=self._start_ns)
        early: list[Packet] = []
        for packet in self._packets(files, self._notices):
            early.append(packet)
            if packet.time_ns is not None or len(early) * FULL_BYTES > _MAX_EARLY_BYTES:
                yield from self._entries(packet.time_ns, name, early)
        yield from self._entries(None, name, early)

    def _entries(self, time_ns: int | None, name: str, packets: list[Packet]) -> Iterator[Entry]:
        while packets:
            packet = packets.pop(0)
            yield Entry(time_ns or self._near_ns or host_time_ns(), name, packet.payload, packet.is_ubx)

    def _is_ubx(self, files: list[InputFile]) -> bool:
        """Those are started first, since they tell their week."""
        return any(packet.is_ubx for packet in islice(self._packets(files, Notices()), _SNIFFED_PACKETS))

    def _start_ns(self, file: InputFile) -> int:
        start_ns = next((packet.time_ns for packet in self._packets([file], Notices()) if packet.time_ns), 0)
        self._near_ns = self._near_ns or start_ns
        return start_ns

    def _packets(self, files: list[InputFile], notices: Notices) -> Iterator[Packet]:
        """One framer for all files, since a logger may start a new file in mid-frame."""
        packetizer = Packetizer(self._near_ns)
        framer = packetizer.framer
        for file in files:
            try:
                for chunk in while_framed(file.blocks(), framer, file.label):
                    yield from packetizer.feed(chunk)
            except CutShort as cut:
                notices.warn(kinds.FILES_CUT_SHORT, f"{file.label}: {cut}. What could be unpacked is sent.")
            if not framer.frames:
                looks = describe_bytes(framer.skipped_sample)
                raise InputError(f"{file.label} is neither RINEX nor RTCM 3 nor UBX; it looks like {looks}.")
        if framer.frames == packetizer.unused_ubx_frames:
            raise InputError(f"{files[0].label}: its UBX messages hold no raw measurements; {TURN_ON}.")
        yield from packetizer.flush()
        if packetizer.unused_ubx_frames:
            notices.count(kinds.UBX_UNUSED, packetizer.unused_ubx_frames)
        if skipped := framer.skipped_bytes + len(framer.unfinished):
            notices.count(kinds.BYTES_OUTSIDE_FRAMES, skipped)
