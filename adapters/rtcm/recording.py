"""RTCM recordings. Unlike a live stream, a recording can be searched for its date before it is read."""

import datetime
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

from cognss.adapters.rtcm.assembly import Assembler, Batch
from cognss.adapters.rtcm.dating import choose_time_ns, phase_and_period_ns
from cognss.adapters.rtcm.decoder import NO_WEEK, Item, RtcmDecoder
from cognss.adapters.rtcm.diagnosis import describe_bytes
from cognss.adapters.rtcm.ephemerides import tell_site
from cognss.adapters.rtcm.fields import read_fields
from cognss.adapters.rtcm.framing import Framer, message_number
from cognss.adapters.rtcm.site import RtcmSite, host_time_ns
from cognss.adapters.rtcm.tables import EPHEMERIDES, OBSERVATIONS, SYSTEM_PARAMETERS
from cognss.adapters.timescales import calendar_ns
from cognss.pipeline.calendar_time import leap_seconds
from cognss.pipeline.notices import InputError, Notices

OpenStream = Callable[[], BinaryIO]

CHUNK_BYTES = 1 << 16
MAX_BYTES_WITHOUT_FRAME = 1 << 24
SCANNED_BYTES = 1 << 24

_ENOUGH_HINTS = 24
_OPENING_BATCHES = 3


def noon_ns(date: datetime.date | None) -> int | None:
    return None if date is None else calendar_ns(date.year, date.month, date.day, 12)


def while_framed(chunks: Iterable[bytes], framer: Framer, label: str) -> Iterator[bytes]:
    """Passes chunks on for the caller to feed to `framer`, and refuses an endless run without a frame."""
    frames, barren_bytes = framer.frames, 0
    for chunk in chunks:
        yield chunk
        frames, barren_bytes = framer.frames, 0 if framer.frames > frames else barren_bytes + len(chunk)
        if barren_bytes >= MAX_BYTES_WITHOUT_FRAME:
            raise InputError(
                f"{label}: {MAX_BYTES_WITHOUT_FRAME >> 20} MB on end hold no RTCM 3 frame; "
                f"they look like {describe_bytes(chunk)}"
            )


def framed_chunks(open_stream: OpenStream, framer: Framer, label: str) -> Iterator[bytes]:
    with open_stream() as stream:
        yield from while_framed(iter(lambda: stream.read(CHUNK_BYTES), b""), framer, label)


def scan_rtcm(open_stream: OpenStream, site: RtcmSite, label: str = "RTCM") -> Batch | None:
    """Tell the site what a recording's opening says of the date and of GLONASS channels. Gives an opening epoch."""
    framer, assembler = Framer(), Assembler(label, Notices())
    assembler.leap_ms = 1000 * leap_seconds(host_time_ns())
    opening: list[Batch] = []
    own = RtcmSite()
    for count, chunk in enumerate(framed_chunks(open_stream, framer, label), 1):
        for frame in framer.feed(chunk):
            number = message_number(frame)
            if number in OBSERVATIONS and len(opening) < _OPENING_BATCHES:
                opening += [batch for batch in assembler.add(number, frame) if batch.frames]
            elif (number in EPHEMERIDES or number == SYSTEM_PARAMETERS) and (fields := read_fields(frame)):
                tell_site(own, label, number, fields)
        if (opening and own.revision >= _ENOUGH_HINTS) or count * CHUNK_BYTES >= SCANNED_BYTES:
            break
    site.adopt(own)
    opening += [batch for batch in assembler.flush() if batch.frames]
    return min(opening, key=lambda batch: batch.week_ms is None, default=None)


def _start_ns(first: Batch, own: RtcmSite, site: RtcmSite, near_ns: int | None, label: str, notices: Notices) -> int:
    phase_ns, period_ns = phase_and_period_ns(first)
    heard_ns = own.vote(phase_ns, period_ns)[0] or site.vote(phase_ns, period_ns)[0]
    if near_ns is not None:
        return choose_time_ns(phase_ns, period_ns, near_ns, heard_ns, label, notices)
    if heard_ns is None:
        raise InputError(f"{label}: {NO_WEEK}")
    return heard_ns


def read_rtcm(
    open_stream: OpenStream,
    label: str,
    receiver: str,
    notices: Notices,
    date: datetime.date | None = None,
    site: RtcmSite | None = None,
    counts: Counter[int] | None = None,
    make_decoder: type[RtcmDecoder] = RtcmDecoder,
) -> Iterator[Item]:
    """Epochs and ephemerides in the order of the recording, which is opened twice. `counts` gathers message numbers."""
    own, site, near_ns = RtcmSite(), site or RtcmSite(), noon_ns(date)
    first = scan_rtcm(open_stream, own, label)
    site.adopt(own)
    # Without observations, the time that other recordings have reached says nothing about this one.
    decoder = make_decoder(receiver, notices, near_ns, site if first else own, label=label)
    if first:
        decoder.start_at(_start_ns(first, own, site, near_ns, label, notices))
    yield from decoded(open_stream, decoder, counts)


def decoded(open_stream: OpenStream, decoder: RtcmDecoder, counts: Counter[int] | None) -> Iterator[Item]:
    """All of a recording. InputError if it is of no use."""
    if counts is not None:
        decoder.counts = counts
    for chunk in framed_chunks(open_stream, decoder.framer, decoder.label):
        yield from decoder.feed(chunk)
    yield from decoder.flush()
    if not decoder.framer.frames:
        raise InputError(f"{decoder.label}: {decoder.problem() or 'it holds no whole RTCM 3 or UBX frame'}")
    has_ephemerides = decoder.has_only_ephemerides or not EPHEMERIDES.isdisjoint(decoder.counts)
    if not has_ephemerides and (problem := decoder.problem()):
        raise InputError(f"{decoder.label}: {problem}")
