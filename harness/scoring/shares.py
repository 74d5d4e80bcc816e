"""Metrics that are a share of a whole. The share of an empty set is undefined, so claiming nothing earns nothing."""

from typing import Self

Counts = dict[str, tuple[float, float]]  # by the name of a metric, its numerator and its denominator


class WeightedShare(float):
    """A percentage or rate that remembers its denominator, which is its weight when trials are pooled."""

    weight: float

    @classmethod
    def of(cls, numerator: float, denominator: float, per: float = 100) -> Self:
        """The numerator per 100 of the denominator, or per any other number."""
        share = cls(per * numerator / denominator)
        share.weight = denominator
        return share


def percentages(counts: Counts) -> dict[str, float]:
    """Each metric in percent. One whose denominator is zero is left out."""
    metrics: dict[str, float] = {}
    for name, (numerator, denominator) in counts.items():
        if denominator:
            metrics[name] = WeightedShare.of(numerator, denominator)
    return metrics
