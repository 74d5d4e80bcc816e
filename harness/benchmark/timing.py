"""Time a function, or a whole process with the peak memory of all that it starts."""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TypeVar
from unittest.mock import patch

import psutil

from feederproof.errors import FeederproofError

T = TypeVar("T")

_ROUNDS = 3  # One run varies by a fifth, so the quickest of this many counts.
_POLL_SECONDS = 0.1  # between readings of the memory
_CACHE_GIGABYTES = 20  # enough to keep the largest power flow
_ERROR_CHARACTERS = 600  # from the end of a failed command's output, where the cause is


class Row(NamedTuple):
    """A row of the benchmark's table. The fields are the keys of its JSON."""

    work: str
    seconds: float
    baseline: str
    baseline_seconds: float  # 0 if the baseline is not installed
    gigabytes: float | None = None  # the peak memory of the work
    remark: str = ""


class Usage(NamedTuple):
    """The wall-clock time and peak memory of some work, and what it printed."""

    seconds: float
    gigabytes: float
    output: str = ""


@contextmanager
def cache_in(folder: Path) -> Iterator[None]:
    """Store this process's power flows in a scratch folder, so that the user's cache neither helps nor grows."""
    with patch.dict(os.environ, FEEDERPROOF_CACHE=str(folder)):
        yield


def best_seconds(work: Callable[[], object], repeats: int) -> float:
    """Return the time of the quickest of several calls."""
    durations = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        durations.append(time.perf_counter() - start)
    return min(durations)


def measure_call(work: Callable[[], T]) -> tuple[T, Usage]:
    """Call a function once. The peak memory is that of this whole process, and so includes the function's input."""

    def value_and_end_time() -> tuple[T, float]:
        value = work()
        return value, time.perf_counter()

    peak_bytes = 0
    with ThreadPoolExecutor(1) as pool:
        start = time.perf_counter()
        future = pool.submit(value_and_end_time)
        while not wait([future], _POLL_SECONDS).done:
            peak_bytes = max(peak_bytes, psutil.Process().memory_info().rss)
    value, end = future.result()
    return value, Usage(end - start, peak_bytes / 1e9)


def measure_process(
    arguments: Sequence[str],
    *,
    cache: Path | None = None,
    interpreter: str = sys.executable,
    poll_seconds: float = _POLL_SECONDS,
) -> Usage:
    """Run Python with these arguments in a fresh process.

    Args:
        cache: the folder for the process's power flows.
        poll_seconds: the interval between readings of the memory, which is also the resolution of the time.
    """
    command = [interpreter, "-P", *arguments]  # Without -P, a checkout in the working folder shadows the installation.
    environment = dict(os.environ)
    if cache:
        environment["FEEDERPROOF_CACHE"] = str(cache)
        environment["FEEDERPROOF_CACHE_GB"] = str(_CACHE_GIGABYTES)
    peak_bytes = 0
    with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
        start = time.perf_counter()
        process = psutil.Popen(command, stdout=stdout, stderr=stderr, env=environment)
        while process.poll() is None:
            with suppress(psutil.Error):  # A process may end while it is read.
                peak_bytes = max(peak_bytes, _resident_bytes(process))
            time.sleep(poll_seconds)
        seconds = time.perf_counter() - start
        stdout.seek(0)
        stderr.seek(0)
        if process.returncode:
            errors = stderr.read().decode(errors="replace")
            raise FeederproofError(f"A benchmarked command failed: {errors[-_ERROR_CHARACTERS:]}")
        return Usage(seconds, peak_bytes / 1e9, stdout.read().decode(errors="replace"))


def _resident_bytes(process: psutil.Process) -> int:
    family = [process, *process.children(recursive=True)]
    return sum(member.memory_info().rss for member in family)


def measure_in_turns(measure: Callable[[str], Usage], interpreters: Sequence[str]) -> list[list[Usage]]:
    """Return several measurements for each Python. They take turns, so that a slow period affects them all."""
    usages_by_interpreter: list[list[Usage]] = [[] for _ in interpreters]
    for _ in range(_ROUNDS):
        for interpreter, usages in zip(interpreters, usages_by_interpreter, strict=True):
            usages.append(measure(interpreter))
    return usages_by_interpreter
