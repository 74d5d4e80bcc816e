"""A campaign: one night's work on random networks.

Every suite of them takes the same steps. It runs jobs on a sample of the seed's series, saves the networks on which an
estimator failed, and gives one result. `Campaign` does what these steps have in common. `feeder_sample` and
`utility_sample` say what a job does and when a suite passes.
"""

import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from feederproof.harness.execution import journal
from feederproof.harness.execution.dispatch import Watcher, Workers, run_jobs, watch_nothing
from feederproof.harness.execution.job import Job
from feederproof.harness.execution.replay import command_line
from feederproof.harness.files.fingerprint import commit, versions
from feederproof.harness.files.results import Outcome, Result, Status

FEEDER_SUITE = "properties"  # As a target of the nightly, it includes the wide one.
WIDE_FEEDER_SUITE = "properties/wide"


class Campaign:
    """Runs the jobs of the random suites, and collects what they leave for the nightly to save or clear away.

    Attributes:
        seed: That of every suite's series.
        folder: Where the caller will save the counterexamples. The commands that replay them name it.
        counterexamples: The text of each file, by its name.
        journal_keys: Those of every job that has run.
        resumed: How many jobs an interrupted night had finished.
    """

    def __init__(self, seed: int, folder: Path, workers: Workers, watch: Watcher = watch_nothing) -> None:
        self.seed = seed
        self.folder = folder
        self.counterexamples: dict[str, str] = {}
        self.journal_keys: list[str] = []
        self.resumed = 0
        self._workers = workers
        self._watch = watch
        self._start_time = time.monotonic()

    @property
    def elapsed_seconds(self) -> float:
        """The time since the campaign was made."""
        return time.monotonic() - self._start_time

    def run(self, jobs: Sequence[Job], may_resume: bool = True, is_follow_up: bool = False) -> list[Outcome]:
        """Run the jobs, and return their outcomes in the same order.

        Args:
            jobs: Their keys must cover the source code and all their arguments.
            may_resume: Whether the outcomes of an interrupted night still hold.
            is_follow_up: Whether the jobs only look into earlier ones. The user is then shown no count of them.
        """
        keys = [job.key for job in jobs]
        if not may_resume:
            journal.forget(keys)
        outcomes, resumed = run_jobs(jobs, self._workers, watch_nothing if is_follow_up else self._watch)
        self.journal_keys += keys
        if not is_follow_up:
            self.resumed += resumed
        return [outcomes[key] for key in keys]

    def result(self, stage: str, outcomes: Sequence[Outcome], **fields: Any) -> Result:
        """A suite's result with these fields, the seed, the versions, and the time that its jobs spent in `stage`.

        It has no metrics. The networks differ each night, so their figures cannot be compared with a baseline's.
        """
        seconds = sum(outcome.seconds.get(stage, 0) for outcome in outcomes)
        return Result(
            seed=self.seed, versions=versions(), commit=commit(), seconds={stage: round(seconds, 1)}, **fields
        )


def first_failure(outcomes: Iterable[Outcome]) -> tuple[Status, str] | None:
    """The status and message of the first job that raised an error, ran out of time or crashed.

    A suite with such a job takes its status.
    """
    for outcome in outcomes:
        if outcome.status != "done":
            return outcome.status, outcome.message
    return None


def run_command(scenario_file: Path) -> str:
    """The command that replays a saved counterexample."""
    return command_line(["feederproof", "run", str(scenario_file)])
