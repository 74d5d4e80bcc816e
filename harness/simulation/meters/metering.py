"""Turn power flows into readings for an estimator, and an answer key that only the scorer sees.

Perfect meters read the power flow. The readings then get the scenario's meter faults, and the records its errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from feederproof.estimators.contract import Floats, Readings, Records
from feederproof.estimators.labels import UNKNOWN, phase_index
from feederproof.harness.files import limits
from feederproof.harness.files.results import VoltageRange
from feederproof.harness.scenario.schema import FeederChange, Meters, Scenario, Time
from feederproof.harness.simulation.feeder.circuit import Circuit
from feederproof.harness.simulation.feeder.truth import Truth, ground_truth
from feederproof.harness.simulation.injections.time_axis import days_in
from feederproof.harness.simulation.meters.answer_key import AnswerKey, InjectedError, InjectedErrors
from feederproof.harness.simulation.meters.faults import apply_faults
from feederproof.harness.simulation.meters.gis import Gis, SurveyedGis, TransformerChange, simulate_gis
from feederproof.harness.simulation.meters.labels import (
    Labels,
    are_right,
    labels_with_errors,
    phase_of_label,
    terminal_labels,
    true_labels,
)
from feederproof.harness.simulation.meters.perfect import FeederState, perfect_recording
from feederproof.harness.simulation.meters.placement import MeterPlacement, place_meters, with_one_reading
from feederproof.harness.simulation.meters.prior import prior_knowledge
from feederproof.harness.simulation.meters.recording import Recording
from feederproof.harness.simulation.randomness import random_stream

_VOLTAGE_BAND = 0.1  # per unit, to either side of nominal


class MeteredFeeder(NamedTuple):
    """This is the result of metering a feeder. An estimator gets only the readings."""

    truth: Truth
    readings: Readings
    key: AnswerKey


class PhaseChange(NamedTuple):
    """A phase change is the last one that a meter had during the period."""

    new_label: dict[str, str]  # by each channel's true label at the start
    date: str


@dataclass
class MeterChanges:
    """These are the meters whose connection changed during the period, by bus."""

    phases: dict[str, PhaseChange] = field(default_factory=dict)
    transformers: dict[str, TransformerChange] = field(default_factory=dict)


# From power flows to perfect readings


def meter_power_flows(states: Sequence[FeederState], seed: int) -> MeteredFeeder:
    """Meter a feeder that goes through these states, in order of time. The first is that at the start."""
    scenario = states[0].scenario
    circuit = _circuit_as_metered(states[0])
    placement = place_meters(circuit, ground_truth(circuit, scenario.meters.buses), scenario.meters, seed)
    limits.require_memory(len(placement.channels), scenario.time.samples, scenario.peak_array_count())
    recording = perfect_recording(states[0], placement)

    changes = MeterChanges()
    for state in states[1:]:
        circuit = _circuit_as_metered(state)
        _overwrite_from_state(recording, state, _placement_in(circuit, placement))
        _note_changes(changes, placement, circuit, scenario.time.date_of(state.day))

    metered = add_errors(placement, recording, scenario, seed, changes)
    if len(states) == 1:
        return metered
    # The topology to find is that at the end of the period. Switching changes which buses are merged or dropped, so
    # the graph keeps every bus, and with it every meter that was placed at the start.
    at_end = ground_truth(circuit, "all")  # `circuit` is now that of the last state.
    return metered._replace(truth=replace(metered.truth, graph=at_end.graph, heads=at_end.heads))


def _circuit_as_metered(state: FeederState) -> Circuit:
    circuit = state.capture.layout.circuit
    return with_one_reading(circuit) if state.scenario.meters.one_reading else circuit


def _placement_in(later_circuit: Circuit, placement: MeterPlacement) -> MeterPlacement:
    """Return the same meters in a later state of the circuit. Each channel keeps its place among those of its bus."""
    channels = []
    for bus, channel in placement.channels:
        place = placement.circuit.buses[bus].channels.index(channel)
        channels.append((bus, later_circuit.buses[bus].channels[place]))
    return replace(placement, circuit=later_circuit, channels=channels)


def _overwrite_from_state(recording: Recording, state: FeederState, placement: MeterPlacement) -> None:
    """Take the readings from the state's day on from its power flow."""
    later_recording = perfect_recording(state, placement)
    for array, later_array in zip(recording.arrays, later_recording.arrays, strict=True):
        array[state.first_sample :] = later_array[state.first_sample :]


