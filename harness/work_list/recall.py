"""Estimate the audit's recall on a user's records by error seeding (Mills 1972).

The injected errors give the share that the audit notices at all, as a finding of high or low confidence. The real
errors that it noticed give the share of those that reach high confidence. That depends on how they happen to lie, as
by whole laterals:

    recall  =  injected errors noticed / injected errors  *  real findings / real errors noticed

The real errors noticed are the high-confidence findings plus the summed confidences of the others.
"""

import math
from typing import Any

# The stored keys of the arguments of `seeded_recall`, in their order.
COUNT_KEYS = ("planted", "found", "doubted", "real_findings", "real_doubts")
# In the second factor, the injected errors count for this many real ones. With no real ones they alone decide.
_PRIOR_ERRORS = 3
_Z_95 = 1.959964


def seeded_recall(
    injected: int, detected: int, low_confidence: int, real_findings: int, real_low_confidence: float
) -> dict[str, Any]:
    """Return the recall of one kind of error and its 95% interval, in percent, with the counts behind them.

    Both figures are None if no error was injected.

    Args:
        injected: The errors that were injected.
        detected: Those of them that became findings.
        low_confidence: Those of them that became only low-confidence findings.
        real_findings: The findings in the user's own records.
        real_low_confidence: The summed confidences of the low-confidence findings in those.
    """
    values = (injected, detected, low_confidence, real_findings, round(real_low_confidence, 1))
    counts: dict[str, Any] = dict(zip(COUNT_KEYS, values, strict=True))
    if not injected:
        return counts | {"recall_percent": None, "interval_percent": None}

    injected_noticed = detected + low_confidence
    real_noticed = real_findings + real_low_confidence
    total_weight = real_noticed + _PRIOR_ERRORS
    recall = (injected_noticed * real_findings + _PRIOR_ERRORS * detected) / injected / total_weight
    # Both counts are samples, and the real one matters as far as it outweighs the prior.
    real_share_of_weight = real_noticed / total_weight
    effective_count = 1 / (1 / injected + real_share_of_weight**2 / total_weight)
    interval_percent = [round(100 * end, 1) for end in _wilson_interval(recall, effective_count)]
    return counts | {"recall_percent": round(100 * recall, 1), "interval_percent": interval_percent}


def _wilson_interval(share: float, count: float) -> tuple[float, float]:
    """Return the 95% score interval (Wilson 1927) of a share, for a count that need not be whole."""
    shrinkage = _Z_95**2 / count
    centre = share + shrinkage / 2
    half_width = math.sqrt(shrinkage * share * (1 - share) + shrinkage**2 / 4)
    lower = max(centre - half_width, 0) / (1 + shrinkage)
    upper = (centre + half_width) / (1 + shrinkage)
    return lower, upper
