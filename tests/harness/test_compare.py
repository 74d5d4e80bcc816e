import pytest

from feederproof import FeederproofError
from feederproof.harness.files.results import Result, Run, read_run
from feederproof.harness.scoring.compare import compare


def run(**changes):
    fields = {"scenario": "s", "estimator": "e", "status": "passed", "scenario_hash": "1", "seconds": {"estimate": 3}}
    return Run(results=[Result(**fields | {"metrics": {"error_percent": 2, "phase_percent": 99}} | changes)])


@pytest.mark.parametrize(
    ("old", "new", "verdict", "regressed"),
    [
        (run(), run(), "unchanged", False),
        (run(), run(metrics={"error_percent": 1, "phase_percent": 99}), "better", False),
        (run(), run(metrics={"error_percent": 3, "phase_percent": 99}), "worse", True),
        (run(), run(metrics={"error_percent": 0, "phase_percent": 98}), "worse", True),
        (run(), run(metrics={"error_percent": 2}), "worse", True),
        (run(), run(status="failed"), "newly failing", True),
        (run(), run(status="error", metrics={}, scenario_hash=None), "newly failing", True),
        (run(status="failed"), run(), "fixed", False),
        (run(), run(scenario_hash="2", metrics={"error_percent": 50}), "not comparable", False),
        (Run(results=[]), run(), "new", False),
        (run(), Run(results=[]), "vanished", True),
    ],
)
def test_verdicts(old, new, verdict, regressed):
    found = compare(old, new)
    assert ([change.verdict for change in found.changes], found.regressed) == ([verdict], regressed)


def test_timing_only_warns_and_a_tolerance_forgives():
    found = compare(run(), run(seconds={"estimate": 30}, metrics={"error_percent": 2.4, "phase_percent": 99}), 0.5)
    assert not found.regressed and "30.0 s" in found.warnings[0]


def test_the_designs_least_results_file_is_enough(write, cli):
    text = '{"format": 1, "results": [{"scenario": "s", "estimator": "e", "status": "passed", '
    text += '"metrics": {"error_percent": %s}}]}'
    old, new = write("old.json", text % 0), write("new.json", text % 1, "utf-16")
    assert cli("compare", old, new, "--json", code=1).json["changes"][0]["verdict"] == "worse"
    assert "1 better" in cli("compare", new, old).stdout


@pytest.mark.parametrize(("text", "cause"), [("{", "not JSON"), ("[]", "not a results"), ('{"format": 2}', "Upgrade")])
def test_other_files_are_refused(write, text, cause):
    with pytest.raises(FeederproofError, match=cause):
        read_run(write("r.json", text))


def test_the_committed_baseline_opens_whole(checkout):
    file = checkout / "reports" / "baseline.json"
    baseline = read_run(file)
    assert baseline.exit_code == 0 and len(baseline.results) == file.read_text(encoding="utf-8").count('"scenario":')
    # That feeder is meant to be heavily loaded, and its result says so in a note.
    assert {r.scenario for r in baseline.results if r.voltage and r.voltage.within_percent < 99} <= {"field/bushy"}
