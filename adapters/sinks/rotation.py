"""A service's file, which logrotate or a person may rename, delete or empty at any time."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from cognss.adapters.sinks import Sink
from cognss.pipeline.solution import Solution


class RotatedFile:
    """Looks before each write whether the path still names the file that it wrote last, and opens it anew if not.

    `open_sink` must append, and begin an empty file with its header.
    """

    def __init__(self, path: Path, open_sink: Callable[[], Sink]) -> None:
        self._path, self._open_sink = path, open_sink
        self._sink: Sink | None = open_sink()
        self._identity, self._size = self._look()

    def write(self, solutions: Sequence[Solution]) -> None:
        identity, size = self._look()
        if self._sink is None or identity != self._identity or size < self._size:
            self.close()
            self._sink = self._open_sink()
            self._identity, size = self._look()
        self._size = size
        self._sink.write(solutions)
        self._size = max(self._look()[1], size)

    def close(self) -> None:
        sink, self._sink = self._sink, None
        if sink:
            sink.close()

    def _look(self) -> tuple[tuple[int, int] | None, int]:
        with suppress(OSError):
            status = self._path.stat()
            return (status.st_dev, status.st_ino), status.st_size
        return None, 0
