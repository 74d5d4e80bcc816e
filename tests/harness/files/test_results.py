"""The stored form of results."""

import json

import pytest

from feederproof import FeederproofError
from feederproof.harness.files.results import Result, Run, read_run, setting_of


def smallest_results_file(error_percent):
    result = {"scenario": "s", "estimator": "e", "status": "passed", "metrics": {"error_percent": error_percent}}
    return json.dumps({"format": 1, "results": [result]})


def test_a_file_with_only_the_required_keys_can_be_compared(write, cli):
    old = write("old.json", smallest_results_file(0))
    new = write("new.json", smallest_results_file(1), "utf-16")
    assert cli("compare", old, new, "--json", code=1).json["changes"][0]["verdict"] == "worse"
    assert "1 better" in cli("compare", new, old).stdout


@pytest.mark.parametrize(("text", "cause"), [("{", "not JSON"), ("[]", "not a results"), ('{"format": 2}', "Upgrade")])
def test_other_files_are_refused(write, text, cause):
    with pytest.raises(FeederproofError, match=cause):
        read_run(write("r.json", text))


@pytest.mark.parametrize(
    ("statuses", "exit_code"),
    [(["passed", "xfailed", "unanswered"], 0), (["passed", "failed"], 1), (["failed", "timeout"], 2)],
)
def test_the_worst_status_gives_the_exit_code(statuses, exit_code):
    run = Run(results=[Result(scenario="s", estimator="e", status=status) for status in statuses])
    assert run.exit_code == exit_code


def test_a_sweep_point_is_written_as_it_would_be_typed():
    point = {"time.days": 7.0, "meters.power": True, "feeder": "ieee37"}
    assert setting_of(point) == "feeder=ieee37, meters.power=true, time.days=7"


def test_the_committed_baseline_opens_whole(checkout):
    file = checkout / "reports" / "baseline.json"
    baseline = read_run(file)
    assert baseline.exit_code == 0
    assert len(baseline.results) == file.read_text(encoding="utf-8").count('"scenario":')
    out_of_range = {
        result.scenario for result in baseline.results if result.voltage and result.voltage.within_percent < 99
    }
    # That feeder and the largest network are heavily loaded, and their results say so in a note.
    assert out_of_range <= {"field/bushy", "field/audit-networks"}
