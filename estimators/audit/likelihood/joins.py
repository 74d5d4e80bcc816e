"""The sums of couplings across a *join*, which is a point where two sets of segments meet in one secondary network.

A group of n segments is a tree with n - 1 joins. All the pairs of segments that meet at a join share the same path
to the source, so their couplings are pooled.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from feederproof.estimators.audit.likelihood.couplings import Couplings
from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.partitions import in_order_of_appearance, members_of_parts, partition_by

_MIN_FOR_BRANCHES = 7  # segments in a group. In a smaller one, a wrong branch unravels one segment at a time.
_SEGMENTS_PER_BRANCH = 10  # about as many as one cable has on each phase


class Pooled(NamedTuple):
    """Sums over many pairs of segments, whose quotient is the inverse-variance mean of their couplings."""

    weighted: Floats  # of estimate / variance
    weight: Floats  # of 1 / variance

    @property
    def estimate(self) -> Floats:
        """The mean coupling, or 0 where there is no pair."""
        return ratio(self.weighted, self.weight)


class JoinSums(NamedTuple):
    """What one kind of coupling says of each join. Every array is (joins,)."""

    forward: Pooled  # the first side's voltages against the second side's loads
    backward: Pooled
    within: Pooled  # over the pairs of segments on the same side, each in both directions

    @property
    def between(self) -> Pooled:
        """The sums across the join, in both directions together."""
        return Pooled(self.forward.weighted + self.backward.weighted, self.forward.weight + self.backward.weight)


class JoinTree(NamedTuple):
    """The joins of all groups, with one tree for each.

    Each matrix is (joins, segments), with 1 for the segments on that side of the join.
    """

    first: sparse.csr_array
    second: sparse.csr_array

    @classmethod
    def of_sides(cls, sides: Sequence[tuple[Ints, Ints]], segment_count: int) -> "JoinTree":
        """From the segments on the two sides of each join, as `likeliest_joins` gives them."""

        def matrix(sets: list[Ints]) -> sparse.csr_array:
            starts = np.cumsum([0, *map(len, sets)])
            columns = np.concatenate([np.zeros(0, np.intp), *sets])
            return sparse.csr_array((np.ones(len(columns), np.float32), columns, starts), (len(sets), segment_count))

        return cls(matrix([first for first, _ in sides]), matrix([second for _, second in sides]))

    @property
    def one_segment_of_each_join(self) -> Ints:
        """(joins,): a segment by which to look up the join's group or transformer."""
        return self.first.indices[self.first.indptr[:-1]]

    def sums(self, couplings: Couplings) -> JoinSums:
        """Pool these couplings across each join, and within its two sides."""

        def pooled(rows: sparse.csr_array, columns: sparse.csr_array) -> Pooled:
            weighted, weight = (columns * (rows @ matrix) for matrix in (couplings.weighted, couplings.weight))
            return Pooled(weighted.sum(axis=1, dtype=float), weight.sum(axis=1, dtype=float))

        in_first = pooled(self.first, self.first)
        in_second = pooled(self.second, self.second)
        within = Pooled(in_first.weighted + in_second.weighted, in_first.weight + in_second.weight)
        return JoinSums(pooled(self.first, self.second), pooled(self.second, self.first), within)


def likeliest_joins(group: Ints, couplings: Couplings) -> list[tuple[Ints, Ints]]:
    """The segments on the two sides of each join. The most strongly coupled meet first (average linkage)."""
    groups = [members for members in members_of_parts(group) if len(members) > 1]
    return [sides for members in groups for sides in _joins_of_group(members, couplings)]


def main_branches(group: Ints, couplings: Couplings) -> Ints:
    """(segments,): a partition in which each large group is cut into branches at the top of its tree."""
    branch = np.zeros(len(group), np.intp)
    for members in members_of_parts(group):
        if len(members) >= _MIN_FOR_BRANCHES:
            cut_count = max(len(members) // _SEGMENTS_PER_BRANCH, 1)
            from_the_top = _joins_of_group(members, couplings)[::-1]
            # Each cut gives one side a new number. A later cut lies lower, and so divides a branch again.
            for number, (first, _) in enumerate(from_the_top[:cut_count], start=1):
                branch[first] = number
    return in_order_of_appearance(partition_by(group, branch))


def _joins_of_group(members: Ints, couplings: Couplings) -> list[tuple[Ints, Ints]]:
    """The two sides of each join of one group, from the bottom of its tree to the top."""
    block = np.ix_(members, members)
    weighted = squareform(couplings.weighted[block] + couplings.weighted[block].T, checks=False)
    weight = squareform(couplings.weight[block] + couplings.weight[block].T, checks=False)
    # A noisy pair is shrunk towards zero, so that it does not join first by chance.
    shrunk = ratio(weighted, weight + np.median(weight)).astype(float)
    sets = list(members[:, None])
    sides = []
    for first, second in linkage(shrunk.max() - shrunk, "average")[:, :2].astype(int):
        sides.append((sets[first], sets[second]))
        sets.append(np.append(sets[first], sets[second]))
    return sides
