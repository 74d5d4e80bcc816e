"""What lies behind each meter in a DSS model, and the ways of moving that to another transformer."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from feederproof.harness.work_list.edits.commands import copy_transformer, unused_name
from feederproof.harness.work_list.edits.moves import Attempt, Edit, branch_edit, devices_edit, nearest_bus_with_phase
from feederproof.harness.work_list.edits.solved import SolvedModel, SupplyPoint
from feederproof.harness.work_list.network_model import NetworkModel


@dataclass(frozen=True)
class Customer:
    """A meter in the model, where it is named like a bus or like a load."""

    meter: str
    devices: tuple[str, ...]  # behind the meter, with its loads first
    # The bus at which the meter stays. It is None for a meter that is named like a load, and so moves with that load.
    fixed_bus: str | None
    fixed_meters_at: Mapping[str, Sequence[str]]  # every meter of the model that has a fixed bus, by that bus

    def bus(self, solved: SolvedModel) -> str:
        """Return the meter's bus in this state of the model."""
        return self.fixed_bus or solved.devices[self.devices[0]].terminal.bus

    def supply(self, solved: SolvedModel) -> SupplyPoint:
        """Return the meter's transformer, and the phases of its devices. Without any, those of its bus count."""
        bus_supply = solved.supply[self.bus(solved)]
        device_phases: set[int] = set()
        for device in self.devices:
            if device in solved.supply:
                device_phases |= solved.supply[device].phases
        return SupplyPoint(bus_supply.secondary_bus, frozenset(device_phases) or bus_supply.phases)

    def private_buses(self, solved: SolvedModel) -> list[str]:
        """Return the buses that feed no other customer, from the meter's own upwards."""
        buses = []
        for bus in solved.tree.path_to_source(self.bus(solved)):
            if not all(self._is_private(solved, name) for name in solved.downstream(bus)):
                break
            buses.append(bus)
        return buses

    def _is_private(self, solved: SolvedModel, bus_or_device: str) -> bool:
        if bus_or_device in solved.devices:
            return bus_or_device in self.devices
        is_source = bus_or_device not in solved.tree.parent
        has_other_meter = any(meter != self.meter for meter in self.fixed_meters_at.get(bus_or_device, ()))
        return not is_source and not has_other_meter

    def attempts_to_move(
        self, solved: SolvedModel, target: str, phase: int | None, like: str | None = None
    ) -> list[Attempt]:
        """Return the ways of moving to the low-voltage bus `target`, with the best first.

        The best moves the whole service drop, and the last only the devices. `phase` and `like` are as in
        `move_branch`.
        """
        attempts: list[Attempt] = []
        for head in reversed(self._service_drop(solved)):  # from the transformer towards the meter
            attempts.append(partial(branch_edit, solved, head, target, phase, like))
        if not self.fixed_bus:
            attempts.append(partial(devices_edit, solved, self.devices, target, phase, like))
        return attempts

    def _service_drop(self, solved: SolvedModel) -> list[str]:
        """Return the private buses that lie below the transformer's low-voltage bus."""
        secondary_bus = self.supply(solved).secondary_bus
        if not secondary_bus:
            return []
        return [
            bus
            for bus in self.private_buses(solved)
            if bus != secondary_bus and solved.supply[bus].secondary_bus == secondary_bus
        ]

    def attempts_to_move_to_new_transformer(self, solved: SolvedModel, phase: int | None) -> Iterator[Attempt]:
        """Yield the ways of moving to a copy of the present transformer.

        The copy is on the same primary bus if `phase` is None, and otherwise on the nearest with that phase.
        """
        secondary_bus = self.supply(solved).secondary_bus
        if secondary_bus is None:
            return
        parent = solved.tree.parent[secondary_bus]
        primary_bus = parent if phase is None else nearest_bus_with_phase(solved, parent, phase, secondary_bus)
        if primary_bus is None:
            return
        new_bus = unused_name(solved, self.meter)

        def copy_and_move(move: Attempt) -> Edit:
            edit = move()
            copy_commands = copy_transformer(solved, secondary_bus, new_bus, primary_bus, phase)
            return edit._replace(commands=[*copy_commands, *edit.commands])

        for move in self.attempts_to_move(solved, new_bus, phase=None, like=secondary_bus):
            yield partial(copy_and_move, move)


def customers_of(model: NetworkModel, solved: SolvedModel) -> dict[str, Customer]:
    """Return the customer of each meter that is in the model.

    A device is behind the meter that is named like it, or else behind the only meter at its bus.
    """
    meters_at: dict[str, list[str]] = {}
    fixed_meters_at: dict[str, list[str]] = {}
    for meter, bus in model.bus_of.items():
        meters_at.setdefault(bus, []).append(meter)
        if meter not in model.load_of:
            fixed_meters_at.setdefault(bus, []).append(meter)

    customers = {}
    for meter, bus in model.bus_of.items():
        is_alone = meters_at[bus] == [meter]
        devices = solved.devices_at[bus] if is_alone else []
        if meter in model.load_of:
            load = model.load_of[meter][0].name
            generation = _generation_on_nodes_of(load, devices, solved)
            customers[meter] = Customer(meter, (load, *generation), None, fixed_meters_at)
        else:
            customers[meter] = Customer(meter, tuple(devices), bus, fixed_meters_at)
    return customers


def _generation_on_nodes_of(load: str, devices: Sequence[str], solved: SolvedModel) -> list[str]:
    """Return the PV systems and generators among these devices that use only the load's nodes and ground."""
    nodes = {0, *solved.devices[load].terminal.nodes}
    generation = [name for name in devices if not name.startswith("load.")]
    return [name for name in generation if nodes.issuperset(solved.devices[name].terminal.nodes)]
