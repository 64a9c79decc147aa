"""A flight's photographs, in the order in which the camera numbered them."""

import re
from pathlib import Path

from cognss.adapters.text import unreadable
from cognss.pipeline.notices import InputError

_KINDS = ((".jpg", ".jpeg"), (".tif", ".tiff"), (".png",), (".dng",))


def photo_names(folder: Path) -> list[str]:
    """Those of one kind, since a camera may save each picture raw as well."""
    try:
        paths = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} is no folder. Name the folder that holds the photographs.") from None
    except OSError as error:
        raise unreadable(folder, error) from None
    for suffixes in _KINDS:
        if names := [path.name for path in paths if path.suffix.lower() in suffixes]:
            return sorted(names, key=_by_number)
    raise InputError(f"{folder} holds no JPEG, TIFF, PNG or DNG file. Name the folder that holds the photographs.")


def _by_number(name: str) -> list[str]:
    """IMG_9 comes before IMG_10."""
    return [part.zfill(24) if part.isdigit() else part.casefold() for part in re.split(r"(\d+)", name)]
