"""A run's summary.md, which is meant for the page of a CI job."""

from collections.abc import Sequence

from feederproof.harness.files.results import RandomUtilityResults, Result, Run
from feederproof.harness.report.claims import published_claims
from feederproof.harness.report.escaping import markdown_text
from feederproof.harness.report.leaderboard import results_outside_tracks
from feederproof.harness.report.markdown import (
    claims_section,
    leaderboard_section,
    paragraphs,
    table_lines,
    utility_lines,
)
from feederproof.harness.report.random_utilities import utilities_title, worst_utilities
from feederproof.harness.report.ranking import rankings
from feederproof.harness.report.wording import explain_result, results_table, status_summary
from feederproof.harness.scoring.compare import Comparison


def markdown_summary(run: Run, comparison: Comparison | None) -> str:
    """Return the summary of a run. It starts with any changes from the baseline, and failures precede the results."""
    lines = paragraphs("# feederproof", f"{status_summary(run)}.")
    if comparison:
        lines += _comparison_lines(comparison)
    lines += leaderboard_section(run)
    for result in run.results:
        if not result.is_acceptable:
            lines += _failure_section(result)
    for result in run.results:
        if result.draws:
            lines += _utilities_section(result.draws)
    outside_tracks = results_outside_tracks(run)
    lines += claims_section(published_claims(outside_tracks))
    lines += paragraphs("## Results")
    lines += table_lines(*results_table(run.results))
    lines += _ranking_section(outside_tracks)
    return "\n".join(lines)


def _comparison_lines(comparison: Comparison) -> list[str]:
    lines = paragraphs(comparison.summary)
    if comparison.notable_changes:
        lines += table_lines(("Verdict", "Case", "Change"), comparison.notable_changes)
    for warning in comparison.warnings:
        lines += paragraphs(f"Warning: {markdown_text(warning)}")
    return lines


def _failure_section(result: Result) -> list[str]:
    heading = f"## {result.status}: {markdown_text(result.name)}"
    bullets = [f"- {markdown_text(line)}" for line in explain_result(result)]
    return [*paragraphs(heading), *bullets, ""]


def _utilities_section(utilities: RandomUtilityResults) -> list[str]:
    lines = paragraphs(f"## {utilities_title(utilities)}")
    lines += utility_lines(utilities)
    for replay in worst_utilities(utilities):
        code_block = "    " + " ".join(replay.command.split())
        lines += paragraphs(markdown_text(replay.description), code_block)
    return lines


def _ranking_section(results: Sequence[Result]) -> list[str]:
    rows = []
    for scenario, ranks in rankings(results).items():
        rows += [(scenario, str(rank.place), rank.estimator, rank.difference) for rank in ranks]
    if not rows:
        return []
    return paragraphs("## Ranking") + table_lines(("Scenario", "Rank", "Estimator", "Against the first"), rows)
