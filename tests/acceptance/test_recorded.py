"""Scenarios on an export and its survey. The export here is simulated, and then treated as a user's own."""

import itertools
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import feederproof

SURVEY = 'feeder = { readings = "export.csv", records = "survey.csv" }\n'
AUDIT = '[[check]]\nestimator = "audit"\n'


@pytest.fixture
def surveyed(observed, tmp_path):
    keys = {"meters__buses": "customers", "meters__power": True, "meters__one_reading": True, "time__days": 30}
    feeder = {"kind": "utility", "customers": 90, "seed": 2}
    seen = observed(feeder=feeder, meters__noise_percent=0.02, records={"coordinates": True}, **keys)
    readings = seen.readings.renamed({name: f"House {bus}" for name, bus in seen.key.bus_of.items()})
    frame = readings.to_frame().drop(columns="phase").rename(columns={"bus": "Meter ID"})
    frame.assign(voltage=(240 * frame.voltage).round(2)).to_csv(tmp_path / "export.csv", index=False)
    rows = [
        (meter, label.upper(), f"Pole {own.transformer}", *own.position, *own.transformer_position)
        for meter, label in zip(readings.buses, readings.labels, strict=True)
        for own in [readings.records.meters[meter]]
    ]
    table = pd.DataFrame(rows, columns=["meter", "phase", "transformer", "x", "y", "transformer_x", "transformer_y"])
    table.to_csv(tmp_path / "survey.csv", index=False)
    return table


def test_errors_are_planted_in_a_copy_and_found_under_pytest_and_nightly(surveyed, write, cli, tmp_path):
    before = (tmp_path / "survey.csv").read_bytes()
    limits = "min.phase_recall_percent = 80\nmin.transformer_recall_percent = 70\n"
    write("kept.toml", f"{SURVEY}repeats = 2\n[records]\nphase_percent = 6\ntransformer_percent = 6\n{AUDIT}{limits}")
    done = subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert "1 passed" in done.stdout, done.stdout
    (result,) = cli("nightly", "kept.toml", "--accept", "--json").json["results"]
    assert result["metrics"]["labels_wrong"] == 5 and "error_percent" not in result["metrics"]
    assert (tmp_path / "survey.csv").read_bytes() == before
    surveyed.assign(x=surveyed.x + 1).to_csv(tmp_path / "survey.csv", index=False)
    assert "The model changed" in cli("nightly", "kept.toml").stdout


def test_names_are_opaque_and_faults_and_days_apply_on_top(surveyed, write):
    file = write("s.toml", f"{SURVEY}[records]\n{AUDIT}")
    whole = feederproof.simulate(file)
    names = {*whole.readings.buses, *(own.transformer for own in whole.readings.records.meters.values())}
    assert not any("House" in name or "Pole" in name for name in names) and whole.truth.findings == []
    assert sorted(whole.buses.values()) == sorted(surveyed.meter) and whole.readings.kvar.shape == (720, 90)
    assert 220 < whole.readings.voltage.mean() < 260
    settings = {"time.days": 10, "meters.noise_percent": 0.1, "meters.kvar": False, "meters.interval": "2h"}
    noisy = feederproof.simulate(file, settings=settings).readings
    means = whole.readings.voltage[:240].reshape(120, 2, -1).mean(axis=1)
    assert np.std(noisy.voltage / means) == pytest.approx(1e-3, rel=0.05) and noisy.kvar is None


def test_blanks_in_the_survey_are_neither_right_nor_wrong(surveyed, write, tmp_path):
    surveyed.loc[:9, "phase"], surveyed.loc[5:19, "transformer"] = "", ""
    surveyed[:-2].to_csv(tmp_path / "survey.csv", index=False)
    text = f"{SURVEY}[records]\nphase_percent = 100\ntransformer_percent = 100\n{AUDIT}"
    simulation = feederproof.simulate(write("s.toml", text))
    kinds = [finding.kind for finding in simulation.truth.findings]
    assert (len(simulation.buses), kinds.count("phase"), kinds.count("transformer")) == (88, 78, 73)
    assert simulation.score(simulation.truth)["phase_percent"] == 100


def test_true_edges_score_a_tree(cli, write, tmp_path):
    cli("simulate", "quick/ieee37", "--set", "meters.mislabelled_percent=0", "--set", "records={}", "--out", ".")
    root = json.loads((tmp_path / "truth.json").read_bytes())["root"]
    feeder = f'feeder = {{ readings = "meters.csv", records = "records.csv", edges = "truth.json", root = "{root}" }}'
    write("s.toml", f'{feeder}\nmeters.mislabelled_percent = 20\n[[check]]\nestimator = "chow-liu"\n')
    metrics = cli("run", "s.toml", "--json", "--out", "out").json["results"][0]["metrics"]
    assert (metrics["error_percent"], metrics["triplet_percent"], metrics["labels_corrected"]) == (0, 100, 7)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('controls = "live"\npv.penetration_percent = 9\nmeters.bad_joints = 1', "controls, pv, meters.bad_joints: "),
        ('time.step = "15min"\nrecords.laterals = 1', "time.step, records.laterals: "),
        ("time.days = 31", "time.days = 31, but export.csv holds 30 days"),
        ("meters.phasors = true", "meters.phasors = true, but"),
        ('meters.interval = "90min"', "export.csv has a step of 60 minutes"),
    ],
)
def test_keys_that_need_a_power_flow_or_other_readings_are_refused_by_name(surveyed, write, keys, words):
    with pytest.raises(feederproof.FeederproofError, match=words):
        feederproof.simulate(write("s.toml", f"{SURVEY}{keys}\n{AUDIT}"))


def test_missing_files_and_strange_names_are_named(surveyed, write, tmp_path):
    for feeder, words in {
        'readings = "nowhere.csv", records = "survey.csv"': "feeder.readings: there is no file",
        'readings = "export.csv"': "feeder.records: is required",
        'readings = "export.csv", records = "other.csv"': "are not named like those with readings",
        'readings = "export.csv", records = "survey.csv", edges = "edges.csv"': "no edge reaches 90 meters",
    }.items():
        write("other.csv", "meter,phase\nx,A\ny,B\n"), write("edges.csv", "from,to\nx,y\n")
        with pytest.raises(feederproof.FeederproofError, match=words):
            feederproof.simulate(write("s.toml", f"feeder = {{ {feeder} }}\n{AUDIT}"))


def test_true_edges_in_separate_parts_get_a_note(surveyed, write):
    meters = list(surveyed.meter)
    scenario = f'feeder = {{ readings = "export.csv", records = "survey.csv", edges = "edges.csv" }}\n{AUDIT}'
    for lost, notes in ((None, 0), (1, 1)):
        chain = [f"{a},{b}" for k, (a, b) in enumerate(itertools.pairwise(meters)) if k != lost]
        write("edges.csv", "\n".join(["from,to", *chain]))
        (result,) = feederproof.run(write("s.toml", scenario))["results"]
        assert sum("2 separate parts" in note for note in result["notes"]) == notes
