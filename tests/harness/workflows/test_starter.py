from pathlib import Path

import pytest

from feederproof.harness.workflows.starter import feeder_value, starter_file


@pytest.mark.parametrize(
    ("out", "for_audit", "file"),
    [
        (None, False, "my-master.toml"),
        (Path("study"), True, "study/my-master-audit.toml"),
        (Path("study/case.TOML"), True, "study/case.TOML"),
    ],
)
def test_the_scenario_is_named_after_the_model_unless_out_names_it(out, for_audit, file):
    assert starter_file("models\\My Master.dss", out, for_audit) == Path(file)


def test_a_scenario_names_a_model_by_its_path_from_there_or_by_its_name_in_the_catalogue(write, monkeypatch, tmp_path):
    write("models/master.dss", "")
    monkeypatch.chdir(tmp_path)
    assert feeder_value("models/master.dss", Path("study")) == "../models/master.dss"
    assert feeder_value("IEEE37", Path("study")) == "IEEE37"
