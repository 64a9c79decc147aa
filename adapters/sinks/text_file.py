"""A file of lines that holds only whole ones, whatever goes wrong."""

import errno
import os
import select
import sys
from contextlib import suppress
from io import FileIO
from pathlib import Path

from cognss.adapters.sinks import STANDARD_OUTPUT, OutputError
from cognss.pipeline.notices import InputError

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def unwritable(path: Path, error: OSError) -> Exception:
    """What to raise when an output cannot be opened."""
    if error.errno in _FULL:
        return failed(path, error)
    return InputError(f"cannot write {path}: {error.strerror}. Name another place for the output.")


def failed(path: Path, error: OSError) -> OutputError:
    """What to raise when an output fails in use."""
    place = "standard output" if path == STANDARD_OUTPUT else path
    remedy = " Free some space, or name another place." if error.errno in _FULL else ""
    return OutputError(f"cannot write {place}: {error.strerror or error}. The records written so far are kept.{remedy}")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"cannot write in {folder}: it is a file. Name a folder.") from None
    except OSError as error:
        raise unwritable(folder, error) from None


class TextFile:
    """Unbuffered, so that a reader sees each epoch at once and a crash loses nothing."""

    def __init__(self, path: Path, header: str = "", *, append: bool = False) -> None:
        self.path, self._header = path, ""
        if path == STANDARD_OUTPUT:
            self._file = FileIO(sys.stdout.fileno(), "w", closefd=False)
        else:
            make_folder(path.parent)
            try:
                self._file = FileIO(path, "a" if append else "w")
            except OSError as error:
                raise unwritable(path, error) from None
        try:
            continued = append and path != STANDARD_OUTPUT and os.fstat(self._file.fileno()).st_size > 0
            self.write(self._joint(header) if continued else header)
            self._header = header if append and path != STANDARD_OUTPUT and path.is_file() else ""
        except BrokenPipeError:
            pass  # The first records meet it again, once the other outputs are open.
        except BaseException:
            self.close()
            raise

    def write(self, text: str) -> None:
        size = self._write(text)
        # Lines at the very start: somebody has just emptied the file, as logrotate's copytruncate does.
        if self._header and size and self._file.tell() == size:
            self._file.truncate(0)
            self._write(self._header + text)

    def _write(self, text: str) -> int:
        data = text.encode(errors="replace")
        done = 0
        try:
            while done < len(data):
                written = self._file.write(memoryview(data)[done:])
                if written is None:  # A parent left the pipe non-blocking, and it is full.
                    select.select([], [self._file], [])
                done += written or 0
        except BrokenPipeError:
            raise
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(self._file.tell() - (done - data.rfind(b"\n", 0, done) - 1))
            raise failed(self.path, error) from None
        return done

    def close(self) -> None:
        self._file.close()

    def _joint(self, header: str) -> str:
        """What must stand between an earlier run's lines and ours."""
        with self.path.open("rb") as earlier:
            if earlier.read(len(header)).replace(b"\r", b"\n") != header.encode().replace(b"\r", b"\n"):
                raise InputError(f"{self.path} holds something else than our records. Move it, or name another file.")
            earlier.seek(-1, os.SEEK_END)
            return "" if earlier.read(1) == b"\n" else "\n"
