"""The DSS commands that feed a branch, a device or a new transformer from another place."""

import math
import re
from collections.abc import Collection, Mapping, Sequence

from feederproof.errors import FeederproofError
from feederproof.estimators.labels import phase_index
from feederproof.harness.simulation.feeder.circuit import Channel, Element
from feederproof.harness.simulation.feeder.syntax import quoted, terminal_text, without_class
from feederproof.harness.work_list.edits.solved import SolvedModel, leading_phase

_SAME_VOLTAGE = 0.01  # Nominal voltages that differ by less than this share are the same.


class ImpossibleEditError(FeederproofError):
    """The place that an edit would connect to lacks the conductors."""


def _node_map(solved: SolvedModel, bus: str, nodes: Collection[int], target: str, phase: int | None) -> dict[int, int]:
    """For something on these nodes of `bus`, return the node of `target` that takes the place of each.

    Nodes go by their numbers in a DSS script, such as the 2 of b7.2, and 0 is ground. What is moved keeps its phases,
    unless `phase` names another or the target has only one. If the target lacks them, this raises
    `ImpossibleEditError`.
    """
    old_channels = solved.channels_on(bus, nodes)
    new_channels = list(solved.tree.circuit.buses[target].channels)
    if len(solved.tree.phases(target)) > 1:
        new_channels = _channels_on_new_phases(old_channels, new_channels, phase)
    if not old_channels or not new_channels:
        raise ImpossibleEditError(f"bus {target} lacks the phase")
    old_live_nodes, old_return_node = _conductor_nodes(solved, old_channels)
    new_live_nodes, new_return_node = _conductor_nodes(solved, new_channels)
    # The second leg of a split-phase service goes to the return conductor where there is no second leg.
    new_live_node_of = dict(zip(old_live_nodes, [*new_live_nodes, new_return_node], strict=False))
    return {old_return_node: new_return_node} | new_live_node_of


def _channels_on_new_phases(
    old_channels: Sequence[Channel], available_channels: Sequence[Channel], phase: int | None
) -> list[Channel]:
    """Rotate the old channels' phases until they lead with `phase`. Return their channels, or none if one is absent."""
    old_phases = list(dict.fromkeys(phase_index(channel.label) for channel in old_channels))
    old_leading_phase = leading_phase(old_phases)
    rotation = 0 if phase is None or old_leading_phase is None else phase - old_leading_phase
    new_phases = [(old_phase + rotation) % 3 for old_phase in old_phases]
    channel_on_phase = {phase_index(channel.label): channel for channel in available_channels}
    if not set(new_phases) <= channel_on_phase.keys():
        return []
    return [channel_on_phase[new_phase] for new_phase in new_phases]


def _conductor_nodes(solved: SolvedModel, channels: Sequence[Channel]) -> tuple[list[int], int]:
    """Return the node of each channel, and that of their return conductor: the neutral, or a pair's second phase."""
    live_nodes = [solved.node_number(channel.plus) for channel in channels]
    return live_nodes, solved.node_number(channels[-1].minus)


def _new_terminal(bus: str, nodes: Sequence[int], new_node_of: Mapping[int, int]) -> str:
    return terminal_text(bus, [new_node_of.get(node, node) for node in nodes])


def _nodes_at(elements: Sequence[Element], bus: str) -> set[int]:
    nodes: set[int] = set()
    for element in elements:
        for terminal in element.terminals:
            if terminal.bus == bus:
                nodes.update(terminal.nodes)
    return nodes


def move_branch(solved: SolvedModel, head: str, target: str, phase: int | None, like: str | None = None) -> list[str]:
    """Return the commands that feed the bus `head` from `target`. The nodes below it keep their numbers.

    Args:
        phase: The branch's new phase, as 0, 1 or 2. With None it keeps its phases, if the target has several.
        like: If the target is not in the model yet, a bus whose nodes it will have. This is not DSS's `like=`.
    """
    parent = solved.tree.parent[head]
    elements = solved.tree.supply_elements[head]
    new_node_of = _node_map(solved, parent, _nodes_at(elements, parent), like or target, phase)
    commands = []
    for element in elements:
        has_windings = element.name.startswith(("transformer.", "autotrans."))
        for number, terminal in enumerate(element.terminals, 1):
            if terminal.bus == parent:
                key = f"wdg={number} bus" if has_windings else f"bus{number}"
                new_terminal = _new_terminal(target, terminal.nodes, new_node_of)
                commands.append(f"edit {quoted(element.name)} {key}={new_terminal}")
    return commands


