import pytest

from feederproof.harness.execution.dispatch import JobOutcomes
from feederproof.harness.properties import campaign


@pytest.fixture
def answer_jobs_with(monkeypatch):
    """Give a campaign's jobs to a function, which returns the outcome of each, in place of workers."""

    def install(outcome_of):
        def run_jobs(jobs, workers, watch):
            return JobOutcomes({job.key: outcome_of(job) for job in jobs}, resumed=0)

        monkeypatch.setattr(campaign, "run_jobs", run_jobs)

    return install
