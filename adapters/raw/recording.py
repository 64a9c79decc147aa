"""Recordings of a receiver's own bytes. RAWX names its week, so only those without it are searched for their date."""

import datetime
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from cognss.adapters.raw.decoder import RawDecoder
from cognss.adapters.raw.framing import RawFramer
from cognss.adapters.rtcm import RtcmSite, noon_ns, read_rtcm, scan_rtcm
from cognss.adapters.rtcm.decoder import Item
from cognss.adapters.rtcm.framing import message_number
from cognss.adapters.rtcm.recording import CHUNK_BYTES, SCANNED_BYTES, OpenStream, decoded, framed_chunks
from cognss.adapters.rtcm.tables import OBSERVATIONS
from cognss.adapters.ubx import rawx
from cognss.adapters.ubx.messages import RAWX, is_ubx, key_of
from cognss.pipeline.notices import Notices


class _Opening(NamedTuple):
    is_rtcm: bool
    rawx_ns: int | None = None


def _opening(open_stream: OpenStream, label: str) -> _Opening:
    framer, has_ubx = RawFramer(), False
    for count, chunk in enumerate(framed_chunks(open_stream, framer, label), 1):
        frames = framer.feed(chunk)
        for frame in filter(is_ubx, frames):
            has_ubx = True
            if key_of(frame) == RAWX and rawx.is_whole(frame) and (time_ns := rawx.time_of(frame)):
                return _Opening(False, time_ns)
        if any(not is_ubx(frame) and (not has_ubx or message_number(frame) in OBSERVATIONS) for frame in frames):
            return _Opening(True)
        if count * CHUNK_BYTES >= SCANNED_BYTES:
            break
    return _Opening(not has_ubx)


def scan_raw(open_stream: OpenStream, site: RtcmSite, label: str) -> None:
    """Tell the site what a recording's opening says of the date."""
    is_rtcm, rawx_ns = _opening(open_stream, label)
    if rawx_ns:
        site.agree(rawx_ns)
    elif is_rtcm:
        scan_rtcm(open_stream, site, label)


def read_raw(
    open_stream: OpenStream,
    label: str,
    receiver: str,
    notices: Notices,
    date: datetime.date | None = None,
    site: RtcmSite | None = None,
    counts: Counter[int] | None = None,
) -> Iterator[Item]:
    """As `read_rtcm`. `counts` also gathers the keys of UBX messages."""
    is_rtcm, rawx_ns = _opening(open_stream, label)
    if is_rtcm:
        yield from read_rtcm(open_stream, label, receiver, notices, date, site, counts, RawDecoder)
        return
    decoder = RawDecoder(receiver, notices, noon_ns(date), site if rawx_ns else None, label=label)
    if rawx_ns:
        decoder.start_at(rawx_ns)
    yield from decoded(open_stream, decoder, counts)
