"""Users' names, made safe for the places where they are written."""

import re
from functools import lru_cache
from hashlib import sha256

_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_LONGEST_STEM_BYTES = 150


def file_stem(name: str) -> str:
    """A file name, without suffix, that stays in its folder on any system. Unlike names give unlike stems."""
    stem = re.sub(r"[^\w.-]|^[.-]|\.$", lambda found: _percent_encoded(found[0]), name)
    if _WINDOWS_DEVICE.match(stem):
        stem = _percent_encoded(stem[0]) + stem[1:]
    if len(stem.encode()) > _LONGEST_STEM_BYTES:
        stem = f"{stem[:32]}~{sha256(stem.encode()).hexdigest()[:16]}"
    return stem or "%"


class FileStems:
    """The stems of one folder's files. Windows and macOS take "A" and "a" for one file, so those are kept apart."""

    def __init__(self) -> None:
        self.given: dict[str, str] = {}
        self._taken: set[str] = set()

    def of(self, name: str) -> str:
        if name not in self.given:
            stem = file_stem(name)
            while stem.casefold() in self._taken:
                stem += "~"
            self._taken.add(stem.casefold())
            self.given[name] = stem
        return self.given[name]


def _percent_encoded(character: str) -> str:
    return "".join(f"%{byte:02X}" for byte in character.encode(errors="surrogatepass"))


@lru_cache(maxsize=32_768)
def csv_cell(text: str) -> str:
    """Quoted as RFC 4180 asks, with an apostrophe before whatever a spreadsheet would run as a formula."""
    if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")):
        text = f"'{text}"
    # Where the list separator is a semicolon, spreadsheets split an unquoted cell there.
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[",;\t\r\n]', text) else text
