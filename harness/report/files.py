"""Write the files that report on a run."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from feederproof.harness.files.atomic import write_text
from feederproof.harness.files.results import Drawing, Run
from feederproof.harness.report.junit import junit_xml
from feederproof.harness.report.markdown_summary import markdown_summary
from feederproof.harness.report.run_spreadsheets import leaderboard_csv, trials_csv
from feederproof.harness.scoring.compare import Comparison

RUN_FILES = ("results.json", "leaderboard.csv", "trials.csv", "junit.xml", "summary.md", "report.html")


def write_reports(
    folder: Path,
    run: Run,
    drawings: Mapping[str, Drawing],
    comparison: Comparison | None = None,
    history: Sequence[Run] = (),
) -> None:
    """Write the `RUN_FILES` of a run into a folder.

    Args:
        drawings: the feeder of each result, by the result's name.
        comparison: of a nightly run with its baseline.
        history: the nightly runs, for the charts of trends.
    """
    from feederproof.harness.report.run_page import run_page

    write_text(folder / "results.json", run.to_json())
    if run.leaderboard:
        write_text(folder / "leaderboard.csv", leaderboard_csv(run.leaderboard))
    write_text(folder / "trials.csv", trials_csv(run))
    write_text(folder / "junit.xml", junit_xml(run))
    write_text(folder / "summary.md", markdown_summary(run, comparison))
    write_text(folder / "report.html", run_page(run, drawings, comparison, history))
