"""Give each bus its nominal voltage, its service transformer and its channels, working outwards from the source.

A *zone* is all that one transformer or bank feeds through lines. The windings decide whether its meters read from line
to neutral or from line to line. An autotransformer starts a zone too, at the first bus that is metered on its other
level.
"""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from feederproof.harness.simulation.feeder.channels import (
    NEUTRAL_SHARE,
    base_multiples,
    channel_labels,
    measured_node_pairs,
    nearest_phases,
)
from feederproof.harness.simulation.feeder.circuit import (
    LAST_PHASE_NODE,
    LEVEL_TOLERANCE,
    ROOT3,
    Bus,
    Channel,
    DeclaredBus,
    Element,
    connected_bus_pairs,
)
from feederproof.harness.simulation.feeder.live_network import LiveNetwork, Supply

_LOW_VOLTAGE_LIMIT = 1000.0  # volts from line to neutral. A service transformer steps down past it.
_BASE_TOLERANCE = 0.12  # Taps reach 10%, and standard voltages lie at least 15% apart.
_REGULATOR_RANGE = 0.16  # A bank in closed delta reaches 15%.


class _Zone(NamedTuple):
    """The properties of a zone at one of its buses, which that bus passes on to those that it feeds."""

    phase_a_angle: float  # in radians; that of ab in a delta zone
    is_delta: bool = False
    is_across_two_phases: bool = False  # whether one transformer across two phases feeds it
    nominal_volts: float = 0.0  # line to neutral
    no_load_pu: float = 1.0  # Capacitors and taps lift a long feeder well above 1, and every secondary with it.
    service_bus: str | None = None  # the low-voltage bus of the service transformer that feeds it


class _Link(NamedTuple):
    """How a bus is joined to its parent. The defaults are those of a source, which has no parent."""

    element: Element | None = None
    bank: Sequence[Element] = ()  # the units in between, if the link is an ordinary transformer
    is_through_tap: bool = False  # of an autotransformer
    is_tap_line_to_line: bool = False


def identify_buses(network: LiveNetwork, declared: Mapping[str, DeclaredBus]) -> dict[str, Bus]:
    """Return each live bus of a network, after the bus that feeds it."""
    banks = _transformer_banks(network.elements)
    zones: dict[str, _Zone] = {}
    buses = {}
    for bus, supply in network.supplies.items():
        if supply is None:
            upstream = _Zone(phase_a_angle=cmath.phase(network.phasor(bus, 1)))
            link = _Link()
        else:
            upstream = zones[supply.parent]
            link = _link_to_parent(network, bus, supply, banks)
        zone, channels = _zone_and_channels(network, bus, link, upstream, declared[bus].base_volts)
        zones[bus] = zone
        buses[bus] = Bus(channels, zone.nominal_volts, zone.service_bus, declared[bus].position)
    return buses


def _transformer_banks(elements: Sequence[Element]) -> dict[frozenset[str], list[Element]]:
    """The transformers between each pair of buses."""
    banks: dict[frozenset[str], list[Element]] = {}
    for element in elements:
        if element.kind == "transformer":
            for pair in set(connected_bus_pairs(element)):
                banks.setdefault(frozenset(pair), []).append(element)
    return banks


def _link_to_parent(
    network: LiveNetwork, bus: str, supply: Supply, banks: Mapping[frozenset[str], Sequence[Element]]
) -> _Link:
    pair = frozenset((supply.parent, bus))
    tap_links = network.autotransformers.tap_links
    if pair in tap_links:
        return _Link(supply.element, is_through_tap=True, is_tap_line_to_line=tap_links[pair])
    if supply.element.kind == "transformer":
        return _Link(supply.element, bank=banks[pair])
    return _Link(supply.element)


def _zone_and_channels(
    network: LiveNetwork, bus: str, link: _Link, upstream: _Zone, declared_volts: float
) -> tuple[_Zone, tuple[Channel, ...]]:
    """Return the zone at a bus and the bus's channels, given the zone at its parent."""
    if link.bank:
        is_delta = _is_delta(network, bus, link.bank)
        is_across_two_phases = _is_across_two_phases(network, bus, link.bank, upstream)
    else:
        is_delta = upstream.is_delta or link.is_tap_line_to_line
        is_across_two_phases = upstream.is_across_two_phases

    taps = network.tap_nodes(bus)
    metered_nodes = {node: index for node, index in network.node_indices[bus].items() if node not in taps}
    pairs = measured_node_pairs(metered_nodes, network.voltages, is_delta)
    phasors = [network.voltages[plus] - network.voltages[minus] for plus, minus in pairs]

    nominal_volts = upstream.nominal_volts
    no_load_pu = upstream.no_load_pu
    if phasors:
        line_to_neutral_volts = max(map(abs, phasors)) / (ROOT3 if is_delta else 1)
        # Any rise upstream is taken out, so that it is not mistaken for a higher nominal voltage.
        level_volts = line_to_neutral_volts / upstream.no_load_pu
        nominal_volts = _nominal_volts(network, link, upstream, level_volts, declared_volts)
        # The one channel of a delta lateral may be read to ground, and then says nothing of the zone's voltage.
        is_delta_lateral = is_delta and len(phasors) == 1 and not link.bank
        if not is_delta_lateral:
            no_load_pu = line_to_neutral_volts / nominal_volts

    is_service_bus = upstream.nominal_volts >= _LOW_VOLTAGE_LIMIT > nominal_volts
    service_bus = bus if is_service_bus else upstream.service_bus
    phases, phase_a_angle = nearest_phases(phasors, upstream.phase_a_angle)
    zone = _Zone(phase_a_angle, is_delta, is_across_two_phases, nominal_volts, no_load_pu, service_bus)
    return zone, _channels(zone, pairs, phasors, phases)


