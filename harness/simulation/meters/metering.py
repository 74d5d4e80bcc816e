"""Turn captures into readings for an estimator, and a key that only the scorer sees."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from feederproof.estimators.contract import QUANTITIES, Floats, Readings
from feederproof.estimators.labels import phase_index
from feederproof.harness.files import limits
from feederproof.harness.files.results import VoltageRange
from feederproof.harness.scenario.schema import Meters, Scenario
from feederproof.harness.simulation.feeder.circuit import Channel, Circuit
from feederproof.harness.simulation.feeder.truth import Truth, read_truth
from feederproof.harness.simulation.meters.channels import Recording, record
from feederproof.harness.simulation.meters.faults import apply_faults
from feederproof.harness.simulation.meters.gis import planted_records
from feederproof.harness.simulation.meters.key import Key, Planted
from feederproof.harness.simulation.meters.records import prior_knowledge, recorded_labels
from feederproof.harness.simulation.powerflow.capture import Capture
from feederproof.harness.simulation.seeds import share_of, stream

FOREIGN = "other feeder/"  # before the name of a bus that belongs to it


class Metered(NamedTuple):
    truth: Truth
    readings: Readings
    key: Key


def read_capture(
    capture: Capture, scenario: Scenario, seed: int, later: Sequence[Capture] = (), foreign: Capture | None = None
) -> Metered:
    """`later` holds the feeder after each of the scenario's changes, and `foreign` another feeder."""
    circuit, spec = capture.layout.circuit, scenario.meters
    truth = _as_metered(read_truth(circuit, spec.buses), spec, seed)
    rng = stream(seed, "names")
    # Bus names and their order can spell out the wiring, so estimators get neither.
    alias = {bus: f"m{k + 1}" for bus, k in zip(truth.metered, rng.permutation(len(truth.metered)), strict=True)}
    channels = [(bus, channel) for bus in truth.metered for channel in circuit.buses[bus].channels]
    channels = [channels[k] for k in rng.permutation(len(channels))]
    limits.require_memory(len(channels), capture.layout.samples, scenario.memory_arrays())
    recording = record(capture, truth, channels, spec, scenario.time.minutes)
    true_phases, dated = _apply_changes(recording, circuit, truth, channels, scenario, later)
    _hide_load(recording, spec, seed)
    voltage, labels = _range(recording.voltage), recorded_labels(circuit, truth, spec, seed)
    stuck = apply_faults(recording, spec, seed)
    records, planted = None, dict[tuple[str, str], Planted]()
    if scenario.records:
        records, labels, planted = planted_records(circuit, truth, scenario, labels, alias, seed)
    phases = {bus: dict[str, str]() for bus in truth.metered}
    for (bus, channel), phase in zip(channels, true_phases, strict=True):
        phases[bus][labels[bus][channel.label]] = phase
    for bus, by_label in phases.items():
        if any(0 <= phase_index(label) != phase_index(phase) for label, phase in by_label.items()):
            planted["phase", bus] = Planted(
                " ".join(dict.fromkeys(by_label[label] for label in sorted(by_label))), dated.get(bus)
            )
    planted |= {
        ("clock", truth.metered[meter]): Planted(None, scenario.time.date_of(day) if day else None)
        for meter, day in recording.late.items()
    }
    step = np.timedelta64(60 * recording.minutes, "s")
    readings = Readings(
        buses=tuple(alias[bus] for bus, _ in channels),
        labels=tuple(labels[bus][channel.label] for bus, channel in channels),
        voltage=recording.voltage,
        angle=recording.angle,
        kw=recording.kw,
        kvar=recording.kvar,
        times=np.datetime64(scenario.time.start, "s") + step * np.arange(len(recording.voltage)),
        root=alias[told] if (told := _root_as_told(truth, spec)) else None,
        prior=prior_knowledge(circuit, truth, scenario.prior, alias),
        records=records,
    )
    key = Key(
        bus_of={name: bus for bus, name in alias.items()},
        phases=phases,
        services={bus: service for bus in truth.metered if (service := circuit.buses[bus].service)},
        stuck=frozenset(truth.metered[meter] for meter in stuck),
        voltage=voltage,
        planted=planted,
    )
    if later:  # The wiring to find is that at the end of the period.
        end = read_truth(later[-1].layout.circuit, "all")
        truth = replace(truth, graph=end.graph, heads=end.heads)
    return (
        _with_foreign(Metered(truth, readings, key), foreign, scenario, seed)
        if foreign
        else Metered(truth, readings, key)
    )


