"""Score events against the spells of switching that were simulated."""

import datetime
from collections.abc import Sequence

from feederproof.estimators.contract import Event
from feederproof.harness.scoring.shares import percentages

_ON_TIME_DAYS = 1


def event_metrics(events: Sequence[Event], spells: Sequence[tuple[str, str | None]]) -> dict[str, float]:
    """A spell is found by the first event with both its dates. Any other event is false."""
    left = list(spells)
    for event in events:
        for spell in left:
            if _on_time(event.start, spell[0]) and _on_time(event.end, spell[1]):
                left.remove(spell)
                break
    found = len(spells) - len(left)
    return percentages({"event_recall_percent": (found, len(spells))}) | {"false_events": len(events) - found}


def _on_time(stated: str | None, true: str | None) -> bool:
    if stated is None or true is None:
        return stated == true
    return abs((datetime.date.fromisoformat(stated) - datetime.date.fromisoformat(true)).days) <= _ON_TIME_DAYS
