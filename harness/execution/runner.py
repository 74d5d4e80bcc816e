"""Run the trials of a plan, on this machine or on a cluster, and judge them."""

import datetime
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from feederproof.harness.execution import journal
from feederproof.harness.execution.dependencies import ChangeTimes
from feederproof.harness.execution.dispatch import ALL_CORES, Watcher, Workers, run_jobs, watch_nothing
from feederproof.harness.execution.job import Job
from feederproof.harness.execution.judging import PlanOutcomes
from feederproof.harness.execution.plan import ESTIMATOR_KEYS, PlannedCheck
from feederproof.harness.execution.portable import Files, PortableTrial, estimator_files
from feederproof.harness.execution.trial import Trial, run_trial
from feederproof.harness.files.fingerprint import digest, source_digest
from feederproof.harness.files.results import Drawing, Run


@dataclass(frozen=True)
class FinishedRun:
    """The results of a run, with what its reports need besides."""

    run: Run
    drawings: dict[str, Drawing] = field(default_factory=dict)  # by the name of a result
    resumed: int = 0  # how many jobs an interrupted run had finished
    journal_keys: Sequence[str] = ()
    counterexamples: Mapping[str, str] = field(default_factory=dict)  # the text of each file, by its name

    def close(self) -> None:
        """Remove the run from the journal. Call this once the results are saved, because until then a rerun resumes."""
        journal.forget(self.journal_keys)


def run_plan(
    checks: Sequence[PlannedCheck], workers: Workers = ALL_CORES, watch: Watcher = watch_nothing
) -> FinishedRun:
    """Run the trials of these checks, but for those that an interrupted run has finished, and judge each check."""
    start_time = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    clock = time.monotonic()
    key_of_trial = _journal_keys(checks)
    trials = {key: trial for trial, key in key_of_trial.items()}  # Trials that share a key run once.

    if workers.in_process:
        journal.forget(trials)  # Someone who is debugging wants to meet the breakpoint again.
    else:
        journal.forget(_outdated_keys(trials))
    outcomes, resumed = run_jobs(_trial_jobs(trials, workers), workers, watch)

    plan_outcomes = PlanOutcomes(checks, {trial: outcomes[key] for trial, key in key_of_trial.items()})
    results, drawings = plan_outcomes.results()
    seconds = round(time.monotonic() - clock, 1)
    run = Run(started=start_time, seconds=seconds, results=results, leaderboard=plan_outcomes.leaderboard())
    return FinishedRun(run, drawings, resumed, journal_keys=list(outcomes))


def _journal_keys(checks: Sequence[PlannedCheck]) -> dict[Trial, str]:
    """A trial's key covers all that its outcome depends on, but for the content of the user's own files."""
    keys = {}
    for planned in checks:
        estimator_json = planned.check.model_dump_json(include=ESTIMATOR_KEYS)
        settings = planned.case.scenario.model_dump_json(include={"report", "time_limit_seconds"})
        for trial in planned.trials:
            # Another folder or another Python may hold other code under the same name.
            code_paths = [trial.folder, sys.executable, *sys.path] if trial.runs_users_code else []
            keys[trial] = digest(
                source_digest(), code_paths, trial.readings_key, trial.model.name, trial.draw, settings, estimator_json
            )
    return keys


def _outdated_keys(trials: Mapping[str, Trial]) -> list[str]:
    """The keys of a user's finished trials whose code or data has changed since, or is not known."""
    users_keys = [key for key, trial in trials.items() if trial.runs_users_code]
    change_times = ChangeTimes()
    outdated = []
    for key, outcome in journal.recall(users_keys).items():
        if outcome.dependencies is None or not change_times.are_unchanged(outcome.dependencies):
            outdated.append(key)
    return outdated


def _trial_jobs(trials: Mapping[str, Trial], workers: Workers) -> list[Job]:
    """The longest go first, so that no worker is left alone with a long one at the end."""
    keys = sorted(trials, key=lambda key: _power_flow_size(trials[key]), reverse=True)
    longest_first = {key: trials[key] for key in keys}
    if workers.uses_cluster:
        return _cluster_jobs(longest_first)
    return _local_jobs(longest_first, workers.in_process)


def _power_flow_size(trial: Trial) -> int:
    return trial.model.work_per_sample * trial.scenario.time.samples


def _local_jobs(trials: Mapping[str, Trial], in_process: bool) -> list[Job]:
    """Trials with the same `capture_key` share a power flow, even if their meters differ, and so form one batch."""
    jobs = []
    for key, trial in trials.items():
        function = partial(run_trial, trial, record_dependencies=trial.runs_users_code and not in_process)
        jobs.append(Job(key, function, trial.scenario.time_limit_seconds, batch=trial.capture_key))
    return jobs


def _cluster_jobs(trials: Mapping[str, Trial]) -> list[Job]:
    """The user's files are read now, so that a later edit cannot reach some of the trials."""
    files: dict[tuple[str, Path], Files] = {}
    jobs = []
    for key, trial in trials.items():
        estimator_and_folder = (trial.check.model_dump_json(include=ESTIMATOR_KEYS), trial.folder)
        if estimator_and_folder not in files:
            files[estimator_and_folder] = estimator_files(trial.check, trial.folder)
        portable = PortableTrial(trial.scenario, trial.seed, trial.check, trial.draw, files[estimator_and_folder])
        shared_inputs = {"model": trial.model, "profiles": trial.profiles}
        # A batch is sent one model, whose name its outcomes report. The power flow does not depend on that name.
        batch = digest(trial.capture_key, trial.model.name)
        jobs.append(Job(key, portable.run, trial.scenario.time_limit_seconds, batch, shared_inputs))
    return jobs
