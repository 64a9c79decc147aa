"""A live source as packets of whole RTCM frames, with a word on what it is if it holds none."""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing

from cognss.adapters.rtcm.diagnosis import ADVICE, describe_bytes
from cognss.adapters.rtcm.framing import SAMPLE_BYTES, Framer
from cognss.adapters.rtcm.packets import Packet, Packetizer
from cognss.adapters.streams.addresses import Stream
from cognss.adapters.streams.following import follow
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices


async def relay(
    stream: Stream,
    notices: Notices,
    say: Callable[[str], None],
    *,
    keep: Callable[[bytes], bool] | None = None,
    persist: bool = False,
) -> AsyncGenerator[Packet, None]:
    """An epoch to a packet. `keep` is asked about each frame; `persist` is as for `follow`."""
    framer, packetizer = Framer(), Packetizer()
    try:
        async with aclosing(follow(stream, notices, persist=persist)) as chunks:
            async for chunk in chunks:
                had_frames, skipped_bytes = framer.frames, framer.skipped_bytes
                packets = packetizer.feed(b"".join(frame for frame in framer.feed(chunk) if not keep or keep(frame)))
                if not packetizer.within_epoch:
                    packets += packetizer.flush()
                notices.count(kinds.BYTES_OUTSIDE_FRAMES, framer.skipped_bytes - skipped_bytes)
                if framer.frames and not had_frames:
                    say(f"RTCM 3 is coming from {stream.label}.")
                elif not framer.frames and skipped_bytes < SAMPLE_BYTES <= framer.skipped_bytes:
                    notices.warn(kinds.STREAMS_NOT_RTCM, _not_rtcm(stream, framer))
                for packet in packets:
                    yield packet
        for packet in packetizer.flush():
            yield packet
    finally:
        notices.count(kinds.BYTES_OUTSIDE_FRAMES, len(framer.unfinished))
    if not framer.frames:
        raise InputError(_not_rtcm(stream, framer))


def _not_rtcm(stream: Stream, framer: Framer) -> str:
    looks = describe_bytes(framer.skipped_sample)
    advice = "give a file by its name" if looks in ("RINEX", "a compressed file") else ADVICE
    return f"{stream.label}: no RTCM 3 in it; it looks like {looks}; {advice}."
