"""Average-linkage clustering, on pairwise estimates of unequal precision."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Floats

_TINY = 1e-300  # the weight of a pair without evidence

# From one cluster's mean and standard error with each of the others, a score for joining each. -inf means never.
JoinScore = Callable[[Floats, Floats], Floats]


class Merge(NamedTuple):
    """One step of the clustering. A cluster goes by the number of one of its items."""

    kept: int  # the cluster that gives its number to the merged one
    absorbed: int
    mean: float  # over the pairs between the two, weighted by their precision


def merges(value: np.ndarray, weight: np.ndarray, join_score: JoinScore) -> Iterator[Merge]:
    """Merge the two clusters with the highest score again and again, and yield each merge.

    Args:
        value: (items, items), symmetric: an estimate for each pair.
        weight: (items, items), the inverse of each estimate's variance.
    """
    clusters = _Clusters(value, weight, join_score)
    while clusters.best_score.max() > -np.inf:
        kept = int(clusters.best_score.argmax())
        absorbed = int(clusters.best_partner[kept])
        yield Merge(kept, absorbed, float(clusters.means(kept)[absorbed]))
        clusters.merge(kept, absorbed)


class _Clusters:
    """The weighted sums between every two clusters, and the partner that each would best join."""

    def __init__(self, value: np.ndarray, weight: np.ndarray, join_score: JoinScore) -> None:
        count = len(value)
        self._total = (value * weight).astype(float)
        self._weight = weight.astype(float)
        self._join_score = join_score
        self._exists = np.ones(count, bool)
        self.best_partner = np.zeros(count, int)
        self.best_score = np.zeros(count)
        for cluster in range(count):
            self._update_best_partner(cluster)

    def means(self, cluster: int) -> Floats:
        return self._total[cluster] / (self._weight[cluster] + _TINY)

    def merge(self, kept: int, absorbed: int) -> None:
        for sums in (self._total, self._weight):
            sums[kept] += sums[absorbed]
            sums[:, kept] = sums[kept]
        self._exists[absorbed] = False
        self.best_score[absorbed] = -np.inf

        had_either_as_partner = (self.best_partner == kept) | (self.best_partner == absorbed)
        outdated = np.flatnonzero(self._exists & (self.best_score > -np.inf) & had_either_as_partner)
        score_with_merged = self._update_best_partner(kept)
        prefers_merged = score_with_merged > self.best_score
        self.best_partner[prefers_merged] = kept
        self.best_score[prefers_merged] = score_with_merged[prefers_merged]
        for cluster in outdated[outdated != kept]:
            self._update_best_partner(cluster)

    def _update_best_partner(self, cluster: int) -> Floats:
        """Also return the cluster's score with every other."""
        standard_error = (self._weight[cluster] + _TINY) ** -0.5
        score = np.where(self._exists, self._join_score(self.means(cluster), standard_error), -np.inf)
        score[cluster] = -np.inf
        self.best_partner[cluster] = score.argmax()
        self.best_score[cluster] = score.max()
        return score
