"""An outside estimator of the topology. It does not estimate the phases."""

import networkx as nx
import numpy as np

from feederproof import Estimate, Readings


def estimate(readings: Readings) -> Estimate:
    """Join the buses whose voltage increments correlate most."""
    correlation = np.asarray(np.corrcoef(np.nan_to_num(readings.increments()).T))  # (channels, channels)
    graph = nx.Graph()
    for bus, rows in readings.channels.items():
        for other, columns in readings.channels.items():
            if bus < other:  # This takes each pair of buses once.
                block = correlation[np.ix_(rows, columns)]
                # Each channel of the bus that has more channels is matched with its best on the other bus.
                best_matches = block.max(axis=1) if len(rows) >= len(columns) else block.max(axis=0)
                graph.add_edge(bus, other, weight=best_matches.mean())
    return Estimate(edges=list(nx.maximum_spanning_tree(graph).edges))
