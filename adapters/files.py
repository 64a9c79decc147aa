"""From what the user typed (files, folders, wildcards, archives) to plain contents, told apart by those contents."""

import difflib
import glob
import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath

from cognss.adapters.text import unreadable
from cognss.adapters.unpack.archives import ZIP_MAGIC, Member, is_tar, tar_members, zip_members
from cognss.adapters.unpack.blocks import BLOCK_BYTES, Blocks, Spool, file_blocks, peek
from cognss.adapters.unpack.compression import MAX_LAYERS, allowed_bytes, decompressed, limited, too_large
from cognss.adapters.unpack.encoding import narrowed
from cognss.pipeline.notices import InputError

MAX_FILES = 20_000
"""In one folder or archive."""
MAX_PIPED_BYTES = 4 * 2**30
HEAD_BYTES = 4096

PathName = str | os.PathLike[str]
_FIRST_LINE = re.compile(rb"(?m)^[ \t]*\d\.?\d*[ \t]+(\w).*RINEX VERSION */ *TYPE", re.IGNORECASE)


class Kind(Enum):
    OBSERVATION = "RINEX observation"
    NAVIGATION = "RINEX navigation"
    OTHER_RINEX = "RINEX of another kind"
    TEXT = "text"
    BINARY = "binary"
    EMPTY = "empty"


@dataclass(frozen=True, slots=True)
class InputFile:
    label: str
    kind: Kind
    packing: tuple[str, ...]
    """Such as ("zip", "gzip", "Hatanaka")."""
    head: bytes
    """The first few bytes, unpacked."""
    named: bool
    """The user named this very file, not a folder, wildcard or archive that holds it."""
    unpacked: Callable[[], Blocks]

    def blocks(self) -> Blocks:
        """The contents from their start; RINEX with ASCII in single bytes and lines that end in LF or CRLF."""
        if self.kind not in (Kind.OBSERVATION, Kind.NAVIGATION):
            return self.unpacked()
        blocks = narrowed(self.unpacked())
        if "Hatanaka" in self.packing:
            from cognss.adapters.unpack.compact import expand_compact

            return expand_compact(blocks, self.label)
        return blocks


def find_paths(names: Iterable[PathName]) -> list[tuple[Path, bool]]:
    """Each file on disk once, and whether it was named itself. Folders are searched to any depth."""
    found: dict[str, tuple[Path, bool]] = {}
    for name in names:
        path = Path(os.path.expanduser(name))
        named = os.path.exists(path)
        matches = [path] if named else sorted(map(Path, glob.glob(str(path), recursive=True)))
        if not matches:
            raise _missing(path)
        for match in matches:
            for file in _files_under(match) if match.is_dir() else [match]:
                found.setdefault(os.path.realpath(file), (file, named and file is match))
    return list(found.values())


def find_files(names: Iterable[PathName]) -> list[InputFile]:
    files: list[InputFile] = []
    for path, named in find_paths(names):
        try:
            status = path.stat()
            if stat.S_ISREG(status.st_mode):
                stored = _Stored(str(path), partial(file_blocks, path), path, allowed_bytes(status.st_size))
            else:
                stored = _from_pipe(path)
        except OSError as error:
            raise unreadable(path, error) from None
        files += _identify(stored, (), named)
    return files


def files_in(data: bytes, label: str) -> list[InputFile]:
    """The same for bytes that are already in memory."""

    def blocks() -> Blocks:
        return (data[start : start + BLOCK_BYTES] for start in range(0, len(data), BLOCK_BYTES))

    return list(_identify(_Stored(label, blocks, None, allowed_bytes(len(data))), (), named=True))


def _missing(path: Path) -> InputError:
    if glob.has_magic(str(path)):
        return InputError(f"{path}: no file matches. Check the pattern and the folder.")
    with suppress(OSError, ValueError):
        neighbours = {name.lower(): name for name in islice(os.listdir(path.parent), 2000)}
        for close in difflib.get_close_matches(path.name.lower(), neighbours, n=1, cutoff=0.75):
            return InputError(f"{path}: no such file. Did you mean {path.with_name(neighbours[close])}?")
    return unreadable(path, FileNotFoundError())


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX")) and part != ".." for part in PurePosixPath(name).parts)


def _files_under(folder: Path) -> list[Path]:
    visible = (path for path in folder.rglob("*") if not _is_hidden(path.relative_to(folder).as_posix()))
    files = sorted(islice(filter(Path.is_file, visible), MAX_FILES + 1))
    if not files:
        raise InputError(f"{folder} is an empty folder. Name the files of the recording.")
    if len(files) > MAX_FILES:
        raise InputError(f"{folder} holds more than {MAX_FILES:,} files. Name a smaller folder, or use a wildcard.")
    return files


