"""The Chow-Liu tree Ê: the maximum weight spanning tree of the mutual information, steps 4 to 16 of Algorithm 1.

The paper sorts all pairs of buses and runs Kruskal's algorithm. `maximum_tree` gives the same tree without holding all
pairs at once. Two things are added: the tree obeys the utility's prior, and a rule breaks ties between identical buses.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.constraints import Constraints, Pair
from feederproof.estimators.numerics.spanning import WeightedEdges, kruskal, maximum_tree
from feederproof.estimators.numerics.threads import map_in_threads
from feederproof.estimators.paper.covariance import IncrementCovariance, InformationFromCovariance
from feederproof.estimators.paper.information import MutualInformation

# Two buses with more information than this for each dimension are identical. It is that of 1 - r^2 = 1e-11. Rounding
# leaves about 1e-14, and a metre of line with load behind it far more.
_IDENTICAL_NATS = -0.5 * np.log(1e-11)

# Is called with the bus of each of a strip's columns, and the strip of mutual information.
StripCallback = Callable[[Ints, Floats], None]


class _PartTree(NamedTuple):
    """The tree within one part of the prior."""

    edges: WeightedEdges
    buses: Ints  # those whose voltages change


def chow_liu_edges(
    increments: Sequence[Floats] | IncrementCovariance, constraints: Constraints, on_strip: StripCallback | None = None
) -> tuple[list[Pair], list[int]]:
    """The edges of the Chow-Liu tree. Buses are numbered in the order of `Readings.channels`.

    Args:
        increments: each bus's (dimensions, increments) array, which is overwritten; or their covariance.
        on_strip: is shown each strip of the mutual information, since the whole matrix is never kept.

    Returns:
        The undirected edges, and the buses whose voltages never change and so could not be placed.
    """
    trees = map_in_threads(lambda part: _tree_of_part(part, increments, constraints, on_strip), constraints.parts)
    varying_buses = np.concatenate([tree.buses for tree in trees])
    if not len(varying_buses):
        raise FeederproofError("No voltage ever changes, so there is nothing to estimate from. Check the meter file.")
    constant_buses = sorted(set(range(constraints.bus_count)) - set(varying_buses.tolist()))

    # Heads meet at the source. Joining them first keeps any other path between them out of the tree.
    through_source = [(constraints.heads[0], head) for head in constraints.heads[1:]]
    forced = np.array([*constraints.known, *through_source], dtype=np.intp).reshape(-1, 2)
    forced_edges = WeightedEdges(forced[:, 0], forced[:, 1], np.full(len(forced), np.inf))
    candidates = WeightedEdges.concatenate([forced_edges, *(tree.edges for tree in trees)])
    forest = kruskal(constraints.bus_count, candidates).edges

    edges = []
    for pair, weight in zip(forest.pairs(), forest.weight, strict=True):
        if weight > -np.inf and pair not in through_source:
            edges.append(pair)
    return edges, constant_buses


def _tree_of_part(
    part: list[int],
    increments: Sequence[Floats] | IncrementCovariance,
    constraints: Constraints,
    on_strip: StripCallback | None,
) -> _PartTree:
    information: MutualInformation | InformationFromCovariance
    if isinstance(increments, IncrementCovariance):
        information = increments.information_among(part)
    else:
        information = MutualInformation([increments[bus] for bus in part])
    buses = np.array(part)[information.order]
    tree = maximum_tree(_without_forbidden_edges(information.strips(), buses, constraints, on_strip))
    edges = WeightedEdges(buses[tree.first], buses[tree.second], tree.weight)
    rank_of_bus = dict(zip(part, information.ranks.tolist(), strict=True))
    return _PartTree(_break_ties(edges, rank_of_bus, constraints), buses)


def _without_forbidden_edges(
    strips: Iterable[Floats], buses: Ints, constraints: Constraints, on_strip: StripCallback | None
) -> Iterator[Floats]:
    """Yield the strips with a weight of minus infinity on the forbidden edges. `buses` are those of the columns."""
    position = {int(bus): k for k, bus in enumerate(buses)}
    forbidden = [
        (position[a], position[b]) for a, b in constraints.forbidden_both_ways if a in position and b in position
    ]
    for strip in strips:
        new_count, column_count = strip.shape
        earlier_count = column_count - new_count
        for row, column in forbidden:
            if earlier_count <= row < column_count and column < column_count:
                strip[row - earlier_count, column] = -np.inf
        if on_strip:
            on_strip(buses[:column_count], strip)
        yield strip


def _break_ties(tree: WeightedEdges, rank_of_bus: dict[int, int], constraints: Constraints) -> WeightedEdges:
    """Decide by rule what rounding would otherwise decide, differently on each processor.

    Some buses have identical voltages, such as an unloaded stub and its parent. Any tree among them is as informative
    as any other. So one of them, the *representative*, takes every edge that touches the set.
    """
    identical_pairs = []
    for (a, b), weight in zip(tree.pairs(), tree.weight, strict=True):
        if weight > _IDENTICAL_NATS * min(rank_of_bus[a], rank_of_bus[b]):
            identical_pairs.append((a, b))
    if not identical_pairs:
        return tree
    representative = _representatives(identical_pairs, rank_of_bus, constraints)

    edges = []
    for (a, b), weight in zip(tree.pairs(), tree.weight, strict=True):
        first = representative.get(a, a)
        second = representative.get(b, b)
        if first != second:
            edges.append((first, second, weight))
    for bus in sorted(representative):
        if representative[bus] != bus:
            edges.append((representative[bus], bus, _IDENTICAL_NATS * rank_of_bus[bus]))
    return WeightedEdges(*(np.array(column) for column in zip(*edges, strict=True)))


def _representatives(
    identical_pairs: list[Pair], rank_of_bus: dict[int, int], constraints: Constraints
) -> dict[int, int]:
    """The representative of each bus in a set of identical ones: a head, else the highest rank, else the first."""

    def precedence(bus: int) -> tuple[bool, int, int]:
        return bus not in constraints.heads, -rank_of_bus[bus], bus

    representative: dict[int, int] = {}
    for identical_buses in nx.connected_components(nx.Graph(identical_pairs)):
        has_forbidden_edge = any(identical_buses.intersection(edge) for edge in constraints.forbidden)
        if not has_forbidden_edge:
            representative |= dict.fromkeys(identical_buses, min(identical_buses, key=precedence))
    return representative
