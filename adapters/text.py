"""Text as editors and spreadsheets save it: with a byte-order mark, in UTF-16 or a code page, with any line ends."""

import codecs
import re
from os import PathLike
from pathlib import Path

from cognss.pipeline.notices import InputError

MAX_TEXT_BYTES = 16 * 2**20

_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if a mark or the zero bytes between Latin letters show it."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:64:2], head[1:64:2]
    if len(odd) >= 2 and not any(odd) and all(even):
        return "utf-16-le"
    if len(odd) >= 2 and not any(even) and all(odd):
        return "utf-16-be"
    return None


def decode(data: bytes) -> str:
    """UTF-8, with any byte that is not valid as such taken from Windows' Western code page, which holds Latin-1."""
    return _STRAY_BYTE.sub(_western, data.decode("utf-8", "surrogateescape"))


def _western(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _refuse_other_code_pages(data: bytes, path: object) -> None:
    """Western words have an accent here and there. Other scripts come as runs, which would be read as nonsense."""
    for number, line in enumerate(data.splitlines(), 1):
        runs = re.findall(rb"[\x80-\xff]{3,}", line.partition(b"#")[0])
        if any(_STRAY_BYTE.search(run.decode("utf-8", "surrogateescape")) for run in runs):
            raise InputError(f"{path}, line {number}: the text is in an unknown code page. Save the file as UTF-8.")


def unreadable(path: object, error: OSError) -> InputError:
    """Why a file could not be read, with the remedy."""
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file. Check the name and the folder.")
    if isinstance(error, IsADirectoryError):
        return InputError(f"{path} is a folder. Name a file in it.")
    return InputError(f"{path} cannot be read: {error.strerror or error}. Check the name and its permissions.")


def read_text(path: str | PathLike[str], max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A small text file, with no byte-order mark and with "\\n" for every line end. InputError if it is none."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes. Check that it is the right file.")
    encoding = wide_encoding(data)
    text = data.decode(encoding, errors="replace") if encoding else decode(data.removeprefix(codecs.BOM_UTF8))
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check the name, or save it as plain text in UTF-8.")
    if not encoding and not data.isascii():
        _refuse_other_code_pages(data, path)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
