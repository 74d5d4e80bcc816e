import json
import os
import sys
import venv
from pathlib import Path

import pytest

import feederproof
from feederproof.harness.benchmark.field_parts import _by_copy, _tally
from feederproof.harness.benchmark.releases import other_releases
from feederproof.harness.benchmark.table import measure


def test_each_other_release_is_named_by_its_folder_and_asked_only_what_it_offers(monkeypatch):
    monkeypatch.setenv("FEEDERPROOF_COMPARE", os.pathsep.join([sys.executable] * 2))
    assert [release.name for release in other_releases("audit")] == [f"release {Path(sys.prefix).name}"] * 2
    assert other_releases("divine") == []
    monkeypatch.delenv("FEEDERPROOF_COMPARE")
    assert other_releases() == []


def test_a_wrong_python_is_refused_before_anything_is_timed(monkeypatch, tmp_path):
    venv.create(tmp_path / "empty")
    empty = tmp_path / "empty" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    for python, cause in ((tmp_path / "missing", "cannot be run"), (empty, "cannot import feederproof")):
        monkeypatch.setenv("FEEDERPROOF_COMPARE", str(python))
        with pytest.raises(feederproof.FeederproofError, match=f"FEEDERPROOF_COMPARE names .*{python.name}.* {cause}"):
            measure(["start"], False, pytest.fail)


def test_a_territorys_mistakes_are_counted_on_every_copy():
    simulation = feederproof.simulate("field/audit-example", settings={"time.days": 3})
    planted = [finding._asdict() for finding in simulation.truth.findings]
    innocent = min(simulation.readings.channels.keys() - {finding["subject"] for finding in planted})
    copies = {"f0": planted, "f1": [*planted, {"kind": "polarity", "subject": innocent}], "f2": []}
    findings = [item | {"subject": f"{feeder}-{item['subject']}"} for feeder in copies for item in copies[feeder]]
    tally = _tally(simulation, _by_copy(json.dumps({"findings": findings}), list(copies)))
    assert planted and tally == f"{2 * len(planted)} of {3 * len(planted)} errors found, 1 false"
