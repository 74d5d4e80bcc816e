import pytest

from feederproof.estimators.contract import Event
from feederproof.harness.files.results import Tally
from feederproof.harness.scoring.budget import broken_limits, is_over_budget, limits_over
from feederproof.harness.scoring.calibration import binned
from feederproof.harness.scoring.events import event_metrics

WEEK, LASTING = ("2024-01-10", "2024-01-16"), ("2024-01-20", None)


@pytest.mark.parametrize(
    ("dates", "recall", "false"),
    [
        ([WEEK, LASTING], 100, 0),
        ([("2024-01-09", "2024-01-17")], 50, 0),
        ([("2024-01-08", "2024-01-16"), ("2024-01-10", "2024-01-18"), ("2024-01-10", None)], 0, 3),
        ([WEEK, WEEK, ("2024-01-20", "2024-01-21")], 50, 2),
        ([], 0, 0),
    ],
)
def test_a_spell_is_found_once_and_only_with_both_dates(dates, recall, false):
    events = [Event("switched", *own, []) for own in dates]
    assert event_metrics(events, [WEEK, LASTING]) == {"event_recall_percent": recall, "false_events": false}


def test_one_event_finds_one_spell_and_none_has_no_recall():
    assert event_metrics([Event("switched", *WEEK, [])], [WEEK] * 3)["event_recall_percent"] == pytest.approx(100 / 3)
    assert event_metrics([Event("switched", *WEEK, [])], []) == {"false_events": 1}


@pytest.mark.parametrize(("false", "meters", "over"), [(3, 20, False), (4, 20, True), (6, 200, False), (6, 199, True)])
def test_a_draw_may_have_three_false_findings_or_three_percent(false, meters, over):
    assert is_over_budget(binned([(False, 0.95)] * false + [(False, 0.94), (True, 1)]), meters) == over


@pytest.mark.parametrize(
    ("draws", "meters", "right", "over", "words"),
    [
        (100, 5000, 490, 1, []),
        (100, 4999, 490, 1, ["10 sure findings are false, over 2 per 1,000 meters."]),
        (100, 5000, 489, 1, ["Under 98% of the sure findings are right."]),
        (199, 5000, 490, 2, ["2 draws, over 1%, have many false findings."]),
        (99, 10, 0, 99, []),
    ],
)
def test_each_limit_of_the_draws_holds_at_its_edge(draws, meters, right, over, words):
    bins = binned([(True, 0.99)] * right + [(False, 0.96)] * 10 + [(False, 0.9)] * 5)
    tally = Tally(draws=draws, meters=meters, false_findings=15, found={}, calibration=bins, over_budget=over)
    assert broken_limits(tally) == words


def test_every_limit_that_broke_is_named():
    tally = Tally(draws=100, meters=1000, false_findings=7, found={}, calibration=binned([(False, 1)] * 7))
    assert len(broken_limits(tally)) == 2


def test_the_limits_of_the_draws_are_on_record_from_a_hundred_on():
    assert limits_over(99) == {}
    assert limits_over(100) == {
        "max_sure_false_per_1000_meters": 2,
        "min_sure_findings_right_percent": 98,
        "max_draws_over_budget_percent": 1,
    }
