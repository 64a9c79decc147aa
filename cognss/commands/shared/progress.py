"""A progress bar over a known number of steps."""

import sys
from collections.abc import Iterable
from typing import TypeVar

Step = TypeVar("Step")


def with_progress(steps: Iterable[Step], total: int, description: str) -> Iterable[Step]:
    """The bar shows on a terminal only."""
    if not sys.stderr.isatty():
        return steps
    from rich.console import Console
    from rich.progress import track

    return track(steps, description, total, console=Console(stderr=True), transient=True)
