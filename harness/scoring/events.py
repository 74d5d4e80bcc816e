"""Score an estimate's events against the intervals of switching that were simulated."""

from collections.abc import Sequence

from feederproof.estimators.contract import Event
from feederproof.harness.scoring.dates import MAX_DATE_ERROR_DAYS, days_apart
from feederproof.harness.scoring.shares import percentages


def event_metrics(events: Sequence[Event], intervals: Sequence[tuple[str, str | None]]) -> dict[str, float]:
    """An interval is detected by the first event that has both its dates right. Any other event is false.

    Args:
        intervals: the first and last day of each. The last is None if it lasts to the end of the readings.
    """
    undetected = list(intervals)
    for event in events:
        for start, end in undetected:
            if _is_right_date(event.start, start) and _is_right_date(event.end, end):
                undetected.remove((start, end))
                break
    detected_count = len(intervals) - len(undetected)
    metrics = percentages({"event_recall_percent": (detected_count, len(intervals))})
    metrics["false_events"] = len(events) - detected_count
    return metrics


def _is_right_date(estimated: str | None, true: str | None) -> bool:
    if estimated is None or true is None:
        return estimated == true
    return days_apart(estimated, true) <= MAX_DATE_ERROR_DAYS
