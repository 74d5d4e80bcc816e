"""Readings are joined with a table of records, a DSS model, or both."""

import pytest

from feederproof import FeederproofError
from feederproof.estimators.contract import MeterRecord
from feederproof.harness.work_list.inputs import join_inputs
from feederproof.harness.work_list.verified import VerifiedValues

METERS = ["m1", "m2", "m3", "m4"]


def transformers_of(readings):
    return [record.transformer for record in readings.records.meters.values()]


def test_a_table_gives_the_labels_and_the_records_and_unmatched_meters_are_noted(readings_of, table_of):
    table = table_of(meter=["m1", "m2", "removed"], phase=["B", "C", "A"], transformer=["t1", "t2", "t2"])
    inputs = join_inputs(readings_of(["m1", "m2", "new"]), table, None)
    assert inputs.readings.labels == ("b", "c", "?")
    assert inputs.readings.records.meters == {"m1": MeterRecord("t1"), "m2": MeterRecord("t2")}
    assert inputs.notes[-2:] == [
        "1 meter on record has no readings: removed.",
        "1 meter is not in the data frame: new.",
    ]


def test_a_table_that_names_none_of_the_meters_is_refused(readings_of, table_of):
    with pytest.raises(FeederproofError, match=r"Its meters \(x\) are not named like those with readings \(m1\)"):
        join_inputs(readings_of(["m1"]), table_of(meter=["x"], phase=["A"]), None)


def test_verified_values_reach_the_estimator_and_the_report_keeps_the_records(readings_of, table_of):
    table = table_of(meter=["m1", "m2"], phase=["A", "A"], transformer=["t1", "t2"])
    verified = VerifiedValues({("phase", "m1"): "c", ("transformer", "m2"): "t1", ("phase", "elsewhere"): "b"})
    inputs = join_inputs(readings_of(["m1", "m2"]), table, None, verified)
    assert inputs.readings.labels == ("c", "a")
    assert transformers_of(inputs.readings) == ["t1", "t1"]
    assert inputs.readings.records.verified == {("phase", "m1"), ("transformer", "m2")}
    assert inputs.on_record.labels == ("a", "a")
    assert transformers_of(inputs.on_record) == ["t1", "t2"]


def test_a_model_alone_gives_the_bus_phase_and_transformer_of_a_load_or_a_bus(readings_of, small_model):
    inputs = join_inputs(readings_of(["Load.M1", "S3"]), None, small_model)
    assert inputs.readings.labels == ("a", "b")
    assert inputs.readings.records.meters == {"Load.M1": MeterRecord("t1", "s1"), "S3": MeterRecord("t3", "s3")}
    assert inputs.readings.records.source == "source"


def test_a_table_may_have_its_own_names_for_the_models_transformers(readings_of, table_of, small_model):
    table = table_of(meter=METERS, transformer=["P7", "P7", "P8", "P9"])
    assert transformers_of(join_inputs(readings_of(METERS), table, small_model).readings) == ["P7", "P7", "P8", "P9"]


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        ({"phase": ["A", "A", "A", "C"]}, '"m4" is on phase c in the table, and on b in the model'),
        ({"bus": ["s1", "s1", "s2", "s2"]}, '"m4" is on bus s2 in the table, and on s3 in the model'),
        ({"bus": ["s1", "s1", "s2", "s9"]}, r'lacks, or does not feed: "m4" \(bus s9\)'),
        ({"transformer": ["t1", "t1", "t2", "T2"]}, '"m4" is on transformer t2 in the table, and on t3 in the model'),
        ({"transformer": ["P7", "P7", "P7", "P9"]}, '"m3" is on transformer P7 in the table, and on t2 in the model'),
    ],
)
def test_a_table_that_contradicts_the_model_is_refused(readings_of, table_of, small_model, column, cause):
    with pytest.raises(FeederproofError, match=cause):
        join_inputs(readings_of(METERS), table_of(meter=METERS, **column), small_model)
