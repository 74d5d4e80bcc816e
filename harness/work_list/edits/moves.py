"""The edits that move a branch or some devices to another bus or phase."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from feederproof.harness.work_list.edits.commands import move_branch, move_devices
from feederproof.harness.work_list.edits.solved import SolvedModel


class Edit(NamedTuple):
    """Some DSS commands, and the buses and devices to which they may give another supply."""

    commands: list[str]
    moved: frozenset[str]


Attempt = Callable[[], Edit]  # It raises a FeederproofError if the model does not allow the edit.


def branch_edit(solved: SolvedModel, head: str, target: str, phase: int | None, like: str | None = None) -> Edit:
    """Return the edit that feeds the bus `head`, and all below it, from `target`. See `move_branch`."""
    return Edit(move_branch(solved, head, target, phase, like), frozenset(solved.downstream(head)))


def devices_edit(
    solved: SolvedModel, devices: Sequence[str], target: str, phase: int | None, like: str | None = None
) -> Edit:
    """Return the edit that connects these devices to `target`. See `move_devices`."""
    return Edit(move_devices(solved, devices, target, phase, like), frozenset(devices))


def attempts_to_rephase(solved: SolvedModel, head: str, phase: int) -> Iterator[Attempt]:
    """Yield the attempt to feed the bus `head` from this phase, if any bus can supply that."""
    target = nearest_bus_with_phase(solved, solved.tree.parent[head], phase, bus_to_feed=head)
    if target:
        yield partial(branch_edit, solved, head, target, phase)


def nearest_bus_with_phase(solved: SolvedModel, start: str, phase: int, bus_to_feed: str | None = None) -> str | None:
    """Return the nearest bus of the same voltage and transformer as `start` that can supply `phase`.

    A bus of one phase will not do, because another finding may move it.

    Args:
        bus_to_feed: A child of `start` that is to be moved. The result is then not below that child. If the child
            takes several phases from `start`, the result has as many, counted from `phase` on.
    """
    tree = solved.tree
    buses = tree.circuit.buses
    phase_count = _phase_count_taken(solved, start, bus_to_feed) if bus_to_feed else 1
    needed_phases = {(phase + offset) % 3 for offset in range(phase_count)}
    for bus in tree.buses_by_distance(start):
        # A ratio that rounds to 1 is within 50%, which allows for taps but not for another level of the network.
        is_same_level = (
            buses[bus].service_bus == buses[start].service_bus
            and round(buses[bus].nominal_volts / buses[start].nominal_volts) == 1
        )
        phases = tree.phases(bus)
        has_phases = len(phases) > 1 and needed_phases <= phases
        if is_same_level and has_phases and bus_to_feed not in set(tree.path_to_source(bus)):
            return bus
    return None


def _phase_count_taken(solved: SolvedModel, parent: str, child: str) -> int:
    """Count the phases that a bus takes from its parent."""
    phases: set[str] = set()
    for element in solved.tree.supply_elements.get(child, ()):
        for terminal in element.terminals:
            if terminal.bus == parent:
                phases.update(channel.phase for channel in solved.channels_on(parent, terminal.nodes))
    return max(len(phases), 1)
