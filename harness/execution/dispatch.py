"""Run jobs wherever the user asked, and pass over those that an interrupted run has finished."""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

from feederproof.harness.execution import journal
from feederproof.harness.execution.cluster import run_on_cluster
from feederproof.harness.execution.job import Job, ignore_progress, run_task
from feederproof.harness.execution.pool import core_count, run_locally
from feederproof.harness.files.results import Outcome

# A watcher is called with the number of jobs that are done and the total. A running job counts as a fraction.
Watcher = Callable[[float, int], None]
_POWER_FLOW_SHARE = 0.8  # of a job's time. A job reports only the progress of its power flow.


@dataclass(frozen=True)
class Workers:
    """Where jobs run. The default is one worker process for each core of this machine."""

    processes: int | None = None  # the most to start on this machine
    scheduler: str | None = None  # the address of a Dask scheduler, whose workers are used in place of those
    in_process: bool = False  # whether to use no workers at all, so that a debugger works. No time limit then applies.

    @property
    def uses_cluster(self) -> bool:
        """Whether the jobs go to other machines, which do not have this one's files."""
        return bool(self.scheduler) and not self.in_process


ALL_CORES = Workers()


class JobOutcomes(NamedTuple):
    """What `run_jobs` returns."""

    by_key: dict[str, Outcome]
    resumed: int  # how many of them an interrupted run had finished


def watch_nothing(done: float, total: int) -> None:
    """The `Watcher` of a caller that shows no progress."""


def run_jobs(jobs: Iterable[Job], workers: Workers, watch: Watcher = watch_nothing) -> JobOutcomes:
    """Run the jobs whose outcomes the journal lacks, and return the outcomes of all.

    Jobs start in the order given, and those that share a key run once. Each that succeeds stays in the journal until
    the caller has saved its results and calls `journal.forget`.
    """
    job_of_key = {job.key: job for job in jobs}
    outcomes = journal.recall(job_of_key)
    resumed = len(outcomes)
    waiting = [job for key, job in job_of_key.items() if key not in outcomes]
    share_done: dict[str, float] = {}  # of each job that is running

    def show_progress() -> None:
        watch(len(outcomes) + sum(share_done.values()), len(job_of_key))

    def note_progress(key: str, power_flow_share: float) -> None:
        share_done[key] = _POWER_FLOW_SHARE * power_flow_share
        show_progress()

    show_progress()
    with closing(_run_batches(_batches(waiting), workers, note_progress)) as ended_jobs:
        for key, outcome in ended_jobs:
            outcomes[key] = outcome
            share_done.pop(key, None)
            if outcome.status == "done":
                journal.remember(key, outcome)
            show_progress()
    return JobOutcomes(outcomes, resumed)


def _batches(jobs: Iterable[Job]) -> list[list[Job]]:
    """The jobs by batch, in the order of each batch's first job. A job that names no batch is one of its own."""
    batches: dict[str, list[Job]] = {}
    for job in jobs:
        batches.setdefault(job.batch or job.key, []).append(job)
    return list(batches.values())


def _run_batches(
    batches: Sequence[Sequence[Job]], workers: Workers, progress: Callable[[str, float], None]
) -> Generator[tuple[str, Outcome], None, None]:
    if not batches:
        return
    if workers.in_process:
        for batch in batches:
            for job in batch:
                yield job.key, run_task(job.task, core_count(), ignore_progress)
    elif workers.scheduler:
        yield from run_on_cluster(workers.scheduler, batches)
    else:
        yield from run_locally(batches, workers.processes, progress)
