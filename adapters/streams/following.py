"""Keeps a live source connected."""

import asyncio
import os
import random
import ssl
import time
from contextlib import aclosing

from cognss.adapters import ntrip
from cognss.adapters.streams.addresses import Stream
from cognss.adapters.streams.readers import Chunks
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices

FIRST_RETRY_S, LAST_RETRY_S = 0.5, 30.0


async def follow(stream: Stream, notices: Notices) -> Chunks:
    """The stream's bytes, through any number of reconnections. A refusal is an InputError until data have come once."""
    retry_s, has_worked = FIRST_RETRY_S, False
    while True:
        began_s = time.monotonic()
        try:
            async with aclosing(stream.connect()) as chunks:
                async for chunk in chunks:
                    has_worked = True
                    yield chunk
            return
        except OSError as error:
            if not has_worked and isinstance(
                error, ntrip.NtripRefusal | ssl.SSLCertVerificationError | PermissionError
            ):
                raise InputError(f"{stream.label}: {_plainly(error)}.") from None
            notices.warn(kinds.SOURCE_FAILURES, f"{stream.label}: {_plainly(error)}. Trying again.")
        if time.monotonic() - began_s > LAST_RETRY_S:
            retry_s = FIRST_RETRY_S
        await asyncio.sleep(retry_s * random.uniform(0.5, 1.0))
        retry_s = min(2 * retry_s, LAST_RETRY_S)


def _plainly(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate failed verification ({error.verify_message})"
    if isinstance(error, TimeoutError):
        return "nothing came in time"
    if error.errno and error.errno > 0 and not isinstance(error, ssl.SSLError):
        return os.strerror(error.errno)
    return error.strerror or str(error)
