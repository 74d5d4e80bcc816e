"""The DSS commands that move a branch of a circuit to another bus or another phase."""

from collections.abc import Collection

from feederproof.estimators.labels import DELTA, phase_index
from feederproof.harness.simulation.feeder.circuit import GROUND, Channel
from feederproof.harness.simulation.feeder.circuit_tree import CircuitTree
from feederproof.harness.simulation.feeder.syntax import class_of, quoted, terminal_text


def reconnection_commands(tree: CircuitTree, bus: str, new_parent: str, nodes: Collection[int]) -> list[str]:
    """Return the DSS commands that feed a bus from these node numbers of another.

    Node numbers downstream stay as they are, so everything there follows the new phase.
    """
    commands = []
    for element in tree.supply_elements[bus]:
        for number, terminal in enumerate(element.terminals, 1):
            if terminal.bus != tree.parent[bus]:
                continue
            # Any further conductor, such as a neutral, keeps its node.
            further_nodes = terminal.nodes[len(nodes) :]
            new_nodes = [*nodes, *further_nodes][: len(terminal.nodes)]
            key = f"wdg={number} bus" if class_of(element.name) == "transformer" else f"bus{number}"
            commands.append(f"edit {quoted(element.name)} {key}={terminal_text(new_parent, new_nodes)}")
    return commands


def phase_change_commands(tree: CircuitTree, bus: str, phase: int) -> list[str]:
    """Return the DSS commands that move a one-phase bus to another phase, or none if that is impossible.

    The bus is then fed from the nearest bus that has this phase, on the voltage level of its present parent.
    """
    parent = tree.parent[bus]
    for candidate in tree.buses_by_distance(parent):
        is_suitable = _supply_level(tree, candidate) == _supply_level(tree, parent) and phase in tree.phases(candidate)
        if not is_suitable or bus in tree.path_to_source(candidate):
            continue
        is_delta = tree.circuit.buses[candidate].channels[0].label in DELTA
        if is_delta or _is_fed_across_two_nodes(tree, bus):
            indices = _pair_of_phase(tree, candidate, phase)
        else:
            indices = [_channel_by_phase(tree, candidate)[phase].plus]
        if indices:
            return reconnection_commands(tree, bus, candidate, [_node_number(tree, index) for index in indices])
    return []


def _supply_level(tree: CircuitTree, bus: str) -> tuple[str | None, int]:
    """The bus's service transformer, if any, and its nominal volts. A branch can only move where both are the same."""
    return tree.circuit.buses[bus].service_bus, round(tree.circuit.buses[bus].nominal_volts)


def _is_fed_across_two_nodes(tree: CircuitTree, bus: str) -> bool:
    """Whether a one-phase element feeds the bus from two nodes, neither of which is ground."""
    element = tree.supply_elements[bus][0]
    supply_side = next(terminal for terminal in element.terminals if terminal.bus == tree.parent[bus])
    ungrounded_nodes = [node for node in supply_side.nodes[:2] if node > 0]
    return element.phases == 1 and len(ungrounded_nodes) == 2


def _channel_by_phase(tree: CircuitTree, bus: str) -> dict[int, Channel]:
    """The first channel on each phase."""
    channels: dict[int, Channel] = {}
    for channel in tree.circuit.buses[bus].channels:
        channels.setdefault(phase_index(channel.label), channel)
    return channels


def _pair_of_phase(tree: CircuitTree, bus: str, phase: int) -> list[int]:
    """The indices of the two nodes of the pair that counts as this phase, as ab does for a. There may be none."""
    channels = _channel_by_phase(tree, bus)
    channel = channels[phase]
    if channel.label in DELTA:
        return [channel.plus, channel.minus]
    next_phase = (phase + 1) % 3
    return [channel.plus, channels[next_phase].plus] if next_phase in channels else []


def _node_number(tree: CircuitTree, index: int) -> int:
    return 0 if index == GROUND else tree.circuit.nodes[index][1]
