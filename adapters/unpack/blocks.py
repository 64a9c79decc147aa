"""Blocks of bytes from disk, for more files at once than a process may hold open."""

import io
import os
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

from cognss.adapters.text import unreadable
from cognss.pipeline.notices import InputError

BLOCK_BYTES = 128 * 1024
"""About twenty epochs of RINEX. With half of it, Python's work on each block is a third of the reading."""
Blocks = Iterator[bytes]

# macOS allows 256 open files by default, and the outputs need their share.
_may_stay_open = threading.Semaphore(64)


class CutShort(Exception):
    """The rest of a file cannot be unpacked. Raised after all that was good, with the reason as its text."""


def file_blocks(path: Path, offset: int = 0) -> Blocks:
    """The first few files stay open; the others are opened again for each block."""

    def reopened() -> bytes:
        nonlocal offset
        descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
        try:
            os.lseek(descriptor, offset, os.SEEK_SET)
            block = os.read(descriptor, BLOCK_BYTES)
        finally:
            os.close(descriptor)
        offset += len(block)
        return block

    stays_open = _may_stay_open.acquire(blocking=False)
    try:
        if stays_open:
            with open(path, "rb", buffering=0) as file:
                file.seek(offset)
                yield from iter(partial(file.read, BLOCK_BYTES), b"")
        else:
            yield from iter(reopened, b"")
    except OSError as error:
        raise unreadable(path, error) from None
    finally:
        if stays_open:
            _may_stay_open.release()


def peek(blocks: Blocks, size: int) -> tuple[bytes, Blocks]:
    """At least `size` bytes if there are so many, and the blocks again from their start."""
    head = b""
    try:
        while len(head) < size and (block := next(blocks, None)) is not None:
            head += block
    except CutShort as cut:
        blocks = _failing(cut)
    return head, resumed(head, blocks)


def resumed(head: bytes, blocks: Blocks) -> Blocks:
    # An iterator lets go of its list once it is spent, and so of the block.
    return chain(iter([head]), blocks)


def _failing(cut: CutShort) -> Blocks:
    yield from ()
    raise cut


def window(blocks: Blocks, start: int, size: int) -> Blocks:
    """The `size` bytes from `start` on."""
    at, end = 0, start + size
    for block in blocks:
        if at + len(block) > start:
            yield block[max(start - at, 0) : end - at]
        at += len(block)
        if at >= end:
            return
    raise CutShort("the archive ends before this file does")


class Spool:
    """Blocks put aside in a temporary file, which lasts as long as this object."""

    def __init__(self, blocks: Iterable[bytes], label: str) -> None:
        self._cut: str | None = None
        try:
            descriptor, name = tempfile.mkstemp(prefix="cognss-")
            self.path = Path(name)
            weakref.finalize(self, self.path.unlink, missing_ok=True)
            with os.fdopen(descriptor, "wb") as file:
                file.writelines(blocks)
        except CutShort as cut:
            self._cut = str(cut)
        except OSError as error:
            raise InputError(
                f"{label} needs a temporary copy, which failed: {error.strerror}. Set TMPDIR to a folder with room."
            ) from None

    def blocks(self) -> Blocks:
        yield from file_blocks(self.path)
        if self._cut:
            raise CutShort(self._cut)


class BlockStream(io.RawIOBase):
    """Blocks as a binary file that can only be read forward."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks, self._rest = blocks, b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        self._rest = self._rest or next(filter(None, self._blocks), b"")
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size
