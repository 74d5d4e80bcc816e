"""The self-test's copies of the records keep the real errors, so that they are as hard as the user's own."""

from itertools import islice

import numpy as np
import pytest

from feederproof import Readings
from feederproof.estimators.audit.feeder import audit_feeder
from feederproof.estimators.contract import MeterRecord, Records
from feederproof.harness.work_list.error_injection import copies_with_errors

METER_COUNT = 240
METERS = tuple(f"m{index}" for index in range(METER_COUNT))
TRANSFORMER = np.arange(METER_COUNT) // 6
PHASE = TRANSFORMER % 3
TRUE_LABELS = tuple("abc"[phase] for phase in PHASE)
REAL_ERRORS = range(0, METER_COUNT, 6)  # the first meter of each transformer


@pytest.fixture(scope="module")
def copies():
    """Three copies of records in which the audit finds every real error, and nothing else."""
    rng = np.random.default_rng(3)
    on_same_transformer = TRANSFORMER[:, None] == TRANSFORMER
    on_same_phase = PHASE[:, None] == PHASE
    resistance = 1e-3 * (on_same_transformer + np.eye(METER_COUNT)) + 2e-4 * on_same_phase
    kw = 3 + rng.normal(size=(1000, METER_COUNT))
    labels = list(TRUE_LABELS)
    for index in REAL_ERRORS:
        labels[index] = "abc"[(PHASE[index] + 1) % 3]
    records = {meter: MeterRecord(f"t{number}") for meter, number in zip(METERS, TRANSFORMER, strict=True)}
    readings = Readings(
        buses=METERS,
        labels=tuple(labels),
        voltage=1 - kw @ resistance + 3e-4 * rng.normal(size=kw.shape),
        kw=kw,
        records=Records(meters=records),
    )
    audit = audit_feeder(readings)
    assert {finding.subject for finding in audit.findings} == {METERS[index] for index in REAL_ERRORS}
    return list(islice(copies_with_errors(readings, audit), 3))


def test_a_copy_has_as_many_wrong_labels_as_the_records_and_keeps_half_of_the_real_ones(copies):
    for copy, injected_errors in copies:
        wrong = {index for index in range(METER_COUNT) if copy.labels[index] != TRUE_LABELS[index]}
        assert len(wrong) == len(REAL_ERRORS)
        still_wrong = [index for index in wrong & set(REAL_ERRORS) if ("phase", METERS[index]) not in injected_errors]
        assert len(still_wrong) == pytest.approx(len(REAL_ERRORS) / 2, abs=3)


def test_each_injected_error_is_listed_with_its_true_value(copies):
    for copy, injected_errors in copies:
        assert {kind for kind, _ in injected_errors} == {"phase", "transformer"}
        for (kind, meter), error in injected_errors.items():
            index = METERS.index(meter)
            if kind == "phase":
                assert error.right_value == TRUE_LABELS[index]
                assert copy.labels[index] != error.right_value
            else:
                assert error.right_value == f"t{TRANSFORMER[index]}"
                assert copy.records.meters[meter].transformer != error.right_value
