from feederproof import Finding
from feederproof.harness.files.results import Curve
from feederproof.harness.scoring.precision_recall import curves, pooled_curve, precision_recall_points
from feederproof.harness.simulation.meters.answer_key import InjectedError


def test_findings_are_counted_by_confidence_and_the_most_confident_finds_an_error(key_of):
    key = key_of(
        "abcd", injected={("phase", bus): InjectedError("b") for bus in "abc"} | {("clock", "d"): InjectedError(None)}
    )
    confidences = [("A", 0.29), ("A", 0.9), ("B", 0.9009), ("D", 0.57)]
    findings = [Finding("phase", meter, "a", "b", confidence) for meter, confidence in confidences]
    findings.append(Finding("clock", "D", None, None, 1))
    assert curves(findings, key) == {"phase": Curve(errors=3, levels=[(0.9, 2, 2), (0.57, 1, 0), (0.29, 1, 0)])}


def test_a_kind_has_a_curve_if_it_has_errors_or_findings(key_of):
    key = key_of("ab", injected={("transformer", "a"): InjectedError("t1")})
    assert curves([Finding("phase", "B", "a", "b", 1)], key) == {
        "phase": Curve(errors=0, levels=[(1, 1, 0)]),
        "transformer": Curve(errors=1, levels=[]),
    }


def test_two_trials_pool_into_one_curve():
    trials = [Curve(errors=3, levels=[(0.5, 2, 1)]), Curve(errors=5, levels=[(0.9, 4, 3), (0.5, 4, 1)])]
    assert pooled_curve(trials) == Curve(errors=8, levels=[(0.9, 4, 3), (0.5, 6, 2)])
    assert precision_recall_points(pooled_curve(trials)) == [(0.9, 75, 37.5), (0.5, 50, 62.5)]
    assert precision_recall_points(Curve(errors=0, levels=[(1, 1, 0)])) == []
