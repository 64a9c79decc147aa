"""Words for the person at the terminal. They go to standard error, since standard output is for data."""

import sys
from contextlib import suppress

# Names and header text come from outside, and must not steer the terminal.
_CONTROLS = dict.fromkeys([*range(9), *range(11, 32), *range(127, 160)], "?")


def printable(text: str) -> str:
    return text.translate(_CONTROLS)


def say(message: str) -> None:
    with suppress(OSError):
        print(printable(message), file=sys.stderr, flush=True)


def warn(message: str) -> None:
    say(f"warning: {message}")
