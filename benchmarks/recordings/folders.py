"""Where the recordings and their lists lie."""

import os
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
LISTS = Path(__file__).with_name("lists")
FETCHED = ROOT / "recordings"


def shared_folder() -> Path | None:
    """A copy that several checkouts use, and that none of them writes to."""
    folder = Path(os.environ.get("COGNSS_SHARED") or ROOT.parent / "shared") / "data"
    return folder if folder.is_dir() else None


def recordings_folder() -> Path:
    return shared_folder() or FETCHED


class MissingRecording(Exception):
    """Says which, and how to get it."""


def find(folder: str, files: Sequence[str]) -> list[Path]:
    paths = [recordings_folder() / folder / file for file in files]
    for path in paths:
        if not path.is_file():
            remedy = "The shared copy is incomplete." if shared_folder() else "`make data` fetches it."
            raise MissingRecording(f"{path} is missing. {remedy}")
    return paths
