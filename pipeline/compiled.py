"""The one way in which we compile a loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, and cache on disk. Division by zero gives inf or NaN, as in numpy.

    Sums may be reordered so that they vectorize; NaN, which marks a missing value, keeps its meaning.
    """
    decorate = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
    return cast(Function, decorate(function))
