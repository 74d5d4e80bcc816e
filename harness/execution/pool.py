"""Run jobs on worker processes of this machine."""

import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from typing import NamedTuple

from feederproof.harness.execution.job import Job
from feederproof.harness.execution.worker import Worker
from feederproof.harness.files.results import Outcome

_WAIT_SECONDS = 0.5  # Windows delivers Ctrl-C only between waits.


def core_count() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_locally(
    batches: Sequence[Sequence[Job]],
    processes: int | None,
    progress: Callable[[str, float], None] = lambda key, share: None,
) -> Generator[tuple[str, Outcome], None, None]:
    """Yield the key and outcome of each job as it ends. Closing the generator stops the workers.

    Args:
        batches: They are started in this order. One worker takes the jobs of a batch in turn.
        processes: The most workers to start, or None for one per core.
        progress: Is called with a job's key whenever that job reports its progress.
    """
    pool = _Pool(batches, processes or core_count())
    unfinished = sum(len(batch) for batch in batches)
    pool.start()
    try:
        while unfinished:
            key, news = pool.next_event()
            if isinstance(news, Outcome):
                unfinished -= 1
                yield key, news
            else:
                progress(key, news)
    finally:
        pool.stop()


class _JobEvent(NamedTuple):
    key: str
    news: Outcome | float  # the job's outcome, or its progress so far


class _Pool:
    """Some workers, each with a thread that gives it the next waiting batch and passes on what it reports."""

    def __init__(self, batches: Sequence[Sequence[Job]], processes: int) -> None:
        self._waiting = deque(batches)
        self._usable_cores = min(processes, core_count())
        self._workers = [Worker() for _ in range(min(processes, len(batches)))]
        self._busy_workers = set(self._workers)
        self._events: queue.SimpleQueue[_JobEvent | Exception] = queue.SimpleQueue()
        self._stopping = threading.Event()

    def start(self) -> None:
        """Start each worker's thread, and return at once."""
        for worker in self._workers:
            threading.Thread(target=self._feed, args=(worker,), daemon=True).start()

    def stop(self) -> None:
        """Kill the workers, and let no further job start."""
        self._stopping.set()
        for worker in self._workers:
            worker.stop()

    def next_event(self) -> _JobEvent:
        """Wait for news of a job. An exception in one of the threads is raised here."""
        event = None
        while event is None:
            with suppress(queue.Empty):
                event = self._events.get(timeout=_WAIT_SECONDS)
        if isinstance(event, Exception):
            raise event
        return event

    def _feed(self, worker: Worker) -> None:
        try:
            with worker:
                while (batch := self._next_batch()) is not None:
                    for job in batch:
                        if self._stopping.is_set():
                            return
                        self._run(job, worker)
        except Exception as error:
            self._events.put(error)
        finally:
            self._busy_workers.discard(worker)

    def _next_batch(self) -> Sequence[Job] | None:
        try:
            return self._waiting.popleft()
        except IndexError:  # Another thread could take the last batch between a check and the pop.
            return None

    def _run(self, job: Job, worker: Worker) -> None:
        def report(news: Outcome | float) -> None:
            self._events.put(_JobEvent(job.key, news))

        # The cores of workers that have nothing left to do go to the others.
        threads = max(self._usable_cores // len(self._busy_workers), 1)
        outcome = worker.run(job.task, job.time_limit_seconds, threads, progress=report)
        report(outcome)
