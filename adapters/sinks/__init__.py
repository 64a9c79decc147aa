"""Where solutions go."""

from collections.abc import Sequence
from pathlib import Path
from typing import Final, Protocol

from cognss.pipeline.solution import Solution

STANDARD_OUTPUT = Path("-")
DEFAULT_SENTENCES: Final = ("GGA", "RMC", "GST", "GSA", "VTG")


class Sink(Protocol):
    def write(self, solutions: Sequence[Solution]) -> None:
        """Take the solutions of one epoch."""

    def close(self) -> None:
        """Finish what was written, also after a failure."""


class OutputError(OSError):
    """An output failed while in use. The message names it, and says what was kept."""
