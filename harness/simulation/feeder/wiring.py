"""A circuit as a tree from its source, and the DSS commands that move a branch of that tree."""

from collections.abc import Collection, Iterator
from functools import cached_property

import networkx as nx

from feederproof.estimators.contract import Line
from feederproof.estimators.labels import DELTA, phase_index
from feederproof.harness.simulation.feeder.circuit import GROUND, Channel, Circuit, Element, closed_pairs, per_unit
from feederproof.harness.simulation.feeder.syntax import class_of, quoted, terminal_text, without_class


def short_name(element: Element) -> str:
    """Return an element's name without its DSS class, as `l1` for `line.l1`."""
    return without_class(element.name)


class Wiring:
    """A circuit as a tree from its source. Unlike the ground truth, it has every bus.

    Attributes:
        circuit: The circuit itself.
        graph: The buses, joined wherever an element is closed. It has a loop if the circuit has one.
        parent: For each bus but a source, the bus that feeds it.
        feeds: For the same buses, the elements between the bus and its parent. A bank has several.
    """

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.graph = nx.Graph()
        self.parent: dict[str, str] = {}
        self.feeds: dict[str, list[Element]] = {}

        self.graph.add_nodes_from(circuit.buses)
        bus_order = {bus: position for position, bus in enumerate(circuit.buses)}
        for element in circuit.elements:
            distinct_pairs = dict.fromkeys(closed_pairs(element))  # A centre tap joins one pair twice.
            for pair in distinct_pairs:
                upstream, bus = sorted(pair, key=lambda end: bus_order[end])
                self.graph.add_edge(upstream, bus)
                if bus in circuit.sources:
                    continue
                self.parent.setdefault(bus, upstream)
                if self.parent[bus] == upstream:
                    self.feeds.setdefault(bus, []).append(element)

    def path_up(self, bus: str) -> Iterator[str]:
        """Yield the bus, then its parent, and so on up to the source."""
        yield bus
        while bus in self.parent:
            bus = self.parent[bus]
            yield bus

    def children(self, bus: str) -> list[str]:
        """Return the buses that this one feeds directly."""
        return [neighbour for neighbour in self.graph[bus] if self.parent.get(neighbour) == bus]

    def nearest(self, bus: str) -> Iterator[str]:
        """Yield every bus by its number of hops from this one, which comes first. Ties go by name."""
        for layer in nx.bfs_layers(self.graph, bus):
            yield from sorted(layer)

    def transformer(self, bus: str) -> str | None:
        """Return the name of the service transformer that feeds a bus, if any. A bank goes by its first unit's."""
        service = self.circuit.buses[bus].service
        if not service or service not in self.feeds:
            return None
        return min(short_name(unit) for unit in self.feeds[service])

    def position(self, bus: str) -> tuple[float, float] | None:
        """Return the coordinates of a bus, or else of the nearest bus upstream that has any."""
        for upstream in self.path_up(bus):
            position = self.circuit.buses[upstream].position
            if position is not None:
                return position
        return None

    def phases(self, bus: str) -> set[int]:
        """Return the phases of a bus's channels, as 0, 1 and 2 for a, b and c. A pair counts as its first phase."""
        return {phase_index(channel.label) for channel in self.circuit.buses[bus].channels}

    def lateral_head(self, bus: str) -> str | None:
        """Return the first bus of the one-phase branch that a bus lies on, if that leaves a bus of several phases."""
        head = None
        for upstream in self.path_up(bus):
            if len(self.phases(upstream)) != 1:
                return head
            head = upstream
        return None

    def feeder(self, bus: str) -> str:
        """Return the first bus of the feeder that a bus lies on, which is a child of the busbar.

        The busbar is the source, or the one bus that the source feeds. It and the source are their own feeders.
        """
        path_down = list(self.path_up(bus))[::-1]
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
            impedance = per_unit(element, self.circuit)
            lines.append(
                Line(
                    name=short_name(element),
                    start=start.bus,
                    end=end.bus,
                    resistance=impedance.real,
                    reactance=impedance.imag,
                    phases=element.phases,
                    switch=element.kind == "switch",
                    closed=bool(closed_pairs(element)),
                )
            )
        return tuple(lines)

    def rehung(self, bus: str, new_parent: str, nodes: Collection[int]) -> list[str]:
        """Return the DSS commands that feed a bus from these node numbers of another.

        Node numbers downstream stay as they are, so everything there follows the new phase.
        """
        commands = []
        for element in self.feeds[bus]:
            for number, terminal in enumerate(element.terminals, 1):
                if terminal.bus != self.parent[bus]:
                    continue
                # Any further conductor, such as a neutral, keeps its node.
                new_nodes = [*nodes, *terminal.nodes[len(nodes) :]][: len(terminal.nodes)]
                key = f"wdg={number} bus" if class_of(element.name) == "transformer" else f"bus{number}"
                commands.append(f"edit {quoted(element.name)} {key}={terminal_text(new_parent, new_nodes)}")
        return commands

    def rephased(self, bus: str, phase: int) -> list[str]:
        """Return the DSS commands that move a one-phase bus to another phase, or none if that is impossible.

        The bus is then fed from the nearest bus that has this phase, on the voltage level of its present parent.
        """
        parent = self.parent[bus]
        for candidate in self.nearest(parent):
            is_suitable = self._level(candidate) == self._level(parent) and phase in self.phases(candidate)
            if not is_suitable or bus in self.path_up(candidate):
                continue
            is_delta = self.circuit.buses[candidate].channels[0].label in DELTA
            if is_delta or self._is_fed_across_two_nodes(bus):
                indices = self._pair_of_phase(candidate, phase)
            else:
                indices = [self._channel_by_phase(candidate)[phase].plus]
            if indices:
                return self.rehung(bus, candidate, [self._node_number(index) for index in indices])
        return []

    def _level(self, bus: str) -> tuple[str | None, int]:
        """Buses have the same level if they have the same service transformer, or none, and the same voltage."""
        return self.circuit.buses[bus].service, round(self.circuit.buses[bus].volts)

    def _is_fed_across_two_nodes(self, bus: str) -> bool:
        """Whether a one-phase element feeds the bus from two nodes, neither of which is ground."""
        element = self.feeds[bus][0]
        supply_side = next(terminal for terminal in element.terminals if terminal.bus == self.parent[bus])
        ungrounded_nodes = [node for node in supply_side.nodes[:2] if node > 0]
        return element.phases == 1 and len(ungrounded_nodes) == 2

    def _channel_by_phase(self, bus: str) -> dict[int, Channel]:
        """The first channel on each phase."""
        channels: dict[int, Channel] = {}
        for channel in self.circuit.buses[bus].channels:
            channels.setdefault(phase_index(channel.label), channel)
        return channels

    def _pair_of_phase(self, bus: str, phase: int) -> list[int]:
        """The indices of the two nodes of the pair that counts as this phase, as ab does for a. There may be none."""
        channels = self._channel_by_phase(bus)
        channel = channels[phase]
        if channel.label in DELTA:
            return [channel.plus, channel.minus]
        next_phase = (phase + 1) % 3
        return [channel.plus, channels[next_phase].plus] if next_phase in channels else []

    def _node_number(self, index: int) -> int:
        return 0 if index == GROUND else self.circuit.nodes[index][1]
