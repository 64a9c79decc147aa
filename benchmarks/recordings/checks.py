"""Whether a file is the one that our figures were measured on."""

import gzip
import hashlib
import re
import zlib
from pathlib import Path
from typing import Literal, NamedTuple

from benchmarks.recordings.sources import Source

_CONVBIN_STAMP = re.compile(rb"(?m)^(CONVBIN.{13}).{40}PGM / RUN BY / DATE.*\n")


class Verdict(NamedTuple):
    state: Literal["right", "unchecked", "failed"]
    reason: str = ""


def without_gzip(content: bytes) -> bytes:
    return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content


def checksum(content: bytes, converted: bool = False) -> str:
    """SHA-256 of what any two makings share: gzip's bytes vary, and convbin stamps one line with the time."""
    plain = without_gzip(content)
    return hashlib.sha256(_CONVBIN_STAMP.sub(b"", plain, count=1) if converted else plain).hexdigest()


def check_content(source: Source, content: bytes) -> Verdict:
    try:
        found = checksum(content, converted=bool(source.converter))
    except (OSError, EOFError, zlib.error) as error:
        return Verdict("failed", f"its gzip data are damaged ({error})")
    if found == source.sha256:
        return Verdict("right")
    if source.converter and (stamp := _CONVBIN_STAMP.search(without_gzip(content))):
        converter = stamp[1].decode("latin-1").strip()
        if converter != source.converter:
            return Verdict("unchecked", f"made by {converter}, but the checksum is for {source.converter}")
    return Verdict("failed", f"its checksum is {found}, not {source.sha256}")


def check_file(source: Source, folder: Path) -> Verdict:
    try:
        return check_content(source, (folder / source.file).read_bytes())
    except OSError as error:
        return Verdict("failed", error.strerror or str(error))
