"""The parts that the Markdown pages share. Each is a list of lines, and ends with a blank one."""

from collections.abc import Iterable, Sequence

from feederproof.harness.files.results import RandomUtilityResults, Run
from feederproof.harness.report.claims import CLAIMS_GUIDE, CLAIMS_HEADER, Claim, claims_summary
from feederproof.harness.report.escaping import markdown_text
from feederproof.harness.report.leaderboard import LEADERBOARD_GUIDE, tracks
from feederproof.harness.report.random_utilities import utility_tables


def paragraphs(*texts: str) -> list[str]:
    """Return each paragraph or heading with a blank line after it. The texts are not escaped."""
    lines = []
    for text in texts:
        lines += [text, ""]
    return lines


def table_lines(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    """Return a Markdown table, with every cell escaped."""
    rule = "|" + "---|" * len(header)
    return [_table_line(header), rule, *map(_table_line, rows), ""]


def _table_line(cells: Sequence[str]) -> str:
    return "| " + " | ".join(map(markdown_text, cells)) + " |"


def utility_lines(utilities: RandomUtilityResults) -> list[str]:
    """Return the tables of a suite of random utilities, each under its title."""
    lines = []
    for table in utility_tables(utilities):
        lines += paragraphs(f"{table.title}:")
        lines += table_lines(table.header, table.rows)
    return lines


def claims_section(claims: Sequence[Claim]) -> list[str]:
    """Return the section on published claims, or nothing if there are none."""
    if not claims:
        return []
    lines = paragraphs("## Published claims", f"{claims_summary(claims)} {CLAIMS_GUIDE}")
    return lines + table_lines(CLAIMS_HEADER, [claim.row for claim in claims])


def leaderboard_section(run: Run) -> list[str]:
    """Return the section with a table for each track, or nothing if the run has no leaderboard."""
    if not run.leaderboard:
        return []
    lines = paragraphs("## Leaderboard", LEADERBOARD_GUIDE)
    for track in tracks(run):
        lines += paragraphs(f"### {markdown_text(track.name)}", markdown_text(track.caption))
        lines += table_lines(*track.standings_table())
        for remark in track.remarks:
            first_line = remark.partition("\n")[0]
            lines += paragraphs(markdown_text(first_line))
    return lines
