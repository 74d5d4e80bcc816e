"""The limits on the audit over the nightly's random utilities."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from feederproof.harness.files.results import Bins, UtilityTotals
from feederproof.harness.scoring.calibration import high_confidence_counts

MIN_DRAWS = 100  # With fewer, one bad utility would break every limit.
_FALSE_PER_1000 = 2
OVER_FALSE_RATE = f"over {_FALSE_PER_1000} per 1,000 meters."  # how the sentence on that limit ends
_SURE_RIGHT_PERCENT = 98
_FEW_FALSE = 3  # high-confidence false findings on one utility
_FEW_FALSE_PERCENT = 3  # of its meters, if that is more
_OVER_BUDGET_PERCENT = 1  # of the utilities


class _Recall(NamedTuple):
    """What the audit reaches, in percent. Pooled over n utilities, its standard error is `deviation` / sqrt(n).

    The deviation is that of (found - recall * injected) between utilities, divided by the mean number injected. It is
    far above the binomial one, because a utility's errors tend to be found or missed together.
    """

    usual: float
    deviation: float


_RECALL = {"phase": _Recall(usual=65, deviation=60), "transformer": _Recall(usual=86, deviation=40)}
_STANDARD_ERRORS = 3  # from the usual recall down to its floor


def is_over_budget(findings: Bins, meters: float) -> bool:
    """Whether one utility has many high-confidence false findings."""
    sure, right = high_confidence_counts(findings)
    false = sure - right
    return false > _FEW_FALSE and 100 * false > _FEW_FALSE_PERCENT * meters


def recall_floors(draws: int) -> dict[str, int]:
    """By kind of error, the least pooled recall in percent that sampling error explains over this many utilities."""
    return {
        kind: math.floor(usual - _STANDARD_ERRORS * deviation / math.sqrt(draws))
        for kind, (usual, deviation) in _RECALL.items()
    }


def limits_over(draws: int) -> dict[str, float]:
    """As a result records them."""
    if draws < MIN_DRAWS:
        return {}
    return {
        "max_sure_false_per_1000_meters": _FALSE_PER_1000,
        "min_sure_findings_right_percent": _SURE_RIGHT_PERCENT,
        "max_draws_over_budget_percent": _OVER_BUDGET_PERCENT,
        **{f"min_{kind}_recall_percent": floor for kind, floor in recall_floors(draws).items()},
    }


def broken_limits(tally: UtilityTotals) -> list[str]:
    """A sentence for each."""
    if tally.draws < MIN_DRAWS:
        return []
    sure, right = high_confidence_counts(tally.calibration)
    false = sure - right
    broken = []
    if 1000 * false > _FALSE_PER_1000 * tally.meters:
        broken.append(f"{false:,} high-confidence findings are false, {OVER_FALSE_RATE}")
    if 100 * right < _SURE_RIGHT_PERCENT * sure:
        broken.append(f"Under {_SURE_RIGHT_PERCENT}% of the high-confidence findings are right.")
    if 100 * tally.over_budget > _OVER_BUDGET_PERCENT * tally.draws:
        broken.append(f"{tally.over_budget} utilities, over {_OVER_BUDGET_PERCENT}%, have many false findings.")
    return broken + broken_floors(tally, recall_floors(tally.draws))


def broken_floors(tally: UtilityTotals, floors: Mapping[str, float]) -> list[str]:
    """A sentence for each kind of error whose recall is under its floor, in percent, or undefined."""
    broken = []
    for kind, floor in floors.items():
        found, injected = tally.found.get(kind, (0, 0))
        if not injected:
            broken.append(f"No wrong {kind} was injected, so that recall is undefined.")
        elif 100 * found < floor * injected:
            broken.append(f"{found:,} of {injected:,} wrong {kind}s were found, under {floor:g}%.")
    return broken
