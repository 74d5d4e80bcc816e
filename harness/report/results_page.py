"""The results page of `feederproof tables`, which sets a run's figures beside its scenarios' reference figures."""

from collections.abc import Sequence
from pathlib import Path

from feederproof.errors import FeederproofError
from feederproof.harness.files.atomic import write_text
from feederproof.harness.files.results import Result, Run
from feederproof.harness.report.calibration import Calibration, calibrations
from feederproof.harness.report.claims import published_claims
from feederproof.harness.report.escaping import markdown_text
from feederproof.harness.report.grouping import by_scenario, group_by
from feederproof.harness.report.leaderboard import results_outside_tracks
from feederproof.harness.report.markdown import claims_section, leaderboard_section, paragraphs, table_lines
from feederproof.harness.report.overview import known_misses_section, overview_table
from feederproof.harness.report.scenario_section import scenario_section

_PREFACE = """\
`feederproof tables` writes this page from a run; do not edit it. Each table below is a scenario, and
`feederproof run NAME` repeats it. The run's own report has every case. Error is (false + missing edges) / true edges,
in percent: the mean over the seeds, \u00b1 the standard deviation where they differ."""
_MIN_BINS_FOR_TABLE = 5  # Fewer filled bins say no more than the sentence above them.


def write_results_page(run: Run, path: Path, only: Sequence[str] = ()) -> None:
    """Write the results page of a run in Markdown.

    Args:
        only: the scenarios that get a table, or empty for all. The summaries count every scenario either way.
    """
    unknown = set(only) - {result.scenario for result in run.results}
    if unknown:
        raise FeederproofError(f"--only {min(unknown)}: these results have no such scenario.")
    outside_tracks = results_outside_tracks(run)
    claims = published_claims(outside_tracks)

    lines = paragraphs("# Results")
    lines += leaderboard_section(run)
    if outside_tracks:
        if run.leaderboard:
            lines += paragraphs("## Other scenarios")
        lines += overview_table(outside_tracks, claims)
        lines += paragraphs(_PREFACE)
    lines += claims_section(claims)
    lines += known_misses_section(run.results)
    for suite, results in group_by(outside_tracks, _suite_name).items():
        lines += _suite_section(suite, results, only)
    write_text(path, "\n".join(lines))


def _suite_name(result: Result) -> str:
    """A scenario that belongs to no suite gets an empty name."""
    if result.draws:
        return "utilities"
    if "/" in result.scenario or result.scenario == "properties":
        return result.scenario.partition("/")[0]
    return ""


def _suite_section(suite: str, results: Sequence[Result], only: Sequence[str]) -> list[str]:
    selected = [result for result in results if not only or result.scenario in only]
    if not selected:
        return []
    lines = paragraphs(f"## {markdown_text(suite.capitalize() or 'Other')}")
    for scenario, scenario_results in by_scenario(selected).items():
        lines += scenario_section(scenario, scenario_results)
    for calibration in calibrations(results):
        lines += _calibration_section(suite, calibration)
    return lines


def _calibration_section(suite: str, calibration: Calibration) -> list[str]:
    heading = f"### Confidence of {markdown_text(calibration.estimator)} in {markdown_text(suite or 'these')}"
    if calibration.kind != "edges":
        heading += f", {calibration.kind}"
    lines = paragraphs(heading, calibration.summary)
    if len(calibration.bins) < _MIN_BINS_FOR_TABLE:
        return lines
    header = ("Confidence from", calibration.kind.capitalize(), "Stated %", "Right %")
    rows = [
        [
            f"{each.min_confidence:g}",
            f"{each.statement_count:,}",
            f"{each.confidence_percent:.1f}",
            f"{each.right_percent:.1f}",
        ]
        for each in calibration.bins
    ]
    return lines + table_lines(header, rows)
