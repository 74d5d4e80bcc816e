"""records-corrected.csv and changes.csv, from findings that each test states."""

import csv
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feederproof.harness.files.records.table import open_records, records_of
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.report.audit.corrected_records import corrected_files
from feederproof.harness.work_list.feeder_map import FeederMap, MeterSite

RECORDS = """\
METER_NO,Phasing,PHASE_CODE,XFMR_ID,XFMR_KVA,XFMR_X,XFMR_Y,x,y,FEEDER,Substation,Street
M1,L1,4,T1,25,-1.5E+02,10,1,1,F1,North,Elm
M2,L1,4,T1,25,-1.5E+02,10,2,2,F1,North,Elm
M3,L2,2,T2,50,20,20,3,3,F1,North,Oak
M4,L2,2,T2,50,20,20,4,4,F1,North,Oak
M5,L1,4,T3,300,30,30,5,5,F1,North,Ash
M6,L2,2,T3,300,30,30,6,6,F1,North,Ash
M7,L3,1,T4,75,40,40,7,7,F2,South,Fir
M8,L3,1,T4,75,40,40,8,8,F2,South,Fir
"""


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def statement(kind, meter, right_value, confidence=0.99):
    """A finding, a filled blank or a verified value."""
    return {"kind": kind, "subject": meter, "found": right_value, "confidence": confidence}


def changes_from(records=RECORDS, **statements):
    """The rows of changes.csv, after a check that applying them to the records gives the corrected records."""
    rows = rows_of(records)
    meters_in_readings = {row["METER_NO"].lower() for row in rows}
    sheet = open_records(pd.DataFrame(rows), FileOptions())
    table = records_of(sheet).with_meter_spellings(meters_in_readings)
    document = {"findings": [], "doubts": [], "filled": []} | statements
    files = corrected_files(document, FeederMap({}, {}, {}, [], None, {}), table)
    changes = rows_of(files["changes.csv"])
    corrected_table = list(csv.reader(io.StringIO(files["records-corrected.csv"])))
    assert corrected_table == apply_changes(records, changes)
    return changes


def apply_changes(records, changes):
    """The header and rows of the records with these changes. Each must alter a cell that holds its old text."""
    rows = rows_of(records)
    header = list(rows[0])
    row_of_meter = {row["METER_NO"]: row for row in rows}
    for change in changes:
        row = row_of_meter.setdefault(change["meter"], {"METER_NO": change["meter"]})
        assert row.get(change["column"], "") == change["old"]
        assert change["new"] != change["old"]
        row[change["column"]] = change["new"]
        if change["column"] not in header:
            header.append(change["column"])
    table = [header]
    for row in row_of_meter.values():
        table.append([row.get(column, "") for column in header])
    return table


def new_cells(changes, meter="M1"):
    return {change["column"]: change["new"] for change in changes if change["meter"] == meter}


def test_a_moved_meter_takes_its_new_transformers_phase_and_columns():
    changes = changes_from(findings=[statement("transformer", "m1", "T2")])
    assert list(changes[0]) == ["meter", "column", "old", "new", "confidence", "source"]
    assert {tuple(change.values()) for change in changes} == {
        ("M1", "XFMR_ID", "T1", "T2", "0.99", "finding"),
        ("M1", "Phasing", "L1", "L2", "0.99", "follows transformer"),
        ("M1", "XFMR_KVA", "25", "50", "0.99", "follows transformer"),
        ("M1", "XFMR_X", "-1.5E+02", "20", "0.99", "follows transformer"),
        ("M1", "XFMR_Y", "10", "20", "0.99", "follows transformer"),
        ("M1", "PHASE_CODE", "4", "2", "0.99", "follows phase"),
    }


def test_a_verified_transformer_brings_its_feeder():
    cells = new_cells(changes_from(verified=[statement("transformer", "m1", "T4")]))
    assert (cells["Phasing"], cells["FEEDER"], cells["Substation"]) == ("L3", "F2", "South")


def test_a_filled_transformer_brings_its_phase_and_place():
    text = RECORDS.replace("M1,L1,4,T1,25,-1.5E+02,10", "M1,L1,4,-9999,,,")
    cells = new_cells(changes_from(text, filled=[statement("transformer", "m1", "T2")]))
    assert (cells["XFMR_ID"], cells["Phasing"], cells["XFMR_X"]) == ("T2", "L2", "20")


def test_the_phase_is_that_of_the_transformer_after_its_own_correction():
    lateral = [statement("phase", meter, "c") for meter in ("m3", "m4")]
    assert new_cells(changes_from(findings=[statement("transformer", "m1", "T2"), *lateral]))["Phasing"] == "L3"


def test_the_phase_stays_on_a_transformer_of_several_phases_or_a_new_one():
    assert "Phasing" not in new_cells(changes_from(findings=[statement("transformer", "m1", "T3")]))
    cells = new_cells(changes_from(verified=[statement("transformer", "m1", "T9")]))
    assert cells == {"XFMR_ID": "T9", "XFMR_KVA": "", "XFMR_X": "", "XFMR_Y": ""}


