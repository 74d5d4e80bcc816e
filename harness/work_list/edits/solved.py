"""A model as OpenDSS has solved it, and the test that an edit has harmed nothing."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from feederproof.errors import FeederproofError
from feederproof.estimators.labels import DELTA, phase_index
from feederproof.harness.scenario.schema import Switches
from feederproof.harness.simulation.feeder.circuit import GROUND, Channel, Device, DeviceConnection
from feederproof.harness.simulation.feeder.circuit_tree import CircuitTree
from feederproof.harness.simulation.feeder.extraction import extract_circuit
from feederproof.harness.simulation.feeder.model import Model
from feederproof.harness.simulation.feeder.opendss import compiled_engine
from feederproof.harness.simulation.feeder.syntax import Command

# The properties of a transformer that `like=` does not copy, apart from its buses.
_NOT_COPIED = ("%imag", "leadlag", "ppm_antifloat", "core")
_VOLTAGE_TOLERANCE = 0.12  # Taps reach 10%, and standard voltages lie at least 13% apart.


class SupplyPoint(NamedTuple):
    """Where a bus or a device is fed from."""

    secondary_bus: str | None  # the low-voltage bus of its service transformer
    phases: frozenset[int]  # 0, 1 and 2 for A, B and C

    @property
    def phase(self) -> int | None:
        """The phase that this supply goes by, or None if it has all three."""
        return leading_phase(self.phases)


def leading_phase(phases: Collection[int]) -> int | None:
    """Return the phase that a connection goes by: A for A alone and for the pair AB. Three phases have none."""
    # The leading phase is the one whose predecessor in the cycle A, B, C is absent. That of the pair CA is C.
    leading = [phase for phase in phases if (phase - 1) % 3 not in phases]
    return leading[0] if leading else None


@dataclass(frozen=True, eq=False)
class SolvedModel:
    """A DSS model with what OpenDSS has made of it.

    A *device* is a load, a PV system or a generator. Its name has a dot, as in load.house7, and no bus's name does.
    """

    model: Model
    tree: CircuitTree
    devices: dict[str, Device]
    uncopied_properties: dict[str, dict[str, str]]  # by transformer, the values of _NOT_COPIED
    converges: bool  # with the model's own loads

    @classmethod
    def of(cls, model: Model) -> "SolvedModel":
        """Compile and solve a model. One that does not converge is still read."""
        with compiled_engine(model) as engine:
            try:
                engine.solve()
                converges = True
            except FeederproofError:
                converges = False
                engine.build(model)  # The circuit is then read afresh, and not as the failed power flow left it.
            devices = {device.name: device for device in engine.devices()}
            uncopied_properties = engine.properties("transformer", _NOT_COPIED)
            circuit = extract_circuit(engine, model, Switches())
            return cls(model, CircuitTree(circuit), devices, uncopied_properties, converges)

    def with_commands(self, commands: Sequence[str]) -> "SolvedModel":
        """Solve the model again, with these DSS commands after its own."""
        texts = [*commands, "makebuslist"]
        new_commands = [Command(text, "edits.dss", line) for line, text in enumerate(texts, 1)]
        return self.of(replace(self.model, commands=(*self.model.commands, *new_commands)))

    @cached_property
    def connections(self) -> dict[str, list[DeviceConnection]]:
        """The connections of each device. One that has no supply, or 0 kW, has none."""
        by_device: dict[str, list[DeviceConnection]] = {}
        for connection in self.tree.circuit.connections:
            by_device.setdefault(connection.name, []).append(connection)
        return by_device

    @cached_property
    def devices_at(self) -> dict[str, list[str]]:
        """The devices at each bus."""
        by_bus: dict[str, list[str]] = {bus: [] for bus in self.tree.circuit.buses}
        for name, device in self.devices.items():
            by_bus.setdefault(device.terminal.bus, []).append(name)
        return by_bus

    @cached_property
    def supply(self) -> dict[str, SupplyPoint]:
        """The supply of each bus, and of each device that has one."""
        buses = self.tree.circuit.buses
        supply = {name: SupplyPoint(bus.service_bus, frozenset(self.tree.phases(name))) for name, bus in buses.items()}
        for name in self.connections:
            terminal = self.devices[name].terminal
            channels = self.channels_on(terminal.bus, terminal.nodes)
            phases = frozenset(phase_index(channel.label) for channel in channels)
            supply[name] = SupplyPoint(buses[terminal.bus].service_bus, phases)
        return supply

    def node_number(self, index: int) -> int:
        """Return the number that a DSS script gives to the node with this index in `Circuit.nodes`."""
        return 0 if index == GROUND else self.tree.circuit.nodes[index][1]

    def channels_on(self, bus: str, nodes: Collection[int]) -> list[Channel]:
        """Return the voltages of the bus that something on these nodes is connected to."""
        channels = self.tree.circuit.buses[bus].channels
        # A transformer across two phases may feed one wire. Its channel is named ab, but is measured to ground.
        is_one_wire = len(channels) == 1 and channels[0].minus == GROUND

        def is_connected(channel: Channel) -> bool:
            if self.node_number(channel.plus) not in nodes:
                return False
            needs_both_nodes = channel.label in DELTA and not is_one_wire
            return not needs_both_nodes or self.node_number(channel.minus) in nodes

        return [channel for channel in channels if is_connected(channel)]

    def downstream(self, bus: str) -> Iterator[str]:
        """Yield the bus, and every bus and device that it feeds."""
        waiting = [bus]
        while waiting:
            member = waiting.pop()
            yield member
            yield from self.devices_at[member]
            waiting += self.tree.children(member)

    def volts_per_rated_kv(self, device: str) -> list[float]:
        """Return the no-load voltage across each of a device's phases, over its `kv`, in rising order."""
        no_load_volts = self.tree.circuit.no_load_voltages
        rated_kv = self.devices[device].terminal.kv
        connections = self.connections.get(device, ())
        volts = [abs(no_load_volts[connection.plus] - no_load_volts[connection.minus]) for connection in connections]
        return sorted(across_phase / rated_kv for across_phase in volts)


def is_harmless(before: SolvedModel, after: SolvedModel, moved: Collection[str]) -> bool:
    """Whether each device still has its rated voltage, and only the `moved` buses and devices have a new supply."""
    if before.converges and not after.converges:
        return False
    if any(after.supply.get(name) != supply for name, supply in before.supply.items() if name not in moved):
        return False
    return all(_has_the_same_voltage(before, after, device) for device in before.connections)


def _has_the_same_voltage(before: SolvedModel, after: SolvedModel, device: str) -> bool:
    old_voltages = before.volts_per_rated_kv(device)
    new_voltages = after.volts_per_rated_kv(device)
    if len(old_voltages) != len(new_voltages):
        return False
    return all(abs(new / old - 1) < _VOLTAGE_TOLERANCE for old, new in zip(old_voltages, new_voltages, strict=True))
