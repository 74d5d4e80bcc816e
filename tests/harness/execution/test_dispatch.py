import pytest

from feederproof.harness.execution import dispatch, journal
from feederproof.harness.execution.dispatch import Workers, run_jobs
from feederproof.harness.execution.job import Job
from feederproof.harness.files.results import Outcome

IN_PROCESS = Workers(in_process=True)


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("FEEDERPROOF_CACHE", str(tmp_path))


@pytest.fixture
def calls():
    return []


@pytest.fixture
def job(calls):
    """Make a job that adds its key to `calls`."""

    def make(key, status="done", batch=None):
        def function(threads, progress):
            calls.append(key)
            return Outcome(status=status, message=key)

        return Job(key, function, 1, batch)

    return make


def test_a_second_run_repeats_only_the_jobs_that_did_not_succeed(job, calls):
    jobs = [job("good"), job("bad", "crashed")]
    first = run_jobs(jobs, IN_PROCESS)
    second = run_jobs(jobs, IN_PROCESS)
    assert calls == ["good", "bad", "bad"]
    assert (first.resumed, second.resumed) == (0, 1)
    assert second.by_key == first.by_key


def test_a_forgotten_or_damaged_outcome_is_not_resumed(job, calls, tmp_path):
    jobs = [job("forgotten"), job("damaged"), job("kept")]
    run_jobs(jobs, IN_PROCESS)
    journal.forget(["forgotten"])
    file = tmp_path / "journal" / "damaged.json"
    file.write_bytes(file.read_bytes().replace(b"damaged", b"altered"))
    calls.clear()
    assert run_jobs(jobs, IN_PROCESS).resumed == 1
    assert calls == ["forgotten", "damaged"]


def test_the_jobs_of_a_batch_run_in_a_row_and_a_repeated_key_runs_once(job, calls):
    run_jobs([job("a", batch="flow"), job("b"), job("c", batch="flow"), job("b")], IN_PROCESS)
    assert calls == ["a", "c", "b"]


def test_progress_counts_resumed_jobs_and_a_share_of_running_ones(job, monkeypatch):
    def run_locally(batches, processes, progress):
        progress("new", 0.5)
        yield "new", Outcome()

    monkeypatch.setattr(dispatch, "run_locally", run_locally)
    journal.remember("old", Outcome())
    reports = []
    run_jobs([job("old"), job("new")], Workers(), lambda done, total: reports.append((done, total)))
    assert reports == [(1, 2), (1.4, 2), (2, 2)]


def test_no_cluster_is_needed_when_every_job_is_finished(job, monkeypatch):
    monkeypatch.setattr(dispatch, "run_on_cluster", lambda *_: pytest.fail("It connected."))
    journal.remember("old", Outcome())
    assert run_jobs([job("old")], Workers(scheduler="unused")).resumed == 1
