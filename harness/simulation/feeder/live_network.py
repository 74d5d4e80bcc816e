"""The buses and nodes that a source reaches, and their voltages with no load."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import networkx as nx

from feederproof.harness.simulation.feeder.autotransformers import Autotransformers, find_autotransformers
from feederproof.harness.simulation.feeder.circuit import (
    GROUND,
    Complexes,
    Element,
    Node,
    Terminal,
    closed_conductors,
    connected_bus_pairs,
)

_EARTH: Node = ("", 0)  # node 0 of every bus, as one vertex of the graph of conductors


class Supply(NamedTuple):
    """How a bus is fed."""

    parent: str
    element: Element


@dataclass(frozen=True, eq=False)
class LiveNetwork:
    """A network as OpenDSS has solved it with no load, before its buses have nominal voltages or channels."""

    sources: Sequence[Terminal]
    elements: Sequence[Element]
    supplies: Mapping[str, Supply | None]  # from `trace_supplies`
    nodes: Sequence[Node]
    voltages: Complexes  # (nodes + 1,), volts to ground, with ground last

    @cached_property
    def node_indices(self) -> dict[str, dict[int, int]]:
        """The index of each live node, by bus and node number."""
        live_nodes = _live_nodes(self.sources, self.elements)
        indices: dict[str, dict[int, int]] = {bus: {} for bus in self.supplies}
        for index, (bus, node) in enumerate(self.nodes):
            if (bus, node) in live_nodes:
                indices[bus][node] = index
        return indices

    @cached_property
    def rated_volts(self) -> list[float]:
        """The distinct ratings of the sources and the windings. Each may be line to line or line to neutral."""
        source_kvs = {source.kv for source in self.sources}
        winding_kvs = {terminal.kv for element in self.elements for terminal in element.terminals}
        return [1000 * kv for kv in source_kvs | winding_kvs if kv]

    @cached_property
    def autotransformers(self) -> Autotransformers:
        """The autotransformers that are made of two-winding units."""
        phasors = {}
        for bus, indices in self.node_indices.items():
            phasors[bus] = {node: complex(self.voltages[index]) for node, index in indices.items()}
        return find_autotransformers(self.elements, phasors)

    def tap_nodes(self, bus: str) -> Collection[int]:
        """Return the numbers of the bus's nodes that are on the other level of an autotransformer."""
        return self.autotransformers.taps.get(bus, ())

    def phasor(self, bus: str, node: int) -> complex:
        """Return a node's volts to ground, which are 0 if it is not live."""
        return self.voltages[self.node_indices[bus].get(node, GROUND)]


def trace_supplies(source_buses: Iterable[str], elements: Sequence[Element]) -> dict[str, Supply | None]:
    """Return the supply of each bus that a source reaches, in breadth-first order. That of a source is None."""
    neighbours: dict[str, list[tuple[str, Element]]] = {}
    for element in elements:
        for near, far in connected_bus_pairs(element):
            neighbours.setdefault(near, []).append((far, element))
            neighbours.setdefault(far, []).append((near, element))
    supplies: dict[str, Supply | None] = dict.fromkeys(source_buses)
    queue = list(supplies)
    for bus in queue:  # The loop also reaches the buses that it appends.
        for neighbour, element in neighbours.get(bus, ()):
            if neighbour not in supplies:
                supplies[neighbour] = Supply(bus, element)
                queue.append(neighbour)
    return supplies


def _live_nodes(sources: Sequence[Terminal], elements: Sequence[Element]) -> set[Node]:
    """The nodes with a closed path to a source or to ground. An open conductor can float at any voltage."""
    graph = nx.Graph()
    for source in sources:
        graph.add_edges_from((_EARTH, (source.bus, node)) for node in source.nodes if node)
    for element in elements:
        if element.has_windings:
            nx.add_path(graph, _closed_winding_nodes(element))
        else:
            near, far = element.terminals
            for start, end in closed_conductors(element):
                graph.add_edge(_vertex(near.bus, start), _vertex(far.bus, end))
    return set(nx.node_connected_component(graph, _EARTH)) - {_EARTH}


def _closed_winding_nodes(unit: Element) -> list[Node]:
    """If one of these is live, all are. Ground is left out, because it does not make a transformer live."""
    nodes = []
    for winding in unit.terminals:
        for node, is_closed in zip(winding.nodes, winding.closed, strict=True):
            if node and is_closed:
                nodes.append((winding.bus, node))
    return nodes


def _vertex(bus: str, node: int) -> Node:
    return (bus, node) if node else _EARTH
