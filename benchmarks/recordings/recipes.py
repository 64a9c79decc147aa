"""The steps from a published file to the one that we use."""

import gzip
import io
import re
import subprocess
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath

from benchmarks.recordings.folders import LISTS
from benchmarks.recordings.sources import Source

_RINEX_VERSIONS = {"CONVBIN 2.4.3": "3.03", "CONVBIN EX 2.5.1": "3.04"}
_ANTENNA = re.compile(rb"(?s) {60}START OF ANTENNA[^\n]*\n(.{20}).*?END OF ANTENNA[^\n]*\n")


class CannotMake(Exception):
    """Says why, for the user."""


def make(source: Source, published: bytes) -> bytes:
    content = published
    for step in source.steps:
        try:
            content = STEPS[step](source, content)
        except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
            raise CannotMake(f"the step {step} failed on {source.path}: {error}") from None
    return content


def _plain_name(source: Source) -> PurePosixPath:
    return PurePosixPath(PurePosixPath(source.file).name.removesuffix(".gz"))


def _log_name(source: Source) -> str:
    return _plain_name(source).with_suffix(".ubx").name


def _unzip(source: Source, content: bytes) -> bytes:
    wanted = _log_name(source) if "convbin" in source.steps else _plain_name(source).name
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.namelist():
            if PurePosixPath(member).name.lower() == wanted.lower():
                return archive.read(member)
    raise CannotMake(f"{source.path} holds no {wanted}")


def _convbin(source: Source, content: bytes) -> bytes:
    """RINEX from a u-blox log. The header names the log, so it is converted under its own name, with no folder."""
    log, result = _log_name(source), _plain_name(source)
    output = ["-n" if result.suffix == ".nav" else "-o", result.name]
    command = ["convbin", "-r", "ubx", "-v", _RINEX_VERSIONS[source.converter], "-od", "-os", *output, log]
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, log).write_bytes(content)
        try:
            done = subprocess.run(command, cwd=scratch, capture_output=True)
        except FileNotFoundError:
            raise CannotMake("it needs RTKLIB's convbin. On Debian and Ubuntu: apt install rtklib") from None
        if done.returncode or not Path(scratch, result).exists():
            raise CannotMake(f"convbin made nothing of {source.path}")
        return Path(scratch, result).read_bytes()


def _keep_listed_antennas(source: Source, content: bytes) -> bytes:
    listed = (LISTS / "antennas.txt").read_bytes().splitlines()
    return _ANTENNA.sub(lambda antenna: antenna[0] if antenna[1] in listed else b"", content)


STEPS: dict[str, Callable[[Source, bytes], bytes]] = {
    "antennas": _keep_listed_antennas,
    "convbin": _convbin,
    "gunzip": lambda source, content: gzip.decompress(content),
    "gzip": lambda source, content: gzip.compress(content, compresslevel=6, mtime=0),
    "ours": lambda source, content: (LISTS / _plain_name(source)).read_bytes(),
    "unzip": _unzip,
}
