import pytest

from feederproof import Estimate, Finding
from feederproof.harness.scoring.forms import with_all_forms
from feederproof.harness.scoring.score import score_answer
from feederproof.harness.simulation.meters.answer_key import InjectedError

METERS = "home.a2 home.a1 shop.c shop.a shop.b plain.b blank.?2 blank.?1"
CORRECTED = {
    "home": {"a1": "c", "a2": "c"},
    "shop": {"a": "a", "b": "c", "c": "b"},
    "plain": {"b": "b"},
    "blank": {"?1": "b", "?2": "b"},
}


def test_changed_labels_become_findings_and_filled_blanks(readings_of):
    confidence = {"shop": {"a": 0.1, "b": 0.9, "c": 0.8}}
    answer = with_all_forms(Estimate(phases=CORRECTED, phase_confidence=confidence), readings_of(METERS))
    assert answer.findings == [Finding("phase", "home", "a", "c", 1), Finding("phase", "shop", "a b c", "a c b", 0.8)]
    assert answer.filled == [Finding("phase", "blank", None, "b", 1)]
    assert answer.transformers is None
    assert answer.edges is None


def test_a_channel_without_an_answer_keeps_its_label_in_the_finding(readings_of):
    phases = {"half": {"?": "a"}, "shop": {"b": "c"}}
    answer = with_all_forms(Estimate(phases=phases), readings_of("shop.a shop.b half.? half.b"))
    assert answer.findings == [Finding("phase", "shop", "a b", "a c", 1)]
    assert answer.filled == []


@pytest.mark.parametrize("split_phase", ["c", "c c", "C1 C2"])
def test_findings_become_phases(readings_of, split_phase):
    findings = [Finding("phase", "home", "a", split_phase, 1), Finding("phase", "shop", "a b c", "a c b", 1)]
    findings += [Finding("phase", "home", "a", "b", 1), Finding("clock", "plain", None, "a", 1)]
    answer = Estimate(findings=findings, filled=[Finding("phase", "blank", None, "b", 1)])
    assert with_all_forms(answer, readings_of(METERS)).phases == CORRECTED


@pytest.mark.parametrize("value", [None, "b", "a b c"])
def test_a_finding_that_does_not_name_each_phase_leaves_no_answer(readings_of, value):
    answer = Estimate(findings=[Finding("phase", "apartment", "a b", value, 1)])
    assert with_all_forms(answer, readings_of("apartment.a apartment.b blank.? plain.ab")).phases == {
        "blank": {},
        "plain": {"ab": "ab"},
    }


def test_groups_become_findings_under_the_names_that_most_records_give(readings_of):
    recorded = {"A": "t1", "B": "t1", "C": "t1", "D": "t2", "E": "t2", "F": "t2", "G": None, "H": None, "I": "t3"}
    readings = readings_of(" ".join(f"{meter}.a" for meter in "ABCDEFGHIJ"), **recorded)
    answer = with_all_forms(Estimate(transformers=[["D", "E", "C", "G"], ["A", "B"], ["H"]]), readings)
    assert answer.findings == [Finding("transformer", "C", "t1", "t2", 1), Finding("transformer", "F", "t2", None, 1)]
    assert answer.filled == [Finding("transformer", "G", None, "t2", 1)]


def test_a_group_takes_no_name_that_none_of_its_records_gives(readings_of):
    readings = readings_of("A.a B.a C.a D.a", A="t1", B="t1", C="t2", D="t1")
    answer = with_all_forms(Estimate(transformers=[["A", "B", "C"], ["D"]]), readings)
    assert len(answer.findings) == 2
    lopsided = readings_of("A.a B.a C.a D.a E.a", A="t1", B="t1", C="t1", D="t2", E="t1")
    answer = with_all_forms(Estimate(transformers=[["A", "B", "C", "D"], ["E"]]), lopsided)
    assert [finding[1:4] for finding in answer.findings] == [("D", "t2", "t1"), ("E", "t1", None)]


def test_the_order_of_the_groups_settles_no_tie(readings_of):
    readings = readings_of("A.a B.a", A="t1", B="t1")
    first = with_all_forms(Estimate(transformers=[["A"], ["B"]]), readings)
    second = with_all_forms(Estimate(transformers=[["B"], ["A"]]), readings)
    assert len(first.findings) == 1
    assert first.findings == second.findings


def test_findings_become_groups(readings_of):
    readings = readings_of("A.a B.a C.a D.a E.a", A="t1", B="t1", C="t1", D="t2", E=None)
    findings = [Finding("transformer", "B", "t1", "t2", 1), Finding("transformer", "C", "t1", None, 1)]
    answer = Estimate(findings=findings, filled=[Finding("transformer", "E", None, "t1", 1)])
    assert with_all_forms(answer, readings).transformers == [["A", "E"], ["B", "D"]]
    assert with_all_forms(Estimate(filled=answer.filled), readings).transformers == [["A", "B", "C", "E"], ["D"]]


def test_a_form_that_is_given_stays(readings_of):
    readings = readings_of("A.a B.a", A="t1", B="t2")
    parts = {"phases": {"A": {"a": "b"}}, "transformers": [["A", "B"]], "edges": [], "network": [("A", "B")]}
    answer = Estimate(**parts, findings=[])
    assert with_all_forms(answer, readings) == answer
    assert with_all_forms(Estimate(**parts, filled=[]), readings).filled == []
    assert with_all_forms(Estimate(edges=[]), readings) == Estimate(edges=[])


def test_a_network_gives_the_edges_of_fewest_hops(readings_of):
    network = [("A", "j1"), ("j1", "B"), ("B", "j2"), ("j2", "C")]
    readings = readings_of("C.a B.a A.a D.a")
    assert with_all_forms(Estimate(network=network), readings).edges == [("A", "B"), ("B", "C")]
    assert with_all_forms(Estimate(network=[("B", "C")]), readings).edges == [("B", "C")]
    assert with_all_forms(Estimate(network=[]), readings).edges == []


def test_both_forms_of_one_answer_get_the_same_metrics(readings_of, truth_of, key_of):
    readings = readings_of("A.a B.a C.a D.b", A="t1", B="t1", C="t1", D="t2")
    key = key_of(
        "abcd",
        phases={"a": {"a": "a"}, "b": {"a": "a"}, "c": {"a": "b"}, "d": {"b": "b"}},
        transformer_of={"a": "1", "b": "1", "c": "2", "d": "2"},
        injected={("phase", "c"): InjectedError("b"), ("transformer", "c"): InjectedError("t2")},
    )
    phases = {"A": {"a": "c"}, "B": {"a": "a"}, "C": {"a": "b"}, "D": {"b": "b"}}
    as_records = Estimate(phases=phases, transformers=[["A", "B"], ["C", "D"]])
    findings = [
        Finding("phase", "A", "a", "c", 1),
        Finding("phase", "C", "a", "b", 1),
        Finding("transformer", "C", "t1", "t2", 1),
    ]
    truth = truth_of("ab bc cd")
    score = score_answer(as_records, readings, truth, key, 3)
    assert score == score_answer(Estimate(findings=findings), readings, truth, key, 3)
    assert score.mistakes.seed == 3
    assert score.metrics["phase_percent"] == 75
    assert score.metrics["phase_precision_percent"] == 50
    assert score.metrics["grouped_percent"] == score.metrics["transformer_recall_percent"] == 100
