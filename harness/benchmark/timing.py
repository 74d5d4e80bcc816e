"""Time a function, or a whole process with the peak memory of all that it starts."""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

import psutil

from feederproof.errors import FeederproofError

T = TypeVar("T")
PROCESSES = 3  # of which the quickest counts, since one run varies by a fifth


class Row(NamedTuple):
    work: str
    seconds: float
    baseline: str
    baseline_seconds: float
    gigabytes: float | None = None
    remark: str = ""


class Usage(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def best_of(repeats: int, work: Callable[[], object]) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_process(work: Callable[[], T]) -> tuple[T, Usage]:
    """Once, with the peak memory of this process, in which its input lies too."""
    with ThreadPoolExecutor(1) as pool:
        start, peak, running = time.perf_counter(), 0, pool.submit(lambda: (work(), time.perf_counter()))
        while not wait([running], 0.1).done:
            peak = max(peak, psutil.Process().memory_info().rss)
    found, end = running.result()
    return found, Usage(end - start, peak / 1e9, "")


def python(
    arguments: Sequence[str], cache: Path | None = None, poll: float = 0.1, interpreter: str = sys.executable
) -> Usage:
    arguments = ["-P", *arguments]  # A checkout in the working folder would shadow the installation.
    environment = os.environ | ({"FEEDERPROOF_CACHE": str(cache), "FEEDERPROOF_CACHE_GB": "20"} if cache else {})
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen([interpreter, *arguments], stdout=out, stderr=err, env=environment)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(
                    peak, sum(member.memory_info().rss for member in (process, *process.children(recursive=True)))
                )
            time.sleep(poll)
        seconds = time.perf_counter() - start
        out.seek(0)
        err.seek(0)
        if process.returncode:
            raise FeederproofError(f"A benchmarked command failed: {err.read().decode(errors='replace')[-600:]}")
        return Usage(seconds, peak / 1e9, out.read().decode(errors="replace"))
