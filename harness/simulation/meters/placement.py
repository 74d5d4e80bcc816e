"""Decide which buses have meters, what those are called, and the order of their channels."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from feederproof.estimators.contract import Floats
from feederproof.estimators.labels import DELTA, phase_index
from feederproof.harness.scenario.schema import Meters
from feederproof.harness.simulation.feeder.circuit import Channel, Circuit
from feederproof.harness.simulation.feeder.truth import Truth
from feederproof.harness.simulation.meters.names import opaque_names
from feederproof.harness.simulation.randomness import random_stream, share_of, shuffled

_MIN_METERS = 2


@dataclass(frozen=True, eq=False)
class MeterPlacement:
    """The placement says where the meters of a circuit are. A meter's number is its index in `truth.metered`."""

    circuit: Circuit
    truth: Truth
    meter_name: dict[str, str]  # the opaque name of each metered bus
    channels: list[tuple[str, Channel]]  # the bus and the channel of each column of the readings

    @cached_property
    def columns(self) -> dict[str, list[int]]:
        """These are the columns of each metered bus, in the order of the meters' numbers."""
        columns: dict[str, list[int]] = {bus: [] for bus in self.truth.metered}
        for column, (bus, _) in enumerate(self.channels):
            columns[bus].append(column)
        return columns

    @cached_property
    def base_volts(self) -> Floats:
        """These are the (channels,) voltages that count as 1 per unit."""
        return np.array([channel.base_volts for _, channel in self.channels])

    @property
    def root_meter(self) -> int | None:
        """This is the number of the meter at the head of the feeder, if there is one."""
        return self.truth.metered.index(self.truth.root) if self.truth.root else None


def place_meters(circuit: Circuit, truth: Truth, spec: Meters, seed: int) -> MeterPlacement:
    """Name the meters and order their channels at random, because names and order can spell out the topology."""
    if spec.buses == "customers" and spec.unmetered_percent:
        truth = _without_some_meters(truth, spec.unmetered_percent, seed)
    rng = random_stream(seed, "names")
    meter_name = opaque_names(truth.metered, "m", rng)
    channels = [(bus, channel) for bus in truth.metered for channel in circuit.buses[bus].channels]
    return MeterPlacement(circuit, truth, meter_name, shuffled(channels, rng))


def _without_some_meters(truth: Truth, percent: float, seed: int) -> Truth:
    count = min(share_of(len(truth.metered), percent), len(truth.metered) - _MIN_METERS)
    unmetered = set(shuffled(truth.metered, random_stream(seed, "unmetered"))[:count])
    return replace(truth, metered=tuple(bus for bus in truth.metered if bus not in unmetered))


def with_one_reading(circuit: Circuit) -> Circuit:
    """Give each customer with two live wires one channel across them, as an American home's meter has at 240 V."""
    buses = dict(circuit.buses)
    for name, bus in circuit.buses.items():
        if bus.service_bus and len(bus.channels) == 2 and bus.channels[0].label not in DELTA:
            buses[name] = bus._replace(channels=(_channel_across(*bus.channels),))
    return replace(circuit, buses=buses)


def _channel_across(first: Channel, second: Channel) -> Channel:
    """Its label is the primary's phase, or the pair of phases that feed the customer or its transformer."""
    first_phase = phase_index(first.label)
    second_phase = phase_index(second.label)
    if first_phase == second_phase:  # These are the two legs of a split-phase service.
        return Channel(first.plus, second.plus, first.phase, 2 * first.base_volts)
    # A pair is named from the phase that leads the other: a and b give ab, but a and c give ca.
    leading_phase = first_phase if second_phase == first_phase + 1 else second_phase
    return Channel(first.plus, second.plus, DELTA[leading_phase], 3**0.5 * first.base_volts)
