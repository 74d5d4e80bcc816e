"""Feeders that come as a third party's voltages and wiring, with no model to solve.

These are the Spanish low-voltage feeders of Alexander Hoogsteyn, KU Leuven. Their voltages stand in
for the power flow, so that the truth rule, the meters and the scoring are those of any other feeder.
"""

import json
from pathlib import Path

import networkx as nx
import numpy as np

from feederproof.errors import FeederproofError
from feederproof.estimators.labels import WYE
from feederproof.harness.capture import CaptureWriter, Layout
from feederproof.harness.feeder.circuit import GROUND, Bus, Channel, Circuit, Connection, Element, Terminal
from feederproof.harness.feeder.model import Model
from feederproof.harness.scenario.schema import Scenario

_VOLTS = 230.0
_OHMS_PER_METRE = 2e-4 + 0j  # Only the jumper rule reads it.
_PHASORS = _VOLTS * np.exp(-2j * np.pi / 3 * np.arange(3))


def recorded_circuit(model: Model) -> Circuit:
    branches = json.loads(model.files["branches"])
    graph = nx.Graph((str(own["upBusId"]), str(own["downBusId"]), own) for own in branches)
    edges = list(nx.bfs_edges(graph, "0"))
    first = {bus: 3 * k for k, bus in enumerate(["0", *(bus for _, bus in edges)])}
    elements = [
        Element(f"line.{b}", "line", 3, ends, _OHMS_PER_METRE * metres, metres)
        for a, b in edges
        for metres in [graph.edges[a, b]["cableLength"]]
        for ends in [tuple(Terminal(bus, (1, 2, 3), (True,) * 3) for bus in (a, b))]
    ]
    loads = [
        Connection(str(own["busId"]), first[str(own["busId"])] + phase - 1, GROUND, _VOLTS, "load", 1.0)
        for own in json.loads(model.files["devices"])["LVcustomers"]
        for phase in own["phases"]
    ]
    buses = {
        bus: Bus(tuple(Channel(start + k, GROUND, WYE[k], _VOLTS) for k in range(3)), _VOLTS, None, None)
        for bus, start in first.items()
    }
    nodes = tuple((bus, node) for bus in buses for node in (1, 2, 3))
    return Circuit(("0",), buses, tuple(elements), tuple(loads), nodes, (*_PHASORS.tolist() * len(buses), 0j), ())


def require_replayable(model: Model, scenario: Scenario) -> None:
    """Refuse what the record cannot give, rather than pass it over."""
    physics = scenario.model_dump(include={"controls", "loads", "pv", "source", "switches"}, exclude_defaults=True)
    unmet = [*physics, *(f"meters.{key}" for key in ("phasors", "power") if getattr(scenario.meters, key))]
    if unmet or scenario.time.minutes != 60 or scenario.time.days > 20:
        raise FeederproofError(
            f"{model.name} is a record of 480 voltage magnitudes, taken as 20 hourly days. "
            + (f"Remove {', '.join(unmet)}." if unmet else 'Set time.step = "1h" and time.days to 20 or fewer.')
        )


def replay(model: Model, samples: int, folder: Path) -> None:
    circuit, series = recorded_circuit(model), json.loads(model.files["voltages"])
    layout = Layout(circuit, (), samples)
    rows, writer = np.zeros(samples, layout.row), CaptureWriter(folder, layout)
    for k, (bus, node) in enumerate(circuit.nodes):
        rows["voltage"][:, k] = np.array(series[bus][f"phase_{'ABC'[node - 1]}"][:samples]) * _PHASORS[node - 1]
    for block in layout.blocks:
        writer.write(block, rows[block])
    writer.finish()
