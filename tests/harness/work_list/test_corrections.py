"""What follows in a meter's record from a finding."""

import pytest

from feederproof import Finding
from feederproof.harness.work_list.corrections import Cause, MeterConnection, corrections_of, phase_key, phase_letters

ON_RECORD = {
    "a1": MeterConnection("a", "ta", "north"),
    "a2": MeterConnection("a", "ta", "north"),
    "b1": MeterConnection("b", "tb", "south"),
    "b2": MeterConnection("b", "tb", "south"),
    "mixed1": MeterConnection("b", "t3", "north"),
    "mixed2": MeterConnection("c", "t3", "north"),
}
A1_ON_TB = Finding("transformer", "a1", "ta", "tb", 0.97)


def corrections_for(*findings, on_record=ON_RECORD, **other_lists):
    document = {"findings": [finding._asdict() for finding in findings], "doubts": [], "filled": []}
    return corrections_of(document | other_lists, on_record)


def test_a_meter_takes_the_feeder_and_the_phase_of_its_new_one_phase_transformer():
    correction = corrections_for(A1_ON_TB)["a1"]
    assert correction.connection == MeterConnection("b", "tb", "south")
    consequence = Cause("follows transformer", 0.97)
    assert correction.causes == {"transformer": Cause("finding", 0.97), "feeder": consequence, "phase": consequence}
    assert not correction.notes


def test_a_meter_keeps_its_phase_on_a_transformer_with_several():
    correction = corrections_for(Finding("transformer", "a1", "ta", "t3", 0.97))["a1"]
    assert correction.connection == MeterConnection("a", "t3", "north")


def test_a_three_phase_meter_keeps_its_phases():
    on_record = ON_RECORD | {"a1": MeterConnection("abc", "ta", "north")}
    assert corrections_for(A1_ON_TB, on_record=on_record)["a1"].connection.phase == "abc"


def test_a_meter_keeps_its_feeder_if_two_feeders_use_the_transformers_name():
    on_record = ON_RECORD | {"other": MeterConnection("c", "tb", "east")}
    assert corrections_for(A1_ON_TB, on_record=on_record)["a1"].connection.feeder == "north"


@pytest.mark.parametrize(("has_three_phase_transformer", "phase"), [(False, "b"), (True, "a")])
def test_a_lone_meter_shows_its_transformers_phase_only_where_most_have_one(has_three_phase_transformer, phase):
    on_record = {"a1": MeterConnection("a", "ta"), "b1": MeterConnection("b", "tb")}
    if has_three_phase_transformer:
        on_record |= {"mixed1": MeterConnection("b", "t3"), "mixed2": MeterConnection("c", "t3")}
    assert corrections_for(A1_ON_TB, on_record=on_record)["a1"].connection.phase == phase


def test_a_stated_phase_stands_and_its_disagreement_is_noted():
    correction = corrections_for(A1_ON_TB, Finding("phase", "a1", "a", "c", 0.99))["a1"]
    assert correction.connection.phase == "c"
    assert list(correction.notes) == ["the other meters of transformer tb are on phase B"]


def test_a_meter_that_leaves_its_transformers_feeder_is_noted():
    correction = corrections_for(Finding("feeder", "a1", "north", "south", 0.99))["a1"]
    assert list(correction.notes) == ["other meters of transformer ta are on feeder north"]


def test_a_finding_with_no_right_value_leaves_the_record_as_it_is():
    correction = corrections_for(Finding("transformer", "a1", "ta", None, 0.99))["a1"]
    assert correction.connection == ON_RECORD["a1"]
    assert correction.unresolved == {"transformer"}


def test_a_verified_value_prevails_over_a_finding():
    verified = [{"kind": "transformer", "subject": "a1", "found": "ta"}]
    correction = corrections_for(A1_ON_TB, verified=verified)["a1"]
    assert correction.connection == ON_RECORD["a1"]
    assert correction.causes == {"transformer": Cause("verified", 1.0)}


def test_low_confidence_and_meter_faults_correct_no_record():
    assert corrections_for(A1_ON_TB._replace(confidence=0.94), Finding("clock", "b1", None, "1 h late", 0.99)) == {}


@pytest.mark.parametrize(("words", "letters"), [("a", "a"), ("ca", "ca"), ("a c b", "acb"), ("ab ca bc", "acb")])
def test_a_findings_phases_become_a_letter_for_each(words, letters):
    assert phase_letters(words) == letters


def test_the_order_matters_among_three_phases_and_not_between_two():
    assert phase_key("ca") == phase_key("ac")
    assert phase_key("acb") != phase_key("abc")
