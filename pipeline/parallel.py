"""Sharing a fleet's work among cores. Compiled loops release the interpreter's lock, so threads suffice.

No result depends on the number of threads: the parts depend on the number of receivers alone, each writes only to
its own, and their sums are added in order.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Concatenate, ParamSpec, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

THREADS_VARIABLE = "COGNSS_THREADS"
MOST_THREADS = 4
"""By default. Over half of a replay's work cannot be shared, so more would add little."""
LEAST_RECEIVERS, LEAST_SEARCHES = 256, 64
"""For which a second thread pays. It must be woken, and finds its data in the other core's cache. With 100 users under
an open sky, or 15 that search, it costs a fifth more CPU time and saves no wall time.
"""
LARGEST_PART = 128
"""Receivers: enough for the full speed of a matrix product, and few enough for a core's cache."""


def _threads_wanted() -> int:
    stated = os.environ.get(THREADS_VARIABLE, "").strip()
    if stated.isdecimal() and int(stated):
        return int(stated)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, MOST_THREADS)


threads = _threads_wanted()


def use_threads(count: int) -> None:
    global threads
    threads = count


@cache
def _workers(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, "cognss-part")


def map_in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The results in the order of `items`."""
    if threads == 1 or len(items) < 2:
        return [work(item) for item in items]
    pending, results = enumerate(items), {}

    def drain() -> None:
        for at, item in pending:
            results[at] = work(item)

    # The caller works too, so it never waits for a thread that is busy with another site.
    helpers = [_workers(threads - 1).submit(drain) for _ in range(min(threads, len(items)) - 1)]
    try:
        drain()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results[at] for at in range(len(items))]


def parts_of(count: int) -> list[tuple[int, int]]:
    """Ranges of about equal length: one, or an even number."""
    parts = 2 * -(-count // (2 * LARGEST_PART)) if count > LARGEST_PART else 1
    return list(pairwise(count * k // parts for k in range(parts + 1)))


def map_receivers(work: Callable[[Item], Result], parts: Sequence[Item], count: int) -> list[Result]:
    """The `parts` hold `count` receivers in all."""
    return map_in_threads(work, parts) if count >= LEAST_RECEIVERS else list(map(work, parts))


def map_searchers(work: Callable[[Item], Result], users: Sequence[Item]) -> list[Result]:
    """For users with float ambiguities, each of which takes as long as ten others."""
    return map_in_threads(work, users) if len(users) >= LEAST_SEARCHES else list(map(work, users))


def in_parts(
    loop: Callable[Concatenate[int, int, Arguments], None],
    count: int,
    *arguments: Arguments.args,
    **keywords: Arguments.kwargs,
) -> None:
    """Call `loop(first, last, *arguments)` for ranges that cover `count` receivers."""
    if count < LEAST_RECEIVERS:
        loop(0, count, *arguments, **keywords)
    else:
        map_in_threads(lambda part: loop(*part, *arguments, **keywords), parts_of(count))
