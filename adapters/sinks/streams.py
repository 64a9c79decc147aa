"""Sinks that write lines as the solutions come: all users in one file, or each in its own."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from cognss.adapters.sinks import OutputError, Sink
from cognss.adapters.sinks.names import FileStems
from cognss.adapters.sinks.text_file import TextFile, make_folder
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.solution import Solution


class FleetFile:
    def __init__(self, file: TextFile, lines: Callable[[Sequence[Solution]], str]) -> None:
        self._file, self._lines = file, lines

    def write(self, solutions: Sequence[Solution]) -> None:
        self._file.write(self._lines(solutions))

    def close(self) -> None:
        self._file.close()


class OneUserFile:
    """For formats that cannot tell users apart: carries the named user, or else the first."""

    def __init__(self, file: TextFile, text: Callable[[Solution], str], user: str | None, notices: Notices) -> None:
        self._file, self._text, self._user, self._notices = file, text, user, notices
        self._chosen = user is not None

    def write(self, solutions: Sequence[Solution]) -> None:
        for solution in solutions:
            self._user = self._user or solution.user
            if solution.user == self._user:
                self._file.write(self._text(solution))
            elif not self._chosen:
                message = f"a single stream carries one user, here {self._user}. Name a folder to get them all."
                self._notices.warn(kinds.OTHER_USERS_LEFT_OUT, message)

    def close(self) -> None:
        self._file.close()


class UserFolder:
    """One file per user. None stays open, since a fleet may have more users than a process has descriptors."""

    def __init__(
        self,
        folder: Path,
        suffix: str,
        text: Callable[[Solution], str],
        *,
        header: str = "",
        append: bool = False,
        only_user: str | None = None,
    ) -> None:
        make_folder(folder)
        self._folder, self._suffix, self._text, self._header = folder, suffix, text, header
        self._append, self._only_user = append, only_user
        self._stems = FileStems()
        self._waiting: dict[str, list[str]] = {}
        self._epochs = 0
        # Others follow a running service's files; a replay's are written some epochs at a time.
        self._epochs_per_flush = 1 if append else 16

    def write(self, solutions: Sequence[Solution]) -> None:
        for solution in solutions:
            if self._only_user in (None, solution.user):
                self._waiting.setdefault(solution.user, []).append(self._text(solution))
        self._epochs += 1
        if self._epochs % self._epochs_per_flush == 0:
            self._flush()

    def close(self) -> None:
        self._flush()

    def _flush(self) -> None:
        waiting, self._waiting = self._waiting, {}
        for user, texts in waiting.items():
            append = self._append or user in self._stems.given
            try:
                file = TextFile(self._folder / (self._stems.of(user) + self._suffix), self._header, append=append)
            except InputError as error:
                raise OutputError(str(error)) from None
            with closing(file):
                file.write("".join(texts))


class SinkGroup:
    """Several sinks as one. When a pipe's reader leaves, the files go on; with none left, BrokenPipeError."""

    def __init__(self) -> None:
        self._sinks: list[Sink] = []
        self._closing = ExitStack()

    def add(self, sink: Sink) -> None:
        self._sinks.append(self._closing.enter_context(closing(sink)))

    def write(self, solutions: Sequence[Solution]) -> None:
        for sink in list(self._sinks) if solutions else ():
            try:
                sink.write(solutions)
            except BrokenPipeError:
                self._sinks.remove(sink)
                if not self._sinks:
                    raise

    def close(self) -> None:
        self._closing.close()
