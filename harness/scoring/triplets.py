"""Score a network by rooted triplets: of three meters, which two share the longest path from the source?

Unlike a count of edges, this needs no names for junctions. Triples that the truth leaves tied do not count, a tie in
the answer is wrong, and chance is a third.
"""

from collections.abc import Iterable, Sequence
from math import comb

import networkx as nx
import numpy as np

from feederproof.estimators.contract import Edge, Ints
from feederproof.harness.scoring.shares import percentages
from feederproof.harness.simulation.feeder.truth import Truth
from feederproof.harness.simulation.meters.key import Key
from feederproof.harness.simulation.seeds import stream

_MOST_TRIPLES = 60_000  # Past this many they are sampled, which leaves a standard error of 0.2 points at most.
TIE = -1


def triplet_metrics(edges: Sequence[Edge], root: str | None, truth: Truth, key: Key, seed: int) -> dict[str, float]:
    """The edges hang from the root if there is one, or else from a bus that no edge names second."""
    alias, triples = {bus: name for name, bus in key.bus_of.items()}, triples_of(len(truth.metered), seed)
    children = {child for _, child in edges}
    tops = [root, *(parent for parent, _ in edges if parent not in children)]
    true = first_to_part(truth.graph, truth.heads, truth.metered, triples)
    found = first_to_part(nx.Graph(list(edges)), tops, [alias[bus] for bus in truth.metered], triples)
    decided = true != TIE
    return percentages({"triplet_percent": (int(np.sum(decided & (found == true))), int(np.sum(decided)))})


def triples_of(count: int, seed: int) -> Ints:
    """(triples, 3): every three of this many meters, or a sample."""
    if comb(count, 3) <= _MOST_TRIPLES:
        before = np.arange(count)[:, None] < np.arange(count)
        return np.argwhere(before[:, :, None] & before)
    triples = stream(seed, "triplets").integers(count, size=(_MOST_TRIPLES, 3))
    a, b, c = triples.T
    return triples[(a != b) & (b != c) & (c != a)]


def first_to_part(graph: nx.Graph, tops: Iterable[str | None], meters: Sequence[str], triples: Ints) -> Ints:
    """For each triple, the place in it of the meter that parts first from the other two, or TIE."""
    number: dict[str | None, int] = {None: 0}  # None is the source, above every top.
    parent, depth = [0], [0]
    for top in (*tops, *graph, *meters):
        if top not in number:
            for above, bus in [(None, top), *(nx.bfs_edges(graph, top) if top in graph else ())]:
                number[bus] = len(parent)
                parent.append(number[above])
                depth.append(depth[number[above]] + 1)
    ends = np.array([number[meter] for meter in meters])[triples.T]
    shared = _shared_depth(parent, np.array(depth), ends[[1, 2, 0]], ends[[2, 0, 1]])
    return np.where(np.ptp(shared, axis=0), shared.argmax(axis=0), TIE)


def _shared_depth(parent: list[int], depth: Ints, first: Ints, second: Ints) -> Ints:
    """That of the lowest common ancestor of each pair of different buses.

    It is the least depth of a parent that a depth-first walk meets between the two (Bender and Farach-Colton, 2000).
    """
    place = _preorder(parent)
    least = [depth[parent][np.argsort(place)]]  # over the 1, 2, 4, ... places that end at each one
    while (width := 2 ** (len(least) - 1)) < len(place):
        least.append(np.minimum(least[-1], np.roll(least[-1], width)))
    low, high = np.minimum(place[first], place[second]), np.maximum(place[first], place[second])
    level, table = np.log2(high - low).astype(int), np.array(least)
    return np.minimum(table[level, low + (1 << level)], table[level, high])


def _preorder(parent: list[int]) -> Ints:
    """Each bus's place in a depth-first walk from bus 0. A parent has a lower number than its children."""
    size, place = [1] * len(parent), [0] * len(parent)
    for bus in range(len(parent) - 1, 0, -1):
        place[bus] = size[parent[bus]]  # so far, counted from its parent's
        size[parent[bus]] += size[bus]
    for bus, above in enumerate(parent):
        place[bus] += place[above]
    return np.array(place)
