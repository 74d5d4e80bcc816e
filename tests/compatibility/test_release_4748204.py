"""What release 4748204 stored, in the folder beside this file."""

import json
import shutil
from pathlib import Path

import pytest

import feederproof

STORED = Path(__file__).parent / "release_4748204"


@pytest.fixture
def stored(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    (tmp_path / "scenario.toml.txt").rename(tmp_path / "scenario.toml")  # Its name here keeps pytest from running it.
    return tmp_path


def test_its_scenario_runs_and_compares_with_its_baseline_and_history(stored, cli):
    done = cli("nightly", "scenario.toml", "--baseline", "baseline.json", "--history", "history", "--tolerance", 100)
    assert "No regression: 4 unchanged" in done.stdout and "Left out" not in done.stderr
    assert 'id="trends"' in (stored / "reports/nightly/report.html").read_text(encoding="utf-8")
    cli("tables", "results.json", "--out", "page.md")
    assert "chow-liu" in (stored / "page.md").read_text(encoding="utf-8")


def test_its_estimate_is_a_valid_answer_and_its_truth_a_valid_record(stored, cli):
    old = json.loads((stored / "estimate.json").read_bytes())
    readings = feederproof.read_meters(stored / "meters.csv", root=old["root"])
    answer = feederproof.estimate(readings, lambda _: old)
    assert all(json.loads(json.dumps(({"format": 1} | vars(answer))[key])) == value for key, value in old.items())
    for record in ("estimate.json", "truth.json"):
        found = cli("estimate", "meters.csv", "--root", old["root"], "--model", record, "--json").json
        assert found["disagreements"] == [] and found.keys() >= old.keys() and found["phases"] == old["phases"]