def _note_changes(changes: MeterChanges, placement: MeterPlacement, later_circuit: Circuit, date: str) -> None:
    """Add to `changes` the meters whose phase or transformer is new in this state of the circuit."""
    for bus in placement.truth.metered:
        at_start = placement.circuit.buses[bus]
        now = later_circuit.buses[bus]
        new_label = {old.label: new.label for old, new in zip(at_start.channels, now.channels, strict=True)}
        last_change = changes.phases.get(bus)
        previous_label = last_change.new_label if last_change else {label: label for label in new_label}
        if new_label != previous_label:
            changes.phases[bus] = PhaseChange(new_label, date)
        if now.service_bus != at_start.service_bus:
            changes.transformers.setdefault(bus, TransformerChange(now.service_bus, date))


# From perfect readings to faulty ones, with their records and their key


def add_errors(
    placement: MeterPlacement,
    recording: Recording,
    scenario: Scenario,
    seed: int,
    changes: MeterChanges | None = None,
    surveyed: SurveyedGis | None = None,
) -> MeteredFeeder:
    """Add the scenario's meter faults and record errors to perfect readings.

    Args:
        placement: The meters at the start of the period.
        recording: Their perfect readings. It is changed in place.
        scenario: The faults and errors to add.
        seed: The seed of the simulation.
        changes: The meters that changed phase or transformer during the period.
        surveyed: The true records, if they come from a survey and not from the circuit.
    """
    spec = scenario.meters
    truth = placement.truth
    changes = changes or MeterChanges()
    # If only customers have meters, `place_meters` has already taken the unmetered ones away.
    if spec.unmetered_percent and spec.buses != "customers":
        _hide_unmetered_load(recording, spec.unmetered_percent, seed)
    voltage_range = _voltage_range(recording.voltage)

    labels = true_labels(placement.circuit, truth)
    unordered_labels = terminal_labels(labels, truth, spec, seed)
    unordered = frozenset(unordered_labels)
    labels = labels_with_errors(labels, truth, spec, seed, unordered)
    apply_faults(recording, spec, seed)

    gis = Gis(records=None, labels=labels, errors={}, blank_transformers={})
    if scenario.records:
        gis = simulate_gis(placement, scenario, labels, seed, unordered, changes.transformers, surveyed)
        labels = _with_updated_labels(gis.labels, changes) if scenario.records.updated else gis.labels
    labels = labels | unordered_labels

    phases = _true_phases(placement, labels, changes)
    phase_errors = _phase_errors(phases, unordered, changes)
    switchings = [change for change in scenario.change if change.open or change.close]
    key = AnswerKey(
        bus_of={meter: bus for bus, meter in placement.meter_name.items()},
        phases=phases,
        transformer_of=_true_transformers(placement, changes),
        stuck=frozenset(truth.metered[meter] for meter in recording.stuck_meters),
        voltage_range=voltage_range,
        injected=gis.errors | phase_errors | _meter_errors(recording, truth, scenario.time),
        switching_dates=tuple(_switching_dates(change, scenario.time) for change in switchings),
        blank_transformers=gis.blank_transformers,
        unordered=unordered,
    )
    return MeteredFeeder(truth, _readings(placement, recording, labels, gis.records, scenario), key)


def _readings(
    placement: MeterPlacement, recording: Recording, labels: Labels, records: Records | None, scenario: Scenario
) -> Readings:
    root = _root_as_told(placement.truth, scenario.meters)
    return Readings(
        buses=tuple(placement.meter_name[bus] for bus, _ in placement.channels),
        labels=tuple(labels[bus][channel.label] for bus, channel in placement.channels),
        voltage=recording.voltage,
        angle=recording.angle,
        kw=recording.kw,
        kvar=recording.kvar,
        times=recording.times,
        root=placement.meter_name[root] if root else None,
        prior=prior_knowledge(placement, scenario.prior),
        records=records,
    )


def _hide_unmetered_load(recording: Recording, percent: float, seed: int) -> None:
    """Zero the power of random meters, up to about this percentage of the energy. Their buses keep a voltage meter."""
    if recording.kw is None:
        return
    meters = random_stream(seed, "unmetered").permutation(len(recording.columns))
    energy = np.array([np.nansum(np.abs(recording.kw[:, recording.columns[meter]])) for meter in meters])
    # A meter is hidden if at least half of its energy still fits.
    is_hidden = np.cumsum(energy) - energy / 2 < percent / 100 * energy.sum()
    for power in recording.power_arrays:
        power[:, recording.columns_of(meters[is_hidden].tolist())] = 0


