"""The commands `run` and `nightly`."""

from collections.abc import Sequence
from pathlib import Path

from feederproof.errors import count_and_noun
from feederproof.harness.cli.console import print_stderr, print_stdout, progress_bar
from feederproof.harness.cli.run_summary import print_comparison, print_run
from feederproof.harness.execution.dispatch import Workers
from feederproof.harness.execution.plan import find_cases
from feederproof.harness.execution.runner import FinishedRun
from feederproof.harness.scenario.cases import parse_setting
from feederproof.harness.scenario.schema import Check
from feederproof.harness.workflows.nightly import NightlyArguments, run_night
from feederproof.harness.workflows.run import run_cases


def run_scenarios(
    targets: Sequence[str],
    *,
    settings: Sequence[str],
    extra_checks: Sequence[Check],
    only_check: str | None,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    in_process: bool,
    as_json: bool,
) -> int:
    """Run scenarios, folders or suites, print their results, and return the exit code.

    Args:
        settings: the text of each --set, as KEY=VALUE.
        extra_checks: the estimators and programs to run beside those of each scenario.
        only_check: the name or estimator of the one check to run.
    """
    cases = find_cases(targets, dict(map(parse_setting, settings)))
    workers = Workers(jobs, scheduler, in_process)
    if in_process:  # A progress bar would draw over a debugger's prompt.
        finished = run_cases(cases, out, workers, only_check, extra_checks)
    else:
        with progress_bar("Trials") as show_progress:
            finished = run_cases(cases, out, workers, only_check, extra_checks, show_progress)
    _print_finished_run(finished, stderr=as_json)
    if out:
        print_stderr(f"Report: {out / 'report.html'}")
    if as_json:
        print_stdout(finished.run.to_json().rstrip())
    return finished.run.exit_code


def run_nightly(night: NightlyArguments, jobs: int | None, scheduler: str | None, as_json: bool) -> int:
    """Run the nightly suites, print their results and the comparison with the baseline, and return the exit code."""
    with progress_bar("Trials") as show_progress:
        outcome = run_night(night, Workers(jobs, scheduler), show_progress)
    _print_finished_run(outcome.finished, stderr=as_json)
    if outcome.comparison:
        print_comparison(outcome.comparison, stderr=as_json)
    print_stderr(*outcome.remarks)
    if as_json:
        print_stdout(outcome.finished.run.to_json().rstrip())
    return outcome.exit_code


def _print_finished_run(finished: FinishedRun, stderr: bool) -> None:
    if finished.resumed:
        print_stderr(f"Resumed: kept {count_and_noun(finished.resumed, 'finished trial')} of an interrupted run.")
    print_run(finished.run, stderr)
