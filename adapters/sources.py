"""Recordings as streams of epochs and navigation records, whatever their format and packing."""

import io
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date as Date
from functools import partial
from itertools import islice
from typing import BinaryIO

from cognss.adapters.files import InputFile, Kind, PathName, find_files
from cognss.adapters.ordering import Item, Part, in_order, joined
from cognss.adapters.raw import RawDecoder, has_frames, read_raw, scan_raw
from cognss.adapters.rinex.navigation import NavigationReader
from cognss.adapters.rinex.observations import ObservationReader
from cognss.adapters.rtcm import RtcmSite, describe_bytes
from cognss.adapters.unpack.blocks import Blocks, BlockStream, CutShort
from cognss.pipeline import kinds
from cognss.pipeline.ephemeris import Klobuchar, NavigationRecord
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import InputError, Notices

MAX_SEAM_NS = 120 * SECOND_NS
"""RTCM or UBX files that follow one another within this are one stream, which a logger has cut anywhere."""
_SNIFFED_BYTES = 2**17


@dataclass(frozen=True, slots=True)
class FileReader:
    """Reads files as one receiver's. `date`, `site` and `message_counts` concern RTCM and UBX only."""

    receiver: str
    notices: Notices
    date: Date | None = None
    site: RtcmSite = field(default_factory=RtcmSite)
    message_counts: Counter[int] | None = None

    def read(self, file: InputFile, *following: InputFile) -> Iterator[Item]:
        """All that a file holds, in its own order. Only RTCM and UBX may have `following` files."""
        if file.kind is Kind.OBSERVATION:
            return iter(ObservationReader(file.blocks(), file.label, self.receiver, self.notices))
        if file.kind is Kind.NAVIGATION:
            return iter(NavigationReader(file.blocks(), file.label, self.notices))
        label = file.label + (f" (and {len(following)} more)" if following else "")
        opener = partial(_opened, (file, *following), self.notices)
        return read_raw(opener, label, self.receiver, self.notices, self.date, self.site, self.message_counts)

    def ordered(self, file: InputFile, *following: InputFile) -> Iterator[Item]:
        return in_order(self.read(file, *following), file.label, self.notices)


def read_receiver(
    name: str, paths: Sequence[PathName], notices: Notices, *, date: Date | None = None, site: RtcmSite | None = None
) -> Iterator[Item]:
    """One receiver's epochs in time order, and the navigation records that its files hold."""
    reader, files = FileReader(name, notices, date, site or RtcmSite()), usable_files(paths, notices)
    recordings = [file for file in files if file.kind is not Kind.NAVIGATION]
    if not recordings:
        raise InputError(
            f"{files[0].label} is a navigation file, and {name} needs observations. "
            "Give it with --nav, and the receiver's observation file in its place."
        )
    for file in files:
        if file.kind is Kind.NAVIGATION:
            for record in NavigationReader(file.blocks(), file.label, notices):
                reader.site.learn(record)
                yield record
    if len(recordings) == 1:
        items = reader.ordered(recordings[0])
    else:
        items = in_order(joined(_parts(recordings, reader), notices), name, notices)
    for item in items:
        yield item
        if isinstance(item, Epoch):
            yield from items
            return
    raise InputError(f"{_listed(paths)} holds no whole epoch of observations. See what `cognss inspect` says of it.")


def read_navigation(
    paths: Sequence[PathName], notices: Notices, *, date: Date | None = None, site: RtcmSite | None = None
) -> Iterator[NavigationRecord]:
    """The records of RINEX navigation files and raw recordings, in the order of the files."""
    reader = FileReader("navigation", notices, date, site or RtcmSite())
    files = usable_files(paths, notices) if paths else []
    for file in files:
        if file.kind is Kind.OBSERVATION and file.named:
            raise InputError(
                f"{file.label} is an observation file, not a navigation file. "
                "--nav takes broadcast ephemerides; to solve observations, give them with --base or --user."
            )
    has_ephemerides = False
    for file in files:
        for item in reader.read(file) if file.kind is not Kind.OBSERVATION else ():
            if not isinstance(item, Epoch):
                has_ephemerides |= not isinstance(item, Klobuchar)
                yield item
    if files and not has_ephemerides:
        raise InputError(
            f"{_listed(paths)} holds no ephemeris of GPS, GLONASS, Galileo, BeiDou or QZSS. "
            "Give a broadcast navigation file of the recording's day with --nav."
        )


