"""`--events` and `--geo`. Both are written at the end, when it is known whether events and photographs pair up."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

from cognss.adapters.crs import map_system
from cognss.adapters.photos import photo_names
from cognss.adapters.sinks.events import EVENT_FIELDS, Photos, event_lines, geo_header, geo_lines
from cognss.adapters.sinks.names import file_stem
from cognss.adapters.sinks.text_file import TextFile
from cognss.commands.replay.products import Products
from cognss.pipeline import kinds
from cognss.pipeline.events.event import Event
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.solution import Solution
from cognss.settings.site import Site


class EventFiles:
    """Making one checks the photographs, and touches no output."""

    def __init__(self, site: Site, notices: Notices) -> None:
        self._output, self._notices = site.output, notices
        self._system = map_system(site.output.crs) if site.output.crs else None
        folders = {name: user.photos or site.user_defaults.photos for name, user in site.users.items()}
        self._folders = {name: folder for name, folder in folders.items() if folder}
        self._names = {folder: photo_names(folder) for folder in set(self._folders.values())}
        self._csv: TextFile | None = None
        self._geo: TextFile | None = None
        for folder, names in self._names.items() if site.output.geo else ():
            if odd := next((name for name in names if re.search(r"^#|\s", name)), None):
                raise InputError(f"{folder}: OpenDroneMap's geo.txt cannot hold the name {odd!r}. Rename such files.")

    def open(self, products: Products) -> Self:
        """From here on it is a sink, which takes all from `products` when it is closed."""
        output, self._products = self._output, products
        with ExitStack() as stack:
            if output.events:
                header = ",".join((*EVENT_FIELDS, *products.map_fields)) + "\n"
                self._csv = stack.enter_context(closing(TextFile(output.events, header)))
            if output.geo:
                self._geo = stack.enter_context(closing(TextFile(output.geo, geo_header(self._system))))
            self._files = stack.pop_all()
        return self

    def write(self, solutions: Sequence[Solution]) -> None:
        pass

    def close(self) -> None:
        with self._files:
            events = self._products.events()
            if self._products.is_finished and not events:
                self._explain_none()
            self._write(events, self._products.is_finished)

    def _explain_none(self) -> None:
        message = "no user's recording holds an event: a RINEX record with the flag 5, or a UBX message TIM-TM2."
        if self._notices.counts[kinds.EVENTS_OF_OTHER_EDGE]:
            message = "there is no event, since all time marks are of the other edge. Choose it with --event-edge."
        self._notices.warn(kinds.RECORDINGS_WITHOUT_EVENTS, message)

    def _write(self, events: Sequence[Event], is_whole: bool) -> None:
        """A part of the events cannot be paired, but is kept. So are all of them, if pairing fails."""
        photos: Photos = {}
        try:
            photos = self._paired(events) if is_whole else {}
        finally:
            if self._csv:
                self._csv.write("".join(event_lines(events, photos, bool(self._output.crs))))
        if self._geo:
            unnamed = [(event.user, event.number) for event in events if event.user not in self._folders]
            stand_ins = {(user, number): f"{file_stem(user)}_{number:04}.jpg" for user, number in unnamed}
            if stand_ins:
                message = f"{self._geo.path} has made-up names, such as {stand_ins[unnamed[0]]}."
                remedy = "Give the photographs' folder with --photos."
                self._notices.warn(kinds.EVENTS_WITHOUT_PHOTOGRAPH, f"{message} {remedy}", len(stand_ins))
            self._geo.write("".join(geo_lines(events, {**stand_ins, **photos}, self._system)))

    def _paired(self, events: Sequence[Event]) -> Photos:
        """By order alone, so one too few on either side would misplace all that follow."""
        counts = Counter(event.user for event in events if event.user in self._folders)
        photos: dict[tuple[str, int], str] = {}
        owners: dict[Path, str] = {}
        for user, count in counts.items():
            folder = self._folders[user]
            if (other := owners.setdefault(folder, user)) != user:
                raise InputError(f"{other} and {user} both have events. Give each its own --photos NAME=FOLDER.")
            if count != len(names := self._names[folder]):
                raise InputError(
                    f"{user} has {count:,} events, but {folder} holds {len(names):,} photographs, so they are not "
                    "paired. Move test shots out of the folder, or leave events out with --from and --until."
                )
            photos |= {(user, number): name for number, name in enumerate(names, 1)}
        return photos
