"""Stated confidence against the share of answers that are right, in the bins of `CONFIDENCE_BINS`."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence

from feederproof.estimators.contract import SURE
from feederproof.harness.files.results import CONFIDENCE_BINS, Bins
from feederproof.harness.scoring.shares import percentages


def binned(answers: Iterable[tuple[bool, float]]) -> Bins:
    """From whether each answer is right, and the confidence that it was given."""
    members: list[list[tuple[int, int, float]]] = [[] for _ in CONFIDENCE_BINS]
    for right, confidence in answers:
        members[bisect_right(CONFIDENCE_BINS, confidence) - 1].append((1, right, confidence))
    return list(map(_total, members))


def pooled(calibrations: Iterable[Bins]) -> Bins:
    """Over several seeds; empty unless every one states confidences, since the hard ones could be left out."""
    return list(map(_total, zip(*calibrations, strict=False)))


def sure_counts(bins: Bins) -> tuple[int, int]:
    """The answers that were given `SURE` or more, and the right ones among them."""
    return _total(bins[CONFIDENCE_BINS.index(SURE) :])[:2]


def sure_metrics(bins: Bins, what: str) -> dict[str, float]:
    """The share of the answers that were given `SURE` or more, and the share of those that are right."""
    sure, right = sure_counts(bins)
    return percentages({f"sure_{what}_percent": (sure, _total(bins)[0]), f"sure_{what}_right_percent": (right, sure)})


def _total(rows: Sequence[tuple[int, int, float]]) -> tuple[int, int, float]:
    return sum(row[0] for row in rows), sum(row[1] for row in rows), round(sum(row[2] for row in rows), 3)
