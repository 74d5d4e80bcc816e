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
