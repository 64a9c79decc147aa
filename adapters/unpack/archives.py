"""The files inside zip and tar archives."""

import bz2
import io
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from cognss.adapters.unpack.blocks import Blocks, BlockStream, CutShort, file_blocks, peek, window
from cognss.adapters.unpack.compression import expand, guarded
from cognss.pipeline.notices import InputError

ZIP_MAGIC = b"PK\x03\x04"
_LOCAL_HEADER = struct.Struct("<6xHH8xI4xHH")
"""Flags, method, packed size, and the lengths of the name and the extra field (PKWARE APPNOTE 4.3.7)."""
_ENCRYPTED = 1


@dataclass(frozen=True, slots=True)
class Member:
    name: str
    size_bytes: int
    blocks: Callable[[], Blocks]


def is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar"


def zip_members(path: Path, label: str) -> list[Member]:
    """zipfile gives only the list, since it would keep the archive open for each file that is being read."""
    try:
        with zipfile.ZipFile(path) as archive:
            entries = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        # The list stands at the end, so a cut archive has none. Its first file still has a known place.
        return [Member("(first file of a damaged zip)", 0, partial(_first_of_damaged_zip, path, label))]
    return [
        Member(entry.filename, entry.file_size, partial(_zipped, path, label, entry.header_offset, entry))
        for entry in entries
    ]


def _first_of_damaged_zip(path: Path, label: str) -> Blocks:
    yield from _zipped(path, label, 0, None)
    raise CutShort("the archive is cut or damaged, and its other files cannot be found")


def _zipped(path: Path, label: str, offset: int, entry: zipfile.ZipInfo | None) -> Blocks:
    head, _ = peek(file_blocks(path, min(max(offset, 0), path.stat().st_size)), _LOCAL_HEADER.size)
    if len(head) < _LOCAL_HEADER.size or not head.startswith(ZIP_MAGIC):
        raise CutShort("the archive is damaged")
    flags, method, size, name_length, extra_length = _LOCAL_HEADER.unpack_from(head)
    blocks = file_blocks(path, offset + _LOCAL_HEADER.size + name_length + extra_length)
    if flags & _ENCRYPTED:
        raise InputError(f"{label} is protected by a password. Unpack it first.")
    if method == zipfile.ZIP_STORED:
        blocks = window(blocks, 0, entry.compress_size if entry else size)
    elif method == zipfile.ZIP_DEFLATED:
        blocks = guarded(partial(expand, create=partial(zlib.decompressobj, -zlib.MAX_WBITS)), blocks, label)
    elif method == zipfile.ZIP_BZIP2:
        blocks = guarded(partial(expand, create=bz2.BZ2Decompressor), blocks, label)
    else:
        raise InputError(f"{label} is packed by zip method {method}, which is not read. Unpack it first.")
    checksum = 0
    for block in blocks:
        checksum = zlib.crc32(block, checksum)
        yield block
    if entry and checksum != entry.CRC:
        raise CutShort("its checksum in the archive is wrong, so values in it may be wrong too")


def tar_members(path: Path) -> Iterator[Member]:
    """Of an archive that is not compressed. A cut one gives the files before the cut, and a part of the last."""
    stream = io.BufferedReader(BlockStream(file_blocks(path)))
    with suppress(tarfile.TarError, ValueError, RecursionError), tarfile.open(fileobj=stream, mode="r|") as archive:
        for entry in archive:
            if entry.isfile():
                yield Member(entry.name, entry.size, partial(_stretch, path, entry.offset_data, entry.size))


def _stretch(path: Path, offset: int, size: int) -> Blocks:
    return window(file_blocks(path, offset), 0, size)
