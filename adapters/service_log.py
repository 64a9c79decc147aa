"""The service's log on standard error: a line for each event, with its time in UTC and its level."""

import logging
import sys
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from types import TracebackType

from cognss.adapters.console import printable
from cognss.adapters.service_notices import ServiceNotices

LOG = logging.getLogger("cognss")


class _Formatter(logging.Formatter):
    """Levels are in lower case, so that `warning:` and `error:` read as they do from the other commands."""

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        site = f"{record.name.removeprefix('cognss.site.')}: " if record.name.startswith("cognss.site.") else ""
        return printable(f"{time} {record.levelname.lower()}: {site}{super().format(record)}")


def start_logging() -> None:
    """For the whole process: our events, the libraries' warnings, and any exception that nobody catches."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    LOG.setLevel(logging.INFO)
    sys.excepthook = _log_uncaught
    threading.excepthook = lambda hooked: _log_uncaught(hooked.exc_type, hooked.exc_value, hooked.exc_traceback)


def site_log(name: str) -> logging.Logger:
    """Its messages begin with the site's name."""
    return LOG.getChild(f"site.{name}")


def log_counts(counts: Mapping[str, int]) -> None:
    for kind, number in Counter(counts).most_common():
        if number:
            LOG.info(f"{number:>12,}  {kind}")


def log_fault(error: BaseException | None) -> None:
    LOG.error("internal failure; please report it", exc_info=error)


def _log_uncaught(_: type[BaseException], error: BaseException | None, __: TracebackType | None) -> None:
    log_fault(error)


class LoggedNotices(ServiceNotices):
    def __init__(self, log: logging.Logger = LOG, remedy: Callable[[str], str] | None = None) -> None:
        super().__init__(log.warning, remedy)
        self._log = log

    def insist(self, kind: str, message: str) -> None:
        """The answer to something that the operator has just done, which is shown however often it was before."""
        self.count(kind)
        self._keep(kind, message)
        self._log.warning(message)

    def _show_fault(self, message: str, error: BaseException) -> None:
        self._log.error(message, exc_info=error)
