"""Find the autotransformers that are made of two-winding units, and the buses that they leave with two voltage levels.

Both ends of an OpenDSS winding lie on one bus. So the bus of a series winding has nodes on both levels: in
`buses=[h.1.4 h.4.0]`, node 1 is at the high voltage and node 4 at the low one. A bus is metered on one level only, and
its nodes on the other level are its *taps*.
"""

import cmath
from collections.abc import Collection, Mapping, Sequence
from itertools import permutations, product
from typing import NamedTuple

from feederproof.harness.simulation.feeder.circuit import (
    LAST_PHASE_NODE,
    Element,
    Terminal,
    connected_bus_pairs,
    live_ends,
)

Phasors = Mapping[str, Mapping[int, complex]]  # volts to ground with no load, by bus and node number

_MAX_JUMPER_DROP = 0.01  # the share of their voltage by which the ends of a jumper may differ
_IN_PHASE_RADIANS = 0.1
_MAX_LEVEL_SPREAD = 0.12  # the share by which the phases of one level may differ


class Autotransformers(NamedTuple):
    """What the autotransformers of a circuit mean for its buses."""

    taps: dict[str, set[int]]  # node numbers, by bus
    # The keys are the pairs of buses that are joined through a tap. A value is true if that autotransformer lies
    # between two phases, and false if it goes to a neutral.
    tap_links: dict[frozenset[str], bool]
    rated_volts: list[float]  # across the two windings of a unit in series


def find_autotransformers(elements: Sequence[Element], phasors: Phasors) -> Autotransformers:
    """Find the autotransformers among a circuit's elements, from its voltages with no load."""
    taps: dict[str, set[int]] = {}
    line_to_line_buses: set[str] = set()
    rated_volts = []
    for unit in elements:
        if not _is_autotransformer(unit, phasors):
            continue
        for bus in {winding.bus for winding in unit.terminals}:
            tap_nodes = _tap_nodes(unit, bus, phasors[bus])
            if not tap_nodes:
                continue
            taps.setdefault(bus, set()).update(tap_nodes)
            rated_volts.append(1000 * (unit.terminals[0].kv + unit.terminals[1].kv))
            if not any(_has_neutral(winding, unit.phases, phasors) for winding in unit.terminals):
                line_to_line_buses.add(bus)
    return Autotransformers(taps, _tap_links(elements, taps, line_to_line_buses), rated_volts)


def _tap_links(
    elements: Sequence[Element], taps: Mapping[str, set[int]], line_to_line_buses: Collection[str]
) -> dict[frozenset[str], bool]:
    links = {}
    for element in elements:
        for terminal in element.terminals:
            is_on_tap = terminal.bus in taps and not taps[terminal.bus].isdisjoint(terminal.nodes)
            if not is_on_tap:
                continue
            for pair in connected_bus_pairs(element):
                if terminal.bus in pair:
                    links[frozenset(pair)] = terminal.bus in line_to_line_buses
    return links


def _is_autotransformer(unit: Element, phasors: Phasors) -> bool:
    """Whether the windings lie on one bus, or a jumper holds a live end of each at the same voltage."""
    if not unit.has_windings or any(winding.bus not in phasors for winding in unit.terminals):
        return False
    first, second = unit.terminals[:2]
    if first.bus == second.bus:
        return all(winding.bus == first.bus for winding in unit.terminals)
    first_volts = live_ends(first, phasors[first.bus]).values()
    second_volts = live_ends(second, phasors[second.bus]).values()
    return any(cmath.isclose(one, other, rel_tol=_MAX_JUMPER_DROP) for one, other in product(first_volts, second_volts))


def _tap_nodes(unit: Element, bus: str, bus_phasors: Mapping[int, complex]) -> set[int]:
    """The unit's nodes at a bus that are not on its metered level.

    That is the level with the most nodes, or else the one with the lowest node numbers.
    """
    ends: dict[int, complex] = {}
    for winding in unit.terminals:
        if winding.bus == bus:
            ends |= live_ends(winding, bus_phasors)

    def metering_preference(node: int) -> tuple[int, int]:
        nodes_on_level = sum(abs(abs(volts / ends[node]) - 1) < _MAX_LEVEL_SPREAD for volts in bus_phasors.values())
        return nodes_on_level, -node

    # Two ends that are in phase are the same phase on the two levels, so the one that is not metered is a tap.
    taps = set()
    for one, other in permutations(ends, 2):
        if abs(cmath.phase(ends[one] / ends[other])) < _IN_PHASE_RADIANS:
            taps.add(min(one, other, key=metering_preference))
    if taps:
        return taps
    # A tap on a winding between two phases is in phase with neither, so only its number marks it.
    extra_nodes = {node for node in ends if node > LAST_PHASE_NODE}
    return extra_nodes if len(extra_nodes) < len(ends) else set()


def _has_neutral(winding: Terminal, phases: int, phasors: Phasors) -> bool:
    """Whether a winding goes to a neutral. It has one more end than it has phases, and that end is then near 0 V."""
    if winding.delta and phases > 1:
        return False
    return len(live_ends(winding, phasors[winding.bus])) <= phases
