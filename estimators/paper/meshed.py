"""Our method for a weakly meshed grid, where one bus has two parents. The paper's own criterion is not used."""

from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import Estimate, Floats, Readings
from feederproof.estimators.numerics.constraints import Constraints
from feederproof.estimators.paper.chow_liu import ChowLiu
from feederproof.estimators.paper.increments import bus_increments
from feederproof.estimators.paper.information import Information

_MAX_BUSES = 2000


@dataclass(frozen=True, kw_only=True)
class MeshedChowLiu:
    """The Chow-Liu tree plus the second parent that adds the most information.

    The paper sums I(bus; both parents) and the tree's other edges. Alone, that picks a wrong pair, since
    by its Lemma 1 a bus depends on more than its parent even in a radial grid. So the information is
    taken given all the bus's neighbours in the tree, a loop must have at least `shortest_loop` buses,
    and the pair must be more informative than any that lies one step from it.
    """

    candidates: int = 30  # per bus, its most informative others
    shortest_loop: int = 5
    least_nats: float = 0.3

    def __call__(self, readings: Readings) -> Estimate:
        names = list(readings.channels)
        if len(names) > _MAX_BUSES:
            raise FeederproofError(f"chow-liu-mesh handles up to {_MAX_BUSES:,} buses; these are {len(names):,}.")
        radial = ChowLiu()(readings)
        edges = list(radial.edges or ())
        number = {bus: i for i, bus in enumerate(names)}
        tree = nx.Graph((number[a], number[b]) for a, b in edges)
        weights, series = Information(bus_increments(readings)).matrix(), bus_increments(readings)
        banned = Constraints.of(readings).banned
        gains = {}
        for bus in tree:
            near = nx.single_source_shortest_path_length(tree, bus, cutoff=self.shortest_loop - 2)
            for other in np.argsort(-weights[bus], kind="stable")[: self.candidates].tolist():
                if other not in tree or other in near or (bus, other) in banned:
                    continue
                if weights[bus, other] >= max(*weights[bus, list(tree[other])], *weights[other, list(tree[bus])]):
                    given = np.vstack([series[k] for k in tree[bus]])
                    both = np.vstack([given, series[other]])
                    gains[other, bus] = _information(series[bus], both) - _information(series[bus], given)
        if max(gains.values(), default=0) < self.least_nats:
            return replace(radial, notes=[*radial.notes, "No bus has a plausible second parent."])
        first, second = max(gains, key=gains.__getitem__)
        return replace(radial, edges=[*edges, (names[first], names[second])])


def _information(first: Floats, second: Floats) -> float:
    return float(Information([first.copy(), second]).matrix()[0, 1])
