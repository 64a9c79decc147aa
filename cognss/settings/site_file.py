"""Reads a site file as TOML, with hints for the usual slips."""

import re
import tomllib
from pathlib import Path
from typing import Any

from cognss.adapters.text import read_text
from cognss.pipeline.notices import InputError
from cognss.settings.values import SiteFileText, without_passwords

MAX_SITE_FILE_BYTES = 8_000_000


def read_site_file(path: Path) -> dict[str, Any]:
    if path.is_dir() and (inside := min(path.glob("*.toml"), default=None)):
        raise InputError(f"{path} is a folder. Did you mean {inside}?")
    try:
        text = read_text(path, MAX_SITE_FILE_BYTES)
    except InputError:
        if path.suffix.lower() == ".toml" or not path.is_file():
            raise
        text = None
    if text is None or "RINEX VERS" in text[:200]:
        raise InputError(f"{path} is no site file. Give recordings with --base FILE, --user NAME=FILE and --nav FILE.")
    try:
        return {key: _marked(value) for key, value in tomllib.loads(text).items()}
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}{_syntax_hint(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path}: brackets are nested too deeply for a site file.") from None


def _marked(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _marked(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_marked, value))
    return SiteFileText(value) if isinstance(value, str) else value


def _syntax_hint(text: str, error: str) -> str:
    found = re.search(r"line (\d+)", error)
    line = (text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]).strip()
    hints = (
        (r"[“”‘’„]", "Use straight quotes."),
        (r"\\", "Write a path with forward slashes, or in 'single quotes'."),
        ("\u00a0", "Replace the no-break space with a plain one."),
        (r"=\s*(True|False|TRUE|FALSE|yes|no)\b", "Write true or false."),
        (r"=\s*-?\d+,\s*-?\d+$", "Write a number with a decimal point, and a list in [brackets]."),
        (r"=\s*-?[\d.]+,", "Put a list in [brackets]."),
        (r"=\s*\[?\s*[A-Za-z./]", 'Put text in "quotes".'),
        (r"^\w+\s*:", "A site file is TOML: write key = value."),
    )
    shown = re.sub(r"(?i)(pass(?:word|wd)?\b\W*?[=:]).*", r"\1 …", without_passwords(line))
    return f"\n    {shown[:120]}" + next((f"\n{hint}" for pattern, hint in hints if re.search(pattern, line)), "")
