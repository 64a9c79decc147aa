"""The first run after installing compiles. It says so, and lets a second process compile the later stages meanwhile."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from typing import Literal

from cognss.pipeline import code_cache, parallel
from cognss.pipeline.estimator import warm

Need = Literal["dgnss", "rtk", "everything"]

LOOPS: dict[Need, int] = {"dgnss": 40, "rtk": 55, "everything": 90}
"""About how many each need loads. They only scale the progress."""
STEPS = 5


@contextmanager
def first_run(need: Need, tell: Callable[[str], object]) -> Iterator[None]:
    """Does nothing if the estimator has been compiled before."""
    loops = count(1)

    def note_loop() -> None:
        if (needed := next(loops)) == 1:
            tell("Compiling for this machine. That happens once, and takes up to a minute.")
            if parallel.threads > 1 and warm.can_be_kept():
                with suppress(OSError):
                    stack.callback(stack.enter_context(_start_helper(need)).kill)
        elif needed % (step := LOOPS[need] // STEPS) == 0 and needed < STEPS * step:
            tell(f"Compiling: {needed / step / STEPS:.0%}")

    with ExitStack() as stack:
        if not warm.is_compiled():
            code_cache.listeners.append(note_loop)
            stack.callback(code_cache.listeners.remove, note_loop)
        yield


def _start_helper(need: Need) -> "subprocess.Popen[bytes]":
    """It shares only the cache with us, so whatever it fails to compile is compiled here."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    silent = subprocess.DEVNULL
    command = [sys.executable, "-P", "-m", __name__, need]
    return subprocess.Popen(command, env=environment, stdin=silent, stdout=silent, stderr=silent)


if __name__ == "__main__":
    warm.warm_later_stages(with_searches=sys.argv[1] != "dgnss")
    if sys.argv[1] == "everything":
        warm.warm_up()
