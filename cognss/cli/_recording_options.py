"""The options with which `replay` and `inspect` name recordings."""

import os
from glob import glob
from pathlib import Path
from typing import Annotated, Any

from cognss.cli._options import text_flag
from cognss.pipeline.notices import InputError

Users = Annotated[list[str] | None, text_flag("NAME=FILE", "The recording of a user (rover). May repeat.")]
Nav = Annotated[list[str] | None, text_flag("FILE", "Ephemerides, unless the RTCM or UBX has them. May repeat.")]
Date = Annotated[str | None, text_flag("YYYY-MM-DD", "The day on which an RTCM recording begins.")]


def user_files(words: list[str]) -> dict[str, Any]:
    users: dict[str, Any] = {}
    for word in words:
        name, file = _name_and_file(word)
        users.setdefault(name, {"files": []})["files"].append(file)
    return users


def _name_and_file(word: str) -> tuple[str, str]:
    """Names and paths may both hold an equals sign, so what exists on disk decides where to cut."""
    cuts = [(word[:at], word[at + 1 :]) for at in range(1, len(word)) if word[at] == "="]
    if found := next((cut for cut in cuts if _exists(cut[1])), None):
        return found
    if os.path.isfile(word):
        return Path(word).name.partition(".")[0] or Path(word).name, word
    if not cuts:
        raise InputError(f"--user {word}: expected NAME=FILE, as in --user rover=rover.obs, once for each receiver.")
    name, file = cuts[0]
    if os.path.isfile(name):
        raise InputError(f"--user {word}: the name comes first. Did you mean --user {file}={name}?")
    return name, file


def _exists(pattern: str) -> bool:
    return os.path.exists(os.path.expanduser(pattern)) or bool(glob(pattern))
