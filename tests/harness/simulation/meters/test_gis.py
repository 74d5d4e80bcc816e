"""The records of the feeder in conftest.py, as an estimator gets them."""

import pytest

from feederproof.estimators.contract import MeterRecord
from feederproof.harness.simulation.meters.gis import SurveyedGis, TransformerChange, simulate_gis
from feederproof.harness.simulation.meters.labels import true_labels
from feederproof.harness.simulation.meters.record_errors import Assets

HOMES = ("h11", "h12", "h21", "h31", "h41")
TRUE_TRANSFORMER = {"h11": "t1", "h12": "t1", "h21": "t2", "h31": "t3", "h41": "t4"}
POLES = {"t1": (0, 50), "t2": (100, 50), "t3": (200, 50), "t4": (300, 50)}
DATE = "2023-01-05"


@pytest.fixture(scope="module")
def gis_with(make_placement, make_scenario):
    """Return the GIS with these errors, and its record of each bus."""
    placement = make_placement()
    labels = true_labels(placement.circuit, placement.truth)

    def make(seed=0, moves=None, unordered=frozenset(), surveyed=None, **errors):
        changes = {bus: TransformerChange(transformer, DATE) for bus, transformer in (moves or {}).items()}
        gis = simulate_gis(placement, make_scenario(records=errors), labels, seed, unordered, changes, surveyed)
        return gis, {bus: gis.records.meters[meter] for bus, meter in placement.meter_name.items()}

    return make


@pytest.fixture(scope="module")
def name_of(gis_with):
    """This is the opaque name of each transformer, when all are on record."""
    _, records = gis_with()
    return {TRUE_TRANSFORMER[bus]: records[bus].transformer for bus in HOMES}


def test_plain_records_have_only_right_transformers_under_opaque_names(gis_with, name_of):
    gis, records = gis_with()
    assert sorted(name_of.values()) == ["t1", "t2", "t3", "t4"]
    assert records == {bus: MeterRecord(name_of[TRUE_TRANSFORMER[bus]]) for bus in HOMES}
    assert list(gis.records.meters) == ["m1", "m2", "m3", "m4", "m5"]
    assert (gis.records.lines, gis.records.source) == ((), None)
    assert (gis.errors, gis.blank_transformers) == ({}, {})


def test_wrong_labels_are_returned_but_not_listed_and_spare_unordered_meters(gis_with):
    gis, _ = gis_with(phase_percent=100, unordered=frozenset({"h31"}))
    assert [bus for bus, labels in gis.labels.items() if list(labels) == list(labels.values())] == ["h31"]
    assert gis.errors == {}


def test_a_wrong_transformer_is_listed_with_the_name_of_the_right_one(gis_with, name_of):
    gis, records = gis_with(transformer_percent=100, nearby_transformers=1)
    assert gis.errors == {("transformer", bus): (name_of[TRUE_TRANSFORMER[bus]], None) for bus in HOMES}
    assert (records["h11"].transformer, records["h21"].transformer) == (name_of["t2"], name_of["t1"])
    assert gis.blank_transformers == {}


def test_a_blank_transformer_is_no_error_and_is_listed_apart(gis_with, name_of):
    gis, records = gis_with(blank_transformer_percent=100, coordinates=True)
    assert {(record.transformer, record.transformer_position) for record in records.values()} == {(None, None)}
    assert gis.blank_transformers == {bus: name_of[TRUE_TRANSFORMER[bus]] for bus in HOMES}
    assert gis.errors == {}


def test_a_wrong_feeder_is_listed_with_the_name_of_the_right_one(gis_with):
    right_gis, right = gis_with(feeders=True)
    gis, records = gis_with(feeder_percent=100)
    p_feeder = right["h11"].feeder
    q_feeder = right["h41"].feeder
    assert {p_feeder, q_feeder} == {"f1", "f2"}
    assert [records[bus].feeder for bus in HOMES] == [q_feeder] * 4 + [p_feeder]
    assert gis.errors == {("feeder", bus): (right[bus].feeder, None) for bus in HOMES}
    assert right_gis.errors == {}


def test_an_unrecorded_transformer_has_no_name_and_leaves_no_gap_in_the_numbers(gis_with):
    gis, records = gis_with(unrecorded_transformer_percent=50)
    (on_record,) = {records[bus].transformer for bus in HOMES if bus != "h31"}
    assert {on_record, records["h31"].transformer} == {"t1", "t2"}
    assert len({TRUE_TRANSFORMER[bus] for _, bus in gis.errors}) == 2
    assert set(gis.errors.values()) == {(None, None)}


# Changes during the period


def test_a_move_makes_the_record_wrong_from_its_date(gis_with, name_of):
    gis, records = gis_with(moves={"h11": "t3"})
    assert records["h11"].transformer == name_of["t1"]
    assert gis.errors == {("transformer", "h11"): (name_of["t3"], DATE)}


def test_updated_records_follow_a_move(gis_with, name_of):
    gis, records = gis_with(moves={"h21": "t3"}, updated=True)
    assert records["h21"].transformer == name_of["t3"]
    assert records["h11"].transformer == name_of["t1"]
    assert gis.errors == {}


