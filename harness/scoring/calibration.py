"""Calibration: how well an estimator's confidences agree with the share of its statements that are right.

A *statement* is an edge, a changed label or a finding. The statements are sorted into bins of confidence, whose lower
ends are `CONFIDENCE_BINS`. Each bin holds three totals: the number of statements, the number of right ones, and the
sum of their confidences. In the names of metrics, "sure" means a confidence of `HIGH_CONFIDENCE` or more.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence

from feederproof.estimators.contract import HIGH_CONFIDENCE
from feederproof.harness.files.results import CONFIDENCE_BINS, Bins
from feederproof.harness.scoring.shares import percentages

_Totals = tuple[int, int, float]


def calibration_bins(statements: Iterable[tuple[bool, float]]) -> Bins:
    """The bins of some statements, from whether each is right and the confidence that it was given."""
    members_of_bins: list[list[_Totals]] = [[] for _ in CONFIDENCE_BINS]
    for is_right, confidence in statements:
        bin_number = bisect_right(CONFIDENCE_BINS, confidence) - 1
        members_of_bins[bin_number].append((1, is_right, confidence))
    return [_sum(members) for members in members_of_bins]


def pooled_bins(bins_of_trials: Iterable[Bins]) -> Bins:
    """The bins of several trials together.

    There are none unless every trial states confidences, since an estimator could leave them out of the hard ones.
    """
    # A trial without confidences has an empty list, which leaves the zip empty too.
    same_bins = zip(*bins_of_trials, strict=False)
    return [_sum(same_bin) for same_bin in same_bins]


def high_confidence_counts(bins: Bins) -> tuple[int, int]:
    """The number of high-confidence statements, and the number of right ones among them."""
    high_confidence_bins = bins[CONFIDENCE_BINS.index(HIGH_CONFIDENCE) :]
    count, right_count, _ = _sum(high_confidence_bins)
    return count, right_count


def high_confidence_metrics(bins: Bins, statement_kind: str) -> dict[str, float]:
    """The share of the statements that have high confidence, and the share of those that are right.

    Args:
        statement_kind: "edges", "labels" or "findings", for the names of the metrics.
    """
    total_count, _, _ = _sum(bins)
    high_confidence_count, right_count = high_confidence_counts(bins)
    return percentages(
        {
            f"sure_{statement_kind}_percent": (high_confidence_count, total_count),
            f"sure_{statement_kind}_right_percent": (right_count, high_confidence_count),
        }
    )


def _sum(totals: Sequence[_Totals]) -> _Totals:
    count = sum(count for count, _, _ in totals)
    right_count = sum(right_count for _, right_count, _ in totals)
    confidence_sum = sum(confidence for _, _, confidence in totals)
    return count, right_count, round(confidence_sum, 3)
