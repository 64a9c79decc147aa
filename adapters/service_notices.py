"""Notices for a process that runs for months."""

import time
from collections.abc import Callable

from cognss.pipeline.notices import Notices

QUIET_S = 600.0
MESSAGES_KEPT = 100


class ServiceNotices(Notices):
    """A kind of trouble that has used up its messages gets new ones after `QUIET_S`, so that tomorrow's is seen."""

    def __init__(self, show: Callable[[str], None], remedy: Callable[[str], str] | None = None) -> None:
        super().__init__(show, remedy)
        self._renewed_s = time.monotonic()

    def _keep(self, kind: str, message: str) -> bool:
        if time.monotonic() - self._renewed_s > QUIET_S:
            self._renewed_s = time.monotonic()
            self._shown.clear()
            del self.messages[:-MESSAGES_KEPT]
        return super()._keep(kind, message)
