"""The paper's extension to a weakly meshed grid, where one bus has two parents."""

from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from feederproof.errors import FeederproofError
from feederproof.estimators.chow_liu import ChowLiu
from feederproof.estimators.contract import Estimate, Floats, Readings
from feederproof.estimators.increments import bus_increments
from feederproof.estimators.information import Information

_MOST_BUSES = 2000


@dataclass(frozen=True, kw_only=True)
class MeshedChowLiu:
    """The Chow-Liu tree plus the second parent that adds the most information.

    The paper's objective, I(bus; both parents) plus the tree's other edges, is searched from the
    Chow-Liu tree over each bus's `candidates` most informative neighbours. By the paper's Lemma 1 a
    bus depends on its grandparent and siblings even in a radial grid, so a loop must have at least
    `shortest_loop` buses, and the second parent must be the bus's best link into its branch.
    """

    candidates: int = 12
    shortest_loop: int = 5

    def __call__(self, readings: Readings) -> Estimate:
        names = list(readings.channels)
        if len(names) > _MOST_BUSES:
            raise FeederproofError(f"chow-liu-mesh handles up to {_MOST_BUSES:,} buses; these are {len(names):,}.")
        radial = ChowLiu()(readings)
        edges = list(radial.edges or ())
        number = {bus: i for i, bus in enumerate(names)}
        tree = nx.DiGraph((number[a], number[b]) for a, b in edges)
        graph = tree.to_undirected()
        weights = Information(bus_increments(readings)).matrix()
        series = bus_increments(readings)
        banned = {frozenset(edge) for edge in readings.prior.forbidden_edges}
        best, extra = 0.0, None
        for parent, bus in tree.edges:
            near = nx.single_source_shortest_path_length(graph, bus, cutoff=self.shortest_loop - 2)
            barred = set(near) | nx.descendants(tree, bus)
            for other in np.argsort(-weights[bus])[: self.candidates].tolist():
                if other in barred or other not in graph or frozenset((names[bus], names[other])) in banned:
                    continue
                if weights[bus, other] < weights[bus, list(graph[other])].max():
                    continue
                gain = _information(series[bus], np.vstack([series[parent], series[other]])) - weights[bus, parent]
                if gain > best:
                    best, extra = gain, (names[other], names[bus])
        if extra is None:
            return replace(radial, notes=[*radial.notes, "No bus has a plausible second parent."])
        return replace(radial, edges=[*edges, extra])


def _information(first: Floats, second: Floats) -> float:
    return float(Information([first.copy(), second]).matrix()[0, 1])
