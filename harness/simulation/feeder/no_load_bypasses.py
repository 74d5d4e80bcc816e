"""Find the lines that short a transformer or a regulator, such as a bypass switch that was left closed."""

from collections.abc import Collection
from itertools import pairwise

import networkx as nx

from feederproof.errors import short_list
from feederproof.harness.simulation.feeder.circuit import (
    Circuit,
    Element,
    closed_conductors,
    connected_bus_pairs,
    live_ends,
)

_MAX_BYPASS_LINES = 4  # A longer path round a regulator is a loop of a meshed feeder.


def bypass_warnings(circuit: Circuit, tap_changers: Collection[str]) -> list[str]:
    """Return a warning for each set of lines that is parallel to a unit whose ratio may differ from 1.

    Args:
        circuit: The circuit, with its voltages at no load.
        tap_changers: The names of the regulators that can leave their neutral tap.
    """
    conductors = _conductor_graph(circuit)
    units_by_bypass: dict[tuple[str, ...], list[str]] = {}
    for unit in circuit.elements:
        changes_voltage = unit.kind == "transformer" or unit.name in tap_changers
        if not changes_voltage or not connected_bus_pairs(unit):
            continue
        lines = _parallel_lines(unit, circuit, conductors)
        if lines:
            units_by_bypass.setdefault(lines, []).append(f"the {unit.kind} {unit.name}")

    warnings = []
    for lines, units in units_by_bypass.items():
        verb = "is" if len(lines) == 1 else "are"
        warnings.append(
            f"{short_list(lines)} {verb} parallel to {short_list(units)}, so current circulates through both whenever "
            f"the ratio is not 1. Remove or open {lines[0]}."
        )
    return warnings


def _conductor_graph(circuit: Circuit) -> nx.Graph:
    """The nodes other than ground, joined by the closed conductors of lines. An edge has its line's `name`."""
    graph = nx.Graph()
    for line in circuit.elements:
        if line.has_windings:
            continue
        near, far = line.terminals
        for start, end in closed_conductors(line):
            if start and end:
                graph.add_edge((near.bus, start), (far.bus, end), name=line.name)
    return graph


def _parallel_lines(unit: Element, circuit: Circuit, conductors: nx.Graph) -> tuple[str, ...]:
    """The names of the lines on the short paths from a unit's first winding to its second."""
    first, second = unit.terminals[:2]
    starts = [(first.bus, node) for node in live_ends(first, circuit.no_load_phasors[first.bus])]
    ends = [(second.bus, node) for node in live_ends(second, circuit.no_load_phasors[second.bus])]
    paths = []
    for start in starts:
        if start in conductors:
            path_to = nx.single_source_shortest_path(conductors, start, cutoff=_MAX_BYPASS_LINES)
            paths += [path_to[end] for end in ends if end in path_to]

    # An autotransformer, or a regulator between two phases, has a jumper at one end of a winding by design.
    has_two_live_ends = max(len(starts), len(ends)) > unit.phases
    intended_jumpers = unit.phases if has_two_live_ends else 0
    if len(paths) <= intended_jumpers:
        return ()
    names = []
    for path in paths:
        names += [conductors.edges[edge]["name"] for edge in pairwise(path)]
    return tuple(dict.fromkeys(names))
