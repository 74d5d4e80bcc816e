"""Run the trials of a plan, here or on a cluster, and judge them."""

import datetime
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

from feederproof.harness.execution import journal
from feederproof.harness.execution.cluster import run_on_cluster
from feederproof.harness.execution.plan import Entry
from feederproof.harness.execution.pool import Job, run_locally
from feederproof.harness.execution.user_code import code_hash
from feederproof.harness.execution.worker import refusal
from feederproof.harness.fingerprint import digest, source_digest
from feederproof.harness.judge import judge
from feederproof.harness.results import Drawing, Outcome, Result, Run
from feederproof.harness.trial import Trial, run_trial

Watcher = Callable[[float, int], None]  # trials done, in part or whole, and their number


@dataclass(frozen=True)
class Finished:
    run: Run
    drawings: dict[str, Drawing] = field(default_factory=dict)  # by the name of a result
    resumed: int = 0  # trials taken over from an interrupted run
    journal_keys: Sequence[str] = ()

    def close(self) -> None:
        """Call once the results are safe; until then a rerun resumes."""
        journal.forget(self.journal_keys)


def execute(
    entries: Sequence[Entry],
    jobs: int | None = None,
    scheduler: str | None = None,
    watch: Watcher = lambda done, total: None,
) -> Finished:
    started, clock = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"), time.monotonic()
    keys = _journal_keys(entries)
    outcomes = {key: outcome for key in keys.values() if (outcome := journal.recall(key))}
    resumed, total = len(outcomes), len(set(keys.values()))
    waiting = {key: trial for trial, key in keys.items() if key not in outcomes}
    trials = {Job(partial(run_trial, trial), trial.scenario.time_limit_seconds): trial for trial in waiting.values()}
    batches: dict[str, list[Job]] = {}
    # The longest go first, so that no worker is left alone with one at the end.
    for job, trial in sorted(
        trials.items(), key=lambda item: -len(item[1].model.commands) * item[1].scenario.time.samples
    ):
        batches.setdefault(trial.capture_key, []).append(job)
    under_way: dict[Job, float] = {}

    def moved(job: Job, share: float) -> None:
        under_way[job] = 0.8 * share
        watch(len(outcomes) + sum(under_way.values()), total)

    watch(resumed, total)
    work = list(batches.values())
    with closing(run_on_cluster(scheduler, work, trials) if scheduler else run_locally(work, jobs, moved)) as finished:
        for job, outcome in finished:
            outcomes[keys[trials[job]]] = outcome
            if outcome.status == "done":
                journal.remember(keys[trials[job]], outcome)
            moved(job, 0)
            del under_way[job]
    found = {
        (id(entry.case), entry.check.title): [refusal(entry.refusal)]
        if entry.refusal
        else [outcomes[keys[t]] for t in entry.trials]
        for entry in entries
    }
    results, drawings = [], {}
    for entry in entries:
        own = found[id(entry.case), entry.check.title]
        results.append(result := _result(entry, own, found.get((id(entry.case), entry.check.relative_to or ""), [])))
        if own[0].drawing:
            drawings[result.name] = own[0].drawing
    run = Run(started=started, seconds=round(time.monotonic() - clock, 1), results=results)
    return Finished(run, drawings, resumed, list(outcomes))


def _journal_keys(entries: Sequence[Entry]) -> dict[Trial, str]:
    """A trial's key covers all that its outcome depends on. Trials that share one run once."""
    keys, code = {}, dict[object, str]()
    for entry in entries:
        asked = entry.check.model_dump_json(include={"estimator", "command", "options"})
        settings = entry.case.scenario.model_dump_json(include={"meters", "prior", "time_limit_seconds"})
        for trial in entry.trials:
            if (asked, trial.folder) not in code:
                code[asked, trial.folder] = code_hash(entry.check, trial.folder)
            parts = (source_digest(), code[asked, trial.folder], trial.capture_key, trial.model.name, trial.draw)
            keys[trial] = digest(*parts, settings, asked)
    return keys


def _result(entry: Entry, outcomes: list[Outcome], rival: list[Outcome]) -> Result:
    verdict = judge(entry.check, outcomes, rival)
    if entry.trials and (profiles := entry.trials[0].profiles):
        notes = [*verdict.get("notes", []), *profiles.notes]
        if entry.case.scenario.time.days > profiles.days + 1:
            notes.append(f"{profiles.name} covers {profiles.days:.0f} days; after that the loads repeat.")
        verdict["notes"] = notes
    return Result(**entry.record(), **verdict)
