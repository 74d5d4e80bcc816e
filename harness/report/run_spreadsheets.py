"""The spreadsheets of a run: trials.csv and leaderboard.csv."""

from collections.abc import Sequence
from typing import Any

from feederproof.harness.files.results import COULD_NOT_RUN, Result, Run, Standing, format_sweep_value
from feederproof.harness.report.grouping import distinct
from feederproof.harness.report.spreadsheet import spreadsheet_csv


def trials_csv(run: Run) -> str:
    """Return a table with a row for each trial, and a column for each swept key and each metric."""
    swept_keys = distinct(key for result in run.results for key in result.point)
    trials = [trial for result in run.results for trial in result.trials]
    metrics = distinct(metric for trial in trials for metric in trial)
    # A swept seed would otherwise have the same title as the trial's own.
    swept_titles = ["sweep.seed" if key == "seed" else key for key in swept_keys]
    header = ["scenario", "point", "estimator", "seed", "status", *swept_titles, *metrics]

    rows = []
    for result in run.results:
        check = [result.scenario, result.setting, result.estimator]
        swept_cells = [_swept_cell(result.point.get(key, "")) for key in swept_keys]
        for repeat, trial in enumerate(_metrics_by_trial(result)):
            metric_cells = [trial.get(metric, "") for metric in metrics]
            rows.append([*check, result.seed + repeat, result.status, *swept_cells, *metric_cells])
    return spreadsheet_csv(header, rows)


def _metrics_by_trial(result: Result) -> list[dict[str, float]]:
    """A check that could not run still gets a row for each seed."""
    if not result.trials and result.status in COULD_NOT_RUN:
        return [{} for _ in range(result.repeats)]
    return result.trials


def _swept_cell(value: object) -> object:
    return value if isinstance(value, int | float) else format_sweep_value(value)


def leaderboard_csv(leaderboard: Sequence[Standing]) -> str:
    """Return a table with a row for each track and estimator. The leaderboard must not be empty."""
    metrics = distinct(metric for standing in leaderboard for metric in standing.metrics)
    rows = [_leaderboard_row(standing, metrics) for standing in leaderboard]
    header = list(rows[0])
    return spreadsheet_csv(header, [list(row.values()) for row in rows])


def _leaderboard_row(standing: Standing, metrics: Sequence[str]) -> dict[str, Any]:
    return {
        "track": standing.track,
        "estimator": standing.estimator,
        "rank": standing.rank,
        "ranked_by": standing.ranked_by,
        **_interval_cells("value", standing.metrics[standing.ranked_by], standing.interval),
        **_interval_cells("against_first", standing.against_first.points, standing.against_first.interval),
        **_interval_cells("against_unchanged", standing.against_unchanged.points, standing.against_unchanged.interval),
        "cpu_seconds": standing.cpu_seconds,
        "trials": standing.trials,
        "unanswered": standing.unanswered,
        "settings": standing.settings,
        **{metric: standing.metrics.get(metric, "") for metric in metrics},
    }


def _interval_cells(name: str, value: float, interval: tuple[float, float] | None) -> dict[str, Any]:
    low, high = interval or ("", "")
    return {name: value, f"{name}_low": low, f"{name}_high": high}
