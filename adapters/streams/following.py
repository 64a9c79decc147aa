"""Keeps a live source connected."""

import asyncio
import os
import random
import ssl
import time
from contextlib import aclosing, suppress

from cognss.adapters import ntrip
from cognss.adapters.streams.addresses import Stream
from cognss.adapters.streams.readers import Chunks
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices

FIRST_RETRY_S, LAST_RETRY_S = 0.5, 30.0
FIRST_REFUSED_S, LAST_REFUSED_S = 30.0, 600.0
"""After a refusal that only a person can mend. In the end 8 attempts an hour, where the usual pauses make 160."""

PATIENCE_S = 6.0
"""Before a silent source is asked why. Few stations send less often than every 5 s."""
GREETING_BYTES = 200
"""Some NTRIP 1 casters follow their answer with header lines, which are no data."""

_REFUSALS = (ntrip.NtripRefusal, ssl.SSLCertVerificationError, PermissionError)


async def follow(
    stream: Stream, notices: Notices, *, persist: bool = False, kind: str = kinds.SOURCE_FAILURES
) -> Chunks:
    """The stream's bytes, through any number of reconnections.

    A refusal is an InputError until data have come once. With `persist` it is a warning, and is tried again seldom.
    """
    explained, size_bytes = asyncio.Event(), 0
    explaining = asyncio.create_task(_explain_silence(stream, notices, kind, explained))
    try:
        async with aclosing(_reconnecting(stream, notices, persist, kind, explained)) as chunks:
            async for chunk in chunks:
                size_bytes += len(chunk)
                if size_bytes > GREETING_BYTES:
                    explained.set()
                yield chunk
    finally:
        explaining.cancel()


async def _explain_silence(stream: Stream, notices: Notices, kind: str, explained: asyncio.Event) -> None:
    """Unless data or a refusal come first. A caster that has refused must not be asked more than need be."""
    with suppress(TimeoutError):
        await asyncio.wait_for(explained.wait(), PATIENCE_S)
    if stream.explain_silence and not explained.is_set() and (cause := await stream.explain_silence(False)):
        notices.warn(kind, f"{stream.label}: no data have come for {PATIENCE_S:g} s. {cause}", 0)


async def _reconnecting(stream: Stream, notices: Notices, persist: bool, kind: str, refused: asyncio.Event) -> Chunks:
    pause_s, has_worked = 0.0, False
    while True:
        began_s, has_data = time.monotonic(), False
        try:
            async with aclosing(stream.connect()) as chunks:
                async for chunk in chunks:
                    has_worked = has_data = True
                    yield chunk
            return
        except InputError as error:
            if not persist:
                raise
            notices.warn(kind, f"{error} Trying again.")
            least_s, most_s = FIRST_REFUSED_S, LAST_REFUSED_S
        except OSError as error:
            if isinstance(error, _REFUSALS):
                refused.set()
            if not (has_worked or persist) and isinstance(error, _REFUSALS):
                raise InputError(f"{stream.label}: {_plainly(error)}.") from None
            least_s, most_s = _pauses_s(error, has_worked)
            seldom = f", at pauses that grow to {most_s / 60:.0f} minutes" * (most_s > LAST_RETRY_S)
            notices.warn(kind, f"{stream.label}: {_plainly(error)}. Trying again{seldom}.")
        if time.monotonic() - began_s > LAST_RETRY_S or (has_data and pause_s > LAST_RETRY_S):
            pause_s = 0.0
        pause_s = min(max(2 * pause_s, least_s), most_s)
        await asyncio.sleep(pause_s * random.uniform(0.5, 1.0))


def _pauses_s(error: OSError, has_worked: bool) -> tuple[float, float]:
    """The first and the longest. A mount point that has worked is only down, and a login may still count as in use."""
    if has_worked:
        return FIRST_RETRY_S, LAST_REFUSED_S if isinstance(error, ntrip.LoginRefused) else LAST_RETRY_S
    if isinstance(error, ntrip.NtripRefusal | ssl.SSLCertVerificationError):
        return FIRST_REFUSED_S, LAST_REFUSED_S
    return FIRST_RETRY_S, LAST_RETRY_S


def _plainly(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate failed verification ({error.verify_message})"
    if isinstance(error, TimeoutError):
        return "nothing came in time"
    if isinstance(error, PermissionError) and error.filename:
        return "Permission denied; join the group that owns the port, which is often dialout"
    if error.errno and error.errno > 0 and not isinstance(error, ssl.SSLError):
        return os.strerror(error.errno)
    return error.strerror or str(error)
