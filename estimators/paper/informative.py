"""The Chow-Liu tree: the maximum spanning tree of the mutual information that respects the prior, and its root."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import networkx as nx
import numpy as np

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import Floats, Ints, Readings
from feederproof.estimators.numerics.constraints import Constraints, Pair
from feederproof.estimators.numerics.series import spread_over
from feederproof.estimators.numerics.spanning import WeightedEdges, kruskal, maximum_tree
from feederproof.estimators.numerics.threads import side_by_side
from feederproof.estimators.paper.covariance import Covariance
from feederproof.estimators.paper.information import Information

# Per dimension, for 1 - r^2 = 1e-11. Rounding leaves about 1e-14, and a metre of line with load behind it far more.
_TWIN_NATS = -0.5 * np.log(1e-11)
Watcher = Callable[[Ints, Floats], None]


def most_informative_edges(
    source: Sequence[Floats] | Covariance, limits: Constraints, watch: Watcher | None = None
) -> tuple[list[Pair], list[int]]:
    """Return the Chow-Liu edges, and the buses that never change and so could not be placed.

    `source` holds each bus's increments, or their covariance. `watch` sees each strip of information, with the
    bus number of each of its columns.
    """

    def within(part: list[int]) -> tuple[WeightedEdges, Ints]:
        information = (
            source.among(part) if isinstance(source, Covariance) else Information([source[bus] for bus in part])
        )
        buses = np.array(part)[information.order]
        first, second, weight = maximum_tree(_constrained(information.tiles(), buses, limits, watch))
        ranks = dict(zip(part, information.ranks.tolist(), strict=True))
        return _twins_joined((buses[first], buses[second], weight), ranks, limits), buses

    found = side_by_side(within, limits.parts)
    varying = np.concatenate([buses for _, buses in found])
    if not len(varying):
        raise FeederproofError("No voltage ever changes, so there is nothing to estimate from. Check the meter file.")
    # Heads meet at the source. Joining them first keeps any other path between them out of the tree.
    joins = [(limits.heads[0], head) for head in limits.heads[1:]]
    fixed = np.array([*limits.known, *joins], dtype=np.intp).reshape(-1, 2)
    candidates = [(fixed[:, 0], fixed[:, 1], np.full(len(fixed), np.inf)), *(edges for edges, _ in found)]
    first, second, weight = (np.concatenate(part) for part in zip(*candidates, strict=True))
    (first, second, weight), _, _ = kruskal(limits.count, (first, second, weight))
    edges = [(int(a), int(b)) for a, b, w in zip(first, second, weight, strict=True) if w > -np.inf]
    return [edge for edge in edges if edge not in joins], sorted(set(range(limits.count)) - set(varying.tolist()))


def _twins_joined(tree: WeightedEdges, ranks: dict[int, int], limits: Constraints) -> WeightedEdges:
    """Settle by rule what rounding would otherwise settle, differently on each processor.

    Buses whose voltages are identical, such as an unloaded stub and its parent, are twins, and any tree among them is
    as informative as any other. One of them takes every edge that touches the set: a head, or the widest, or the first.
    """
    first, second, weight = tree
    pairs = list(zip(first.tolist(), second.tolist(), strict=True))
    identical = weight > _TWIN_NATS * np.array([min(ranks[a], ranks[b]) for a, b in pairs])
    if not identical.any():
        return tree
    stands_for: dict[int, int] = {}
    for twins in nx.connected_components(nx.Graph(pair for pair, same in zip(pairs, identical, strict=True) if same)):
        if not any(twins.intersection(pair) for pair in limits.forbidden):
            stands_for |= dict.fromkeys(twins, min(twins, key=lambda bus: (bus not in limits.heads, -ranks[bus], bus)))
    edges = [(stands_for.get(a, a), stands_for.get(b, b), w) for (a, b), w in zip(pairs, weight, strict=True)]
    edges = [edge for edge in edges if edge[0] != edge[1]]
    edges += [(chosen, bus, _TWIN_NATS * ranks[bus]) for bus, chosen in sorted(stands_for.items()) if bus != chosen]
    first, second, weight = map(np.array, zip(*edges, strict=True))
    return first, second, weight


def _constrained(tiles: Iterable[Floats], buses: Ints, limits: Constraints, watch: Watcher | None) -> Iterator[Floats]:
    """Give forbidden edges a weight of minus infinity."""
    position = {int(bus): k for k, bus in enumerate(buses)}
    pairs = [(position[a], position[b]) for a, b in limits.banned if a in position and b in position]
    for tile in tiles:
        start = tile.shape[1] - len(tile)
        for a, b in pairs:
            if start <= a < tile.shape[1] and b < tile.shape[1]:
                tile[a - start, b] = -np.inf
        if watch:
            watch(buses[: tile.shape[1]], tile)
        yield tile


def relative_spread(readings: Readings) -> Floats:
    """Each bus's typical change in voltage as a share of its level. It is least near the source."""
    rows = spread_over(np.arange(len(readings.voltage) - 1))
    change, level = np.abs(readings.voltage[rows + 1] - readings.voltage[rows]), np.abs(readings.voltage[rows])
    seen = ~np.isnan(change)
    spread = change.sum(axis=0, where=seen) / np.maximum(level.sum(axis=0, where=seen), 1e-300)
    return np.array([spread[columns].mean() for columns in readings.channels.values()])


def rooted(readings: Readings, edges: Sequence[Pair], limits: Constraints, still: Sequence[int]) -> tuple[Ints, int]:
    """Orient the edges away from the heads; return the parents and the root.

    Without a head, the root is the steadiest of the buses with the most channels. A head that never
    changes is the source itself and takes the steadiest such bus as its child. Any other bus that
    never changes hangs from the root.
    """
    widths = np.array([len(columns) for columns in readings.channels.values()])
    silent = np.isin(np.arange(limits.count), still)
    joined = {bus for edge in edges for bus in edge}
    heads, extra = limits.heads, []
    if not heads or (silent[heads[0]] and heads[0] not in joined):
        steadiest = int(np.lexsort((relative_spread(readings), -widths, silent))[0])
        extra = [(heads[0], steadiest)] if heads and steadiest not in heads else []
        heads = heads or [steadiest]
    extra += [(heads[0], bus) for bus in still if bus not in joined and bus not in heads]
    neighbours: list[list[int]] = [[] for _ in range(limits.count)]
    for a, b in [*edges, *(pair for pair in extra if pair not in limits.banned)]:
        neighbours[a].append(b)
        neighbours[b].append(a)
    parent = np.full(limits.count, -2)
    for start in [*heads, *np.argsort(-widths, kind="stable").tolist()]:
        if parent[start] != -2:
            continue
        parent[start], queue = -1, [start]
        for bus in queue:
            for other in neighbours[bus]:
                if parent[other] == -2:
                    parent[other] = bus
                    queue.append(other)
    return parent, heads[0]
