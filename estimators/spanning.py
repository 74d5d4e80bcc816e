"""An exact maximum spanning tree over a weight matrix that arrives in strips and is never held whole."""

from collections.abc import Iterable

import numpy as np

from feederproof.estimators.contract import Floats, Ints

WeightedEdges = tuple[Ints, Ints, Floats]


def maximum_tree(tiles: Iterable[Floats]) -> WeightedEdges:
    """Each tile holds the next nodes against all nodes up to and including themselves."""
    tree: WeightedEdges = (np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp), np.empty(0))
    place, height = np.empty(0, dtype=np.intp), np.empty(0)
    for tile in tiles:
        new, count = tile.shape
        old = count - new
        first, second, weight = dense_tree(tile[:, old:])
        found = [tree, (first + old, second + old, weight)]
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


def dense_tree(weights: Floats) -> WeightedEdges:
    """Prim's maximum spanning tree. Unlike scipy's, it takes zero and infinite weights as edges."""
    count = len(weights)
    outside = np.arange(1, count)
    best, link = weights[0, 1:].copy(), np.zeros(count - 1, dtype=np.intp)
    for done in range(count - 1):
        k = done + int(best[done:].argmax())
        for array in (outside, best, link):
            array[done], array[k] = array[k], array[done]
        row = weights[outside[done], outside[done + 1 :]]
        better = row > best[done + 1 :]
        best[done + 1 :][better] = row[better]
        link[done + 1 :][better] = outside[done]
    return link, outside, best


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
