import pytest

from feederproof.estimators.contract import Event
from feederproof.harness.scoring.events import event_metrics

WEEK = ("2024-01-10", "2024-01-16")
TO_THE_END = ("2024-01-20", None)


def switched(start, end):
    return Event("switched", start, end, meters=[])


@pytest.mark.parametrize(
    ("event_dates", "recall", "false_count"),
    [
        ([WEEK, TO_THE_END], 100, 0),
        ([("2024-01-09", "2024-01-17")], 50, 0),
        ([("2024-01-08", "2024-01-16"), ("2024-01-10", "2024-01-18"), ("2024-01-10", None)], 0, 3),
        ([WEEK, WEEK, ("2024-01-20", "2024-01-21")], 50, 2),
        ([], 0, 0),
    ],
)
def test_an_interval_is_detected_once_and_only_with_both_dates(event_dates, recall, false_count):
    events = [switched(*dates) for dates in event_dates]
    assert event_metrics(events, [WEEK, TO_THE_END]) == {"event_recall_percent": recall, "false_events": false_count}


def test_one_event_detects_one_interval():
    assert event_metrics([switched(*WEEK)], [WEEK] * 3)["event_recall_percent"] == pytest.approx(100 / 3)


def test_without_switching_the_recall_is_undefined():
    assert event_metrics([switched(*WEEK)], []) == {"false_events": 1}
