"""Find the buses that are far from their base voltage with no load.

A bus's nominal voltage follows what its transformer delivers, and so hides a wrong winding. The model states each
level's voltage in three other ways: as a declared base, as the rating of the winding that feeds it, and as the ratings
of its loads. Sound models often have one of these wrong, so a level is judged by all three.

A *level* is here all that one source or transformer feeds at one nominal voltage, and its *head* is its first bus.
"""

import math
from collections.abc import Mapping, Sequence
from statistics import median_low
from typing import NamedTuple

from feederproof.harness.simulation.feeder.circuit import (
    ROOT3,
    Channel,
    Circuit,
    Device,
    Element,
    Terminal,
    is_same_level,
)
from feederproof.harness.simulation.feeder.circuit_tree import CircuitTree

_MIN_USUAL_PU = 0.85
_MAX_USUAL_PU = 1.2  # Capacitors lift a long rural feeder to 1.16 with no load.
# A level is not blamed for a voltage in this range that it takes over from upstream.
_MIN_INHERITED_PU = 0.9
_MAX_INHERITED_PU = 1.15
_DEAD_PU = 0.01
_MAX_RATING_FACTOR = 1.25  # Equipment for 208 V is used on 240 V, and taps add to that.
# A load's kV is often given line to line in place of line to neutral, or for both legs in place of one.
_COMMON_RATING_FACTORS = (ROOT3, 1 / ROOT3, 2.0, 0.5)
_COMMON_FACTOR_TOLERANCE = 0.08
_DEFAULT_LOAD_KV = 12.47  # OpenDSS's, so it may never have been stated


class OffBaseGroup(NamedTuple):
    """Buses that are far from their base, all at or beyond the first."""

    buses: list[str]
    per_unit: float  # of the first
    base_description: str  # as in "7,200 V"

    @property
    def first_bus(self) -> str:
        """The bus that is nearest to the source."""
        return self.buses[0]


class _Rating(NamedTuple):
    """One statement of a level's voltage. Ratings sort by `per_unit`, so a minimum or a median goes by that."""

    per_unit: float  # the voltage with no load, on this rating
    volts: float


def find_off_base_groups(
    tree: CircuitTree, declared_volts: Mapping[str, float], devices: Sequence[Device]
) -> list[OffBaseGroup]:
    """Return the buses that are far from their base, grouped under the first such bus on their path from the source.

    Args:
        tree: The circuit, with its voltages at no load.
        declared_volts: The model's base for each bus, from line to neutral. It is 0 where there is none.
        devices: The model's loads and generation, for their ratings.
    """
    wrong_levels = _wrong_levels(tree, declared_volts, devices)
    groups = []
    group_of: dict[str, OffBaseGroup] = {}  # for each bus at or beyond one that is off its base
    on_wrong_level: set[str] = set()
    beyond_open_phase: set[str] = set()  # Any voltage may be induced there.
    for bus in tree.circuit.buses:
        parent = tree.parent.get(bus, "")
        has_open_supply = any(_has_open_phase(element) for element in tree.supply_elements.get(bus, ()))
        if parent in beyond_open_phase or has_open_supply:
            beyond_open_phase.add(bus)
            continue
        if bus in wrong_levels or parent in on_wrong_level:
            on_wrong_level.add(bus)
        # An off-base bus starts a group of its own only if no bus upstream has started one.
        own_group = wrong_levels.get(bus) or _off_nominal(tree.circuit, bus)
        if parent in group_of:
            group_of[bus] = group_of[parent]
            if own_group or bus in on_wrong_level:
                group_of[bus].buses.append(bus)
        elif own_group:
            group_of[bus] = own_group
            groups.append(own_group)
    return groups


def terminal_volts(circuit: Circuit, terminal: Terminal, phases: int) -> float:
    """Return the no-load volts on a winding or a load, measured as its `kv` is: line to line if it is polyphase."""
    phasors = circuit.no_load_phasors.get(terminal.bus, {})
    ends = [phasors.get(node, 0j) for node in terminal.nodes]
    if phases == 1:
        return abs(ends[0] - ends[1])
    if terminal.delta:
        return max(abs(ends[0] - ends[1]), abs(ends[1] - ends[2]))
    star_point = ends[-1]
    return ROOT3 * max(abs(end - star_point) for end in ends[:phases])


def is_off_rating(per_unit: float) -> bool:
    """Return whether a voltage, in per unit of a piece of equipment's rating, is too far from 1 to be intended."""
    return not 1 / _MAX_RATING_FACTOR < per_unit < _MAX_RATING_FACTOR


def supply_units(tree: CircuitTree, bus: str) -> list[Element]:
    """Return the transformers and regulators between a bus and its parent."""
    return [element for element in tree.supply_elements.get(bus, ()) if element.has_windings]


def _has_open_phase(element: Element) -> bool:
    return any(not all(terminal.closed[: element.phases]) for terminal in element.terminals)


def _channel_pu(circuit: Circuit, channel: Channel) -> float:
    return abs(circuit.no_load_voltages[channel.plus] - circuit.no_load_voltages[channel.minus]) / channel.base_volts


def _highest_pu(circuit: Circuit, bus: str, default: float) -> float:
    """The highest voltage among a bus's channels, or `default` if it has none."""
    return max((_channel_pu(circuit, channel) for channel in circuit.buses[bus].channels), default=default)


def _off_nominal(circuit: Circuit, bus: str) -> OffBaseGroup | None:
    """A group of this one bus, if any of its channels is far from its own base."""
    for channel in circuit.buses[bus].channels:
        per_unit = _channel_pu(circuit, channel)
        if not _MIN_USUAL_PU < per_unit < _MAX_USUAL_PU:
            return OffBaseGroup([bus], per_unit, f"{channel.base_volts:,.0f} V")
    return None


