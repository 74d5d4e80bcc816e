"""Split each load, PV system and generator into its phases, and find the two nodes and the base voltage of each."""

from collections.abc import Iterator

from feederproof.estimators.labels import DELTA
from feederproof.harness.simulation.feeder.circuit import (
    GROUND,
    LAST_PHASE_NODE,
    ROOT3,
    Bus,
    Channel,
    Device,
    DeviceConnection,
)
from feederproof.harness.simulation.feeder.live_network import LiveNetwork

# The voltages that a device can be connected across, in multiples of its bus's nominal voltage from line to neutral.
_WYE_MULTIPLES = (1, ROOT3)
_SPLIT_PHASE_MULTIPLES = (1, 2)
_DELTA_MULTIPLES = (1, ROOT3, ROOT3 / 2, 1.5)  # The last two are the legs of a four-wire delta to its centre tap.


def device_connections(device: Device, bus: Bus, network: LiveNetwork) -> list[DeviceConnection]:
    """Return a connection for each live phase of a device on this bus. A device of 0 kW has none."""
    if not bus.channels or not device.kw:
        return []
    bus_name = device.terminal.bus
    indices = network.node_indices[bus_name]
    taps = network.tap_nodes(bus_name)
    phase_wires = _phase_wires(bus) | {indices[node] for node in taps}

    def no_load_volts(plus: int, minus: int) -> float:
        return abs(network.voltages[plus] - network.voltages[minus])

    reference = max(bus.channels, key=lambda channel: channel.base_volts)
    no_load_pu = no_load_volts(reference.plus, reference.minus) / reference.base_volts

    connections = []
    for first, second in _node_pairs(device):
        # A star point that only the load itself defines is taken as grounded.
        may_be_ground = second == 0 or second > LAST_PHASE_NODE
        plus = indices.get(first)
        minus = indices.get(second, GROUND if may_be_ground else None)
        if plus is None or minus is None or plus == minus or phase_wires.isdisjoint((plus, minus)):
            continue
        volts_at_one_pu = no_load_volts(plus, minus) / no_load_pu  # across the device, if its bus were at 1 per unit
        ratio = volts_at_one_pu / bus.nominal_volts
        is_on_tap = first in taps or second in taps  # The autotransformer's ratio then gives the base.
        multiple = float(ratio) if is_on_tap else _nearest_multiple(ratio, reference)
        connections.append(
            DeviceConnection(
                bus=bus_name,
                plus=plus,
                minus=minus,
                base_volts=bus.nominal_volts * multiple,
                kind=device.kind,
                kw=device.kw / device.phases,
                kvar=device.kvar / device.phases,
                responses=device.responses,
                name=device.name,
            )
        )
    return connections


def _phase_wires(bus: Bus) -> set[int]:
    """The indices of the metered nodes that are not neutrals."""
    wires = set()
    for channel in bus.channels:
        wires.add(channel.plus)
        if channel.label in DELTA:
            wires.add(channel.minus)
    return wires


def _node_pairs(device: Device) -> Iterator[tuple[int, int]]:
    """The two node numbers of each phase of a device. If one is ground, it comes second."""
    nodes = device.terminal.nodes
    for phase in range(device.phases):
        first = nodes[phase]
        second = nodes[(phase + 1) % len(nodes)] if device.terminal.delta else nodes[-1]
        yield (second, first) if first == 0 else (first, second)


def _nearest_multiple(ratio: float, channel: Channel) -> float:
    """The standard multiple that is nearest to `ratio`, on a bus that has such a channel."""
    multiples: tuple[float, ...]
    if channel.label in DELTA:
        multiples = _DELTA_MULTIPLES
    elif channel.label != channel.phase:  # The label ends in the number of a leg.
        multiples = _SPLIT_PHASE_MULTIPLES
    else:
        multiples = _WYE_MULTIPLES
    return min(multiples, key=lambda multiple: abs(multiple - ratio))
