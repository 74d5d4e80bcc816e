import csv
import json
import math

import pandas as pd
import pytest

from feederproof.harness.files.records.table import open_records, records_of
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.report.audit.document import visit_numbers
from feederproof.harness.report.audit.geojson import findings_geojson
from feederproof.harness.report.audit.map_data import map_data
from feederproof.harness.report.audit.spreadsheets import spreadsheets
from feederproof.harness.work_list.feeder_map import FeederMap, MeterSite

TRANSFORMER_OF_METER = {"m1": "t1", "m2": "t1", "m3": "t2", "m4": "t2"}
POSITIONS = {"m1": (1000.0, 2000.0), "m2": (1090.0, 2000.0), "m4": (1100.0, 2050.0)}  # m3 has none.


def feeder_map_with(positions, crs=None):
    sites = {
        meter: MeterSite("a", transformer, None, positions.get(meter))
        for meter, transformer in TRANSFORMER_OF_METER.items()
    }
    return FeederMap(sites, {}, {}, [], crs, {})


def finding(kind, meter, recorded, right_value):
    return {"kind": kind, "subject": meter, "recorded": recorded, "found": right_value, "confidence": 0.99}


def visit(kind, *meters):
    return {"kind": kind, "subjects": list(meters), "place": "somewhere", "what": "something", "confidence": 0.99}


@pytest.fixture
def document(make_document):
    """The first visit is to the phases of m3 and m4. The second is to m2, whose transformer and phase are wrong."""
    return make_document(
        findings=[
            finding("transformer", "m2", "t1", "t2"),
            finding("phase", "m2", "a", "b"),
            finding("phase", "m3", "a", "b"),
        ],
        doubts=[finding("phase", "m4", "a", "b"), finding("phase", "m1", "a", "c")],
        visits=[visit("phase", "m3", "m4"), visit("transformer", "m2")],
    )


def work_list(document, feeder_map, table=None):
    return list(csv.DictReader(spreadsheets(document, feeder_map, table)["visits.csv"].splitlines()))


def test_all_the_findings_on_a_single_meter_share_its_visit(document):
    expected = {("phase", "m3"): 1, ("phase", "m4"): 1, ("transformer", "m2"): 2, ("phase", "m2"): 2}
    assert visit_numbers(document) == expected


def test_a_visit_is_listed_under_its_first_meter_that_has_a_position(document):
    row, _ = work_list(document, feeder_map_with(POSITIONS))
    assert (row["meter"], row["x"], row["y"]) == ("m4", "1100.0", "2050.0")
    assert list(row)[-3:] == ["verified_phase", "verified_transformer", "remarks"]


def test_positions_in_degrees_are_listed_only_as_longitude_and_latitude(document):
    located, unlocated = work_list(document, feeder_map_with({"m3": (8.5, 47.5)}, crs="EPSG:4326"))
    assert (located["lon"], located["lat"]) == ("8.5", "47.5")
    assert "x" not in located
    assert unlocated["lon"] == ""


def test_the_users_columns_are_carried_over_without_a_clash_of_titles(document):
    records = pd.DataFrame({"meter": ["m2"], "transformer": ["t1"], "Street": ["Elm"], "Remarks": ["dog"]})
    table = records_of(open_records(records, FileOptions()))
    without_record, with_record = work_list(document, feeder_map_with({}), table)
    assert (with_record["Street"], with_record["Remarks (on record)"], with_record["remarks"]) == ("Elm", "dog", "")
    assert without_record["Street"] == ""


def test_the_geojson_has_the_located_findings_in_the_order_of_their_visits(document):
    features = json.loads(findings_geojson(document, feeder_map_with(POSITIONS)))["features"]
    properties = [feature["properties"] for feature in features]
    assert [(each["visit"], each["subject"]) for each in properties] == [(1, "m4"), (2, "m2"), (2, "m2")]
    assert features[0]["geometry"]["coordinates"] == [1100, 2050]


def test_the_map_shows_meters_as_corrected_and_links_a_moved_one_to_both_transformers(document):
    audit_map = map_data(document, feeder_map_with(POSITIONS))
    assert [transformer.name for transformer in audit_map["transformers"]] == ["t1", "t2"]
    meters = [(meter.name, meter.phase, meter.transformer) for meter in audit_map["meters"]]
    assert meters == [("m1", "a", 0), ("m2", "b", 1), ("m4", "a", 1)]
    marks = [(mark.visit, mark.recorded_transformer, mark.proposed_transformer) for mark in audit_map["marks"]]
    assert marks == [(0, -1, -1), (1, 0, 1), (1, -1, -1)]


def test_a_transformer_without_a_position_stands_amid_the_meters_that_stay_on_it(document):
    audit_map = map_data(document, feeder_map_with(POSITIONS))
    transformer = audit_map["transformers"][0]
    staying_meter = audit_map["meters"][0]
    assert (transformer.x, transformer.y) == (staying_meter.x, staying_meter.y)
    assert not transformer.has_recorded_position


def test_without_positions_each_meter_is_drawn_around_its_recorded_transformer(document):
    audit_map = map_data(document, feeder_map_with({}))
    assert audit_map["unit"] is None
    centres = {transformer.name: (transformer.x, transformer.y) for transformer in audit_map["transformers"]}
    assert math.dist(centres["t1"], centres["t2"]) == pytest.approx(1, abs=1e-5)
    assert len(audit_map["meters"]) == 4
    for meter in audit_map["meters"]:
        assert 0 < math.dist((meter.x, meter.y), centres[TRANSFORMER_OF_METER[meter.name]]) < 0.4
