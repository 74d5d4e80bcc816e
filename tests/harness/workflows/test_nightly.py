from dataclasses import replace

import pytest

from feederproof.harness.execution.dispatch import ALL_CORES, watch_nothing
from feederproof.harness.execution.runner import FinishedRun
from feederproof.harness.files.results import Result, Run, read_run
from feederproof.harness.workflows import nightly


@pytest.fixture
def night(tmp_path):
    return nightly.NightlyArguments(
        targets=["utilities"],
        out=tmp_path / "out",
        baseline=tmp_path / "baseline.json",
        history=tmp_path / "history",
        accept=False,
        examples=200,
        utilities=None,
        estimator=None,
        seed=0,
        tolerance=0,
    )


def run_with(status):
    return Run(results=[Result(scenario="study", estimator="robust", status=status)])


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"targets": []}, [("utilities", 200, "audit"), ("primary-metered", 150, "robust")]),
        ({"utilities": 500, "estimator": "mine:estimate"}, [("utilities", 500, "mine:estimate")]),
        ({"examples": 0}, []),
        ({"targets": ["quick"]}, []),
    ],
)
def test_the_suites_of_utilities_follow_the_nights_arguments(night, changes, expected):
    suites = nightly.utility_suites(replace(night, **changes))
    assert [(suite.name, suite.draws, suite.estimator) for suite in suites] == expected


@pytest.mark.parametrize(
    ("status", "accept", "exit_code", "status_in_baseline"),
    [
        ("passed", False, 0, "passed"),
        ("failed", False, 1, "passed"),
        ("failed", True, 1, "failed"),
        ("crashed", True, 2, "passed"),
    ],
)
def test_the_baseline_is_replaced_only_on_request_and_if_every_case_ran(
    night, monkeypatch, status, accept, exit_code, status_in_baseline
):
    night.baseline.write_text(run_with("passed").to_json(), encoding="utf-8")
    monkeypatch.setattr(nightly, "_run_suites", lambda *_: FinishedRun(run_with(status)))
    monkeypatch.setattr(nightly, "write_reports", lambda *_: None)
    report = nightly.run_night(replace(night, accept=accept), ALL_CORES, watch_nothing)
    assert report.exit_code == exit_code
    assert [result.status for result in read_run(night.baseline).results] == [status_in_baseline]
