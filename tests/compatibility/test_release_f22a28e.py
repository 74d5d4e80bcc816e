"""The files that release f22a28e stored must still work. They are in the folder beside this file."""

import json
from pathlib import Path

STORED = Path(__file__).with_name("release_f22a28e")


def test_undefined_metrics_that_it_stored_as_100_percent_are_not_a_regression(copy_release, cli):
    copy_release(STORED)
    old_metrics = json.loads((STORED / "baseline.json").read_bytes())["results"][0]["metrics"]
    night = cli("nightly", "scenario.toml", "--baseline", "baseline.json", "--json")
    for metric in ("phase_precision_percent", "sure_edges_right_percent", "sure_labels_right_percent"):
        assert old_metrics[metric] == 100
        assert metric not in night.json["results"][0]["metrics"]
    assert "No regression: 2 unchanged" in night.stderr


def test_its_layout_file_and_audit_are_read_and_the_new_audit_keeps_their_keys_and_columns(cli, tmp_path):
    inputs = [STORED / "meters.csv.gz", "--records", STORED / "records.csv", "--layout", STORED / "layout.toml.txt"]
    audit = cli("audit", *inputs, "--previous", STORED / "audit.json", "--out", "out", "--json").json
    old_audit = json.loads((STORED / "audit.json").read_bytes())
    assert audit.keys() >= old_audit.keys()
    assert audit["inputs"]["meter_count"] == old_audit["inputs"]["meter_count"]
    for key in ("findings", "visits"):
        assert audit[key][0].keys() >= old_audit[key][0].keys()

    carried_over = [finding for finding in audit["findings"] + audit["cleared"] if finding["status"] != "new"]
    old_subjects = sorted(finding["subject"] for finding in old_audit["findings"])
    assert sorted(finding["subject"] for finding in carried_over) == old_subjects
    assert "repeated" in {finding["status"] for finding in carried_over}

    old_headers = {
        "visits.csv": "visit,kind,place,what,meters,confidence,subjects",
        "findings.csv": "kind,subject,recorded,found,confidence,since,visit",
    }
    for name, header in old_headers.items():
        assert (tmp_path / "out" / name).read_text(encoding="utf-8-sig").startswith(header)
