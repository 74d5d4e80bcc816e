import re

import pytest

from feederproof.errors import counted
from feederproof.harness.cli.console import show_table
from feederproof.harness.files.results import Draws, Result, Run
from feederproof.harness.report.summaries import rankings
from feederproof.harness.report.tables import write_tables
from feederproof.harness.report.wording import status
from feederproof.harness.scoring.budget import limits_over


def against_the_first(ours, theirs):
    results = [
        Result(
            scenario="s",
            estimator=name,
            status="passed",
            metrics={"error_percent": sum(errors) / len(errors)},
            trials=[{"error_percent": error} for error in errors],
        )
        for name, errors in (("first", ours), ("second", theirs))
    ]
    return rankings(results)["s"][1].difference


def test_estimators_that_agree_on_every_seed_are_equal_and_equal_means_are_not_enough():
    assert against_the_first([0, 5] * 10, [0, 5] * 10) == "Equal on all 20 seeds, in error."
    assert "too few" in against_the_first([0, 5] * 10, [5, 0] * 10)
    # The differences 1, 2 and 3 have a standard error of 0.577, and Student's t is 4.303.
    assert against_the_first([0, 0, 0], [1, 2, 3]).startswith("+2.00 points of error, 95% interval -0.48 to +4.48")


@pytest.mark.parametrize("width", [50, 80, 120])
def test_a_table_fits_the_terminal_and_breaks_no_figure(monkeypatch, capsys, width):
    monkeypatch.setenv("COLUMNS", str(width))
    figures = [f"{90 + k}.25 \u00b1 1.50" for k in range(9)]
    name = "field/audit-transformers [condition=no coordinates, feeder=epri-j1]"
    show_table(["Scenario", "Estimator", *["Transformer precision %"] * 9], [[name, "audit", *figures]], keys=2)
    shown = capsys.readouterr().out
    assert max(map(len, shown.splitlines())) <= width and all(figure in shown for figure in figures)


def test_counts_agree_with_their_nouns(checkout):
    assert [counted(1, "row"), counted(1200, "row"), counted(0, "bus", "buses")] == ["1 row", "1,200 rows", "0 buses"]
    sources = [file for folder in ("harness", "estimators") for file in (checkout / folder).rglob("*.py")]
    assert not [f for f in sources if re.search(r" [a-z]+\(e?s\)[ .,;]", f.read_text("utf-8"))]


@pytest.mark.parametrize(("draws", "said"), [(99, "passed, no limit"), (100, "passed")])
def test_drawn_utilities_have_limits_from_a_hundred_draws_on(draws, said):
    drawn = Draws(by_condition={}, worst=[])
    result = Result(scenario="utilities", estimator="audit", status="passed", limits=limits_over(draws), draws=drawn)
    assert status(result) == said


def test_a_metric_with_a_limit_by_name_has_one_column(tmp_path):
    metrics = {"error_percent": 1, "phase_percent": 2, "healthy_error_percent": 3, "transformer_percent": 4}
    limits = {f"max.{metric}": 50 for metric in metrics}
    result = Result(scenario="s", estimator="robust", status="passed", metrics=metrics, limits=limits)
    write_tables(Run(results=[result]), tmp_path / "results.md")
    header, _, row = (tmp_path / "results.md").read_text("utf-8").strip().splitlines()[-3:]
    assert header == "| Estimator | Error | Phases % | Error among the others | Transformers % |"
    assert row == "| robust | 1.00 | 2.00 | 3.00 | 4.00 |"
