"""Names for array types."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Records = NDArray[Any]
"""A structured array; the dtype stands beside the code that fills it."""
Record = Any
"""One element of such an array."""
Vector3 = tuple[float, float, float]


def blank_records(count: int, dtype: np.dtype) -> Records:
    """Zeros. numpy's own clears a structured array field by field, ten times more slowly.

    Compiled code should not make them: its arrays carry a copy of the dtype, which every later call has to compare.
    """
    return np.frombuffer(np.zeros(count * dtype.itemsize, np.uint8), dtype)


def raw_records(count: int, dtype: np.dtype) -> Records:
    """Not cleared: for a loop that clears each part as it fills it, while that is in the core's cache."""
    return np.frombuffer(np.empty(count * dtype.itemsize, np.uint8), dtype)


@cache
def _void(size: int) -> np.dtype:
    return np.dtype(f"V{size}")


def whole(records: Records) -> NDArray[np.void]:
    """A view whose items numpy copies whole. It copies those of a structured array field by field."""
    return records.view(_void(records.itemsize))


def select(records: Records, chosen: Bools | Ints) -> Records:
    return np.frombuffer(whole(records)[chosen], records.dtype)


def copy_of(records: Records) -> Records:
    return whole(records).copy().view(records.dtype)
