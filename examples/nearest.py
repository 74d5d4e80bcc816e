"""An outside estimator: join the buses whose voltages move most alike. It answers the tree, not the phases."""

import networkx as nx
import numpy as np

from feederproof import Estimate, Readings


def estimate(readings: Readings) -> Estimate:
    alike = np.asarray(np.corrcoef(np.nan_to_num(readings.increments()).T))
    graph = nx.Graph()
    for a, first in readings.channels.items():
        for b, second in readings.channels.items():
            if a < b:
                # Each channel of the wider bus is matched with its best on the other.
                block = alike[np.ix_(first, second)]
                graph.add_edge(a, b, weight=block.max(axis=int(len(first) >= len(second))).mean())
    return Estimate(edges=list(nx.maximum_spanning_tree(graph).edges))
