"""What headers and cells are understood to say of quantities, meters, phases and roles."""

import pytest

from feederproof.harness.files.tables.headers import find_roles, role_of
from feederproof.harness.files.tables.meter_names import meanings_with_meters
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.files.tables.phase_names import are_phase_counts, labels_of
from feederproof.harness.files.tables.quality import holds_quality_flags, is_measured
from feederproof.harness.files.tables.quantity_names import Meaning, meaning_of
from feederproof.harness.files.tables.vocabulary import CURRENT, CURRENT_LAG, OTHER


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Avg Voltage L1 (kV)", Meaning("voltage", "l1", "mean", scale=1000)),
        ("VL1N", Meaning("voltage", "l1")),
        ("VoltageS", Meaning("voltage", "s")),
        ("Vx10", Meaning("voltage", scale=0.1)),
        ("1-0:52.7.0", Meaning("voltage", "l2")),
        ("2.8.1", Meaning("kw", direction="received", is_energy=True, scale=1, tariff="1")),
        ("reactive energy", Meaning("kvar", is_energy=True)),
        ("+A", Meaning("kw", direction="delivered")),
        ("L2 (A)", Meaning(CURRENT, "l2")),
        ("power factor angle", Meaning(CURRENT_LAG)),
        ("current angle", Meaning(OTHER)),
        ("Service Voltage", Meaning("voltage", remainder="Service")),
    ],
)
def test_a_header_is_understood_by_its_parts(text, expected):
    assert meaning_of(text) == expected


def test_a_default_of_another_quantity_gives_its_phase_but_not_its_unit():
    assert Meaning("voltage").with_defaults(meaning_of("MW L3")) == Meaning("voltage", "l3")


@pytest.mark.parametrize(
    ("headers", "meters", "phases"),
    [
        (["shed_voltage_l1", "sensor.barn_voltage_l2"], ["shed", "barn"], ["l1", "l2"]),
        (["Lot-A", "Lot-B"], ["Lot", "Lot"], ["a", "b"]),
        (["Lot-A", "Lot-F"], ["Lot-A", "Lot-F"], [None, None]),
        (["Green St", "Mill", "Dock"], ["Green St", "Mill", "Dock"], [None, None, None]),
        (["load.a", "load.a.kw"], ["load", "load"], ["a", "a"]),
    ],
)
def test_the_headers_together_show_where_a_meters_name_ends(headers, meters, phases):
    meanings = meanings_with_meters(headers)
    assert [meaning.remainder for meaning in meanings] == meters
    assert [meaning.phase for meaning in meanings] == phases


@pytest.mark.parametrize(
    "labels",
    [
        {"R": "a", "Y": "b", "B": "c"},
        {"A": "a", "B": "b", "Phase C-N": "c"},
        {"U": "a", "V": "b", "W": "c"},
        {"L1-L2": "ab", "AC1": "ca1", "3.0": "c", "n/a": "?", "north": "?north"},
    ],
)
def test_phase_names_are_read_as_a_set(labels):
    assert labels_of(labels.keys()) == labels


def test_ones_and_threes_of_many_meters_count_their_phases():
    assert are_phase_counts({"1": 8, "3": 2})
    assert are_phase_counts({"1": 7, "L1": 1, "3": 2})  # Two spellings of one number count together.
    assert not are_phase_counts({"1": 7, "3": 2})
    assert not are_phase_counts({"1": 4, "2": 3, "3": 3})


@pytest.mark.parametrize(
    ("header", "role"),
    [("Meter No", "bus"), ("Interval Start Time (UTC)", "timestamp"), ("Serial", "device"), ("site.a", None)],
)
def test_a_header_suggests_a_role(header, role):
    assert role_of(header) == role


def test_a_role_that_the_user_assigns_takes_no_other_column():
    options = FileOptions(columns={"bus": "box*", "timestamp": "When"})
    assert find_roles(["meter", "Box 1", "date", "when", "phase"], options) == {
        "bus": [1],
        "timestamp": [3],
        "phase": [4],
    }


@pytest.mark.parametrize(
    ("header", "flag", "expected"),
    [("Is Valid", "1", True), ("Estimated", "1", False), ("status", "E52", False), ("status", "Q7", None)],
)
def test_a_flag_is_read_with_its_header(header, flag, expected):
    assert is_measured(header, flag) is expected


def test_a_letter_under_status_is_a_quality_flag_only_if_it_comes_and_goes():
    assert holds_quality_flags("status", {"A": {"m1", "m2"}, "E": {"m2"}})
    assert not holds_quality_flags("status", {"A": {"m1"}, "E": {"m2"}})
