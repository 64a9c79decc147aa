"""Our way of driving numba gives what Python gives, and neither leaks an array nor frees one too soon."""

import gc
import os
import re
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from numba.core.types.functions import BaseFunction

from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.compiler.allocation import STACK_BYTES
from cognss.pipeline.compiler.linking import compile_loop
from tests.recordings import ROOT


class Pair(NamedTuple):
    left: np.ndarray
    right: np.ndarray


@inner
def tail(values):
    return values[1:]


@compiled
def indices(table):
    copy, lines = np.zeros(table.shape), np.empty((2, 2), np.int32)
    for i in range(len(table)):
        copy[i, -1], copy[i - 1, 0] = table[i, np.uint64(1)], table[-1 - i, -2]
    lines[0, 0], lines[0, 1], lines[1, 0], lines[-1, -1] = 1, 2, 3, 4
    return copy, lines, np.full(2, True), np.full((1, 2), 7, np.int8), table.T[1, 2]


@compiled
def views(table):
    """Views of an argument are borrowed, but one that is returned must count."""
    pair, total = Pair(table[0], table[1]), 0.0
    for line in table:
        total += line[0] + tail(line)[0]
    return pair.right[1:], tail(pair.left), total


@compiled
def outliving(table):
    """A view outlives the name of its array, and a name changes from a borrowed array to new ones."""
    end, current = np.full(500, 3.0)[498:], table[0]
    for step in range(4):
        previous, current = current, np.full(500, float(step))
        current[0] += previous[0]
    picked = table[0][np.array([2, 0])]
    return end[0] + current[0], picked, Pair(end, table[2])


@compiled
def nested(table):
    return outliving(table)[2].left[1] + views(table)[2]


@inner
def passed_through(length):
    return tail(np.full(length, 5.0))


@inner
def overwriting(length):
    return np.full(length, -1.0).sum()


@compiled
def scratch(table):
    """Small arrays may lie on the stack, but not one that the next turn still reads, or that a callee hands back."""
    current, total, kept = np.zeros(3), 0.0, passed_through(4)
    for step in range(4):
        previous, current = current, np.full(3, float(step))
        large, small = np.full(STACK_BYTES // 8 + step, 1.0), np.zeros(2)
        small[1] += previous[0] + table[0, 1]
        total += small[1] + large.sum() + overwriting(8)
    return total, kept[2]


@compiled
def reinterpreted(table):
    own = np.full((2, 2), 1.5)
    return np.frombuffer(table[1:], np.int64), np.frombuffer(own, np.int32)


LOOPS = indices, views, outliving, nested, scratch, reinterpreted


@pytest.mark.parametrize("loop", LOOPS, ids=lambda loop: loop.__name__)
def test_a_loop_gives_what_python_gives(loop):
    table = np.arange(9.0).reshape(3, 3) ** 2
    np.testing.assert_equal(loop(table), loop.py_func(table))


def test_every_array_is_freed_once():
    script = """
import sys, numpy as np
from numba.core.runtime import rtsys
from tests.test_compiler import LOOPS
table = np.ones((3, 3))
references = sys.getrefcount(table)
for loop in LOOPS * 50:
    loop(table)
counts = rtsys.get_allocation_stats()
print(counts.alloc, counts.free, sys.getrefcount(table) - references)
"""
    environment = os.environ | {"NUMBA_NRT_STATS": "1"}
    made, freed, kept = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=environment).split()
    assert int(made) > 500 and made == freed and kept == b"0"


def test_only_an_array_that_may_outlive_its_function_is_on_the_heap():
    def on_heap(function):
        text = compile_loop(function, ()).library.get_llvm_str()
        return re.search(r"call .*@NRT_MemInfo_alloc_aligned", text) is not None

    assert on_heap(lambda: np.full(3, 1.0)) and not on_heap(lambda: np.full(3, 1.0)[1])


def test_compiling_leaves_numba_and_the_collector_as_they_were():
    before = BaseFunction.get_call_type, gc.isenabled(), bool(gc.get_freeze_count())
    assert compile_loop(lambda: 2 + 3, ()).entry_point() == 5
    assert (BaseFunction.get_call_type, gc.isenabled(), bool(gc.get_freeze_count())) == before
