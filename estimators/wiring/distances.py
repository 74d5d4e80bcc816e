"""A tree from noisy voltages: each bus hangs from its nearest neighbour, once the noise is taken out.

With principal components v_k of strength s_k (`numerics/subspace.py`), the squared distance of channels i and j is
sum_k a_k log(1 + s_k)^2 (v_ik - v_jk)^2, where a_k is the squared cosine between v_k and the true component.
"""

from dataclasses import dataclass

import numpy as np

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.constraints import Constraints
from feederproof.estimators.numerics.spanning import prim
from feederproof.estimators.numerics.subspace import Components

_OTHER_PHASE = 1000  # mean distances: a parent that lacks the phase is the last resort
_UPHILL = 2  # The penalty for a parent that follows the total load more strongly than its child, and so lies deeper.


@dataclass(frozen=True, eq=False)
class Distances:
    between: Floats  # (channels, channels)
    depth: Floats  # (channels,): how strongly each follows the feeder's total load

    @classmethod
    def of(cls, found: Components) -> "Distances":
        # Loads that rise and fall together draw sibling buses nearer each other than to their parent.
        # Flattening the strong components leaves what each edge adds on its own.
        shared = (found.vectors * (np.log1p(found.strength) ** 2 * found.squared_cosine)) @ found.vectors.T
        power, first = shared.diagonal(), found.vectors[:, -1]
        between = np.maximum(power[:, None] + power - 2 * shared, 0)
        return cls(between / max(between.mean(), 1e-300), first * np.sign(first.sum()))

    def of_buses(self, columns: list[list[int]], phase: list[int] | None) -> Floats:
        """(child, parent): summed over the child's channels, each to the parent's nearest on its phase."""
        between, depth = self.between, np.zeros((len(self.between), len(columns)))
        if phase is not None:
            between = np.where(np.equal.outer(phase, phase), between, between + _OTHER_PHASE)
        reach = np.empty_like(depth)
        for bus, channels in enumerate(columns):
            nearest = np.array(channels)[between[:, channels].argmin(axis=1)]
            reach[:, bus], depth[:, bus] = between[np.arange(len(between)), nearest], self.depth - self.depth[nearest]
        total, deeper = (np.array([array[channels].sum(axis=0) for channels in columns]) for array in (reach, depth))
        return np.where(deeper < 0, _UPHILL * total, total)


def nearest_tree(distance: Floats, widths: Ints, heads: list[int], limits: Constraints) -> Ints:
    """Prim's tree, with the buses of most phases first, since a lateral cannot feed the trunk."""
    closeness = -distance
    for pairs, value in ((limits.forbidden, -np.inf), (limits.known, np.inf)):
        for a, b in pairs:
            closeness[a, b] = closeness[b, a] = value
    return prim(closeness, heads, widths)
