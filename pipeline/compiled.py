"""The one way in which we compile a loop."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

from numba.core.registry import CPUDispatcher

from cognss.pipeline.code_cache import CodeCache
from cognss.pipeline.compiler.linking import callable_type, compile_loop

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(rb"^(?:from (\w[\w.]*) import (\([^)]*\)|.*)|import (\w[\w.]*))", re.MULTILINE)
_KEY_MARK = "_src_"


class _Loop(CPUDispatcher):
    """Python calls its machine code. Other loops take it in, as they do an `inner` function."""

    _compiler: Any

    def __init__(self, function: Callable[..., Any], unlocks: bool) -> None:
        function.__qualname__ += _KEY_MARK + source_digest(function.__module__)
        super().__init__(function, targetoptions={"nopython": True})
        self._cache, self._as_callee = CodeCache(function, _KEY_MARK), callable_type(function)
        self._compiler._compile_core = lambda arguments, _: compile_loop(function, tuple(arguments), unlocks)

    @property
    def _numba_type_(self) -> Any:
        return self._as_callee


def compiled(function: Function) -> Function:
    """Compile on first use, and cache on disk. Division by zero gives inf or NaN, as in numpy.

    Sums may be reordered so that they vectorize; NaN, which marks a missing value, keeps its meaning.

    numba builds callees and constants from other files into a function, but renews its cache only when the function's
    own file changes. It names cache files after the function, so the name gets a digest of all those sources.
    """
    return cast(Function, _Loop(function, unlocks=False))


def threaded(function: Function) -> Function:
    """As `compiled`, but other threads go on meanwhile. That is for long loops only: once another thread has taken
    the interpreter's lock, it may keep it for 5 ms.
    """
    return cast(Function, _Loop(function, unlocks=True))


def cache_of(loop: Callable[..., Any]) -> CodeCache:
    return cast(CodeCache, cast(Any, loop)._cache)


def inner(function: Function) -> Function:
    """For a function that becomes a part of the loops that call it, and is cached with them. Python interprets it."""
    callable_type(function)
    return function


@cache
def source_digest(module: str) -> str:
    return sha256(b"".join(map(_own_digest, sorted(imported_closure(module))))).hexdigest()[:12]


@cache
def _own_digest(module: str) -> bytes:
    return sha256(_source(module) or b"").digest()


def imported_closure(module: str) -> set[str]:
    """The module and all of its package that it imports at the top level, directly or not."""
    found: set[str] = set()
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in found and _source(name) is not None:
            found.add(name)
            pending += _imports(name)
    return found


@cache
def _imports(module: str) -> list[str]:
    names: list[bytes] = []
    for origin, members, plain in _IMPORT.findall(_source(module) or b""):
        # A member may be a module too.
        names += [origin or plain, *(origin + b"." + member for member in re.findall(rb"\w+", members))]
    return [name for name in map(bytes.decode, names) if name.partition(".")[0] == module.partition(".")[0]]


@cache
def _source(module: str) -> bytes | None:
    """None if there is no such module. Only the packages above it are imported, and those are already."""
    parts = module.split(".")
    # In a checkout, the second level lies beside the first and not inside it.
    depth = 2 if len(parts) > 2 and parts[0] == "cognss" else 1
    for folder in getattr(import_module(".".join(parts[:depth])), "__path__", ()):
        path = Path(folder, *parts[depth:])
        for file in (path / "__init__.py", path.with_suffix(".py")):
            with suppress(OSError):
                return file.read_bytes()
    return None
