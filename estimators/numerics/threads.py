"""Work on independent parts in several threads. numpy releases Python's lock for all but the smallest arrays."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  It brings its own library, which must be loaded to be found.
from threadpoolctl import ThreadpoolController

Part = TypeVar("Part")
Result = TypeVar("Result")
_MAX_THREADS = 4  # Each holds its part's arrays, and more would wait for the lock.
# threadpoolctl can neither see nor limit Accelerate, numpy's library on macOS, so the limits in force are listed here.
_limits = [os.cpu_count() or 1]


def map_in_threads(work: Callable[[Part], Result], parts: Iterable[Part]) -> list[Result]:
    """Apply `work` to each part in a pool of threads, and return the results in order.

    The pool has no more threads than the linear algebra may use, so that a worker with one core keeps to it.
    """
    parts = list(parts)
    library_limits = [library["num_threads"] for library in _linear_algebra().info()]
    thread_count = min(*library_limits, *_limits, len(parts), _MAX_THREADS)
    if thread_count < 2:
        return [work(part) for part in parts]
    with one_thread(), ThreadPoolExecutor(thread_count) as pool:
        return list(pool.map(work, parts))


def limited_threads(count: int) -> AbstractContextManager[None]:
    """Within a `with` block, limit the threads of `map_in_threads` and of every library that is loaded."""
    return _thread_limit(count, ThreadpoolController())


def one_thread() -> AbstractContextManager[None]:
    """Within a `with` block, keep `map_in_threads` and the linear algebra to one thread.

    This is quicker than `limited_threads(1)`, since it searches for no library.
    """
    return _thread_limit(1, _linear_algebra())


@cache
def _linear_algebra() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _thread_limit(count: int, libraries: ThreadpoolController) -> Iterator[None]:
    _limits.append(count)
    try:
        with libraries.limit(limits=count):
            yield
    finally:
        _limits.remove(count)
