"""Compute what perfect meters would read from a power flow."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from feederproof.estimators.contract import Complexes
from feederproof.estimators.labels import DELTA
from feederproof.estimators.numerics.threads import map_in_threads
from feederproof.harness.scenario.schema import Scenario
from feederproof.harness.simulation.feeder.circuit import GROUND, DeviceConnection
from feederproof.harness.simulation.feeder.model import Model
from feederproof.harness.simulation.injections.time_axis import samples_in
from feederproof.harness.simulation.meters.placement import MeterPlacement
from feederproof.harness.simulation.meters.recording import Recording
from feederproof.harness.simulation.powerflow.capture import Block, Capture, CaptureLayout

_BLOCKS_AT_ONCE = 8  # enough to keep the threads busy, and a small part of a year
_MAX_NEUTRAL_SHARE = 0.1  # A load's second node is a neutral if its voltage is below this share of the first's.


class FeederState(NamedTuple):
    """A state is the feeder as it is from one day on. Its power flow covers the whole period all the same."""

    day: float
    model: Model
    scenario: Scenario  # with the switches of this state
    capture: Capture

    @property
    def first_sample(self) -> int:
        """The state holds from this sample on."""
        return samples_in(self.day, self.scenario.time.step_minutes)


def perfect_recording(state: FeederState, placement: MeterPlacement) -> Recording:
    """Read the quantities that the scenario asks for, at every sample of the state's power flow."""
    spec = state.scenario.meters
    layout = state.capture.layout
    shape = (layout.samples, len(placement.channels))
    recording = Recording(
        columns=list(placement.columns.values()),
        root=placement.root_meter,
        start=np.datetime64(state.scenario.time.start, "s"),
        minutes=state.scenario.time.step_minutes,
        voltage=np.empty(shape, order="F"),
        angle=np.empty(shape, order="F") if spec.phasors else None,
        kw=np.zeros(shape, order="F") if spec.power else None,
        kvar=np.zeros(shape, order="F") if spec.power and spec.kvar else None,
    )
    plus = np.array([channel.plus for _, channel in placement.channels])
    minus = np.array([channel.minus for _, channel in placement.channels])
    ungrounded = np.flatnonzero(minus != GROUND)
    base_volts = placement.base_volts
    wattmeters = _Wattmeters(layout, placement) if spec.power else None

    def read(block: Block) -> None:
        phasors = np.take(block.voltage, plus, axis=1)
        phasors[:, ungrounded] -= block.voltage[:, minus[ungrounded]]
        recording.voltage[block.samples] = np.abs(phasors) / base_volts
        if recording.angle is not None:
            recording.angle[block.samples] = np.angle(phasors, deg=True)
        if wattmeters and recording.kw is not None:
            power = wattmeters.read(block)
            recording.kw[block.samples, wattmeters.columns] = power.real
            if recording.kvar is not None:
                recording.kvar[block.samples, wattmeters.columns] = power.imag

    for blocks in _batches(state.capture.blocks()):
        map_in_threads(read, blocks)
    return recording


def _batches(blocks: Iterator[Block]) -> Iterator[list[Block]]:
    while True:
        batch = list(islice(blocks, _BLOCKS_AT_ONCE))
        if not batch:
            return
        yield batch


class _PowerTerm(NamedTuple):
    """The power of one connection, or a part of it, as one channel reads it."""

    column: int
    connection: int
    # A load between two phases of a wye meter shows on both. The channel at `near_node` reads the part
    # V_near / (V_near - V_far) of its power.
    is_part: bool = False
    near_node: int = GROUND
    far_node: int = GROUND


class _Wattmeters:
    """Assigns the power of each connection to the channels of the meter at its site."""

    def __init__(self, layout: CaptureLayout, placement: MeterPlacement) -> None:
        terms = []
        for index, connection in enumerate(layout.connections):
            terms += _power_terms(index, connection, placement)
        table = np.array(terms, dtype=np.intp).reshape(-1, len(_PowerTerm._fields))
        column, connection_index, is_part, near_node, far_node = table.T
        self._connection = connection_index
        self._parts = np.flatnonzero(is_part)
        self._near_node = near_node[self._parts]
        self._far_node = far_node[self._parts]

        self.columns, row = np.unique(column, return_inverse=True)  # the channels that read any power
        # This (columns, terms) matrix of ones adds up the terms of each of those channels.
        ones = np.ones(len(terms))
        self._summation = sparse.csr_array((ones, (row, np.arange(len(terms)))), shape=(len(self.columns), len(terms)))

    def read(self, block: Block) -> Complexes:
        """Return the (samples, columns) kW + j kvar."""
        terms = block.power[:, self._connection].astype(complex)
        near_volts = block.voltage[:, self._near_node]
        terms[:, self._parts] *= near_volts / (near_volts - block.voltage[:, self._far_node])
        return (self._summation @ terms.T).T


def _power_terms(index: int, connection: DeviceConnection, placement: MeterPlacement) -> list[_PowerTerm]:
    """Match a connection to the channels whose voltages are most nearly in phase with its own, at no load."""
    site = placement.truth.site_of.get(connection.bus, "")
    columns = placement.columns.get(site)
    if not columns:
        return []
    no_load_voltages = placement.circuit.no_load_voltages
    channels = [placement.channels[column][1] for column in columns]
    channel_phasors = np.array(
        [no_load_voltages[channel.plus] - no_load_voltages[channel.minus] for channel in channels]
    )

    def alignment(phasor: complex) -> np.ndarray:
        """The dot product of a phasor with each channel's. It is negative where the two are opposed."""
        return (channel_phasors.conj() * phasor).real

    plus = connection.plus
    minus = connection.minus
    load_alignment = alignment(no_load_voltages[plus] - no_load_voltages[minus])
    if channels[0].label in DELTA:
        # The meter reads from line to line, and the load may lie either way round across one of its pairs.
        return [_PowerTerm(columns[np.abs(load_alignment).argmax()], index)]
    if abs(no_load_voltages[minus]) < _MAX_NEUTRAL_SHARE * abs(no_load_voltages[plus]):
        # The load goes to the neutral. Only the sign tells the two legs of a service apart.
        return [_PowerTerm(columns[load_alignment.argmax()], index)]

    # The load lies between two live wires, and the channel of each reads a part of its power.
    terms = []
    for near, far in ((plus, minus), (minus, plus)):
        column = columns[alignment(no_load_voltages[near]).argmax()]
        terms.append(_PowerTerm(column, index, is_part=True, near_node=near, far_node=far))
    return terms
