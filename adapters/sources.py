"""Recordings as streams of epochs and navigation records, whatever their format and packing."""

import io
from collections.abc import Iterator, Sequence
from datetime import date as Date
from functools import partial
from typing import BinaryIO

from adapters.files import InputFile, Kind, PathName, find_files
from adapters.ordering import Item, Part, in_order, joined
from adapters.rinex.navigation import NavigationReader
from adapters.rinex.observations import ObservationReader
from adapters.unpack.blocks import Blocks, BlockStream, CutShort
from pipeline.ephemeris import Klobuchar, NavigationRecord
from pipeline.epoch import Epoch
from pipeline.notices import InputError, Notices


def read_receiver(
    name: str, paths: Sequence[PathName], notices: Notices, *, date: Date | None = None
) -> Iterator[Item]:
    """One receiver's epochs in time order, and the navigation records that its files hold."""
    files = usable_files(paths, notices)
    recordings = [file for file in files if file.kind is not Kind.NAVIGATION]
    if not recordings:
        raise InputError(
            f"{files[0].label} is a navigation file, and {name} needs observations. "
            "Give it with --nav, and the receiver's observation file in its place."
        )
    for file in files:
        if file.kind is Kind.NAVIGATION:
            yield from read_file(file, name, notices, date)
    if len(recordings) == 1:
        label = recordings[0].label
        items = read_file(recordings[0], name, notices, date)
    else:
        label = name
        parts = [_part(file, name, notices, date) for file in recordings]
        items = joined(sorted(parts, key=lambda part: part.first_ns), notices)
    has_epochs = False
    ordered = in_order(items, label, notices)
    for item in ordered:
        yield item
        if has_epochs := isinstance(item, Epoch):
            break
    yield from ordered
    if not has_epochs:
        raise InputError(
            f"{_listed(paths)} holds no whole epoch of observations. See what `cognss inspect` says of it."
        )


def read_navigation(
    paths: Sequence[PathName], notices: Notices, *, date: Date | None = None
) -> Iterator[NavigationRecord]:
    """The records of RINEX navigation files and RTCM recordings, in the order of the files."""
    files = usable_files(paths, notices) if paths else []
    for file in files:
        if file.kind is Kind.OBSERVATION and file.named:
            raise InputError(
                f"{file.label} is an observation file, not a navigation file. "
                "Give it with --base or --user, and the broadcast ephemerides with --nav."
            )
    has_ephemerides = False
    for file in files:
        if file.kind is not Kind.OBSERVATION:
            for item in read_file(file, "navigation", notices, date):
                if not isinstance(item, Epoch):
                    has_ephemerides |= not isinstance(item, Klobuchar)
                    yield item
    if files and not has_ephemerides:
        raise InputError(
            f"{_listed(paths)} holds no ephemeris of GPS, GLONASS, Galileo, BeiDou or QZSS. "
            "Give a broadcast navigation file of the recording's day with --nav."
        )


def read_file(file: InputFile, receiver: str, notices: Notices, date: Date | None) -> Iterator[Item]:
    """All that one file holds, in its own order."""
    if file.kind is Kind.OBSERVATION:
        return iter(ObservationReader(file.blocks(), file.label, receiver, notices))
    if file.kind is Kind.NAVIGATION:
        return iter(NavigationReader(file.blocks(), file.label, notices))
    from adapters.rtcm import read_rtcm

    return read_rtcm(partial(open_stream, file, notices), file.label, receiver, notices, date)


def open_stream(file: InputFile, notices: Notices) -> BinaryIO:
    return io.BufferedReader(BlockStream(_until_cut(file, notices)))


def _until_cut(file: InputFile, notices: Notices) -> Blocks:
    try:
        yield from file.blocks()
    except CutShort as cut:
        notices.warn("files cut short", f"{file.label}: {cut}. What could be unpacked is used.")


def usable_files(paths: Sequence[PathName], notices: Notices) -> list[InputFile]:
    """At least one. A file that the user named must be of use; others in a folder or archive are passed over."""
    usable = []
    for file in find_files(paths):
        if not (objection := _objection(file)):
            usable.append(file)
        elif file.named and not (file.kind is Kind.EMPTY and len(paths) > 1):
            raise InputError(f"{file.label} {objection}.")
        else:
            notices.warn("files skipped", f"{file.label} is skipped: it {objection.partition('. ')[0]}.")
    if not usable:
        raise InputError(f"{_listed(paths)} holds no RINEX or RTCM 3 file. Check the name, and convert raw logs first.")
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
    # RTCM may begin after any amount of other traffic, and its reader says best what a stream without it looks like.
    if file.named and (file.kind is Kind.BINARY or head.startswith(b"$")):
        return None
    if _has_rtcm_frames(file):
        return None
    return "is neither RINEX nor RTCM 3. RINEX opens with a RINEX VERSION / TYPE line; convert raw logs with convbin"


def _has_rtcm_frames(file: InputFile) -> bool:
    """Whether a frame with a right CRC lies near the start."""
    from pyrtcm import calc_crc24q

    head = open_stream(file, Notices()).read(2**17)
    start = head.find(b"\xd3")
    while 0 <= start < len(head) - 8:
        length = int.from_bytes(head[start + 1 : start + 3], "big")
        if 2 <= length < 1024 and not calc_crc24q(head[start : start + length + 6]):
            return True
        start = head.find(b"\xd3", start + 1)
    return False


def _part(file: InputFile, name: str, notices: Notices, date: Date | None) -> Part:
    epochs = (item for item in read_file(file, name, Notices(), date) if isinstance(item, Epoch))
    # The second epoch guards against a damaged time in the first.
    first_ns = min((epoch.time_ns for epoch, _ in zip(epochs, range(2), strict=False)), default=0)
    return Part(file.label, first_ns, lambda: in_order(read_file(file, name, notices, date), file.label, notices))


def _listed(paths: Sequence[PathName]) -> str:
    return str(paths[0]) + (f" (with {len(paths) - 1} more)" if len(paths) > 1 else "") if paths else "An empty list"