def _as_metered(truth: Truth, spec: Meters, seed: int) -> Truth:
    """Where only customers have meters, an unmetered one has none at all."""
    if spec.buses != "customers" or not spec.unmetered_percent:
        return truth
    count = min(share_of(len(truth.metered), spec.unmetered_percent), len(truth.metered) - 2)
    hidden = set(stream(seed, "unmetered").permutation(len(truth.metered))[:count].tolist())
    return replace(truth, metered=tuple(bus for k, bus in enumerate(truth.metered) if k not in hidden))


def _hide_load(recording: Recording, spec: Meters, seed: int) -> None:
    """Elsewhere its bus keeps the voltage meter, which shows no power."""
    if spec.buses == "customers" or not spec.unmetered_percent or recording.kw is None:
        return
    order = stream(seed, "unmetered").permutation(len(recording.columns))
    load = np.array([np.abs(recording.kw[:, recording.columns[meter]]).sum() for meter in order])
    for meter in order[np.cumsum(load) - load / 2 < spec.unmetered_percent / 100 * load.sum()]:
        for power in (recording.kw, recording.kvar):
            if power is not None:
                power[:, recording.columns[meter]] = 0


def _root_as_told(truth: Truth, spec: Meters) -> str | None:
    if spec.root == "far-end":
        hops = nx.multi_source_dijkstra_path_length(truth.graph, set(truth.heads))
        return max(truth.metered, key=lambda bus: hops[bus])
    return None if spec.root == "none" else truth.root


def _apply_changes(
    recording: Recording,
    circuit: Circuit,
    truth: Truth,
    channels: list[tuple[str, Channel]],
    scenario: Scenario,
    later: Sequence[Capture],
) -> tuple[list[str], dict[str, str]]:
    """Splice in each later state from its day on. Return each channel's last phase, and when each bus's changed."""
    phases, dated = [channel.phase for _, channel in channels], dict[str, str]()
    places = [circuit.buses[bus].channels.index(channel) for bus, channel in channels]
    for change, capture in zip(sorted(scenario.change, key=lambda change: change.day), later, strict=True):
        moved = [
            (bus, capture.layout.circuit.buses[bus].channels[place])
            for (bus, _), place in zip(channels, places, strict=True)
        ]
        after = record(capture, truth, moved, scenario.meters, recording.minutes)
        start = round(change.day * 1440 / recording.minutes)
        for array, new in zip(recording.arrays, after.arrays, strict=True):
            array[start:] = new[start:]
        dated |= {
            bus: scenario.time.date_of(change.day)
            for (bus, channel), was in zip(moved, phases, strict=True)
            if channel.phase != was
        }
        phases = [channel.phase for _, channel in moved]
    return phases, dated


def _with_foreign(ours: Metered, capture: Capture, scenario: Scenario, seed: int) -> Metered:
    """Add meters of another feeder, with the same kinds of fault, under names and in places that tell nothing."""
    spec, rng = scenario.meters, stream(seed, "foreign")
    plain = scenario.model_copy(update={"records": None, "change": [], "meters": spec.model_copy(update={"stuck": 0})})
    other = read_capture(capture, plain, int(rng.integers(2**31)))
    names = list(other.readings.channels)
    theirs = other.readings.of_buses(
        {names[k] for k in rng.permutation(len(names))[: share_of(len(names), spec.foreign_percent)]}
    )
    buses = [
        *(ours.key.bus_of[name] for name in ours.readings.buses),
        *(FOREIGN + other.key.bus_of[name] for name in theirs.buses),
    ]
    distinct, order = list(dict.fromkeys(buses)), rng.permutation(len(buses))
    alias = {bus: f"m{k + 1}" for bus, k in zip(distinct, rng.permutation(len(distinct)), strict=True)}
    readings = ours.readings.renamed({name: alias[bus] for name, bus in ours.key.bus_of.items()})
    arrays: dict[str, Any] = {
        name: np.asfortranarray(np.hstack([array, getattr(theirs, name)])[:, order])
        for name in QUANTITIES
        if (array := getattr(readings, name)) is not None
    }
    labels = (*readings.labels, *theirs.labels)
    readings = replace(
        readings, buses=tuple(alias[buses[k]] for k in order), labels=tuple(labels[k] for k in order), **arrays
    )
    foreign = frozenset(distinct).difference(ours.key.bus_of.values())
    planted = ours.key.planted | {("foreign", bus): Planted(None) for bus in foreign}
    key = replace(ours.key, bus_of={name: bus for bus, name in alias.items()}, foreign=foreign, planted=planted)
    return Metered(ours.truth, readings, key)


def _range(voltage: Floats) -> VoltageRange:
    low, high = voltage.min(axis=0), voltage.max(axis=0)
    outside = sum(np.count_nonzero(abs(voltage[:, k] - 1) > 0.1) for k in np.flatnonzero((low < 0.9) | (high > 1.1)))
    return VoltageRange(min_pu=low.min(), max_pu=high.max(), within_percent=100 * (1 - outside / voltage.size))
