import pytest

from feederproof.harness.execution import pool
from feederproof.harness.execution.job import Job
from feederproof.harness.execution.worker import Worker
from feederproof.harness.files.results import Outcome


@pytest.fixture(autouse=True)
def workers_without_processes(monkeypatch):
    monkeypatch.setattr(Worker, "run", lambda self, task, time_limit, threads, progress: task(threads, progress))
    monkeypatch.setattr(pool, "core_count", lambda: 4)


def count_threads(threads, progress):
    progress(0.5)
    return Outcome(metrics={"threads": threads})


@pytest.mark.parametrize(("processes", "threads"), [(None, 4), (1, 1), (2, 2), (16, 4)])
def test_the_only_busy_worker_gets_all_the_cores_that_were_allowed(processes, threads):
    ((_, outcome),) = pool.run_locally([[Job("a", count_threads, 1)]], processes)
    assert outcome.metrics == {"threads": threads}


def test_one_worker_takes_the_batches_in_order_and_reports_each_jobs_progress():
    first, second, third = (Job(key, count_threads, 1) for key in "abc")
    reports = []
    ended_jobs = pool.run_locally([[first, second], [third]], 1, lambda key, share: reports.append((key, share)))
    assert [key for key, _ in ended_jobs] == ["a", "b", "c"]
    assert reports == [("a", 0.5), ("b", 0.5), ("c", 0.5)]


def test_an_exception_in_a_workers_thread_reaches_the_caller():
    def cannot_start(threads, progress):
        raise OSError("No more processes.")

    with pytest.raises(OSError, match="No more processes"):
        list(pool.run_locally([[Job("a", cannot_start, 1)]], 1))
