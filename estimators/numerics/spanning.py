"""Maximum spanning trees: Prim's for a dense matrix, Kruskal's for a list of edges, and both for a matrix in strips."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Floats, Ints


class WeightedEdges(NamedTuple):
    """Undirected edges between numbered nodes. Each array is (edges,)."""

    first: Ints
    second: Ints
    weight: Floats

    @classmethod
    def concatenate(cls, edge_lists: Sequence["WeightedEdges"]) -> "WeightedEdges":
        """All these edges, in order."""
        return cls(
            np.concatenate([edges.first for edges in edge_lists]),
            np.concatenate([edges.second for edges in edge_lists]),
            np.concatenate([edges.weight for edges in edge_lists]),
        )

    def pairs(self) -> list[tuple[int, int]]:
        """The two ends of each edge."""
        return list(zip(self.first.tolist(), self.second.tolist(), strict=True))


class SpanningForest(NamedTuple):
    """A maximum spanning forest, with its nodes laid out in a row as in a dendrogram.

    The lightest edge on the path between two nodes has the least of the `gap_weight` between their positions.
    """

    edges: WeightedEdges
    position: Ints  # (nodes,): of each node in the row
    gap_weight: Floats  # (nodes - 1,): of the edge that joined the trees on either side of each gap, or -inf

    def lightest_on_paths_from(self, node: int) -> Floats:
        """(nodes,): the weight of the lightest edge on the path from this node to each. To itself it is infinite."""
        start = self.position[node]
        by_position = np.empty(len(self.position))
        by_position[:start] = np.minimum.accumulate(self.gap_weight[:start][::-1])[::-1]
        by_position[start] = np.inf
        by_position[start + 1 :] = np.minimum.accumulate(self.gap_weight[start:])
        return by_position[self.position]


def maximum_tree(strips: Iterable[Floats]) -> WeightedEdges:
    """The exact maximum spanning tree of a symmetric matrix of weights that is never held whole.

    An edge that is the lightest on some cycle is not in the tree. So each strip is reduced to a few candidates, and the
    tree so far is drawn again from its own edges and those.

    Args:
        strips: the matrix's lower triangle, from the top down. Each strip is (new nodes, earlier nodes + new nodes).
    """
    no_nodes = np.empty(0, dtype=np.intp)
    forest = SpanningForest(WeightedEdges(no_nodes, no_nodes, np.empty(0)), no_nodes, np.empty(0))
    for strip in strips:
        new_count, node_count = strip.shape
        earlier_count = node_count - new_count
        candidates = [forest.edges, _tree_among_new_nodes(strip[:, earlier_count:], earlier_count)]
        if earlier_count:
            for node, weights in enumerate(strip, start=earlier_count):
                candidates.append(_candidate_edges(node, weights[:earlier_count], forest))
        forest = kruskal(node_count, WeightedEdges.concatenate(candidates))
    return forest.edges


def _tree_among_new_nodes(weights: Floats, first_node: int) -> WeightedEdges:
    # Even forbidden edges, of weight -inf, must join the nodes, for the next strip to be laid against a whole tree.
    finite_weights = np.maximum(weights, np.finfo(float).min)
    child = np.arange(1, len(weights))
    parent = prim(finite_weights.T, heads=[0])[child]
    return WeightedEdges(first_node + parent, first_node + child, weights[parent, child])


def _candidate_edges(node: int, weights: Floats, forest: SpanningForest) -> WeightedEdges:
    """The edges from a new node to the tree so far that are not the lightest on a cycle through its heaviest one."""
    heaviest = int(weights.argmax())
    ends = np.append(np.flatnonzero(weights > forest.lightest_on_paths_from(heaviest)), heaviest)
    return WeightedEdges(np.full(len(ends), node), ends, weights[ends])


def prim(weights: Floats, heads: Sequence[int], priority: Ints | None = None) -> Ints:
    """Grow a maximum spanning forest from the heads, by Prim's algorithm.

    Unlike scipy's, this takes a weight of zero as an edge, and weights that differ by direction.

    Args:
        weights: (child, parent). An edge of minus infinity is never taken, and one of infinity is taken first.
        priority: (nodes,). Of the nodes that can join, those with the highest priority do so first.

    Returns:
        (nodes,), the parent of each node. It is -1 for a head, and for a node that no edge reaches.
    """
    node_count = len(weights)
    parent = np.full(node_count, -1)
    is_outside = np.ones(node_count, bool)
    # For each node outside the forest, its heaviest edge into it.
    best_weight = np.full(node_count, -np.inf)
    best_parent = np.full(node_count, -1)
    new_nodes = list(heads)
    while True:
        is_outside[new_nodes] = False
        best_weight[new_nodes] = -np.inf
        for node in new_nodes:
            is_heavier = is_outside & (weights[:, node] > best_weight)
            best_weight[is_heavier] = weights[is_heavier, node]
            best_parent[is_heavier] = node

        child = int(best_weight.argmax())
        if best_weight[child] == -np.inf:
            return parent
        if priority is not None and best_weight[child] < np.inf:
            highest_priority = priority[best_weight > -np.inf].max()
            child = int(np.where(priority == highest_priority, best_weight, -np.inf).argmax())
        parent[child] = best_parent[child]
        new_nodes = [child]


def kruskal(node_count: int, edges: WeightedEdges) -> SpanningForest:
    """The maximum spanning forest of these edges: take them from the heaviest down, and skip any that close a cycle."""
    heaviest_first = np.argsort(-edges.weight, kind="stable")
    first_ends = edges.first[heaviest_first].tolist()
    second_ends = edges.second[heaviest_first].tolist()

    # Each tree is a set in a union-find structure, and also a linked list of nodes that starts at the set's leader.
    leader = list(range(node_count))
    last_node = list(range(node_count))  # by leader
    next_node = [-1] * node_count
    weight_to_next = np.full(node_count, -np.inf)
    chosen = []
    for edge, a, b in zip(heaviest_first.tolist(), first_ends, second_ends, strict=True):
        # Find both leaders, with path halving. This is the inner loop, where a function call would cost too much.
        while leader[a] != a:
            leader[a] = leader[leader[a]]
            a = leader[a]
        while leader[b] != b:
            leader[b] = leader[leader[b]]
            b = leader[b]
        if a != b:
            chosen.append(edge)
            leader[b] = a
            weight_to_next[last_node[a]] = edges.weight[edge]
            next_node[last_node[a]] = b
            last_node[a] = last_node[b]

    leaders = [node for node in range(node_count) if leader[node] == node]
    row = []
    for node in leaders:
        while node >= 0:
            row.append(node)
            node = next_node[node]
    forest_edges = WeightedEdges(edges.first[chosen], edges.second[chosen], edges.weight[chosen])
    return SpanningForest(forest_edges, position=np.argsort(row), gap_weight=weight_to_next[row][:-1])
