"""The labels behind a transformer across two phases, from the export to the corrected records."""

import numpy as np
import pandas as pd
import pytest

from feederproof import FeederproofError, Readings, read_meters
from feederproof.harness.files.meter_file import write_meters
from feederproof.harness.files.records.table import open_records, records_of
from feederproof.harness.files.records.writing import record_rows
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.report.audit.corrected_records import corrected_files
from feederproof.harness.work_list.feeder_map import feeder_map_of
from feederproof.harness.work_list.inputs import join_inputs
from feederproof.harness.work_list.network_model import read_model
from feederproof.harness.work_list.verified import VerifiedValues

# Bus x has the legs of a transformer across a and b, and bus d is behind an open delta. Bus flat has two phases.
MODEL = """
new circuit.c bus1=source basekv=12.47
new line.main bus1=source bus2=pole
new transformer.x phases=1 windings=3 buses=[pole.1.2 x.1.0 x.0.2] kvs=[12.47 .12 .12]
new transformer.d1 phases=1 buses=[pole.1.2 d.1.2] kvs=[12.47 .24]
new transformer.d2 phases=1 buses=[pole.2.3 d.2.3] kvs=[12.47 .24]
new transformer.block buses=[pole riser] kvs=[12.47 .208]
new line.flat phases=2 bus1=riser.1.2 bus2=flat.1.2 length=0.01
new load.x phases=1 bus1=x.1.2 kv=.24
new load.d bus1=d conn=delta kv=.24
new load.flat phases=1 bus1=flat.1.2 kv=.208
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    file = tmp_path_factory.mktemp("model") / "master.dss"
    file.write_text(MODEL, encoding="utf-8")
    return read_model(str(file))


def readings_of(**labels_by_meter):
    """Random voltages, for labels that are written as in `p="ab1 ab2"`."""
    buses = []
    labels = []
    for meter, text in labels_by_meter.items():
        for label in text.split():
            buses.append(meter)
            labels.append(label)
    voltage = 240 + np.random.default_rng(0).random((30, len(buses)))
    return Readings(buses=tuple(buses), labels=tuple(labels), voltage=voltage)


def table_of(transformers=None, **phase_by_meter):
    """A table of records, with each meter's phase and, if they are given, its transformer."""
    columns = {"meter": list(phase_by_meter), "phase": list(phase_by_meter.values())}
    if transformers:
        columns["transformer"] = transformers
    return records_of(open_records(pd.DataFrame(columns), FileOptions()))


def labels_of(readings):
    labels_by_meter = {}
    for meter, channels in readings.channels.items():
        labels_by_meter[meter] = " ".join(readings.labels[channel] for channel in channels)
    return labels_by_meter


def phases_in(rows):
    """Each meter's phase, from rows of records under a header."""
    return {meter: phase for meter, phase, *_ in rows[1:]}


def corrected_phases(inputs, **true_phases):
    """The phases in the corrected records, after an audit that finds these meters on these phases."""
    findings = [
        {"kind": "phase", "subject": meter, "found": phase, "confidence": 1} for meter, phase in true_phases.items()
    ]
    document = {"findings": findings, "doubts": [], "filled": []}
    text = corrected_files(document, feeder_map_of(inputs, {}, None), inputs.table)["records-corrected.csv"]
    return phases_in([line.split(",") for line in text.splitlines()])


def test_an_export_and_its_records_keep_the_labels(tmp_path):
    original = readings_of(p="ab1 ab2", q="ca1 ca2", r="bc", s="a1 a2")
    write_meters(original, tmp_path / "meters.csv")
    export = read_meters(tmp_path / "meters.csv")
    assert labels_of(export) == labels_of(original)

    records = join_inputs(export, None, None).readings.records
    phases = phases_in(record_rows(export, records))
    assert phases == {"p": "ab", "q": "ca", "r": "bc", "s": "a"}
    assert labels_of(join_inputs(export, table_of(**phases), None).readings) == labels_of(original)


def long_export(*channels):
    """Three hours of readings, with one row for each of the channels, which are written as in "p,AB1"."""
    text = "timestamp,meter,phase,voltage\n"
    for hour in range(3):
        for channel in channels:
            text += f"2024-01-01 0{hour}:00,{channel},12{hour}\n"
    return text


@pytest.mark.parametrize(
    "text",
    [
        "timestamp,p.AB1,p.AB2,q.ac1,q.ac2\n2024-01-01 00:00,120,121,119,120\n2024-01-01 01:00,121,120,120,119\n",
        long_export("p,BA1", "p,BA2", "q,CA1", "q,CA2"),
    ],
    ids=["wide", "long"],
)
def test_legs_are_read_in_any_case_and_order_of_the_pair(write, text):
    assert labels_of(read_meters(write("m.csv", text))) == {"p": "ab1 ab2", "q": "ca1 ca2"}


