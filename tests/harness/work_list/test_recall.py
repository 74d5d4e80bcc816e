"""The self-test's recall, on counts that can be worked by hand."""

import pytest
from scipy.stats import binomtest

from feederproof.harness.work_list.recall import seeded_recall
from feederproof.harness.work_list.self_test import sum_self_tests


@pytest.mark.parametrize("detected", [0, 150, 200])
def test_with_no_real_errors_the_recall_is_the_share_that_is_detected(detected):
    low_confidence = min(30, 200 - detected)
    recall = seeded_recall(200, detected, low_confidence, real_findings=0, real_low_confidence=0)
    interval = binomtest(detected, 200).proportion_ci(method="wilson")
    assert recall["recall_percent"] == detected / 2
    assert recall["interval_percent"] == pytest.approx([100 * interval.low, 100 * interval.high], abs=0.05)


def test_real_errors_that_stay_at_low_confidence_lower_the_recall():
    recall = seeded_recall(injected=200, detected=160, low_confidence=20, real_findings=20, real_low_confidence=77)
    # 90% are noticed. Of 97 real ones, 20 are findings: (0.9 * 20 + 3 * 0.8) / (97 + 3).
    assert recall["recall_percent"] == 20.4
    # Wilson's interval on 1 / (1 / 200 + 0.97^2 / 100) = 69.4 trials.
    assert recall["interval_percent"] == [12.6, 31.3]


def test_real_findings_cannot_raise_the_recall_past_the_share_that_is_noticed():
    recall = seeded_recall(injected=200, detected=100, low_confidence=20, real_findings=10_000, real_low_confidence=0)
    assert recall["recall_percent"] == 60


def test_with_no_injected_errors_the_recall_is_undefined():
    assert seeded_recall(0, 0, 0, real_findings=12, real_low_confidence=1.5)["recall_percent"] is None


def self_test_with(recall):
    halves = {"findings": 4, "first": 3, "second": 2, "both": 1}
    bulk = {kind: {"planted": 9, "found": 5, "doubted": 2} for kind in ("lateral", "crossing", "unrecorded")}
    return {"phase": recall, "transformer": recall, "halves": halves, "bulk": bulk}


def test_a_territory_sums_the_counts_of_its_feeders():
    first = self_test_with(seeded_recall(50, 40, 5, 20, 70))
    second = self_test_with(seeded_recall(150, 120, 15, 0, 7))
    territory = sum_self_tests([first, second])
    assert territory["phase"] == territory["transformer"] == seeded_recall(200, 160, 20, 20, 77)
    assert territory["bulk"]["crossing"] == {"planted": 18, "found": 10, "doubted": 4}
    assert territory["halves"] == {"findings": 8, "first": 6, "second": 4, "both": 2}
