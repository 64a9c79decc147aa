"""A live source as packets of whole RTCM or UBX frames, with a word on what it is if it holds none."""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing

from cognss.adapters.raw.decoder import TURN_ON
from cognss.adapters.raw.packets import Packet, Packetizer
from cognss.adapters.rtcm.diagnosis import ADVICE, describe_bytes
from cognss.adapters.rtcm.framing import SAMPLE_BYTES, Framer
from cognss.adapters.streams.addresses import Stream
from cognss.adapters.streams.following import follow
from cognss.adapters.ubx.messages import is_ubx
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices

_PATIENCE_FRAMES = 50
"""Some ten epochs of what a u-blox receiver commonly sends."""


async def relay(
    stream: Stream,
    notices: Notices,
    say: Callable[[str], None],
    *,
    keep: Callable[[bytes], bool] | None = None,
    persist: bool = False,
) -> AsyncGenerator[Packet, None]:
    """An epoch to a packet. `keep` is asked about each RTCM frame; `persist` is as for `follow`."""
    packetizer, formats = Packetizer(), set[bool]()
    framer = packetizer.framer
    try:
        async with aclosing(follow(stream, notices, persist=persist)) as chunks:
            async for chunk in chunks:
                skipped_bytes, unused_frames = framer.skipped_bytes, packetizer.unused_ubx_frames
                packets = packetizer.take(one for one in framer.feed(chunk) if is_ubx(one) or not keep or keep(one))
                if not packetizer.within_epoch:
                    packets += packetizer.flush_rtcm()
                notices.count(kinds.BYTES_OUTSIDE_FRAMES, framer.skipped_bytes - skipped_bytes)
                if packetizer.unused_ubx_frames > unused_frames:
                    notices.count(kinds.UBX_UNUSED, packetizer.unused_ubx_frames - unused_frames)
                is_noise = not framer.frames and skipped_bytes < SAMPLE_BYTES <= framer.skipped_bytes
                if is_noise or unused_frames < _PATIENCE_FRAMES <= packetizer.unused_ubx_frames == framer.frames:
                    notices.warn(kinds.STREAMS_NOT_RTCM, _of_no_use(stream, framer))
                for packet in packets:
                    if packet.is_ubx not in formats:
                        formats.add(packet.is_ubx)
                        say(f"{'UBX' if packet.is_ubx else 'RTCM 3'} is coming from {stream.label}.")
                    yield packet
        for packet in packetizer.flush():
            yield packet
    finally:
        notices.count(kinds.BYTES_OUTSIDE_FRAMES, len(framer.unfinished))
    if framer.frames == packetizer.unused_ubx_frames:
        raise InputError(_of_no_use(stream, framer))


def _of_no_use(stream: Stream, framer: Framer) -> str:
    if framer.frames:
        return f"{stream.label}: its UBX messages hold no raw measurements; {TURN_ON}."
    looks = describe_bytes(framer.skipped_sample)
    advice = "give a file by its name" if looks in ("RINEX", "a compressed file") else ADVICE
    return f"{stream.label}: no RTCM 3 or UBX in it; it looks like {looks}; {advice}."
