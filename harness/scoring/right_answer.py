"""The ground truth of a simulation, as an estimator would give it. It scores perfectly on every metric."""

from collections.abc import Mapping
from typing import cast

import networkx as nx

from feederproof.estimators.contract import Edge, Estimate, Event, Finding, FindingKind, MeterRecord, Readings
from feederproof.harness.scoring.blanks import true_phases_of_blanks
from feederproof.harness.scoring.edges import reference_edges
from feederproof.harness.scoring.forms import labels_by_phase
from feederproof.harness.simulation.feeder.truth import Truth
from feederproof.harness.simulation.meters.answer_key import AnswerKey
from feederproof.harness.simulation.observe import SimulatedFeeder

# No record holds these kinds of value, so a finding gives what a utility would assume as the recorded one.
_ASSUMED_VALUES = {"foreign": "this feeder", "clock": "on time", "polarity": "forward", "resistance": "normal"}


def right_answer(observed: SimulatedFeeder, real_names: bool = False) -> Estimate:
    """The right estimate for these readings, under their opaque names or else under the model's own."""
    truth = observed.truth
    key = observed.key
    name_of_bus = {bus: bus if real_names else meter for meter, bus in key.bus_of.items()}
    findings = _findings(observed.readings, key, name_of_bus)
    has_records = observed.readings.records is not None
    events = [Event("switched", start, end, meters=[]) for start, end in key.switching_dates]
    return Estimate(
        root=name_of_bus[truth.root] if truth.root else None,
        edges=_edges(truth, name_of_bus) or None,
        network=_network(truth, name_of_bus, real_names) or None,
        phases={name_of_bus[bus]: phases for bus, phases in key.phases.items()},
        transformers=_transformers(key, name_of_bus) or None,
        findings=findings if findings or has_records else None,  # An empty list says that the records are right.
        filled=_values_of_blanks(key, name_of_bus) or None,
        events=events or None,
    )


def _edges(truth: Truth, name_of_bus: Mapping[str, str]) -> list[Edge]:
    """The edges between meters, each with the one nearer the source first."""
    if not truth.edges:
        return []
    # The heads are the buses that the source feeds directly. There may be several, unlike the root.
    hops_from_head = nx.multi_source_dijkstra_path_length(truth.graph, set(truth.heads))
    edges = []
    for edge in reference_edges(truth.graph, truth.metered, estimated=[]):
        parent, child = sorted(edge, key=lambda bus: hops_from_head[bus])
        edges.append((name_of_bus[parent], name_of_bus[child]))
    return sorted(edges)


def _network(truth: Truth, name_of_bus: Mapping[str, str], real_names: bool) -> list[Edge]:
    """The tree with its unmetered junctions. A loop is opened where a breadth-first walk from the source closes it."""
    junction_names = {bus: bus if real_names else f"j{number}" for number, bus in enumerate(truth.graph, start=1)}
    name_of_node = junction_names | dict(name_of_bus)
    branches = []
    reached = set()
    for head in truth.heads:
        if head in truth.graph and head not in reached:
            for parent, child in nx.bfs_edges(truth.graph, head):
                branches.append((name_of_node[parent], name_of_node[child]))
                reached.add(child)
    return branches


def _transformers(key: AnswerKey, name_of_bus: Mapping[str, str]) -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for bus, transformer in key.transformer_of.items():
        if bus in name_of_bus:
            groups.setdefault(transformer, []).append(name_of_bus[bus])
    return list(groups.values())


def _findings(readings: Readings, key: AnswerKey, name_of_bus: Mapping[str, str]) -> list[Finding]:
    meter_of_bus = {bus: meter for meter, bus in key.bus_of.items()}
    findings = []
    for (kind, bus_or_switch), error in key.injected.items():
        recorded: str | None
        if kind == "switch":
            subject = bus_or_switch
            recorded = "open" if error.right_value == "closed" else "closed"
        else:
            subject = name_of_bus[bus_or_switch]
            recorded = _recorded_value(readings, kind, meter_of_bus[bus_or_switch])
        findings.append(Finding(cast(FindingKind, kind), subject, recorded, error.right_value, 1.0, error.since))
    return findings


def _recorded_value(readings: Readings, kind: str, meter: str) -> str | None:
    if kind == "phase":
        return " ".join(labels_by_phase(readings, meter))
    if kind in _ASSUMED_VALUES:
        return _ASSUMED_VALUES[kind]
    record = readings.records.meters[meter] if readings.records else MeterRecord()
    return record.transformer if kind == "transformer" else record.feeder


def _values_of_blanks(key: AnswerKey, name_of_bus: Mapping[str, str]) -> list[Finding]:
    values = []
    for bus, phases in true_phases_of_blanks(key).items():
        values.append(Finding("phase", name_of_bus[bus], None, phases, 1.0))
    for bus, transformer in key.blank_transformers.items():
        values.append(Finding("transformer", name_of_bus[bus], None, transformer, 1.0))
    return values
