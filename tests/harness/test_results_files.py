import pytest

from feederproof import FeederproofError
from feederproof.harness.files.results import read_run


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
    # That feeder and the largest network are heavily loaded, and their results say so in a note.
    assert {r.scenario for r in baseline.results if r.voltage and r.voltage.within_percent < 99} <= {
        "field/bushy",
        "field/audit-networks",
    }
