"""A circuit as a tree from its source."""

from collections.abc import Iterator
from functools import cached_property

import networkx as nx

from feederproof.estimators.contract import Line
from feederproof.estimators.labels import phase_index
from feederproof.harness.simulation.feeder.circuit import (
    Circuit,
    Element,
    connected_bus_pairs,
    per_unit_impedance,
)
from feederproof.harness.simulation.feeder.syntax import without_class


class CircuitTree:
    """A circuit as a tree from its source. Unlike the ground truth, it has every bus.

    Attributes:
        circuit: The circuit itself.
        graph: The buses, joined wherever an element is closed. It has a loop if the circuit has one.
        parent: For each bus but a source, the bus that feeds it.
        supply_elements: For the same buses, the elements between the bus and its parent. A bank has several.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.graph = nx.Graph()
        self.parent: dict[str, str] = {}
        self.supply_elements: dict[str, list[Element]] = {}

        self.graph.add_nodes_from(circuit.buses)
        bus_order = {bus: position for position, bus in enumerate(circuit.buses)}
        for element in circuit.elements:
            distinct_pairs = dict.fromkeys(connected_bus_pairs(element))  # A centre tap joins one pair twice.
            for pair in distinct_pairs:
                upstream, bus = sorted(pair, key=lambda end: bus_order[end])
                self.graph.add_edge(upstream, bus)
                if bus in circuit.sources:
                    continue
                self.parent.setdefault(bus, upstream)
                if self.parent[bus] == upstream:
                    self.supply_elements.setdefault(bus, []).append(element)

    def path_to_source(self, bus: str) -> Iterator[str]:
        """Yield the bus, then its parent, and so on up to the source."""
        yield bus
        while bus in self.parent:
            bus = self.parent[bus]
            yield bus

    def children(self, bus: str) -> list[str]:
        """Return the buses that this one feeds directly."""
        return [neighbour for neighbour in self.graph[bus] if self.parent.get(neighbour) == bus]

    def buses_by_distance(self, bus: str) -> Iterator[str]:
        """Yield every bus by its number of hops from this one, which comes first. Ties go by name."""
        for layer in nx.bfs_layers(self.graph, bus):
            yield from sorted(layer)

    def transformer(self, bus: str) -> str | None:
        """Return the model's name for the service transformer that feeds a bus, if any, as `t1` for `transformer.t1`.

        A bank takes the name that sorts first among its units. `Bus.service_bus` gives the transformer's bus instead.
        """
        service = self.circuit.buses[bus].service_bus
        if not service or service not in self.supply_elements:
            return None
        return min(without_class(unit.name) for unit in self.supply_elements[service])

    def position(self, bus: str) -> tuple[float, float] | None:
        """Return the coordinates of a bus, or else of the nearest bus upstream that has any."""
        for upstream in self.path_to_source(bus):
            position = self.circuit.buses[upstream].position
            if position is not None:
                return position
        return None

    def phases(self, bus: str) -> set[int]:
        """Return the phases of a bus's channels, as 0, 1 and 2 for a, b and c. A pair counts as its first phase."""
        return {phase_index(channel.label) for channel in self.circuit.buses[bus].channels}

    def lateral_head(self, bus: str) -> str | None:
        """Return the first bus of the one-phase lateral that a bus lies on.

        The result is None if the bus has several phases itself, or if no bus between it and the source has.
        """
        head = None
        for upstream in self.path_to_source(bus):
            if len(self.phases(upstream)) != 1:
                return head
            head = upstream
        return None

    def feeder(self, bus: str) -> str:
        """Return the first bus of the feeder that a bus lies on, which is a child of the busbar.

        The busbar is the source, or the one bus that the source feeds. It and the source are their own feeders.
        """
        path_down = list(self.path_to_source(bus))[::-1]
        source = path_down[0]
        busbar_depth = 1 if self.graph.degree[source] == 1 else 0
        beyond_busbar = path_down[busbar_depth + 1 :]
        return beyond_busbar[0] if beyond_busbar else bus

    @cached_property
    def lines(self) -> tuple[Line, ...]:
        """Every element between two buses, with the open ties, in the form in which an estimator gets a model."""
        lines = []
        for element in (*self.circuit.elements, *self.circuit.ties):
            start, end = element.terminals[:2]
            if start.bus == end.bus:
                continue
            impedance = per_unit_impedance(element, self.circuit)
            lines.append(
                Line(
                    name=without_class(element.name),
                    start=start.bus,
                    end=end.bus,
                    resistance=impedance.real,
                    reactance=impedance.imag,
                    phases=element.phases,
                    switch=element.kind == "switch",
                    closed=bool(connected_bus_pairs(element)),
                )
            )
        return tuple(lines)
