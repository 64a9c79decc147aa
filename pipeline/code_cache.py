"""Where compiled loops are kept between runs.

numba's own cache refuses to start without a folder that it can write, and never reads one that it cannot. This one
looks in numba's places, in numba's order, up to the first that can be written. So a read-only installation uses what
was compiled ahead of time, and runs even if nothing was. tests/test_compiled.py holds what we rely on inside numba.
"""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from numba.core import caching, config
from numba.core.runtime.nrt import rtsys

unsaved: set[str] = set()
"""The loops that were compiled by this process, and could be kept nowhere."""
listeners: list[Callable[[], None]] = []
"""Each is called whenever a loop is needed for the first time, whether or not it is in the cache."""


class CodeCache:
    """The cache of one function, whose name ends in `mark` and a digest of its sources."""

    def __init__(self, function: Callable[..., Any], mark: str) -> None:
        self._function, self._mark = function, mark

    @cached_property
    def _places(self) -> list[Any]:
        places = []
        for kind in _CACHE_KINDS[0 if getattr(config, "CACHE_DIR", "") else 1 :]:
            places.append(kind(self._function))
            if _is_writable(places[-1].cache_path):
                break
        return places

    @property
    def cache_path(self) -> str:
        return str(self._places[-1].cache_path)

    @property
    def is_writable(self) -> bool:
        return _is_writable(self.cache_path)

    @property
    def has_code(self) -> bool:
        return any(os.path.exists(place._cache_file._index_path) for place in self._places)

    def load_overload(self, signature: Any, context: Any) -> Any:
        for listener in listeners:
            listener()
        # numba's own method first imports all that it could compile, which takes 0.3 s. Loading needs only its runtime.
        rtsys.initialize(context)
        for place in self._places:
            with suppress(OSError):
                if (found := place._load_overload(signature, context)) is not None:
                    return found
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            self._places[-1].save_overload(signature, result)
        except OSError:
            unsaved.add(self._function.__name__)
        else:
            digest = self._function.__qualname__.rpartition(self._mark)[2]
            _remove_outdated(self.cache_path, self._function.__module__.rpartition(".")[2], self._mark + digest)

    def flush(self) -> None:
        self._places[-1].flush()


def _cache_kind(numbas_locator: Any) -> Any:
    class Locator(numbas_locator):  # type: ignore[misc]
        @classmethod
        def from_function(cls, function: Callable[..., Any], file: str) -> Any:
            return cls(function, file)

        def get_source_stamp(self) -> int:
            """The name has the digest. Older numbas go by the file's time, which the layers of an image round."""
            return 0

    storage = type("Storage", (caching.CompileResultCacheImpl,), {"_locator_classes": [Locator]})
    return type("Cache", (caching.FunctionCache,), {"_impl_class": storage})


_CACHE_KINDS = [
    _cache_kind(locator)
    for locator in (caching.UserProvidedCacheLocator, caching.InTreeCacheLocator, caching.UserWideCacheLocator)
]


@cache
def _is_writable(folder: str) -> bool:
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _remove_outdated(folder: str, module_stem: str, current: str) -> None:
    for file in Path(folder).glob(f"{module_stem}.*.nb[ic]"):
        if current not in file.name:
            with suppress(OSError):
                file.unlink()
