"""The intervals of a series with the largest sums."""

from collections.abc import Iterator

import numpy as np


def best_intervals(evidence: np.ndarray, min_total: float) -> Iterator[slice]:
    """Yield the intervals with the largest sums, by Kadane's algorithm. The largest comes first, and none overlap.

    Args:
        evidence: (samples,), such as a log likelihood ratio for each.
        min_total: the least sum of an interval. It must be positive.
    """
    evidence = evidence.astype(float)
    barrier = -np.abs(evidence).sum()  # No later interval can gain by crossing a sample with this value.
    while True:
        cumulative = np.append(0, np.cumsum(evidence))
        best_sum_ending_here = cumulative - np.minimum.accumulate(cumulative)
        stop = int(best_sum_ending_here.argmax())
        start = int(cumulative[: stop + 1].argmin())
        if cumulative[stop] - cumulative[start] < min_total:
            return
        evidence[start:stop] = barrier
        yield slice(start, stop)
