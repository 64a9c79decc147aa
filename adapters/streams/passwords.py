"""A caster's password from a file."""

from pathlib import Path

from cognss.adapters.text import read_text
from cognss.pipeline.notices import InputError

MAX_PASSWORD_FILE_BYTES = 4_096


def read_password(path: Path) -> str:
    password = read_text(path, MAX_PASSWORD_FILE_BYTES).partition("\n")[0]
    if not password:
        raise InputError(f"{path} has no password on its first line. Put the caster's password there.")
    return password