def move_devices(
    solved: SolvedModel, devices: Sequence[str], target: str, phase: int | None, like: str | None = None
) -> list[str]:
    """Return the commands that connect some devices of one bus to `target`. The rest is as for `move_branch`."""
    terminal_of = {name: solved.devices[name].terminal for name in devices}
    (bus,) = {terminal.bus for terminal in terminal_of.values()}
    nodes: set[int] = set()
    for terminal in terminal_of.values():
        nodes.update(terminal.nodes)
    new_node_of = _node_map(solved, bus, nodes, like or target, phase)
    return [
        f"edit {quoted(name)} bus1={_new_terminal(target, terminal.nodes, new_node_of)}"
        for name, terminal in terminal_of.items()
    ]


def copy_transformer(
    solved: SolvedModel, secondary_bus: str, new_secondary_bus: str, new_primary_bus: str, phase: int | None
) -> list[str]:
    """Return the commands that copy the transformer or bank that feeds `secondary_bus` to two other buses."""
    primary_bus = solved.tree.parent[secondary_bus]
    bank = solved.tree.supply_elements[secondary_bus]
    new_node_of = _node_map(solved, primary_bus, _nodes_at(bank, primary_bus), new_primary_bus, phase)
    commands = []
    for number, transformer in enumerate(bank, 1):
        if transformer.name not in solved.uncopied_properties:
            raise ImpossibleEditError(f"{transformer.name} cannot be copied")
        suffix = f"_{number}" if len(bank) > 1 else ""
        name = quoted(f"transformer.{new_secondary_bus}{suffix}")
        properties = [f"{key}={value}" for key, value in solved.uncopied_properties[transformer.name].items()]
        commands.append(f"new {name} like={quoted(without_class(transformer.name))}")
        # After `like=`, a line that starts with ~ would edit the original.
        commands.append(f"edit {name} {' '.join(properties)}")
        for winding, terminal in enumerate(transformer.terminals, 1):
            if terminal.bus == primary_bus:
                new_terminal = _new_terminal(new_primary_bus, terminal.nodes, new_node_of)
            else:
                new_terminal = terminal_text(new_secondary_bus, terminal.nodes)
            commands.append(f"edit {name} wdg={winding} bus={new_terminal}")
    base_kv = solved.tree.circuit.buses[secondary_bus].nominal_volts / 1000
    return [*commands, "makebuslist", f"setkvbase bus={quoted(new_secondary_bus)} kvln={base_kv:.6g}"]


def unused_name(solved: SolvedModel, meter: str) -> str:
    """Return a name that is free for a meter's own new transformer, and for its low-voltage bus."""
    stem = "audit_" + re.sub(r"[^a-z0-9]", "_", meter.lower())
    name = stem
    number = 1
    while name in solved.supply or f"transformer.{name}" in solved.uncopied_properties:
        number += 1
        name = f"{stem}_{number}"
    return name


def rerate_devices(before: SolvedModel, after: SolvedModel, moved: Collection[str]) -> list[str]:
    """Return the commands that give each moved device whose nominal voltage has changed a `kv` in proportion."""
    commands = []
    for name in sorted(before.connections.keys() & after.connections.keys() & set(moved)):
        ratio = after.connections[name][0].base_volts / before.connections[name][0].base_volts
        if not math.isclose(ratio, 1, rel_tol=_SAME_VOLTAGE):
            commands.append(f"edit {quoted(name)} kv={ratio * before.devices[name].terminal.kv:.6g}")
    return commands


def set_switch(solved: SolvedModel, name: str, closed: bool) -> list[str]:
    """Return the commands that open or close the line of this name."""
    line = quoted(f"line.{name}")
    if not closed:
        return [f"open {line} 1"]
    # The circuit's ties are the lines that the model disables, which is another way of writing an open switch.
    is_disabled = any(without_class(tie.name) == name for tie in solved.tree.circuit.ties)
    enable = [f"enable {line}"] if is_disabled else []
    return [*enable, f"close {line} 1", f"close {line} 2"]
