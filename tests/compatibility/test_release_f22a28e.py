"""What release f22a28e stored, in the folder beside this file."""

import json
import shutil
from pathlib import Path

STORED = Path(__file__).with_name("release_f22a28e")


def test_its_shares_of_nothing_are_not_missed(cli, tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    (tmp_path / "scenario.toml.txt").rename(tmp_path / "scenario.toml")
    old = json.loads((STORED / "baseline.json").read_bytes())["results"][0]["metrics"]
    done = cli("nightly", "scenario.toml", "--baseline", "baseline.json", "--json")
    for metric in ("phase_precision_percent", "sure_edges_right_percent", "sure_labels_right_percent"):
        assert old[metric] == 100 and metric not in done.json["results"][0]["metrics"]
    assert "No regression: 2 unchanged" in done.stderr


def test_its_layout_file_reads_and_its_audit_opens_and_keeps_its_shape(cli, tmp_path):
    files = [
        "--records",
        STORED / "records.csv",
        "--layout",
        STORED / "layout.toml.txt",
        "--previous",
        STORED / "audit.json",
    ]
    new = cli("audit", STORED / "meters.csv.gz", *files, "--out", "out", "--json").json
    old = json.loads((STORED / "audit.json").read_bytes())
    assert new.keys() >= old.keys() and new["inputs"]["meter_count"] == old["inputs"]["meter_count"]
    assert all(new[key][0].keys() >= old[key][0].keys() for key in ("findings", "visits"))
    carried = [f for f in new["findings"] + new["cleared"] if f["status"] != "new"]
    assert sorted(f["subject"] for f in carried) == sorted(f["subject"] for f in old["findings"])
    assert "repeated" in {f["status"] for f in carried}
    headers = {
        "visits": "visit,kind,place,what,meters,confidence,subjects",
        "findings": "kind,subject,recorded,found,confidence,since,visit",
    }
    for name, header in headers.items():
        assert (tmp_path / "out" / f"{name}.csv").read_text(encoding="utf-8-sig").startswith(header)