@dataclass(slots=True)
class _Stored:
    """Bytes that may still be packed."""

    label: str
    blocks: Callable[[], Blocks]
    path: Path | None
    """Where exactly these bytes lie on disk, if they do."""
    limit_bytes: int
    keeps: object = None
    """The temporary file that `blocks` needs."""

    def unpacked(self) -> Blocks:
        layers, blocks = decompressed(self.blocks(), self.label)
        return limited(blocks, self.limit_bytes, self.label) if layers or not self.path else blocks


def _from_pipe(path: Path) -> _Stored:
    """A pipe can be read only once, and a recording is read more often."""
    with path.open("rb") as pipe:
        head = pipe.read(HEAD_BYTES)
        spool = Spool(_piped(head, iter(partial(pipe.read, BLOCK_BYTES), b""), path), str(path))
    return _Stored(str(path), spool.blocks, spool.path, allowed_bytes(spool.path.stat().st_size))


def _piped(head: bytes, rest: Blocks, path: Path) -> Blocks:
    if len(set(head)) == 1 and len(head) == HEAD_BYTES:
        raise InputError(f"{path} gives one byte over and over. Name a recording.")
    yield head
    for number, block in enumerate(rest):
        if number * BLOCK_BYTES > MAX_PIPED_BYTES:
            raise InputError(f"{path} gives more than {MAX_PIPED_BYTES // 2**30} GiB. Save it to a file first.")
        yield block


def _identify(stored: _Stored, packing: tuple[str, ...], named: bool) -> Iterator[InputFile]:
    layers, blocks = decompressed(stored.blocks(), stored.label)
    head, _ = peek(blocks, HEAD_BYTES)
    del blocks, _
    packing += layers
    if head.startswith(ZIP_MAGIC) or is_tar(head):
        yield from _archived(stored, (*packing, "tar" if is_tar(head) else "zip"), bool(layers))
        return
    text, _ = peek(narrowed(iter([head[: 4 * HEAD_BYTES]])), HEAD_BYTES)
    if b"CRINEX VERS" in text[:100]:
        kind, packing = Kind.OBSERVATION, (*packing, "Hatanaka")
    else:
        kind = _kind(text[:HEAD_BYTES])
    yield InputFile(stored.label, kind, packing, (head if kind is Kind.BINARY else text)[:512], named, stored.unpacked)


def _kind(text: bytes) -> Kind:
    if b"VERSION" in text.upper() and (first_line := _FIRST_LINE.search(text)):
        letter = first_line[1].upper()
        if letter == b"O":
            return Kind.OBSERVATION
        # RINEX 2 has a letter for each system's navigation file. C, which BeiDou would take, is for clock files.
        return Kind.NAVIGATION if letter in b"NGHELJ" else Kind.OTHER_RINEX
    if not text:
        return Kind.EMPTY
    return Kind.BINARY if re.search(rb"[\0-\x08\x0e-\x19]", text) else Kind.TEXT


def _archived(stored: _Stored, packing: tuple[str, ...], compressed: bool) -> Iterator[InputFile]:
    if packing.count("zip") + packing.count("tar") > MAX_LAYERS // 2:
        raise InputError(f"{stored.label} lies more than {MAX_LAYERS // 2} archives deep. Unpack it first.")
    path, keeps = stored.path, stored
    if path is None or compressed:
        spool = Spool(stored.unpacked(), stored.label)
        path, keeps = spool.path, _Stored(stored.label, spool.blocks, spool.path, stored.limit_bytes)
    listed = zip_members(path, stored.label) if packing[-1] == "zip" else tar_members(path)
    members: list[Member] = list(islice(listed, MAX_FILES + 1))
    if len(members) > MAX_FILES:
        raise InputError(f"{stored.label} holds more than {MAX_FILES:,} files. Unpack the ones that you need.")
    total_bytes = sum(member.size_bytes for member in members)
    if total_bytes > stored.limit_bytes:
        raise too_large(stored.label)
    for member in sorted(members, key=lambda member: member.name):
        if not _is_hidden(member.name):
            # The files share the archive's limit, or many small bombs would make a large one.
            share_bytes = stored.limit_bytes * (member.size_bytes + 1) // (total_bytes + len(members))
            name = "".join(letter if letter.isprintable() else "?" for letter in member.name)
            inner = _Stored(f"{stored.label}/{name}", member.blocks, None, share_bytes, keeps)
            yield from _identify(inner, packing, named=False)
