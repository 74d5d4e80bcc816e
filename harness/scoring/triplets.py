"""Score a network by rooted triplets: of three meters, which two share the longest path from the source?

Unlike a count of edges, this needs no names for junctions. Triples that the truth leaves tied do not count, a tie in
the estimate is wrong, and chance gets a third right.
"""

from collections.abc import Iterable, Sequence
from math import comb
from typing import NamedTuple

import networkx as nx
import numpy as np

from feederproof.estimators.contract import Edge, Ints
from feederproof.estimators.numerics.trees import depth_first
from feederproof.harness.scoring.shares import percentages
from feederproof.harness.simulation.feeder.truth import Truth
from feederproof.harness.simulation.meters.answer_key import AnswerKey
from feederproof.harness.simulation.randomness import random_stream

TIE = -1  # All three meters of a triple part at one junction.
_MAX_TRIPLES = 60_000  # Past this many they are sampled, which leaves a standard error of 0.2 points at most.


class _RootedTree(NamedTuple):
    """A tree whose node 0 is the source."""

    node_of_bus: dict[str, int]
    parent: Ints  # (nodes,), and -1 for the source
    depth: Ints  # (nodes,): the number of edges from the source


def triplet_metrics(
    edges: Sequence[Edge], root: str | None, truth: Truth, key: AnswerKey, seed: int
) -> dict[str, float]:
    """The share of triples that these edges get right.

    The edges hang from the root if there is one, and otherwise from a bus that no edge names second.
    """
    children = {child for _, child in edges}
    heads = [parent for parent, _ in edges if parent not in children]
    if root is not None:
        heads.insert(0, root)
    meter_of_bus = {bus: meter for meter, bus in key.bus_of.items()}
    meters = [meter_of_bus[bus] for bus in truth.metered]

    triples = triples_of(len(meters), seed)
    true = first_to_branch_off(truth.graph, truth.heads, truth.metered, triples)
    estimated = first_to_branch_off(nx.Graph(list(edges)), heads, meters, triples)
    is_scored = true != TIE
    is_right = is_scored & (estimated == true)
    return percentages({"triplet_percent": (int(is_right.sum()), int(is_scored.sum()))})


def triples_of(meter_count: int, seed: int) -> Ints:
    """(triples, 3): the numbers of every three of this many meters, or of a random sample if those are too many."""
    if comb(meter_count, 3) <= _MAX_TRIPLES:
        is_before = np.arange(meter_count)[:, None] < np.arange(meter_count)
        return np.argwhere(is_before[:, :, None] & is_before)  # a < b and b < c
    triples = random_stream(seed, "triplets").integers(meter_count, size=(_MAX_TRIPLES, 3))
    a, b, c = triples.T
    return triples[(a != b) & (b != c) & (c != a)]


def first_to_branch_off(graph: nx.Graph, heads: Iterable[str], meters: Sequence[str], triples: Ints) -> Ints:
    """For each triple, the meter whose path from the source is the first to leave those of the other two.

    Args:
        heads: the buses that the source feeds. Any part of the graph without one hangs from the source too, and so
            does a meter that is not in the graph.
        triples: (triples, 3), indices into `meters`.

    Returns:
        (triples,), the meter's place in its triple, or `TIE`.
    """
    # The heads come first, so a later name starts a branch of its own only if no head reaches it.
    tree = _rooted_tree(graph, [*heads, *graph, *meters])
    node_of_meter = np.array([tree.node_of_bus[meter] for meter in meters])
    a, b, c = node_of_meter[triples.T]
    # (3, triples): row 0 is for the pair without a, row 1 for that without b, and row 2 for that without c.
    shared_by_other_two = _shared_node_counts(tree, np.array([b, c, a]), np.array([c, a, b]))
    is_tie = np.ptp(shared_by_other_two, axis=0) == 0
    return np.where(is_tie, TIE, shared_by_other_two.argmax(axis=0))


def _rooted_tree(graph: nx.Graph, starts: Iterable[str]) -> _RootedTree:
    """Each of `starts` that no earlier one reaches becomes a child of the source."""
    node_of_bus: dict[str, int] = {}
    parent = [-1]
    depth = [0]

    def add_node(bus: str, parent_node: int) -> None:
        node_of_bus[bus] = len(parent)
        parent.append(parent_node)
        depth.append(depth[parent_node] + 1)

    for start in starts:
        if start in node_of_bus:
            continue
        add_node(start, parent_node=0)
        if start in graph:
            for parent_bus, bus in nx.bfs_edges(graph, start):
                add_node(bus, node_of_bus[parent_bus])
    return _RootedTree(node_of_bus, np.array(parent), np.array(depth))


def _shared_node_counts(tree: _RootedTree, first: Ints, second: Ints) -> Ints:
    """For each pair of different nodes, the number of nodes that their paths from the source share.

    It is the least depth that a depth-first walk meets after the one node, up to and including the other (Bender and
    Farach-Colton 2000).
    """
    walk = depth_first(tree.parent)
    position = np.argsort(walk)
    earlier = np.minimum(position[first], position[second])
    later = np.maximum(position[first], position[second])

    # Row k of the table has the least depth in the window of 2^k positions that ends at each position. The windows
    # that `np.roll` wraps around the start of the walk are never read.
    rows = [tree.depth[walk]]
    width = 1
    while width < len(walk):
        rows.append(np.minimum(rows[-1], np.roll(rows[-1], width)))
        width *= 2
    least_depth = np.array(rows)

    # Two windows of the largest width that fits cover the stretch, one from each of its ends.
    k = np.log2(later - earlier).astype(int)
    return np.minimum(least_depth[k, earlier + 2**k], least_depth[k, later])