def test_a_row_of_labels_may_name_a_leg(write):
    assert read_meters(write("m.csv", "p,q\nab1,ca2\n120.1,119\n121,120\n119,120\n")).labels == ("ab1", "ca2")


@pytest.mark.parametrize(
    ("export", "record", "labels"),
    [
        ("ab1 ab2", "BA", "ab1 ab2"),
        ("ab1 ab2", "AC", "ca1 ca2"),
        ("ab1 ab2", "", "ab1 ab2"),
        ("a1 a2", "AB", "ab1 ab2"),
        ("a1 a2", "A", "a1 a2"),  # as release 853fec0 wrote both
        ("a1 a2", "C", "c1 c2"),
        ("ab1 ab2", "A", "a1 a2"),
        ("?1 ?2", "ab1", "ab1 ab2"),
        ("?", "AC", "ca"),
        ("a", "AB", "ab"),
        ("ab", "A", "a"),
        ("b a", "AB", "b a"),
        ("ab bc ca", "ABC", "ab bc ca"),
    ],
)
def test_a_one_phase_meter_takes_the_convention_of_its_record(export, record, labels):
    inputs = join_inputs(readings_of(p=export, q="a"), table_of(["t1", "t2"], p=record, q="A"), None)
    assert labels_of(inputs.readings)["p"] == labels


@pytest.mark.parametrize(
    ("records", "transformer", "labels"),
    [
        ("AB", "t", "ab1 ab2"),
        ("AB BC", "t", "ab1 ab2"),
        ("AB BC BC BC AC", "t", "ab1 ab2"),
        ("AB BC AC", "t", "a b"),
        ("AB A B C", "t", "a b"),
        ("AB AB AB", "", "a b"),
    ],
)
def test_two_unlabelled_channels_are_legs_if_their_transformer_has_one_pair(records, transformer, labels):
    phases = {f"m{number}": phase for number, phase in enumerate(records.split())}
    table = table_of([transformer] * len(phases), **phases)
    inputs = join_inputs(readings_of(**dict.fromkeys(phases, "?1 ?2"), other="a"), table, None)
    assert labels_of(inputs.readings)["m0"] == labels


def test_a_verified_pair_labels_the_legs():
    verified = VerifiedValues({("phase", "p"): "a c", ("phase", "q"): "b c"})
    inputs = join_inputs(readings_of(p="ab1 ab2", q="?1 ?2"), table_of(["t1", "t2"], p="AB", q=""), None, verified)
    assert labels_of(inputs.readings) == {"p": "ca1 ca2", "q": "bc1 bc2"}
    assert labels_of(inputs.on_record) == {"p": "ab1 ab2", "q": "?1 ?2"}


@pytest.mark.parametrize("records", [None, {"x": "BA", "flat": "AB"}])
@pytest.mark.parametrize(("export", "legs", "flat"), [("?1 ?2", "ab1 ab2", "a b"), ("?", "ab", "ab")])
def test_a_model_tells_legs_from_two_phases_and_agrees_with_a_record_of_the_pair(model, records, export, legs, flat):
    table = table_of(**records) if records else None
    inputs = join_inputs(readings_of(x=export, flat=export), table, model)
    assert labels_of(inputs.readings) == {"x": legs, "flat": flat}


def test_a_model_accepts_the_first_phase_of_its_pair_and_refuses_another_pair(model):
    readings = readings_of(x="a1 a2", flat="a b")
    assert labels_of(join_inputs(readings, table_of(x="A"), model).readings)["x"] == "a1 a2"
    with pytest.raises(FeederproofError, match='"x" is on phase a c in the table, and on ab in the model'):
        join_inputs(readings, table_of(x="AC"), model)


def test_corrections_are_spelt_as_the_records_are():
    readings = readings_of(p="ab1 ab2", q="ca1 ca2", r="ab", d="ab bc ca")
    inputs = join_inputs(readings, table_of(p="L1L2", q="L1L3", r="L1L2", d="L1L2L3"), None)
    phases = corrected_phases(inputs, p="ca", r="bc", d="ab ca bc")
    assert phases == {"p": "L1L3", "q": "L1L3", "r": "L2L3", "d": "L1L3L2"}


def test_the_records_that_come_from_a_model_can_be_read_with_it(model):
    readings = readings_of(x="?1 ?2", flat="?1 ?2", d="ab bc ca")
    phases = corrected_phases(join_inputs(readings, None, model))
    assert phases == {"x": "ab", "flat": "a b", "d": "a b c"}
    again = join_inputs(readings, table_of(**phases), model)
    assert labels_of(again.readings) == {"x": "ab1 ab2", "flat": "a b", "d": "ab bc ca"}