def _voltage_range(voltage: Floats) -> VoltageRange:
    lowest = np.fmin.reduce(voltage)
    highest = np.fmax.reduce(voltage)
    leaves_band = (lowest < 1 - _VOLTAGE_BAND) | (highest > 1 + _VOLTAGE_BAND)
    outside_count = 0
    for column in np.flatnonzero(leaves_band):
        outside_count += int(np.count_nonzero(abs(voltage[:, column] - 1) > _VOLTAGE_BAND))
    within_percent = 100 * (1 - outside_count / voltage.size)
    return VoltageRange(min_pu=np.nanmin(lowest), max_pu=np.nanmax(highest), within_percent=within_percent)


def _with_updated_labels(labels: Labels, changes: MeterChanges) -> Labels:
    """Enter each phase change in the records, unless the meter's record was wrong before it."""
    return labels | {bus: change.new_label for bus, change in changes.phases.items() if are_right(labels[bus])}


def _root_as_told(truth: Truth, spec: Meters) -> str | None:
    """Return the bus that the estimator is told is nearest to the source."""
    if spec.root == "none":
        return None
    if spec.root == "far-end":
        hops = nx.multi_source_dijkstra_path_length(truth.graph, set(truth.heads))
        return max(truth.metered, key=lambda bus: hops[bus])
    return truth.root


def _true_phases(placement: MeterPlacement, labels: Labels, changes: MeterChanges) -> dict[str, dict[str, str]]:
    """Return, by bus and recorded label, the true phase at the end of the period."""
    phases: dict[str, dict[str, str]] = {bus: {} for bus in placement.truth.metered}
    for bus, channel in placement.channels:
        label_at_end = changes.phases[bus].new_label[channel.label] if bus in changes.phases else channel.label
        recorded_label = labels[bus][channel.label]
        phases[bus][recorded_label] = phase_of_label(label_at_end)
    # A survey may leave a meter's phase open, and then no answer for it is right or wrong.
    unknown = {bus for bus, by_label in phases.items() if any(UNKNOWN in phase for phase in by_label.values())}
    return {bus: by_label for bus, by_label in phases.items() if bus not in unknown}


def _true_transformers(placement: MeterPlacement, changes: MeterChanges) -> dict[str, str]:
    """Return the service transformer of each bus that has one, at the end of the period."""
    transformers = {bus: placement.circuit.buses[bus].service_bus for bus in placement.truth.metered}
    transformers |= {bus: change.transformer for bus, change in changes.transformers.items()}
    return {bus: transformer for bus, transformer in transformers.items() if transformer}


def _phase_errors(
    phases: dict[str, dict[str, str]], unordered: frozenset[str], changes: MeterChanges
) -> InjectedErrors:
    """List the meters with a wrong label. A blank label is not wrong."""
    errors = InjectedErrors()
    for bus, true_phase in phases.items():
        known_labels = [label for label in true_phase if phase_index(label) >= 0]
        if bus in unordered or all(phase_of_label(label) == true_phase[label] for label in known_labels):
            continue
        # As in a finding, the phases come in the order of the labels, and the two legs of a service are one phase.
        right_phases = dict.fromkeys(true_phase[label] for label in sorted(true_phase))
        since = changes.phases[bus].date if bus in changes.phases else None
        errors["phase", bus] = InjectedError(" ".join(right_phases), since)
    return errors


def _meter_errors(recording: Recording, truth: Truth, time: Time) -> InjectedErrors:
    errors = InjectedErrors()
    for meter, change_day in recording.wrong_clocks.items():
        errors["clock", truth.metered[meter]] = InjectedError(None, time.date_of(change_day) if change_day else None)
    for meter in recording.reversed_meters:
        errors["polarity", truth.metered[meter]] = InjectedError(None)
    return errors


def _switching_dates(change: FeederChange, time: Time) -> tuple[str, str | None]:
    """Return the first date of a switching, and its last if the switches go back within the period."""
    first_date = time.date_of(change.day)
    if not change.days or change.day + change.days >= time.days:
        return first_date, None
    day_of_last_sample = change.day + change.days - days_in(1, time.step_minutes)
    return first_date, time.date_of(day_of_last_sample)
