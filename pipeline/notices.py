"""How trouble reaches the user: an error that stops the job, or a counted notice that does not.

The pipeline knows no flags. Where a setting is the remedy, it gives the name of that field in `pipeline.settings`, and
the front door adds how the user sets it.
"""

from collections import Counter
from collections.abc import Callable
from traceback import format_exception

MESSAGES_PER_KIND = 5


class InputError(ValueError):
    """Bad usage or input. The message names the file, the place and the remedy."""

    def __init__(self, *message: object, setting: str = "") -> None:
        super().__init__(*message)
        self.setting = setting


class Notices:
    """Counts all that is dropped or doubtful, and keeps the first few messages of each kind.

    `remedy` turns the name of a setting into a sentence that says how to set it.
    """

    def __init__(self, show: Callable[[str], None] | None = None, remedy: Callable[[str], str] | None = None) -> None:
        self.counts: Counter[str] = Counter()
        self.messages: list[str] = []
        self._show, self._remedy = show, remedy
        self._shown: dict[str, set[str]] = {}

    def count(self, kind: str, number: int = 1) -> None:
        """Count without a message. `kind` is one of `pipeline.kinds`."""
        self.counts[kind] += number

    def warn(self, kind: str, message: str, number: int = 1, *, setting: str = "") -> None:
        """Count, and pass the message on unless it repeats one or enough of its kind were shown."""
        self.count(kind, number)
        message = self._with_remedy(message, setting)
        if self._keep(kind, message) and self._show:
            self._show(message)

    def fail(self, kind: str, message: str, error: BaseException, number: int = 1) -> None:
        """A fault of our own that the job survives. It is shown with its traceback."""
        self.count(kind, number)
        if self._keep(f"faults among {kind}", message):  # Ordinary warnings must not use up its turns.
            self._show_fault(message, error)

    def messages_by_kind(self) -> dict[str, list[str]]:
        """Those that were kept, in their order. `counts` tells how many there were."""
        return {kind: [each for each in self.messages if each in shown] for kind, shown in self._shown.items()}

    def explained(self, error: InputError) -> InputError:
        """The error as the user should see it."""
        return InputError(self._with_remedy(str(error), error.setting)) if error.setting else error

    def _show_fault(self, message: str, error: BaseException) -> None:
        if self._show:
            self._show(f"{message}\n{''.join(format_exception(error)).rstrip()}")

    def _with_remedy(self, message: str, setting: str) -> str:
        return f"{message} {self._remedy(setting)}" if setting and self._remedy else message

    def _keep(self, kind: str, message: str) -> bool:
        shown = self._shown.setdefault(kind, set())
        if len(shown) >= MESSAGES_PER_KIND or message in shown:
            return False
        shown.add(message)
        self.messages.append(message)
        return True
