"""The readings of standard-v1 are frozen, so that published results stay comparable.

readings.json holds a fingerprint of each case. If a change to the simulator moves one, undo the change or put it behind
a new scenario key. Only a new suite may have other readings.
"""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

from feederproof.harness.execution.plan import find_cases, plan_checks
from feederproof.harness.scoring.right_answer import right_answer
from feederproof.harness.scoring.score import score_answer
from feederproof.harness.simulation.observe import observe

FROZEN = json.loads(Path(__file__).with_name("readings.json").read_bytes())
# Processors differ in the last digits of a power flow, which moves a few readings by one step of the meter.
TOLERANCE = 0.01


@pytest.fixture(scope="module")
def trials():
    checks = plan_checks(find_cases(["standard-v1"], {}), readings_only=True)
    return {f"{planned.case.name}: {planned.case.point['condition']}": planned.trials for planned in checks}


def exact_hash(simulation):
    """Return a hash of all that is the same on every processor: names, labels, records, the truth and the gaps."""
    readings = simulation.readings
    truth = right_answer(simulation)
    records = readings.records.meters if readings.records else {}
    channels = [readings.buses, readings.labels, readings.root, str(readings.times[0]), len(readings.times)]
    record_rows = [
        [meter, record.transformer, record.feeder, np.round(record.position or (), 1).tolist()]
        for meter, record in sorted(records.items())
    ]
    network = [sorted(truth.edges or ()), truth.phases, sorted(map(sorted, truth.transformers or ()))]
    errors = sorted(finding[:4] for finding in truth.findings or ())
    missing_counts = np.isnan(readings.voltage).sum(axis=0).tolist()
    text = json.dumps([channels, record_rows, network, errors, missing_counts], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def projections_by_quantity(readings):
    arrays = {
        "voltage": readings.voltage,
        "kw": readings.kw,
        "kvar": readings.kvar,
        "head": readings.head.kw if readings.head else None,
    }
    return {quantity: projections(array) for quantity, array in arrays.items() if array is not None}


def projections(array):
    """Return two numbers that depend on every reading's deviation from the mean of its channel.

    The first is their sum under fixed, irregular weights, scaled so that other readings would move it by about 1. The
    second is their size, in decibels.
    """
    is_present = ~np.isnan(array)
    means = np.nansum(array, axis=0) / np.maximum(is_present.sum(axis=0), 1)
    deviations = np.where(is_present, array - means, 0).ravel()
    weights = np.cos(np.arange(array.size) ** 2 % 1_000_003)
    size = np.linalg.norm(deviations)
    return [round(float(deviations @ weights / size), 4), round(float(20 * np.log10(size)), 4)]


def test_no_case_was_added_or_removed(trials):
    assert trials.keys() == FROZEN.keys()


@pytest.mark.parametrize("case", FROZEN)
def test_a_case_has_its_frozen_readings_and_its_truth_scores_perfectly(trials, case):
    (trial,) = trials[case]
    simulation = observe(trial)
    frozen = dict(FROZEN[case])
    assert exact_hash(simulation) == frozen.pop("exact")
    expected = {quantity: pytest.approx(values, abs=TOLERANCE) for quantity, values in frozen.items()}
    assert projections_by_quantity(simulation.readings) == expected

    answer = right_answer(simulation)
    metrics = score_answer(answer, simulation.readings, simulation.truth, simulation.key, trial.seed).metrics
    for name, value in metrics.items():
        if name.endswith("_percent") or name.startswith("false"):
            counts_mistakes = name.startswith(("false", "error", "healthy", "accused"))
            assert value == (0 if counts_mistakes else 100), name
