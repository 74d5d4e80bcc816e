"""Maximum spanning trees: Prim's for a dense matrix, Kruskal's for a list of edges, and both for a matrix in strips."""

from collections.abc import Iterable, Sequence

import numpy as np

from feederproof.estimators.contract import Floats, Ints

WeightedEdges = tuple[Ints, Ints, Floats]


def maximum_tree(tiles: Iterable[Floats]) -> WeightedEdges:
    """Exact, though the matrix is never held whole. A tile holds the next nodes against all up to themselves."""
    tree: WeightedEdges = (np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp), np.empty(0))
    place, height = np.empty(0, dtype=np.intp), np.empty(0)
    for tile in tiles:
        new, count = tile.shape
        old = count - new
        # Forbidden edges must still join the tile, for the next one to be laid against a whole tree.
        parent, child = prim(np.maximum(tile[:, old:], np.finfo(float).min).T, [0])[1:], np.arange(1, new)
        found = [tree, (parent + old, child + old, tile[parent, child + old])]
        if old:
            found += [_contenders(row[:old], old + k, place, height) for k, row in enumerate(tile)]
        first, second, weight = (np.concatenate(part) for part in zip(*found, strict=True))
        tree, place, height = kruskal(count, (first, second, weight))
    return tree


def _contenders(weights: Floats, node: int, place: Ints, height: Floats) -> WeightedEdges:
    """The edges from a new node to the old tree that are not the lightest on a cycle through its best one."""
    best = int(weights.argmax())
    at = place[best]
    weakest = np.empty(len(weights))
    weakest[:at] = np.minimum.accumulate(height[:at][::-1])[::-1]
    weakest[at + 1 :] = np.minimum.accumulate(height[at:])
    weakest[at] = np.inf
    others = np.append(np.flatnonzero(weights > weakest[place]), best)
    return np.full(len(others), node), others, weights[others]


def prim(weights: Floats, heads: Sequence[int], rank: Ints | None = None) -> Ints:
    """Each node's parent in the forest that grows from the heads by the heaviest (child, parent) weight; -1 for none.

    An edge of minus infinity is never taken, and one of infinity first. Next come the nodes of highest `rank`. Unlike
    scipy's, this takes zero weights as edges, and weights that differ by direction.
    """
    parent, outside = np.full(len(weights), -1), np.ones(len(weights), bool)
    best, link, joined = np.full(len(weights), -np.inf), parent.copy(), list(heads)
    while True:
        outside[joined], best[joined] = False, -np.inf
        for node in joined:
            better = outside & (weights[:, node] > best)
            best[better], link[better] = weights[better, node], node
        if best[node := int(best.argmax())] == -np.inf:
            return parent
        if rank is not None and best[node] < np.inf:
            node = int(np.where(rank == rank[best > -np.inf].max(), best, -np.inf).argmax())
        parent[node], joined = link[node], [node]


def kruskal(count: int, edges: WeightedEdges) -> tuple[WeightedEdges, Ints, Floats]:
    """Return the maximum spanning forest, and the nodes laid out in a row as in a dendrogram.

    `place[node]` is a node's position in the row. The lightest edge on the path between two nodes is
    the least `height` between their positions.
    """
    first, second, weight = edges
    order = np.argsort(-weight, kind="stable")
    leader, last, after = list(range(count)), list(range(count)), [-1] * count
    gap = np.full(count, -np.inf)
    chosen = []
    for k, a, b in zip(order.tolist(), first[order].tolist(), second[order].tolist(), strict=True):
        while leader[a] != a:
            leader[a] = leader[leader[a]]
            a = leader[a]
        while leader[b] != b:
            leader[b] = leader[leader[b]]
            b = leader[b]
        if a != b:
            gap[last[a]] = weight[k]
            after[last[a]], last[a], leader[b] = b, last[b], a
            chosen.append(k)
    row = []
    for node in [node for node in range(count) if leader[node] == node]:
        while node >= 0:
            row.append(node)
            node = after[node]
    return (first[chosen], second[chosen], weight[chosen]), np.argsort(row), gap[row][:-1]