def test_a_record_that_was_wrong_before_a_move_is_not_updated_and_has_no_date(gis_with, name_of):
    gis, records = gis_with(
        moves={"h11": "t3", "h12": "t2"}, updated=True, transformer_percent=100, nearby_transformers=1
    )
    assert records["h11"].transformer == name_of["t2"]
    assert gis.errors["transformer", "h11"] == (name_of["t3"], None)
    assert ("transformer", "h12") not in gis.errors  # It has moved to the transformer that its wrong record names.


def test_a_blank_record_lacks_the_transformer_at_the_end(gis_with, name_of):
    gis, _ = gis_with(moves={"h11": "t3"}, updated=True, blank_transformer_percent=100)
    assert gis.blank_transformers["h11"] == name_of["t3"]


def test_a_move_to_an_unrecorded_transformer_is_entered_as_its_neighbour(gis_with):
    unmoved, _ = gis_with(unrecorded_transformer_percent=25)
    _, home = next(iter(unmoved.errors))
    errors = {"moves": {"h31": TRUE_TRANSFORMER[home]}, "unrecorded_transformer_percent": 25}
    gis, records = gis_with(updated=True, **errors)
    assert records["h31"].transformer == records[home].transformer
    assert gis.errors["transformer", "h31"] == (None, None)
    assert gis_with(blank_transformer_percent=100, **errors)[0].blank_transformers.keys().isdisjoint({"h31", home})


def test_a_transformer_that_had_no_meter_at_the_start_gets_a_name(gis_with):
    gis, records = gis_with(moves={"h11": "new"})
    names = {record.transformer for record in records.values()} | {gis.errors["transformer", "h11"].right_value}
    assert names == {"t1", "t2", "t3", "t4", "t5"}


# Positions and the model


def test_a_meter_keeps_its_own_position_and_gets_that_of_the_transformer_on_record(gis_with):
    _, records = gis_with(coordinates=True, home_distance=0, transformer_percent=100, nearby_transformers=1)
    assert {bus: records[bus].position for bus in HOMES} == {bus: POLES[TRUE_TRANSFORMER[bus]] for bus in HOMES}
    assert (records["h11"].transformer_position, records["h21"].transformer_position) == (POLES["t2"], POLES["t1"])


def test_a_survey_gives_the_assets_and_positions_in_place_of_the_circuit(gis_with):
    transformers = {"h11": "x", "h12": "y", "h21": "x", "h31": "x", "h41": None}
    assets = Assets(transformers, {}, lambda name: {0}, lambda name: [])
    surveyed = SurveyedGis(assets, {"h11": (1, 2), "h12": (3, 4), "h41": (5, 6), "x": (7, 8)})
    gis, records = gis_with(surveyed=surveyed, coordinates=True)
    positions = [(records[bus].position, records[bus].transformer_position) for bus in HOMES]
    assert positions == [((1, 2), (7, 8)), ((3, 4), None), (None, None), (None, None), ((5, 6), None)]
    assert records["h41"] == MeterRecord(position=(5, 6))
    assert (gis.errors, gis.blank_transformers) == ({}, {})
    assert gis_with(surveyed=surveyed)[1]["h11"].position is None


def neighbours(records, bus):
    ends = [{line.start, line.end} for line in records.lines]
    return {other for pair in ends if bus in pair for other in pair - {bus}}


def test_the_model_has_a_meter_at_its_own_bus_or_else_at_the_wrong_transformer(gis_with):
    gis, right = gis_with(model=True)
    (t2,) = neighbours(gis.records, right["h21"].bus)
    (busbar,) = neighbours(gis.records, gis.records.source)
    assert len(neighbours(gis.records, busbar)) == 3
    assert gis_with(model=True, transformer_percent=100, nearby_transformers=1)[1]["h11"].bus == t2
    assert gis_with(model=True, blank_transformer_percent=100)[1]["h11"].bus == right["h11"].bus
    assert gis_with(model=True, moves={"h11": "t2"})[1]["h11"].bus == right["h11"].bus


def test_wrong_switches_are_listed_beside_the_other_errors(gis_with):
    gis, _ = gis_with(switches=["tie"], moves={"h11": "t3"})
    assert gis.errors.keys() == {("transformer", "h11"), ("switch", "tie")}


def test_a_seed_keeps_its_names_and_positions(gis_with):
    """Stored results depend on these draws. They were not worked by hand."""
    gis, records = gis_with(seed=2, model=True, feeders=True, coordinates=True, transformer_percent=20)
    assert [f"{r.transformer} {r.bus} {r.feeder} {r.position[0]:.0f}" for r in records.values()] == [
        "t2 n13 f1 50",
        "t1 n3 f1 -63",
        "t4 n2 f1 93",
        "t3 n15 f1 229",
        "t2 n10 f2 331",
    ]
    assert [line.name for line in gis.records.lines if line.start == "n1"] == ["l5", "l6", "tie"]
