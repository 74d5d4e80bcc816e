"""The answer key, for perfect readings of the feeder in conftest.py."""

import numpy as np
import pytest

from feederproof.harness.simulation.meters.gis import TransformerChange
from feederproof.harness.simulation.meters.metering import MeterChanges, PhaseChange, add_errors

DATE = "2023-01-05"
H11_TO_PHASE_C = MeterChanges(
    phases={"h11": PhaseChange({"a1": "c1", "a2": "c2"}, DATE)}, transformers={"h11": TransformerChange("t3", DATE)}
)


@pytest.fixture
def metered_with(make_placement, make_recording, make_scenario):
    def make(changes=None, buses="customers", **tables):
        placement = make_placement(buses, h11="a1 a2")
        ones = np.ones((240, len(placement.channels)))
        recording = make_recording(ones, list(placement.columns.values()), placement.root_meter, kw=ones)
        recording.voltage[:36, 0] = 0.8
        tables["meters"] = {"buses": buses, "power": True} | tables.get("meters", {})
        return add_errors(placement, recording, make_scenario(**tables), 0, changes)

    return make


def test_without_errors_the_key_has_the_truth_and_the_range_of_the_voltages(metered_with):
    _, readings, key = metered_with()
    assert key.phases["h11"] == {"a1": "a", "a2": "a"}
    assert key.transformer_of == {"h11": "t1", "h12": "t1", "h21": "t2", "h31": "t3", "h41": "t4"}
    assert (key.injected, readings.records) == ({}, None)
    assert (key.voltage_range.min_pu, key.voltage_range.max_pu, key.voltage_range.within_percent) == pytest.approx(
        (0.8, 1, 97.5)
    )


def test_a_wrong_label_is_an_error_and_a_blank_one_is_not(metered_with):
    wrong = metered_with(meters={"mislabelled_percent": 100}).key.injected
    assert wrong == {
        ("phase", bus): ("b" if bus == "h31" else "a", None) for bus in ("h11", "h12", "h21", "h31", "h41")
    }
    assert metered_with(meters={"unknown_percent": 100}).key.injected == {}


def test_the_right_phases_of_a_three_phase_meter_come_in_the_order_of_its_labels(metered_with):
    key = metered_with(buses="default", meters={"mislabelled_percent": 100}).key
    assert key.injected["phase", "p1"].right_value == " ".join(key.phases["p1"][label] for label in "abc")


def test_a_change_makes_the_label_wrong_from_its_date_unless_the_records_are_updated(metered_with):
    key = metered_with(H11_TO_PHASE_C, records={}).key
    updated = metered_with(H11_TO_PHASE_C, records={"updated": True}).key
    assert key.injected["phase", "h11"] == ("c", DATE)
    assert key.phases["h11"] == {"a1": "c", "a2": "c"}
    assert key.transformer_of["h11"] == "t3"
    assert updated.injected == {}
    assert updated.phases["h11"] == {"c1": "c", "c2": "c"}


def test_the_key_lists_wrong_clocks_reversed_power_and_stuck_meters(metered_with):
    key = metered_with(meters={"late_percent": 20, "late_from_day": 4, "reversed": 1, "stuck": 2}).key
    assert [(kind, error) for (kind, _), error in key.injected.items()] == [
        ("clock", (None, DATE)),
        ("polarity", (None, None)),
    ]
    assert len(key.stuck) == 2


@pytest.mark.parametrize(("days", "last_date"), [(None, None), (2, "2023-01-06"), (2.5, "2023-01-07"), (6, None)])
def test_a_switching_has_the_date_of_its_last_sample_if_it_ends_in_the_period(metered_with, days, last_date):
    key = metered_with(records={}, change=[{"day": 4, "days": days, "open": ["section"]}, {"day": 1}]).key
    assert key.switching_dates == ((DATE, last_date),)


@pytest.mark.parametrize(("root", "bus"), [("head", "busbar"), ("far-end", "h11"), ("none", None)])
def test_the_estimator_is_told_the_root_that_the_scenario_asks_for(metered_with, root, bus):
    _, readings, key = metered_with(buses="default", meters={"root": root})
    assert key.bus_of.get(readings.root) == bus


def test_on_a_metered_primary_an_unmetered_load_shows_no_power(metered_with):
    readings = metered_with(buses="default", meters={"unmetered_percent": 50}).readings
    assert len(readings.channels) == 14
    assert readings.kw[0].sum() == pytest.approx(23 / 2, abs=1.5)  # A meter has up to three of the 23 channels.


def test_a_note_gets_the_models_bus_names_back(metered_with):
    key = metered_with().key
    assert key.with_bus_names("m1 is not m12 or am2") == f"{key.bus_of['m1']} is not m12 or am2"
