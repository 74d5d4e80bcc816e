"""Compile a loop with numba. A module that does so is imported only when needed, since numba is slow to load."""

import gzip
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])
_cache_folders: set[Path] = set()


def compile_loop(function: Function) -> Function:
    """Compile a function on its first call, and keep the machine code for the next run if a folder can be written.

    The code is compiled again only when the function's own file changes. So the function should take no constant or
    function from another file.
    """
    loop: Any = numba.njit(nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})(function)
    with suppress(RuntimeError):  # numba finds no such folder.
        loop._cache = _RecoveringCache(function)  # This is all that `cache=True` does, but with numba's own class.
        _cache_folders.add(Path(loop._cache.cache_path))
    return cast(Function, loop)


def compile_inline(function: Function) -> Function:
    """Compile a small function into each loop that calls it.

    This saves the cost of the call. It also gives the same last digit in the run that compiles the loop as in those
    that load it, which one compiled loop that calls another may not.
    """
    return cast(Function, numba.njit(inline="always")(function))


def remove_machine_code() -> None:
    """Empty numba's cache for each source folder from which a compiled loop has been imported."""
    for folder in _cache_folders:
        for file in folder.glob("*.nb[ic]"):
            file.unlink(missing_ok=True)


class _CheckedCode(CompileResultCacheImpl):
    """Stores machine code under gzip's checksum. numba would run damaged code, and crash or give a wrong number."""

    def reduce(self, result: Any) -> bytes:
        pickled = dumps(super().reduce(result))
        return gzip.compress(pickled, compresslevel=1)

    def rebuild(self, target_context: Any, payload: bytes) -> Any:
        pickled = gzip.decompress(payload)
        return super().rebuild(target_context, pickle.loads(pickled))


class _RecoveringCache(FunctionCache):
    """A cache that cannot be read or written costs a compilation, and never the run."""

    _impl_class = _CheckedCode

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # The disk is full, or a damaged index could not be flushed.
            super().save_overload(sig, data)
