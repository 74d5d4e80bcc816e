import pytest

from feederproof import Finding
from feederproof.harness.scoring.findings import score_findings
from feederproof.harness.simulation.meters.answer_key import InjectedError

EMPTY_BIN = (0, 0, 0)


def finding(kind, subject, value=None, confidence=1.0, since=None):
    return Finding(kind, subject, "on record", value, confidence, since)


def test_every_metric_of_ten_meters_with_five_wrong_transformers(key_of):
    key = key_of("abcdefghij", injected={("transformer", bus): InjectedError("t1") for bus in "abcde"})
    findings = [
        finding("transformer", "G", "t1", 0.4),  # a right record
        finding("transformer", "A", "t1", 0.999),
        finding("transformer", "B", None, 0.96),  # right, but names none
        finding("transformer", "C", "t2", 0.97),  # names a wrong one
        finding("phase", "D", "b", 0.99),  # a wrong record, but not of this kind
    ]
    score = score_findings(findings, key)
    assert score.metrics == {
        "phase_precision_percent": 0,
        "transformer_precision_percent": 50,
        "transformer_recall_percent": 40,
        "transformer_named_percent": 50,
        "accused_percent": 20,
        "false_findings": 3,
        "false_findings_per_1000_meters": 300,
    }
    assert score.false_findings == [("phase", "d"), ("transformer", "c"), ("transformer", "g")]
    assert score.missed_errors == [("transformer", bus) for bus in "cde"]
    assert score.calibration == [EMPTY_BIN, (1, 0, 0.4), EMPTY_BIN, EMPTY_BIN, EMPTY_BIN, (2, 1, 1.93), (2, 1, 1.989)]


def test_claiming_nothing_has_no_precision(key_of):
    metrics = score_findings([], key_of("a", injected={("phase", "a"): InjectedError("b")})).metrics
    assert metrics == {"phase_recall_percent": 0, "false_findings": 0, "false_findings_per_1000_meters": 0}


@pytest.mark.parametrize("values", ["abcb", "bcba"])
def test_naming_every_value_in_turn_is_one_right_finding_and_the_rest_false(key_of, values):
    findings = [finding("phase", "A", value) for value in values]
    metrics = score_findings(findings, key_of("ab", injected={("phase", "a"): InjectedError("b")})).metrics
    assert metrics["phase_precision_percent"] == 25
    assert metrics["phase_recall_percent"] == 100
    assert metrics["false_findings"] == 3
    assert metrics["phase_named_percent"] == 100


@pytest.mark.parametrize(
    ("true", "value", "recall"),
    [("a", "A", 100), ("a", "a1", 100), ("a", "ab", 0), ("ab", "a", 0), ("b a c", "b a c", 100), ("b a c", "a b c", 0)],
)
def test_a_phase_finding_must_name_the_true_phases_in_order(key_of, true, value, recall):
    key = key_of("a", injected={("phase", "a"): InjectedError(true)})
    assert score_findings([finding("phase", "A", value)], key).metrics["phase_recall_percent"] == recall


def test_a_transformers_name_is_taken_as_it_is(key_of):
    key = key_of("ab", injected={("transformer", "a"): InjectedError("T1"), ("transformer", "b"): InjectedError("t")})
    score = score_findings([finding("transformer", "A", "T1"), finding("transformer", "B", "t2")], key)
    assert score.false_findings == [("transformer", "b")]


def test_a_switch_is_not_the_meter_of_the_same_name(key_of):
    key = key_of("abcd", injected={("switch", "a"): InjectedError("open"), ("clock", "d"): InjectedError(None)})
    findings = [finding("switch", "a", "open"), finding("switch", "b", "open"), finding("foreign", "A")]
    metrics = score_findings([*findings, finding("clock", "D", "1 h late")], key).metrics
    assert metrics == {
        "switch_precision_percent": 50,
        "switch_recall_percent": 100,
        "switch_named_percent": 100,
        "foreign_precision_percent": 0,
        "clock_precision_percent": 100,
        "clock_recall_percent": 100,
        "accused_percent": 100 / 3,
        "false_findings": 2,
        "false_findings_per_1000_meters": 500,
    }


def test_changes_are_dated_within_a_day(key_of):
    errors = {("phase", bus): InjectedError("b", "2024-03-01") for bus in "abcdefgh"}
    errors["phase", "i"] = InjectedError("b")  # wrong from the start
    key = key_of("abcdefghi", injected=errors)
    dates = {"A": "2024-03-01", "B": "2024-02-29", "C": "2024-03-03", "D": "2024-02-25", "E": None, "I": "2024-03-01"}
    findings = [finding("phase", meter, "b", since=since) for meter, since in dates.items()]
    findings.append(finding("phase", "F", "c", since="2024-03-01"))  # with the wrong phase
    metrics = score_findings(findings, key).metrics
    assert metrics["dated_percent"] == 25
    assert metrics["date_error_days"] == 2

    without_findings = score_findings([], key).metrics
    assert without_findings["dated_percent"] == 0
    assert "date_error_days" not in without_findings


def test_foreign_is_right_for_a_meter_on_record_on_the_wrong_feeder_but_names_none(key_of):
    key = key_of("abcd", injected={("feeder", bus): InjectedError("f2") for bus in "abcd"})
    findings = [finding("foreign", "A", "elsewhere"), finding("feeder", "B", "f2"), finding("clock", "C")]
    score = score_findings(findings, key)
    assert score.metrics["feeder_recall_percent"] == 50
    assert score.metrics["feeder_named_percent"] == 50
    assert score.false_findings == [("clock", "c")]


@pytest.mark.parametrize(("value", "false_count"), [("b c a", 0), ("c a b", 1), (None, 1)])
def test_the_true_order_of_a_meter_recorded_as_abc_is_neither_right_nor_false(key_of, value, false_count):
    key = key_of("ab", phases={"a": {"c": "a", "a": "b", "b": "c"}}, unordered=frozenset("a"))
    findings = [finding("phase", "A", value), finding("clock", "A", "b c a")]
    assert score_findings(findings, key).metrics["false_findings"] == false_count + 1  # The clock finding is false.


@pytest.mark.parametrize(("value", "recall"), [(None, 100), ("t2", 0)])
def test_a_transformer_that_is_missing_from_the_records_has_no_right_name(key_of, value, recall):
    key = key_of("ab", injected={("transformer", "a"): InjectedError(None)})
    assert score_findings([finding("transformer", "A", value)], key).metrics["transformer_recall_percent"] == recall
