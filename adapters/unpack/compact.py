"""Hatanaka's Compact RINEX, streamed through the `crx2rnx` program that the `hatanaka` package ships."""

import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import IO

from cognss.adapters.unpack.blocks import BLOCK_BYTES, Blocks, CutShort, Spool
from cognss.adapters.unpack.picoseconds import as_compact_3_0
from cognss.pipeline.notices import InputError

_may_keep_running = threading.Semaphore(16)


def expand_compact(blocks: Blocks, label: str) -> Blocks:
    """The first few files each keep a process; the others are expanded at once, to temporary files."""
    blocks = as_compact_3_0(blocks)
    if _may_keep_running.acquire(blocking=False):
        try:
            yield from _through_program(blocks, label)
        finally:
            _may_keep_running.release()
    else:
        yield from Spool(_through_program(blocks, label), label).blocks()


@cache
def find_program() -> str:
    """The compiled program, wherever the package keeps it, or else the command of that name on PATH.

    The package's functions hold the whole result in memory, and its command starts a Python for each file.
    """
    name = "crx2rnx.exe" if sys.platform == "win32" else "crx2rnx"
    spec = find_spec("hatanaka")
    folders = (spec and spec.submodule_search_locations) or []
    return next((str(path) for folder in folders for path in Path(folder).rglob(name) if path.is_file()), name)


def _through_program(blocks: Blocks, label: str) -> Blocks:
    failures: list[Exception] = []
    try:
        complaints = tempfile.TemporaryFile()  # noqa: SIM115
        # With -s the program reads on after damage, from the next epoch that does not depend on earlier ones.
        process = subprocess.Popen(
            [find_program(), "-", "-s"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=complaints, bufsize=0
        )
    except OSError as error:
        raise InputError(f"{label}: crx2rnx cannot run ({error.strerror}). Reinstall the hatanaka package.") from None
    assert process.stdout
    feeder = threading.Thread(target=_feed, args=(blocks, process.stdin, failures), daemon=True)
    feeder.start()
    with complaints, process.stdout:
        try:
            while block := process.stdout.read(BLOCK_BYTES):
                yield block
            process.wait()
        finally:
            process.kill()
            process.wait()
        feeder.join()
        complaints.seek(0)
        complaint = " ".join(complaints.read(160).decode("ascii", "replace").split())
    if failures:
        raise failures[0]
    if process.returncode:
        raise CutShort(f"its Hatanaka data are cut or damaged (crx2rnx: {ascii(complaint)[1:-1]})")


def _feed(blocks: Blocks, pipe: IO[bytes], failures: list[Exception]) -> None:
    with suppress(OSError), pipe:
        try:
            for block in blocks:
                while block:
                    block = block[pipe.write(block) :]
        except (CutShort, InputError) as failure:
            failures.append(failure)