def test_among_three_phase_transformers_one_meter_does_not_show_a_one_phase_one():
    def phase_after_move(phases):
        meters = [f"M{number}" for number in range(1, 7)]
        records = pd.DataFrame({"METER_NO": meters, "phase": list(phases), "transformer": list("ppqqrs")})
        changes = changes_from(records.to_csv(index=False), verified=[statement("transformer", "m6", "r")])
        return new_cells(changes, "M6").get("phase")

    assert phase_after_move("AABBCA") == "C"
    assert phase_after_move("ABBCCA") is None


@pytest.mark.parametrize(
    "others",
    [
        {"verified": [statement("phase", "m1", "a")]},
        {"doubts": [statement("phase", meter, "a", 0.8) for meter in ("m3", "m4")]},
    ],
)
def test_a_phase_that_is_verified_or_may_be_right_stays_and_is_noted(others):
    cells = new_cells(changes_from(findings=[statement("transformer", "m1", "T2")], **others))
    assert "Phasing" not in cells
    assert cells["audit_note"] == "the other meters of transformer T2 are on phase B"


def test_feeders_may_have_transformers_of_the_same_name():
    cells = new_cells(changes_from(RECORDS.replace("T4", "T2"), findings=[statement("transformer", "m1", "T2")]))
    assert (cells["Phasing"], cells["XFMR_KVA"]) == ("L2", "50")
    assert "FEEDER" not in cells


def test_a_meter_that_leaves_its_transformer_on_another_feeder_is_noted():
    alone = new_cells(changes_from(findings=[statement("feeder", "m1", "F2")]))
    assert alone.pop("audit_note") == "other meters of transformer T1 are on feeder F1"
    together = new_cells(changes_from(findings=[statement("feeder", meter, "F2") for meter in ("m1", "m2")]))
    assert together == alone == {"FEEDER": "F2", "Substation": "South"}


@pytest.mark.parametrize(
    ("buses", "new_bus", "is_noted"), [("ppqqrrss", "q", False), ("pqrstuvw", None, False), ("ppqrstuv", None, True)]
)
def test_a_bus_follows_if_it_is_the_transformers_and_is_noted_if_it_is_shared(buses, new_bus, is_noted):
    text = pd.DataFrame(rows_of(RECORDS)).assign(bus=list(buses)).to_csv(index=False)
    cells = new_cells(changes_from(text, findings=[statement("transformer", "m1", "T2")]))
    assert cells.get("bus") == new_bus
    assert ("audit_note" in cells) == is_noted


def test_a_confirmed_value_and_a_low_confidence_finding_change_nothing():
    text = RECORDS.replace("M2,L1,4,T1", "M2,l1,4,t1").replace("PHASE_CODE", "Code")
    confirmed = [statement("phase", "m2", "a"), statement("transformer", "m2", "T1")]
    assert changes_from(text, verified=confirmed, findings=[statement("transformer", "m1", "T2", 0.7)]) == []


def test_without_a_table_the_labels_are_corrected():
    feeder_map = FeederMap({"m1": MeterSite("a", None, None, None)}, {}, {}, [], None, {})
    document = {"findings": [], "doubts": [], "filled": [], "verified": [statement("phase", "m1", "c")]}
    changes = corrected_files(document, feeder_map, None)["changes.csv"]
    assert changes.splitlines()[1:] == ["m1,phase,a,c,1.0,verified"]


METERS = st.sampled_from([f"m{number}" for number in range(1, 10)])  # m9 has readings and no record.
VALUES = {"phase": ["a", "b", "c"], "transformer": ["T1", "T2", "T3", "T4", "T9"], "feeder": ["F1", "F2"]}
STATEMENTS = st.one_of(
    st.builds(statement, st.just(kind), METERS, st.sampled_from(values)) for kind, values in VALUES.items()
)
COLUMN_OF_KIND = {"phase": "Phasing", "transformer": "XFMR_ID", "feeder": "FEEDER"}
SPELLING_OF_PHASE = {"a": "L1", "b": "L2", "c": "L3"}


@settings(max_examples=60)
@given(st.lists(STATEMENTS, max_size=5), st.lists(STATEMENTS, max_size=3), st.lists(METERS, max_size=1))
def test_any_changes_give_the_corrected_records_and_keep_every_verified_value(findings, verified, unresolved_meters):
    findings = [*findings, *(statement("transformer", meter, None) for meter in unresolved_meters)]
    records = pd.DataFrame(rows_of(RECORDS)).assign(audit_note="")
    records.loc[0, "audit_note"] = "stale"
    text = records.to_csv(index=False)
    changes = changes_from(text, findings=findings, verified=verified)
    changed_columns = {change["column"] for change in changes}
    assert changed_columns.isdisjoint({"x", "y", "Street", "METER_NO"})

    row_of_meter = {row["METER_NO"].lower(): row for row in rows_of(text)}
    for change in changes:
        row = row_of_meter.setdefault(change["meter"].lower(), {})
        row[change["column"]] = change["new"]
    last_verified = {(each["kind"], each["subject"]): each["found"] for each in verified}
    for (kind, meter), value in last_verified.items():
        assert row_of_meter[meter][COLUMN_OF_KIND[kind]] == SPELLING_OF_PHASE.get(value, value)
