"""A live stream, recorded for a few seconds so that it can be described like a file."""

import asyncio
from contextlib import aclosing, suppress

from cognss.adapters.streams import Stream, follow
from cognss.adapters.streams.following import GREETING_BYTES
from cognss.pipeline.notices import InputError, Notices

MAX_RECORDED_BYTES = 256 * 2**20


def listen(stream: Stream, seconds: float, notices: Notices) -> bytes:
    data = asyncio.run(_record(stream, seconds, notices))
    if not data or (len(data) <= GREETING_BYTES and data.isascii() and stream.explain_silence):
        cause = asyncio.run(_explain(stream))
        remedy = f"{cause} Else check" if cause else "Check"
        raise InputError(f"{stream.label}: nothing came within {seconds:g} s. {remedy} the source, or raise --seconds.")
    return data


async def _explain(stream: Stream) -> str:
    return await stream.explain_silence(True) if stream.explain_silence else ""


async def _record(stream: Stream, seconds: float, notices: Notices) -> bytes:
    data = bytearray()
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds), aclosing(follow(stream, notices)) as chunks:
            async for chunk in chunks:
                data += chunk
                if len(data) > MAX_RECORDED_BYTES:
                    raise InputError(
                        f"{stream.label} gave more than the limit of {MAX_RECORDED_BYTES // 2**20} MiB. "
                        "Save it to a file, and inspect that."
                    )
    return bytes(data)
