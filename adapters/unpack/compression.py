"""gzip, bzip2, xz and .Z, told by their first bytes, with a limit on how far a file may expand."""

import bz2
import lzma
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

from cognss.adapters.unpack.blocks import BLOCK_BYTES, Blocks, CutShort, peek
from cognss.pipeline.notices import InputError

MAX_LAYERS = 4
MAX_EXPANSION = 100
"""Recordings shrink 3 to 10 times."""
ALWAYS_ALLOWED_BYTES = 16 * 2**20
MAX_UNPACKED_BYTES = 64 * 2**30
_MAX_XZ_MEMORY_BYTES = 128 * 2**20


def expand(blocks: Blocks, create: Callable[[], Any], magic: bytes | None = None) -> Blocks:
    """Run a decompressor of the standard library. Further streams may follow the first if they begin with `magic`."""
    packed = b""
    while True:
        decompressor, is_hungry = create(), True
        while not decompressor.eof:
            if is_hungry and not packed and not (packed := next(filter(None, blocks), b"")):
                raise CutShort("its compressed data end early")
            try:
                plain = decompressor.decompress(packed, BLOCK_BYTES)
            except (zlib.error, lzma.LZMAError, OSError):
                raise CutShort("its compressed data are damaged, perhaps before this point too") from None
            packed, is_hungry = getattr(decompressor, "unconsumed_tail", b""), not plain
            yield plain
        if magic is None:
            return
        packed = decompressor.unused_data
        if len(packed) < len(magic):
            packed += next(filter(None, blocks), b"")
        if not packed.strip(b"\0\r\n"):
            return
        if not packed.startswith(magic):
            raise CutShort("other data follow its compressed data")


def guarded(expander: Callable[[Blocks], Blocks], blocks: Blocks, label: str) -> Blocks:
    """Expand, but stop as soon as the output outgrows the input that was read so far."""
    packed_bytes = plain_bytes = 0

    def counted(block: bytes) -> bytes:
        nonlocal packed_bytes
        packed_bytes += len(block)
        return block

    for block in expander(map(counted, blocks)):
        plain_bytes += len(block)
        if plain_bytes > allowed_bytes(packed_bytes):
            raise too_large(label)
        yield block


def _expand_lzw(blocks: Blocks) -> Blocks:
    from cognss.adapters.unpack.lzw import expand_lzw

    return expand_lzw(blocks)


_GZIP, _BZIP2, _XZ = b"\x1f\x8b\x08", b"BZh", b"\xfd7zXZ\0"
_FORMATS: tuple[tuple[bytes, str, Callable[[Blocks], Blocks]], ...] = (
    (_GZIP, "gzip", partial(expand, create=partial(zlib.decompressobj, 16 + zlib.MAX_WBITS), magic=_GZIP)),
    (_BZIP2, "bzip2", partial(expand, create=bz2.BZ2Decompressor, magic=_BZIP2)),
    (_XZ, "xz", partial(expand, create=partial(lzma.LZMADecompressor, memlimit=_MAX_XZ_MEMORY_BYTES), magic=_XZ)),
    (b"\x1f\x9d", "compress", _expand_lzw),
)


def decompressed(blocks: Blocks, label: str) -> tuple[tuple[str, ...], Blocks]:
    """The names of the layers of compression, outermost first, and what is inside them."""
    layers: tuple[str, ...] = ()
    while len(layers) <= MAX_LAYERS:
        head, blocks = peek(blocks, 8)
        for magic, name, expander in _FORMATS:
            if head.startswith(magic):
                layers, blocks = (*layers, name), guarded(expander, blocks, label)
                break
        else:
            return layers, blocks
    raise InputError(f"{label} is compressed more than {MAX_LAYERS} times over. Unpack it first.")


def allowed_bytes(stored_bytes: int) -> int:
    """How much a file of this size on disk may unpack to."""
    return min(max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * stored_bytes), MAX_UNPACKED_BYTES)


def too_large(label: str) -> InputError:
    return InputError(
        f"{label} unpacks to more than the limit of {MAX_EXPANSION} times its size, or of "
        f"{MAX_UNPACKED_BYTES // 2**30} GiB. If it really is a recording, unpack it first."
    )


def limited(blocks: Blocks, limit_bytes: int, label: str) -> Blocks:
    total = 0
    for block in blocks:
        total += len(block)
        if total > limit_bytes:
            raise too_large(label)
        yield block
