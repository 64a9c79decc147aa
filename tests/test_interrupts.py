"""Ctrl-C must neither crash compiled code nor wait for the compiler."""

import signal
import subprocess
import sys

import numba
import pytest
from numba.extending import overload

from cognss.pipeline.interrupts import interrupts_deferred
from tests.recordings import ROOT

INTERRUPTED_IN_A_RETURN = """
import signal, sys
import cognss

def interrupt(frame, event, _):
    if event == "call" and frame.f_code.co_name == "_numba_unpickle" and frame.f_back.f_code.co_name == "fit_alone":
        if frame.f_back.f_globals["__name__"].endswith("adjustment.user"):
            sys.setprofile(None)
            signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job starts with it ignored.
solutions = iter(cognss.replay(sys.argv[1]))
next(solutions)
sys.setprofile(interrupt)
try:
    list(solutions)
except KeyboardInterrupt:
    print("interrupted")
"""


def test_an_interrupt_while_compiled_code_returns_a_named_tuple_is_no_crash():
    command = [sys.executable, "-c", INTERRUPTED_IN_A_RETURN, ROOT / "sample_data" / "site.toml"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (0, "interrupted\n"), done.stderr


@pytest.fixture
def events():
    seen = []
    earlier = signal.signal(signal.SIGTERM, lambda *_: seen.append("handled"))
    yield seen
    signal.signal(signal.SIGTERM, earlier)


def test_a_handler_runs_after_the_block_and_is_put_back(events):
    handler = signal.getsignal(signal.SIGTERM)
    with interrupts_deferred():
        signal.raise_signal(signal.SIGTERM)
        events.append("finished")
    assert events == ["finished", "handled"] and signal.getsignal(signal.SIGTERM) is handler


def test_a_handler_does_not_wait_for_the_compiler(events):
    def one():
        return 1

    @overload(one)
    def while_compiling():
        signal.raise_signal(signal.SIGTERM)
        return lambda: 1

    with interrupts_deferred():
        numba.njit(lambda: one())()
        events.append("finished")
    assert (events[0], events[-1]) == ("handled", "finished")