def _channels(
    zone: _Zone, pairs: Sequence[tuple[int, int]], phasors: Sequence[complex], phases: Sequence[int]
) -> tuple[Channel, ...]:
    """Return a bus's channels in the order of their labels, each with the base that best fits its voltage."""
    labels = channel_labels(phases, is_line_to_line=zone.is_delta or zone.is_across_two_phases)
    multiples = base_multiples(zone.is_delta, len(pairs))
    channels = []
    for (plus, minus), label, phasor in zip(pairs, labels, phasors, strict=True):
        misfits = [abs(multiple * zone.nominal_volts * zone.no_load_pu - abs(phasor)) for multiple in multiples]
        best_multiple = multiples[misfits.index(min(misfits))]
        channels.append(Channel(plus, minus, label, zone.nominal_volts * best_multiple))
    return tuple(sorted(channels, key=lambda channel: channel.label))


def _nominal_volts(
    network: LiveNetwork, link: _Link, upstream: _Zone, level_volts: float, declared_volts: float
) -> float:
    """`level_volts` is what the bus would have from line to neutral if its parent were at 1 per unit."""
    if link.bank or not upstream.nominal_volts:
        return _nearest_standard_volts(level_volts, declared_volts, network.rated_volts)
    if _may_change_level(link, ratio=level_volts / upstream.nominal_volts):
        rated_volts = [*network.rated_volts, *network.autotransformers.rated_volts]
        return _nearest_standard_volts(level_volts, declared_volts, rated_volts)
    return upstream.nominal_volts


def _may_change_level(link: _Link, ratio: float) -> bool:
    """For a link that is not an ordinary transformer. `ratio` is that of the voltages beyond and before it."""
    if link.is_through_tap:
        return abs(ratio - 1) > LEVEL_TOLERANCE
    if link.element is None or link.element.kind != "regulator":
        return False
    first, second = link.element.terminals
    return abs(ratio - 1) > _REGULATOR_RANGE or not math.isclose(first.kv, second.kv, rel_tol=LEVEL_TOLERANCE)


def _nearest_standard_volts(volts: float, declared_volts: float, rated_volts: Sequence[float]) -> float:
    """The declared base if it is plausible, or else the nearest rating if that is, or else `volts` itself."""

    def mismatch(candidate: float) -> float:
        return abs(candidate / volts - 1)

    if mismatch(declared_volts) < _BASE_TOLERANCE:
        return declared_volts
    candidates = []
    for rating in rated_volts:
        candidates += [rating, rating / ROOT3]  # A rating may be from line to neutral or from line to line.
    nearest = min(candidates, key=mismatch)
    return nearest if mismatch(nearest) < _BASE_TOLERANCE else float(volts)


def _is_delta(network: LiveNetwork, bus: str, bank: Sequence[Element]) -> bool:
    """Whether the windings on a bus lack a common neutral. A centre tap is one, unless another unit adds a wire."""
    polyphase_windings = []
    one_phase_ends: set[frozenset[int]] = set()
    for unit in bank:
        windings = [winding for winding in unit.terminals if winding.bus == bus]
        if unit.phases > 1:
            polyphase_windings += windings
        else:
            one_phase_ends.update(frozenset(winding.nodes[:2]) for winding in windings)
    if polyphase_windings:
        return all(winding.delta for winding in polyphase_windings)
    return _one_phase_windings_form_delta(network, bus, list(one_phase_ends))


def _one_phase_windings_form_delta(network: LiveNetwork, bus: str, winding_ends: Sequence[frozenset[int]]) -> bool:
    """Whether one-phase windings lack a common neutral. `winding_ends` has the two node numbers of each."""
    if len(winding_ends) == 1:  # A lone winding has no neutral if both its ends are on phase nodes.
        return all(0 < node <= LAST_PHASE_NODE for node in winding_ends[0])
    common_nodes = frozenset.intersection(*winding_ends)
    if not common_nodes:
        return True
    (common_node,) = common_nodes

    def phasor_from_common_node(ends: frozenset[int]) -> complex:
        far_node = max(ends - common_nodes, default=common_node)
        return network.phasor(bus, far_node) - network.phasor(bus, common_node)

    first = phasor_from_common_node(winding_ends[0])
    second = phasor_from_common_node(winding_ends[1])
    # The two lie 60 degrees apart in an open delta, 120 in a wye and 180 on a centre tap.
    return bool((first * second.conjugate()).real > 0)


def _is_across_two_phases(network: LiveNetwork, bus: str, bank: Sequence[Element], upstream: _Zone) -> bool:
    """Whether the bank that feeds a bus is of one-phase units whose primaries all lie across the same two phases."""
    if any(unit.phases > 1 for unit in bank):
        return False
    primaries: set[tuple[str, frozenset[int]]] = set()
    for unit in bank:
        primaries.update((end.bus, frozenset(end.nodes[:2])) for end in unit.terminals if end.bus != bus)
    if len(primaries) != 1:
        return False
    if upstream.is_delta or upstream.is_across_two_phases:
        return True
    primary_bus, nodes = primaries.pop()
    volts = [abs(network.phasor(primary_bus, node)) for node in nodes]
    return len(volts) == 2 and min(volts) > NEUTRAL_SHARE * max(volts)
