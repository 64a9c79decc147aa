"""`--record`: each receiver's bytes as they came, and a site file with which `cognss replay` solves them again."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import NamedTuple

from cognss.adapters.background import BackgroundWriter
from cognss.adapters.recordings import tidying
from cognss.adapters.recordings.tidying import PERIOD_FORMAT, SITE_FILE, STREAM_SUFFIX, Keeping
from cognss.adapters.sinks.names import FileStems, file_stem
from cognss.adapters.sinks.text_file import failed, make_folder
from cognss.pipeline import kinds
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.notices import Notices

WRITE_EVERY_S = 2.0
MAX_UNWRITTEN_BYTES = 64 << 20
TIDY_EVERY_S = 600.0
LAST_COMPRESSION_S = 10.0
"""A supervisor waits only so long for a service to stop. The next run compresses what is left."""


class Recorded(NamedTuple):
    """What one folder holds so far, by receiver."""

    files: Mapping[str, str]
    first_times_ns: Mapping[str, int]
    """Of those that gave epochs."""
    navigators: frozenset[str]
    """Those that gave ephemerides."""


SiteText = Callable[[Recorded], str]
"""Makes the site file that replays a folder."""


@dataclass(frozen=True, slots=True)
class _Batch:
    period: str
    """The UTC time at which this run or day began, which names its folder."""
    streams: dict[str, bytearray]
    first_times_ns: dict[str, int]
    navigators: frozenset[str]

    def __len__(self) -> int:
        return sum(map(len, self.streams.values())) or 1


class Recorder:
    """Each run, and each UTC day of it, gets a new folder: FOLDER/SITE/2026-03-01T081500Z."""

    def __init__(
        self, folder: Path, site_name: str, site_text: SiteText, notices: Notices, keeping: Keeping | None = None
    ) -> None:
        self._archive = archive = _Archive(folder / file_stem(site_name), site_text)
        self._notices, self._keeping, self._closing = notices, keeping or Keeping(), threading.Event()
        self._tidier = threading.Thread(target=self._keep_tidy, name="tidying", daemon=True)
        self._tidier.start()
        self.writer = BackgroundWriter(
            kinds.RECORDED_BYTES_LOST, archive.write, lambda: None, notices, MAX_UNWRITTEN_BYTES
        )
        self._streams: dict[str, bytearray] = {}
        self._written_s = 0.0
        self._begin_period()

    def _begin_period(self) -> None:
        self._period = time.strftime(PERIOD_FORMAT, time.gmtime())
        self._first_times_ns: dict[str, int] = {}
        self._navigators: set[str] = set()

    def add(self, receiver: str, payload: bytes) -> None:
        self._streams.setdefault(receiver, bytearray()).extend(payload)

    def saw(self, receiver: str, item: object) -> None:
        """What a stream decodes to decides its part in the site file. One of noise has none, and spoils nothing."""
        if not isinstance(item, Epoch):
            self._navigators.add(receiver)
        elif item.receiver not in self._first_times_ns:
            self._first_times_ns[item.receiver] = item.time_ns

    def poll(self, now_s: float) -> None:
        if now_s - self._written_s >= WRITE_EVERY_S:
            self._written_s = now_s
            self._hand_over()
            if not self._period.startswith(time.strftime("%Y-%m-%d", time.gmtime())):
                self._begin_period()

    def close(self) -> None:
        self._hand_over(even_if_idle=bool(self._first_times_ns))
        self.writer.close()
        self._closing.set()
        self._tidier.join(LAST_COMPRESSION_S + 1)

    def _keep_tidy(self) -> None:
        archive, closing = self._archive, self._closing
        while self._keeping != Keeping() and not closing.is_set():
            with self._reporting():
                tidying.tidy(archive.root, self._keeping, archive.folder, lambda: not closing.is_set())
            closing.wait(TIDY_EVERY_S)
        if self._keeping.compress and archive.folder:
            until_s = time.monotonic() + LAST_COMPRESSION_S
            with self._reporting():
                tidying.compress(archive.folder, lambda: time.monotonic() < until_s)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (OSError, UnicodeError) as error:
            message = f"cannot compress or delete the recordings in {self._archive.root}: {error}. Check its rights."
            self._notices.warn(kinds.RECORDINGS_NOT_TIDIED, message)

    def _hand_over(self, even_if_idle: bool = False) -> None:
        if self._streams or even_if_idle:
            streams, self._streams = self._streams, {}
            self.writer.put(_Batch(self._period, streams, dict(self._first_times_ns), frozenset(self._navigators)))


class _Archive:
    """The side that touches the disk."""

    def __init__(self, root: Path, site_text: SiteText) -> None:
        make_folder(root)
        self.root, self._site_text = root, site_text
        self.folder: Path | None = None
        self._period = ""
        self._first_file = ""
        """In the order in which they would be compressed."""
        self._named = (0, 0, 0)
        """How many receivers of each kind the site file names."""

    def write(self, batch: _Batch) -> None:
        try:
            # Somebody may have moved or deleted it, or another process found it at rest and compressed it.
            if batch.period != self._period or not (self.folder and self._is_whole(self.folder)):
                self.folder = self._begin(batch.period)
            for receiver, data in batch.streams.items():
                with (self.folder / (self._stems.of(receiver) + STREAM_SUFFIX)).open("ab") as file:
                    file.write(data)
                self._first_file = min(self._first_file or file.name, file.name)
            named = len(batch.first_times_ns), len(batch.navigators), len(self._stems.given)
            if named != self._named and (batch.first_times_ns or batch.navigators):
                files = {name: stem + STREAM_SUFFIX for name, stem in self._stems.given.items()}
                text = self._site_text(Recorded(files, batch.first_times_ns, batch.navigators))
                tidying.replace_text(self.folder / SITE_FILE, text)
                self._named = named
        except OSError as error:
            raise failed(self.root, error) from None

    def _is_whole(self, folder: Path) -> bool:
        return Path(self._first_file or folder).exists()

    def _begin(self, period: str) -> Path:
        self.root.mkdir(parents=True, exist_ok=True)
        for attempt in count(1):
            folder = self.root / (period if attempt == 1 else f"{period}-{attempt}")
            with suppress(FileExistsError):
                folder.mkdir()
                break
        self._period, self._named = period, (0, 0, 0)
        self._stems, self._first_file = FileStems(), ""
        return folder
