"""How trouble reaches the user: an error that stops the job, or a counted notice that does not."""

from collections import Counter
from collections.abc import Callable

MESSAGES_PER_KIND = 5


class InputError(ValueError):
    """Bad usage or input. The message names the file, the place and the remedy."""


class Notices:
    """Counts all that is dropped or doubtful, and keeps the first few messages of each kind."""

    def __init__(self, show: Callable[[str], None] | None = None) -> None:
        self.counts: Counter[str] = Counter()
        self.messages: list[str] = []
        self._show = show
        self._shown: dict[str, set[str]] = {}

    def count(self, kind: str, number: int = 1) -> None:
        """Count without a message. `kind` is a short fixed phrase, such as "SBAS observations skipped"."""
        self.counts[kind] += number

    def warn(self, kind: str, message: str, number: int = 1) -> None:
        """Count, and pass the message on unless it repeats one or enough of its kind were shown."""
        self.count(kind, number)
        shown = self._shown.setdefault(kind, set())
        if len(shown) < MESSAGES_PER_KIND and message not in shown:
            shown.add(message)
            self.messages.append(message)
            if self._show:
                self._show(message)
