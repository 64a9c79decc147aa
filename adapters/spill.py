"""A stack that lies on disk, for going through a long recording backwards."""

import os
import pickle
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryFile, gettempdir
from typing import Generic, TypeVar

from cognss.adapters.sinks import OutputError

BLOCK_WEIGHT = 500
"""In receivers' epochs, of up to 5 kB each. So much is in memory at a time."""
_LENGTH = struct.Struct("<Q")

Item = TypeVar("Item")


class DiskStack(Generic[Item]):
    """Its file has no name, so nothing else reads or writes it and nothing is left after a crash."""

    def __init__(self) -> None:
        self._block: list[Item] = []
        self._weight = 0
        with _explained():
            self._file = TemporaryFile(prefix="cognss-", buffering=0)  # noqa: SIM115 - `close` closes it

    def push(self, item: Item, weight: int) -> None:
        self._block.append(item)
        self._weight += weight
        if self._weight >= BLOCK_WEIGHT:
            data = pickle.dumps(self._block, pickle.HIGHEST_PROTOCOL)
            rest = memoryview(data + _LENGTH.pack(len(data)))
            with _explained():
                while rest:
                    rest = rest[self._file.write(rest) :]
            self._block, self._weight = [], 0

    def pop_all(self) -> Iterator[Item]:
        """The last first. The file shrinks as they go."""
        end = self._file.seek(0, os.SEEK_END)
        while self._block or end:
            if not self._block:
                with _explained():
                    self._file.seek(end - _LENGTH.size)
                    (length,) = _LENGTH.unpack(self._file.read(_LENGTH.size))
                    end = self._file.seek(end - _LENGTH.size - length)
                    self._block = pickle.loads(self._file.read(length))
                    self._file.truncate(end)
            yield self._block.pop()

    def close(self) -> None:
        self._file.close()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"the backward pass cannot keep its epochs in {gettempdir()}: {error.strerror or error}. "
            "Set TMPDIR to a folder with room, or solve a part with --from and --until."
        ) from None
