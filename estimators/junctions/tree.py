"""Fit a binary tree to the electrical distances that pairs of leaves share, by weighted least squares.

A pair of leaves *parts* at the last junction that their paths from the source share. A junction has one distance for
the pairs on like phases and one for those on unlike phases, and the two may differ by about `scatter`.

Average linkage gives a start. Then each subtree in turn is pruned, and regrafted wherever it fits best, until none
moves. The nodes are numbered with the leaves first, and then the junctions.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.linkage import merges
from feederproof.estimators.numerics.trees import children_of, top_down

# The two kinds of distance, which are the first axis of the arrays here.
LIKE = 0
UNLIKE = 1

# Standard errors that are taken off a pair's distance, since the largest of many noisy ones is mostly noise.
_LINKAGE_CAUTION = 2.0
_MAX_SWEEPS = 6
_MAX_WORK = 1e8  # leaves cubed, times sweeps: a few seconds. Among more leaves, noise outweighs what regrafting gains.
_MIN_GAIN = 0.01  # in chi-square
_TINY = 1e-100  # the weight of no evidence
_ROUNDING_ERROR = 1e-9  # of a sum of weights, which is what remains when all of them are subtracted again


class _Distances(NamedTuple):
    """Estimates, each (2 kinds, nodes)."""

    mean: Floats
    variance: Floats

    def at(self, nodes: Ints | list[int]) -> "_Distances":
        return _Distances(self.mean[:, nodes], self.variance[:, nodes])


class DistanceSums(NamedTuple):
    """Sums of estimated distances, each weighted by its inverse variance. The first axis is for the two kinds."""

    total: Floats
    weight: Floats

    @property
    def mean(self) -> Floats:
        """The weighted mean, or 0 where there is no evidence."""
        return self.total / (self.weight + _TINY)

    def pooled(self, scatter: float) -> _Distances:
        """The estimate of each kind of distance, with the other kind as further evidence."""
        weight_for_other_kind = self.weight / (1 + self.weight * scatter**2)
        borrowed_weight = weight_for_other_kind[::-1]  # Reversing the first axis exchanges the two kinds.
        other_kinds_mean = self.mean[::-1]
        weight = self.weight + borrowed_weight + _TINY
        return _Distances((self.total + borrowed_weight * other_kinds_mean) / weight, 1 / weight)


@dataclass(frozen=True, eq=False)
class JunctionTree:
    """A binary tree, with the electrical distance of each node from the source."""

    parent: Ints  # (nodes,), and -1 at the top
    distance: Floats  # (nodes,), on like phases
    parting: DistanceSums  # (2, nodes): over the pairs that part at each
    parting_node: Ints  # (leaves, leaves): where each pair parts. A leaf parts from itself at itself.


def fit_junction_tree(pairs: DistanceSums, scatter: float) -> JunctionTree:
    """The tree that best fits these (2, leaves, leaves) distances.

    The diagonal on like phases holds each leaf's own distance from the source.
    """
    leaf_count = pairs.total.shape[1]
    leaf_distance = pairs.mean[LIKE].diagonal().copy()
    are_different_leaves = ~np.eye(leaf_count, dtype=bool)
    pairs = DistanceSums(pairs.total * are_different_leaves, pairs.weight * are_different_leaves)

    search = _RegraftSearch(_average_linkage_tree(pairs), pairs, leaf_distance, scatter)
    sweep_count = int(min(_MAX_WORK / leaf_count**3, _MAX_SWEEPS)) if leaf_count > 2 else 0
    for _ in range(sweep_count):
        has_moved = [search.regraft(subtree) for subtree in range(search.node_count)]
        if not any(has_moved):
            break
    return search.result()


def _average_linkage_tree(pairs: DistanceSums) -> Ints:
    """(nodes,) parents. The leaves that share the longest path are joined first."""
    leaf_count = pairs.total.shape[1]
    both_kinds = DistanceSums(pairs.total.sum(axis=0), pairs.weight.sum(axis=0))
    steps = merges(both_kinds.mean, both_kinds.weight, lambda mean, error: mean - _LINKAGE_CAUTION * error)
    parent = np.full(2 * leaf_count - 1, -1)
    top_of_cluster = list(range(leaf_count))
    for junction, merge in enumerate(steps, start=leaf_count):
        parent[top_of_cluster[merge.kept]] = junction
        parent[top_of_cluster[merge.absorbed]] = junction
        top_of_cluster[merge.kept] = junction
    return parent


class _RegraftSearch:
    """A tree that is improved by moving subtrees, with the sums that give the cost of every move at once."""

    def __init__(self, parent: Ints, pairs: DistanceSums, leaf_distance: Floats, scatter: float) -> None:
        self.node_count = len(parent)
        self._leaf_count = len(leaf_distance)
        self._parent = parent
        self._pairs = np.stack(pairs)  # (total and weight, kinds, leaves, leaves)
        self._leaf_distance = leaf_distance
        self._scatter = scatter
        self._update()

    def regraft(self, subtree: int) -> bool:
        """Move the subtree under this node to the edge where it fits best, and return whether it moved."""
        parent = self._parent
        junction = parent[subtree]  # It moves with the subtree.
        if junction < 0:
            return False
        sibling = self._sibling[subtree]
        cost = self._regraft_costs(subtree)
        target = int(cost.argmin())
        if cost[target] >= cost[sibling] - _MIN_GAIN:  # The edge above its sibling is where it is now.
            return False
        parent[sibling] = parent[junction]
        parent[junction] = parent[target]
        parent[target] = junction
        self._update()
        return True

    def result(self) -> JunctionTree:
        has_leaf = self._has_leaf > 0
        parting_node = np.diag(np.arange(self._leaf_count))
        for node in np.flatnonzero(self._parent >= 0):
            parting_node[np.ix_(has_leaf[node], has_leaf[self._sibling[node]])] = self._parent[node]
        distance = self._node_distances(self._parting).mean[LIKE]
        return JunctionTree(self._parent, np.maximum(distance, 0), self._parting, parting_node)

    def _update(self) -> None:
        """Compute everything that follows from the parents."""
        children = children_of(self._parent)
        junctions = [node for node in top_down(self._parent) if children[node]]

        self._sibling = np.arange(self.node_count)  # The top is its own.
        self._is_under = np.eye(self.node_count, dtype=bool)  # [x, y]: x is y or lies below it
        for junction in junctions:
            first, second = children[junction]
            self._sibling[first] = second
            self._sibling[second] = first
            self._is_under[first] |= self._is_under[junction]
            self._is_under[second] |= self._is_under[junction]
        # The same in floats, for matrix products that sum over a node's leaves or over its path from the top.
        self._has_leaf = self._is_under[: self._leaf_count].T.astype(float)  # (nodes, leaves)
        self._has_on_path = self._is_under.astype(float)  # (nodes, nodes)

        # (nodes, total and weight, kinds, leaves): over the pairs of each leaf with the leaves under each node.
        self._sums_with_leaves = np.empty((self.node_count, 2, 2, self._leaf_count))
        sums = self._sums_with_leaves
        sums[: self._leaf_count] = self._pairs.transpose(2, 0, 1, 3)
        for junction in reversed(junctions):
            first, second = children[junction]
            np.add(sums[first], sums[second], out=sums[junction])

        with_sibling = np.einsum("iabj,ij->abi", sums, self._has_leaf[self._sibling])
        has_parent = self._parent >= 0
        parting = np.zeros((2, 2, self.node_count))
        parting[..., self._parent[has_parent]] = with_sibling[..., has_parent]
        self._parting = DistanceSums(*parting)

    def _node_distances(self, parting: DistanceSums) -> _Distances:
        distances = parting.pooled(self._scatter)
        distances.mean[:, : self._leaf_count] = self._leaf_distance
        distances.variance[LIKE, : self._leaf_count] = 0
        distances.variance[UNLIKE, : self._leaf_count] = self._scatter**2
        return distances

    def _regraft_costs(self, subtree: int) -> Floats:
        """(nodes,): the chi-square, less a constant, if the subtree hangs from the edge above each node.

        The subtree then parts from that node's leaves at a new junction on the edge. It parts from the leaves of each
        sibling on the way up at the junction above that sibling.
        """
        parent = self._parent
        junction = parent[subtree]
        is_in_subtree = self._is_under[:, subtree]
        with_other_leaves = self._sums_with_leaves[subtree] * ~is_in_subtree[: self._leaf_count]
        with_node = DistanceSums(*(with_other_leaves @ self._has_leaf.T))  # the subtree's pairs with each node's leaves
        pruned = self._distances_without(subtree, with_node)

        # A weighted sum of squares about its own mean is a constant less this mean times the total.
        observed = _Distances(with_node.mean, 1 / (with_node.weight + _TINY))
        cost_at_own_mean = -observed.mean * with_node.total

        with_sibling = observed.at(self._sibling)
        at_parent = pruned.at(parent)
        mismatch = (with_sibling.mean - at_parent.mean) ** 2 / (with_sibling.variance + at_parent.variance)
        cost_of_passing_sibling = (cost_at_own_mean[:, self._sibling] + mismatch).sum(axis=0)
        passes_sibling = (parent >= 0) & (parent != junction)
        cost = self._has_on_path @ np.where(passes_sibling, cost_of_passing_sibling, 0) + cost_at_own_mean.sum(axis=0)

        disorder = self._disorder_costs(subtree, with_node.pooled(self._scatter), pruned)
        between_kinds = observed.mean[LIKE] - observed.mean[UNLIKE]
        cost += disorder + between_kinds**2 / (observed.variance.sum(axis=0) + self._scatter**2)
        cost[is_in_subtree] = np.inf
        cost[junction] = np.inf
        return cost

    def _distances_without(self, subtree: int, with_node: DistanceSums) -> _Distances:
        """The distance of each node once the subtree is pruned, and its pairs have left the junctions above it."""
        path = np.flatnonzero(self._is_under[subtree] & (self._parent >= 0))
        remaining = np.array(self._parting)
        remaining[..., self._parent[path]] -= np.array(with_node)[..., self._sibling[path]]
        total, weight = remaining
        has_evidence = weight > _ROUNDING_ERROR * self._parting.weight
        return self._node_distances(DistanceSums(total * has_evidence, weight * has_evidence))

    def _disorder_costs(self, subtree: int, new_junction: _Distances, pruned: _Distances) -> Floats:
        """(nodes,): the penalty for distances that are out of order, with the new junction above each node.

        A node cannot be nearer the source than its parent. The penalty is the chi-square of each such violation.
        """
        parent = self._parent
        junction = parent[subtree]
        parent_when_pruned = np.where(parent == junction, parent[junction], parent)
        edge_top = pruned.at(parent_when_pruned)
        edge_top.mean[:, parent_when_pruned < 0] = -np.inf  # Nothing bounds a distance above the top of the tree.
        subtree_top = pruned.at([subtree])
        by_kind = (
            _disorder(edge_top, new_junction)
            + _disorder(new_junction, pruned)
            + _disorder(new_junction, subtree_top)
            + _disorder(edge_top, subtree_top)
        )
        return by_kind.max(axis=0)


def _disorder(upper: _Distances, lower: _Distances) -> Floats:
    """The chi-square against the upper node being no further from the source than the lower."""
    return np.maximum(upper.mean - lower.mean, 0) ** 2 / (upper.variance + lower.variance)
