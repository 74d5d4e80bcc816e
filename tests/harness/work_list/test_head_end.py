"""A clock offset that many meters share is one finding about the head-end system."""

from feederproof import Finding
from feederproof.harness.work_list.head_end import (
    HEAD_END,
    merge_head_end_findings,
    merge_head_end_visits,
    shared_clock_offsets,
    split_head_end_findings,
    without_shared_clock_offsets,
)


def late_clocks(count):
    return [Finding("clock", f"m{number}", None, "1 h late", 0.99) for number in range(count)]


def test_an_offset_is_shared_from_five_meters_on_whatever_its_dates():
    dated = Finding("clock", "dated", None, "1 h late from 2024-02-10", 0.99)
    assert shared_clock_offsets(late_clocks(4)) == {}
    assert shared_clock_offsets([*late_clocks(4), dated]) == {"1 h late": [*late_clocks(4), dated]}


def test_other_findings_at_those_meters_remain():
    wrong_phase = Finding("phase", "m0", "a", "b", 0.99)
    assert without_shared_clock_offsets([*late_clocks(5), wrong_phase]) == [wrong_phase]


def test_a_published_document_has_one_finding_with_the_most_common_value():
    wrong_phase = Finding("phase", "m0", "a", "b", 1.0)
    dated = Finding("clock", "dated", None, "1 h late from 2024-02-10", 0.99)
    meters = ["dated", "m0", "m1"]
    document = {
        "findings": [finding._asdict() for finding in (wrong_phase, dated, *late_clocks(2))],
        "visits": [{"place": HEAD_END, "subjects": meters, "status": "new"}],
    }
    of_head_end = Finding("clock", HEAD_END, None, "1 h late", 0.99)._asdict() | {"meters": meters, "status": "new"}
    assert merge_head_end_findings(document)["findings"] == [wrong_phase._asdict(), of_head_end]
    assert len(document["findings"]) == 4


def test_a_published_finding_splits_into_those_of_its_meters():
    findings = [finding._asdict() for finding in late_clocks(2)]
    document = {"findings": findings, "visits": [{"place": HEAD_END, "subjects": ["m0", "m1"]}]}
    assert split_head_end_findings(merge_head_end_findings(document)["findings"]) == findings


def test_feeders_share_the_visit_for_one_offset_and_no_other():
    north = {"place": HEAD_END, "what": "1 h late", "subjects": ["n1"], "feeder": "north"}
    south = north | {"subjects": ["s1"], "feeder": "south"}
    other_offset = south | {"what": "2 h early"}
    to_meter = south | {"place": "meter s1"}
    shared = north | {"subjects": ["n1", "s1"], "feeder": "north; south"}
    assert merge_head_end_visits([north, to_meter, south, other_offset]) == [shared, to_meter, other_offset]
    assert north["subjects"] == ["n1"]
