import pytest

from feederproof.harness.report.audit.document import is_inconclusive
from feederproof.harness.report.audit.wording import event_lines, summary_line, unchecked_line, validation_lines

NOTHING_INJECTED = {"planted": 0, "found": 0, "doubted": 0}


def test_the_summary_mentions_blanks_and_groups_only_if_there_are_any(make_document):
    assert summary_line(make_document()) == "4 meters: 0 findings, in 0 site visits; 0 weaker doubts."
    document = make_document(filled=[{}], groups=[{}, {}])
    assert summary_line(document).endswith("doubts; 1 blank filled; 2 groups with no name.")


def test_readings_that_can_answer_nothing_get_the_reason_as_their_summary(make_document):
    assert summary_line(make_document(screening={"can_answer": []}, health=["Too short.", "More."])) == "Too short."


@pytest.mark.parametrize(("meters", "expected"), [(["m1", "m2"], False), (["m1", "m2", "m3"], True)])
def test_an_audit_is_inconclusive_if_over_half_the_meters_are_unchecked(make_document, meters, expected):
    document = make_document(unchecked={"phase": [], "transformer": meters})
    assert is_inconclusive(document) == expected
    assert unchecked_line(document).startswith(f"Could not tell the transformer of {len(meters)} meters:")


@pytest.mark.parametrize(("low_confidence_count", "warns"), [(1, True), (2, False)])
def test_the_self_test_warns_if_it_lists_under_half_of_a_bulk_error(make_document, low_confidence_count, warns):
    lateral = {"planted": 10, "found": 3, "doubted": low_confidence_count}
    self_test = {
        "phase": {"planted": 20, "found": 15, "doubted": 2, "recall_percent": 75, "interval_percent": [53.2, 88.8]},
        "transformer": NOTHING_INJECTED,
        "bulk": {"lateral": lateral, "crossing": NOTHING_INJECTED, "unrecorded": NOTHING_INJECTED},
        "halves": {"findings": 0},
    }
    lines = validation_lines(make_document(self_test=self_test))
    phase_line, transformer_line, left_out, lateral_line, *warnings = lines
    assert "crossed before their first meters" in left_out
    assert phase_line.endswith("75% of the real ones (95% interval 53 to 89).")
    assert "no wrong transformer could be planted" in transformer_line
    assert "found 3 of 10 wrong records" in lateral_line
    assert bool(warnings) == warns


def test_a_follow_up_counts_the_cleared_findings_by_reason(make_document):
    document = make_document(
        previous={"verified": 4, "confirmed": 3, "confirmed_percent": 75},
        findings=[{"status": "new"}, {"status": "repeated"}, {"status": "new"}],
        cleared=[{"reason": "gone"}, {"reason": "corrected"}, {"reason": "corrected"}],
    )
    assert validation_lines(document) == [
        "Since the previous audit: 2 new, 1 repeated and 3 cleared (2 corrected; 1 gone).",
        "Crews confirmed 3 of the 4 earlier findings that they checked: 75%.",
    ]


def test_an_event_in_a_territory_names_its_feeder(make_document):
    event = {"start": "2024-02-10", "end": None, "meters": ["m1", "m2"], "feeder": "east"}
    (line,) = event_lines(make_document(events=[event]))
    assert line.startswith("From 2024-02-10 to the end, about 2 meters of feeder east left")