def _parts(files: list[InputFile], reader: FileReader) -> list[Part]:
    """Each RINEX file, and each run of raw files, by the time at which it starts."""
    runs: list[tuple[int, list[InputFile]]] = []
    run_end_ns = None
    for first_ns, file in _by_start(files, reader):
        is_raw = file.kind is not Kind.OBSERVATION
        if is_raw and run_end_ns and 0 <= first_ns - run_end_ns <= MAX_SEAM_NS:
            runs[-1][1].append(file)
        else:
            runs.append((first_ns, [file]))
        run_end_ns = _raw_end_ns(file, first_ns) if is_raw and first_ns else None
    return [Part(run[0].label, first_ns, partial(reader.ordered, *run)) for first_ns, run in runs]


def _by_start(files: list[InputFile], reader: FileReader) -> list[tuple[int, InputFile]]:
    """A file without epochs starts at 0. One that cannot be read at all is passed over, unless all are such."""
    for file in files:
        if file.kind is not Kind.OBSERVATION:
            scan_raw(partial(_opened, [file], Notices()), reader.site, file.label)
    starts, refusals = [], []
    for file in files:
        epochs = (item for item in replace(reader, notices=Notices()).read(file) if isinstance(item, Epoch))
        try:
            # The second epoch guards against a damaged time in the first.
            starts.append((min((epoch.time_ns for epoch in islice(epochs, 2)), default=0), file))
        except InputError as refusal:
            refusals.append(refusal)
    if not starts:
        raise refusals[0]
    for reason in refusals:
        reader.notices.warn(kinds.FILES_SKIPPED, f"A file of {reader.receiver} is skipped: {reason}")
    return sorted(starts, key=lambda start: start[0])


def _raw_end_ns(file: InputFile, first_ns: int) -> int:
    decoder = RawDecoder("", Notices(), first_ns)
    decoder.start_at(first_ns)
    tail = b"".join(deque(filter(None, _until_cut([file], Notices())), maxlen=3))
    items = decoder.feed(tail) + decoder.flush()
    return max((item.time_ns for item in items if isinstance(item, Epoch)), default=first_ns)


def _opened(files: Sequence[InputFile], notices: Notices) -> BinaryIO:
    return io.BufferedReader(BlockStream(_until_cut(files, notices)))


def _until_cut(files: Sequence[InputFile], notices: Notices) -> Blocks:
    for file in files:
        try:
            yield from file.blocks()
        except CutShort as cut:
            notices.warn(kinds.FILES_CUT_SHORT, f"{file.label}: {cut}. What could be unpacked is used.")


def usable_files(paths: Sequence[PathName], notices: Notices) -> list[InputFile]:
    return usable_among(find_files(paths), paths, notices)


def usable_among(files: list[InputFile], paths: Sequence[PathName], notices: Notices) -> list[InputFile]:
    """At least one. A file that the user named must be of use; others in a folder or archive are passed over."""
    usable = []
    for file in files:
        if not (objection := _objection(file)):
            usable.append(file)
        elif file.named and not (file.kind is Kind.EMPTY and len(paths) > 1):
            raise InputError(f"{file.label} {objection}.")
        else:
            notices.warn(kinds.FILES_SKIPPED, f"{file.label} is skipped: it {objection.partition('. ')[0]}.")
    if not usable:
        raise InputError(f"{_listed(paths)} holds no RINEX or RTCM 3 file, nor UBX. Check the name, or convert it.")
    return usable


def _objection(file: InputFile) -> str | None:
    if file.kind in (Kind.OBSERVATION, Kind.NAVIGATION):
        return None
    if file.kind is Kind.EMPTY:
        return "is empty, or cannot be unpacked. Record or download it again"
    if file.kind is Kind.OTHER_RINEX:
        return "is RINEX with neither observations nor ephemerides. Give the observation or navigation file"
    head = file.head.lstrip().lower()
    if head.startswith((b"<!doctype", b"<html", b"<?xml")):
        return "is a web page. The download may have needed a login: fetch it again"
    if head.startswith((b"#ap", b"#cp", b"#dp", b"#cv", b"#dv")):
        return "holds precise orbits (SP3), which are not used. Give a broadcast navigation file"
    if head.startswith((b"7z\xbc\xaf", b"rar!", b"\x28\xb5\x2f\xfd")):
        return "is packed as 7z, RAR or Zstandard, which are not read. Unpack it first"
    # Frames may begin after any amount of other traffic, and their reader best says what else a stream looks like.
    if (file.named and file.kind is Kind.BINARY) or has_frames(_opened([file], Notices()).read(_SNIFFED_BYTES)):
        return None
    return (
        f"is neither RINEX nor RTCM 3 nor UBX, and looks like {describe_bytes(file.head).partition(';')[0]}. "
        "RINEX opens with a RINEX VERSION / TYPE line; convert another maker's raw log with RTKLIB's convbin"
    )


def _listed(paths: Sequence[PathName]) -> str:
    return str(paths[0]) + (f" (with {len(paths) - 1} more)" if len(paths) > 1 else "") if paths else "An empty list"
