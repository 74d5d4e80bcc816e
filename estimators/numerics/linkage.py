"""Average linkage on pairwise estimates of unequal precision."""

from collections.abc import Callable, Iterator

import numpy as np

from feederproof.estimators.contract import Floats

# From one cluster's mean and standard error with every other, and its number: how much to join each; -inf for never.
Merit = Callable[[Floats, Floats, int], Floats]


def merges(value: np.ndarray, weight: np.ndarray, merit: Merit) -> Iterator[tuple[int, int, float]]:
    """Yield the cluster that is kept, the one that joins it, and their precision-weighted mean; the best pair first."""
    total, weight, alive = (value * weight).astype(float), weight.astype(float), np.ones(len(value), bool)

    def merits(row: int) -> Floats:
        known = weight[row] + 1e-300
        found = np.where(alive, merit(total[row] / known, known**-0.5, row), -np.inf)
        found[row] = -np.inf
        return found

    partner, best = np.zeros(len(value), int), np.zeros(len(value))

    def look(row: int) -> Floats:
        found = merits(row)
        partner[row], best[row] = found.argmax(), found.max()
        return found

    for row in range(len(value)):
        look(row)
    while best[kept := int(best.argmax())] > -np.inf:
        joined = int(partner[kept])
        yield kept, joined, float(total[kept, joined] / (weight[kept, joined] + 1e-300))
        for sums in (total, weight):
            sums[kept] += sums[joined]
            sums[:, kept] = sums[kept]
        alive[joined], best[joined] = False, -np.inf
        stale = np.flatnonzero(alive & (best > -np.inf) & ((partner == kept) | (partner == joined)))
        better = (found := look(kept)) > best
        partner[better], best[better] = kept, found[better]
        for row in stale[stale != kept]:
            look(row)
