"""Compresses the folders that `--record` has finished, and deletes the old ones."""

import gzip
import json
import os
import re
import shutil
import time
from calendar import timegm
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

PERIOD_FORMAT = "%Y-%m-%dT%H%M%SZ"
SITE_FILE = "site.toml"
STREAM_SUFFIX = ".rtcm3"
AT_REST_S = 300.0
"""A folder that was written to more recently may be that of another process, such as one that stands by."""
_FOLDER_NAME = re.compile(r"(\d{4}-(?:0[1-9]|1[0-2])-(?:[0-2]\d|3[01]))T\d{6}Z(-\d+)?")
_DAY_S = 86_400
_BLOCK_BYTES = 1 << 20


class Keeping(NamedTuple):
    compress: bool = False
    days: int | None = None
    """Whole UTC days before today. None keeps all."""


def tidy(root: Path, keeping: Keeping, in_use: Path | None, go_on: Callable[[], bool]) -> None:
    """Touches only folders that are named as we name them."""
    today = time.time() // _DAY_S
    for folder, day in _recorded_folders(root):
        if folder == in_use:
            continue
        if keeping.days is not None and day < today - keeping.days:
            shutil.rmtree(folder)
        elif keeping.compress and all(time.time() - file.stat().st_mtime > AT_REST_S for file in _streams(folder)):
            compress(folder, go_on)


def compress(folder: Path, go_on: Callable[[], bool]) -> None:
    """Wherever this stops, or the power fails, the site file names streams that are whole."""
    site_file = folder / SITE_FILE
    for stream in _streams(folder):
        packed = stream.with_name(f"{stream.name}.gz")
        if not _pack(stream, packed, go_on):
            return
        if site_file.exists():
            old, new = (json.dumps(path.name, ensure_ascii=False) for path in (stream, packed))
            text = site_file.read_text("utf-8")
            for ending in "],":  # In a list of files, and not as a receiver's name.
                text = text.replace(f"[{old}{ending}", f"[{new}{ending}").replace(f" {old}{ending}", f" {new}{ending}")
            replace_text(site_file, text)
        stream.unlink()


def replace_text(path: Path, text: str) -> None:
    draft = path.with_name(f"{path.name}.new")
    draft.write_text(text, encoding="utf-8")
    os.replace(draft, path)


def _pack(stream: Path, packed: Path, go_on: Callable[[], bool]) -> bool:
    draft = packed.with_name(f"{packed.name}.new")
    try:
        with stream.open("rb") as source, draft.open("wb") as file:
            with gzip.GzipFile(stream.name, "wb", 6, file) as target:
                while block := source.read(_BLOCK_BYTES):
                    if not go_on():
                        return False
                    target.write(block)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, packed)
        return True
    finally:
        draft.unlink(missing_ok=True)


def _streams(folder: Path) -> list[Path]:
    return sorted(folder.glob(f"*{STREAM_SUFFIX}"))


def _recorded_folders(root: Path) -> Iterator[tuple[Path, int]]:
    """Each with its day since 1970."""
    for folder in sorted(root.iterdir()) if root.is_dir() else ():
        if (found := _FOLDER_NAME.fullmatch(folder.name)) and folder.is_dir() and not folder.is_symlink():
            year, month, day = map(int, found[1].split("-"))
            yield folder, timegm((max(year, 1), month, day, 0, 0, 0)) // _DAY_S
