"""Feeders that are small enough to work by hand. No test of this folder solves a power flow."""

import cmath

import numpy as np
import pytest

from feederproof.harness.scenario.schema import Meters, Scenario
from feederproof.harness.simulation.feeder.circuit import (
    GROUND,
    Bus,
    Channel,
    Circuit,
    DeviceConnection,
    Element,
    Terminal,
)
from feederproof.harness.simulation.feeder.truth import ground_truth
from feederproof.harness.simulation.meters.placement import place_meters
from feederproof.harness.simulation.meters.recording import Recording

# Two feeders leave the busbar. The transformers t1 to t4 stand 100 apart, and h11 to h41 are their homes.
#
#   source - busbar - p1 - p2 - t3 (b) - h31
#              |      |    :
#              |      |    : an open tie to q1
#              |      lateral (a) - t1 - h11, h12
#              |            `------ t2 - h21
#              q1 - t4 (a) - h41
#
# Each row is a bus, its parent, its labels, its service transformer and its position.
BUSES = [
    ("source", None, "a b c", None, None),
    ("busbar", "source", "a b c", None, None),
    ("p1", "busbar", "a b c", None, None),
    ("q1", "busbar", "a b c", None, (300, 50)),
    ("p2", "p1", "a b c", None, None),
    ("lateral", "p1", "a", None, None),
    ("t1", "lateral", "a", "t1", (0, 50)),
    ("t2", "lateral", "a", "t2", (100, 50)),
    ("t3", "p2", "b", "t3", (200, 50)),
    ("t4", "q1", "a", "t4", None),
    ("h11", "t1", "a", "t1", None),
    ("h12", "t1", "a", "t1", None),
    ("h21", "t2", "a", "t2", None),
    ("h31", "t3", "b", "t3", None),
    ("h41", "t4", "a", "t4", None),
]
VOLTS = 1000
OHMS = 3 + 6j  # 1 + 2j per unit on 1 MVA
DEGREES = {"a": 0, "b": -120, "c": 120, "ab": 30, "bc": -90, "ca": 150}


def element(name, kind, first, second, is_closed=True):
    terminals = tuple(Terminal(bus, (1,), (is_closed,)) for bus in (first, second))
    return Element(name, kind, 1, terminals, OHMS)


@pytest.fixture(scope="session")
def make_circuit():
    """Build the circuit above, with other labels on the buses that are named. Every channel has a node of its own."""

    def make(**other_labels):
        buses = {}
        nodes = []
        phasors = []
        elements = []
        for bus, parent, labels, transformer, position in BUSES:
            channels = []
            for number, label in enumerate(other_labels.get(bus, labels).split(), 1):
                channels.append(Channel(len(nodes), GROUND, label, VOLTS))
                nodes.append((bus, number))
                phasors.append(cmath.rect(VOLTS, np.radians(DEGREES[label.rstrip("12")])))
            buses[bus] = Bus(tuple(channels), VOLTS, transformer, position)
            if bus == "p2":
                elements.append(element("line.section", "switch", parent, bus))
            elif parent:
                kind = "transformer" if bus == transformer else "line"
                elements.append(element(f"{kind}.to_{bus}", kind, parent, bus))
        homes = [bus for bus in buses if bus.startswith("h")]
        loads = [DeviceConnection(bus, buses[bus].channels[0].plus, GROUND, VOLTS, "load", 5) for bus in homes]
        tie = element("line.tie", "switch", "p2", "q1", is_closed=False)
        return Circuit(("source",), buses, tuple(elements), tuple(loads), tuple(nodes), (*phasors, 0j), (), (tie,))

    return make


@pytest.fixture(scope="session")
def make_placement(make_circuit):
    """Put meters at the homes, or with `buses="default"` at every bus, where the busbar is the root."""

    def make(buses="customers", **other_labels):
        circuit = make_circuit(**other_labels)
        return place_meters(circuit, ground_truth(circuit, buses), Meters(buses=buses), seed=0)

    return make


@pytest.fixture(scope="session")
def make_scenario():
    """Make a scenario of ten days from 2023-01-01 with these tables."""

    def make(**tables):
        return Scenario.model_validate({"feeder": "", "time": {"days": 10}, "check": [{"estimator": "any"}], **tables})

    return make


@pytest.fixture(scope="session")
def make_recording():
    """Make an hourly recording from (samples, channels) values. By default each channel is a meter, and 0 the root."""

    def make(voltage, columns=None, root=0, **quantities):
        voltage = np.array(voltage, float)
        columns = columns or [[column] for column in range(voltage.shape[1])]
        arrays = {name: np.array(values, float) for name, values in quantities.items()}
        return Recording(columns, root, np.datetime64("2023-01-01", "s"), 60, voltage, **arrays)

    return make
