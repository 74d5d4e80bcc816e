"""Read the Spanish low-voltage feeders of Alexander Hoogsteyn, KU Leuven.

They come as JSON files of branches, customers and voltages, with no model to solve. `simulation/recorded.py` runs
scenarios on them.
"""

import json

import networkx as nx
import numpy as np

from feederproof.estimators.contract import Floats
from feederproof.estimators.labels import WYE
from feederproof.harness.simulation.feeder.circuit import (
    GROUND,
    Bus,
    Channel,
    Circuit,
    DeviceConnection,
    Element,
    Terminal,
)
from feederproof.harness.simulation.feeder.model import Model

# Each voltage series has 480 values, which we take as hourly.
SPANISH_DAYS = 20
SPANISH_STEP_MINUTES = 60

_SOURCE = "0"
_NODES = (1, 2, 3)  # Every bus has all three phases.
_PHASE_KEYS = ("phase_A", "phase_B", "phase_C")
_VOLTS = 230.0
_NO_LOAD_PHASORS = _VOLTS * np.exp(-2j * np.pi / 3 * np.arange(3))
_OHMS_PER_METRE = 2e-4 + 0j  # a round value, for the rule that merges the two ends of a jumper


def spanish_circuit(model: Model) -> Circuit:
    """Return the circuit of a Spanish feeder. Each customer is a nominal load of 1 kW on each of its phases."""
    graph = nx.Graph()
    for branch in json.loads(model.files["branches"]):
        graph.add_edge(str(branch["upBusId"]), str(branch["downBusId"]), metres=float(branch["cableLength"]))
    edges = list(nx.bfs_edges(graph, _SOURCE))
    names = [_SOURCE, *(child for _, child in edges)]
    nodes = tuple((bus, number) for bus in names for number in _NODES)
    index_of = {node: index for index, node in enumerate(nodes)}

    buses = {}
    for bus in names:
        channels = [Channel(index_of[bus, number], GROUND, WYE[number - 1], _VOLTS) for number in _NODES]
        buses[bus] = Bus(tuple(channels), _VOLTS, None, None)
    loads = []
    for customer in json.loads(model.files["devices"])["LVcustomers"]:
        bus = str(customer["busId"])
        loads += [
            DeviceConnection(bus, index_of[bus, number], GROUND, _VOLTS, "load", 1.0) for number in customer["phases"]
        ]
    cables = [_cable(parent, child, graph.edges[parent, child]["metres"]) for parent, child in edges]
    no_load_volts = _NO_LOAD_PHASORS.tolist() * len(buses)
    return Circuit((_SOURCE,), buses, tuple(cables), tuple(loads), nodes, (*no_load_volts, 0j), notes=())


def _cable(parent: str, child: str, metres: float) -> Element:
    terminals = tuple(Terminal(bus, _NODES, closed=(True, True, True)) for bus in (parent, child))
    return Element(f"line.{child}", "line", 3, terminals, _OHMS_PER_METRE * metres, metres)


def spanish_volts(model: Model, circuit: Circuit, samples: int) -> Floats:
    """Return the stored voltage magnitudes of a Spanish feeder, from its first sample up to this many.

    Returns:
        (samples, nodes), volts, in the order of `circuit.nodes`.
    """
    series = json.loads(model.files["voltages"])
    phasors = np.empty((samples, len(circuit.nodes)), complex)
    for column, (bus, number) in enumerate(circuit.nodes):
        per_unit = np.array(series[bus][_PHASE_KEYS[number - 1]][:samples])
        phasors[:, column] = per_unit * _NO_LOAD_PHASORS[number - 1]
    # Scaling by 230 V alone would round differently, and so change the readings of a seed in their last digit.
    return np.abs(phasors)