def _wrong_levels(
    tree: CircuitTree, declared_volts: Mapping[str, float], devices: Sequence[Device]
) -> dict[str, OffBaseGroup]:
    """A group of one bus for the head of each level whose voltage is not what the model says it should be."""
    circuit = tree.circuit
    head_of = _level_heads(tree)
    heads = [bus for bus, head in head_of.items() if bus == head]

    load_ratings: dict[str, list[_Rating]] = {head: [] for head in heads}
    for device in devices:
        if device.terminal.bus not in circuit.buses or not device.terminal.kv:
            continue
        rating = _rating(circuit, device.terminal, device.phases)
        head = head_of[device.terminal.bus]
        # A load on a dead phase says nothing of its level, unless the whole level is dead.
        if rating.per_unit > _DEAD_PU or not circuit.buses[head].channels:
            load_ratings[head].append(rating)

    primary_ratings: dict[str, list[_Rating]] = {head: [] for head in heads}
    for head in heads:
        if head in tree.parent:
            parent = tree.parent[head]
            primary_ratings[head_of[parent]] += _winding_ratings(tree, fed_bus=head, winding_bus=parent)

    wrong_levels = {}
    for head in heads:
        group = _judge_level(tree, head, declared_volts.get(head, 0.0), load_ratings[head], primary_ratings[head])
        if group:
            wrong_levels[head] = group
    return wrong_levels


def _level_heads(tree: CircuitTree) -> dict[str, str]:
    """The head of each bus's level."""
    buses = tree.circuit.buses
    head_of: dict[str, str] = {}
    for bus in buses:
        parent = tree.parent.get(bus)
        is_fed_by_transformer = any(unit.kind == "transformer" for unit in supply_units(tree, bus))
        if parent and not is_fed_by_transformer and is_same_level(buses[bus], buses[parent]):
            head_of[bus] = head_of[parent]
        else:
            head_of[bus] = bus
    return head_of


def _judge_level(
    tree: CircuitTree, head: str, declared_volts: float, load_ratings: list[_Rating], primary_ratings: list[_Rating]
) -> OffBaseGroup | None:
    """Return a group of the level's head if its voltage is wrong, and None if it is sound.

    The median rating of the equipment on the level decides. If the voltage fits it, the level is sound. If not, the
    level is wrong, unless that rating is a common mistake and neither the base nor the winding is off as well.
    Without equipment, the level is wrong if the winding that feeds it is off, and no declared base fits the voltage.

    Args:
        tree: The circuit, with its voltages at no load.
        head: The level's first bus.
        declared_volts: The model's base for that bus, from line to neutral, or 0.
        load_ratings: Those of the devices on the level, which are its equipment.
        primary_ratings: Those of the windings that the level feeds. They stand in for the equipment if there are no
            devices and the declared base is off.
    """
    circuit = tree.circuit
    upstream_pu = _highest_pu(circuit, tree.parent.get(head, head), default=1.0)
    inherited_pu = min(max(upstream_pu, _MIN_INHERITED_PU), _MAX_INHERITED_PU)

    def is_off(rating: _Rating | None) -> bool:
        return rating is not None and is_off_rating(rating.per_unit / inherited_pu)

    volts = circuit.buses[head].nominal_volts * _highest_pu(circuit, head, default=0.0)
    base = _Rating(volts / declared_volts, declared_volts) if declared_volts else None
    winding = min(_winding_ratings(tree, fed_bus=head, winding_bus=head), default=None)
    equipment = None
    if load_ratings:
        equipment = median_low(load_ratings)
    elif primary_ratings and is_off(base):
        equipment = median_low(primary_ratings)

    if equipment is not None:
        if not is_off(equipment):
            return None
        has_other_statement = base is not None or winding is not None
        is_common_mistake = _is_common_rating_mistake(equipment, inherited_pu, has_other_statement)
        if is_off(base) or is_off(winding) or not is_common_mistake:
            description = f"the {equipment.volts:,.0f} V that the equipment on it is rated for"
            return OffBaseGroup([head], equipment.per_unit, description)
    if winding is not None and is_off(winding) and (base is None or is_off(base)):
        return OffBaseGroup([head], winding.per_unit, f"the {winding.volts:,.0f} V that its winding is rated for")
    return None


def _is_common_rating_mistake(load: _Rating, inherited_pu: float, has_other_statement: bool) -> bool:
    """Whether a load's rating differs from its voltage in a way that is common in sound models.

    A load without a `kv` is such a mistake only if a base or a winding confirms the level's voltage.
    """
    if has_other_statement and math.isclose(load.volts, 1000 * _DEFAULT_LOAD_KV):
        return True
    ratio = load.per_unit / inherited_pu
    return any(abs(ratio / factor - 1) < _COMMON_FACTOR_TOLERANCE for factor in _COMMON_RATING_FACTORS)


def _winding_ratings(tree: CircuitTree, fed_bus: str, winding_bus: str) -> list[_Rating]:
    """The ratings of the windings on `winding_bus`, among the units that feed `fed_bus`."""
    ratings = []
    for unit in supply_units(tree, fed_bus):
        for winding in unit.terminals:
            if winding.bus == winding_bus and winding.kv:
                ratings.append(_rating(tree.circuit, winding, unit.phases))
    return ratings


def _rating(circuit: Circuit, terminal: Terminal, phases: int) -> _Rating:
    rated_volts = 1000 * terminal.kv
    return _Rating(terminal_volts(circuit, terminal, phases) / rated_volts, rated_volts)
