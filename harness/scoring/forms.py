"""The same answer can be given as `phases` and `transformers`, or as `findings`. Derive each form from the other.

A *change* is a `Finding` that either corrects a record or fills a blank one.

A topology has two forms too: `edges` join only meters, and a `network` may also name junctions without a meter. The
edges can be derived from the network, but not the reverse.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import networkx as nx
import numpy as np
from scipy.optimize import linear_sum_assignment

from feederproof.estimators.contract import Edge, Estimate, Finding, Readings
from feederproof.estimators.labels import DELTA, UNKNOWN, WYE
from feederproof.harness.scoring.edges import fewest_hops_tree
from feederproof.harness.scoring.phases import PhaseConfidence, Phases, phase_of, phase_words


def with_all_forms(estimate: Estimate, readings: Readings) -> Estimate:
    """The estimate with each form that it leaves out. A form that it gives stays as it is."""
    has_corrected_records = estimate.phases is not None or estimate.transformers is not None
    if estimate.findings is None and has_corrected_records:
        estimate = _with_findings(estimate, readings)
    if estimate.findings is not None or estimate.filled is not None:
        estimate = _with_corrected_records(estimate, readings)
    if estimate.edges is None and estimate.network is not None:
        estimate = replace(estimate, edges=_edges_between_meters(estimate.network, readings))
    return estimate


def labels_by_phase(readings: Readings, meter: str) -> dict[str, list[str]]:
    """The meter's recorded phases in alphabetical order, each with its labels.

    The two legs a1 and a2 of a split-phase service are both under a. A blank label, such as ?1, is under itself.
    """
    labels: dict[str, list[str]] = {}
    for label in sorted(readings.labels[column] for column in readings.channels[meter]):
        phase = label if label.startswith(UNKNOWN) else phase_of(label)
        labels.setdefault(phase, []).append(label)
    return labels


def _recorded_transformers(readings: Readings) -> dict[str, str]:
    """The recorded transformer of each meter that has readings, unless its record is blank."""
    records = readings.records.meters if readings.records else {}
    names = {meter: records[meter].transformer for meter in readings.channels if meter in records}
    return {meter: name for meter, name in names.items() if name}


# From corrected records to findings


def _with_findings(estimate: Estimate, readings: Readings) -> Estimate:
    changes = [
        *_phase_changes(estimate.phases or {}, estimate.phase_confidence or {}, readings),
        *_transformer_changes(estimate.transformers, readings),
    ]
    findings = [change for change in changes if change.recorded is not None]
    filled = estimate.filled
    if filled is None:
        filled = [change for change in changes if change.recorded is None and change.found is not None]
    return replace(estimate, findings=findings, filled=filled)


def _phase_changes(phases: Phases, confidence: PhaseConfidence, readings: Readings) -> Iterator[Finding]:
    """A change for each meter at which a label is corrected or filled in, with the least confidence of those labels."""
    for meter, phase_by_label in phases.items():
        recorded_phases = labels_by_phase(readings, meter)
        labels: list[str] = []
        for labels_of_phase in recorded_phases.values():
            labels += labels_of_phase
        is_blank = all(label.startswith(UNKNOWN) for label in labels)
        changed_labels = [label for label, phase in phase_by_label.items() if phase != phase_of(label)]
        if not is_blank:  # A value for a blank label beside known ones does not say that the record is wrong.
            changed_labels = [label for label in changed_labels if not label.startswith(UNKNOWN)]
        if not changed_labels:
            continue

        recorded = None if is_blank else " ".join(recorded_phases)
        # A label without an answer keeps its recorded phase. Each phase is named once, even if it has two legs.
        estimated_phases = dict.fromkeys(phase_by_label.get(label, phase_of(label)) for label in labels)
        confidence_by_label = confidence.get(meter, {})
        least_confidence = min(confidence_by_label.get(label, 1.0) for label in changed_labels)
        yield Finding("phase", meter, recorded, " ".join(estimated_phases), least_confidence)


def _transformer_changes(groups: Sequence[Sequence[str]] | None, readings: Readings) -> Iterator[Finding]:
    """A change for each meter whose group is named after another transformer than its record gives, or after none."""
    recorded = _recorded_transformers(readings)
    if groups is None or not recorded:
        return
    grouped_meters = set().union(*groups)
    lone_meters = [[meter] for meter in recorded if meter not in grouped_meters]
    # They are sorted so that the order of the estimate settles no tie.
    sorted_groups = sorted(sorted(group) for group in (*groups, *lone_meters))
    name_of_group = _group_names(sorted_groups, recorded)
    for number, group in enumerate(sorted_groups):
        name = name_of_group.get(number)
        for meter in group:
            if name != recorded.get(meter):
                yield Finding("transformer", meter, recorded.get(meter), name, 1.0)


def _group_names(groups: Sequence[Sequence[str]], recorded: Mapping[str, str]) -> dict[int, str]:
    """Give each recorded name to at most one group, so that as many records as possible are right."""
    names = sorted(set(recorded.values()))
    column_of_name = {name: column for column, name in enumerate(names)}
    record_count = np.zeros((len(groups), len(names)))
    for number, group in enumerate(groups):
        for meter in group:
            if meter in recorded:
                record_count[number, column_of_name[recorded[meter]]] += 1
    matches = np.column_stack(linear_sum_assignment(record_count, maximize=True)).tolist()
    return {number: names[column] for number, column in matches if record_count[number, column]}


# From findings to corrected records


def _with_corrected_records(estimate: Estimate, readings: Readings) -> Estimate:
    changes = [*(estimate.findings or ()), *(estimate.filled or ())]
    if estimate.phases is None:
        estimate = replace(estimate, phases=_corrected_phases(changes, readings))
    if estimate.transformers is None and _recorded_transformers(readings):
        estimate = replace(estimate, transformers=_corrected_transformers(changes, readings))
    return estimate


def _proposed_values(changes: Sequence[Finding], kind: str) -> dict[str, str | None]:
    """For each meter, the value that its first change of this kind proposes."""
    values: dict[str, str | None] = {}
    for change in changes:
        if change.kind == kind:
            values.setdefault(change.subject, change.found)
    return values


def _corrected_phases(changes: Sequence[Finding], readings: Readings) -> dict[str, dict[str, str]]:
    """The labels with the changes applied. A meter has no answer if its change does not name each phase."""
    proposed = _proposed_values(changes, "phase")
    phases: dict[str, dict[str, str]] = {}
    for meter in readings.channels:
        recorded = labels_by_phase(readings, meter)
        new_phases = list(recorded)
        if meter in proposed:
            new_phases = phase_words(proposed[meter] or "")
            is_blank = all(phase.startswith(UNKNOWN) for phase in recorded)
            if is_blank and len(new_phases) == 1:
                new_phases *= len(recorded)  # Blank labels do not show that two channels are the legs of one phase.
        if len(new_phases) != len(recorded):
            continue
        phases[meter] = {}
        for position, labels in enumerate(recorded.values()):
            if new_phases[position] in WYE + DELTA:
                phases[meter] |= dict.fromkeys(labels, new_phases[position])
    return phases


def _corrected_transformers(changes: Sequence[Finding], readings: Readings) -> list[list[str]]:
    """The recorded groups with the changes applied. A change that names no transformer puts its meter in no group."""
    transformer_of_meter = _recorded_transformers(readings) | _proposed_values(changes, "transformer")
    groups: dict[str, list[str]] = {}
    for meter, transformer in transformer_of_meter.items():
        if transformer is not None:
            groups.setdefault(transformer, []).append(meter)
    return list(groups.values())


# From a network to edges


def _edges_between_meters(network: Sequence[Edge], readings: Readings) -> list[Edge]:
    """The tree that joins the meters in the fewest hops along a network with unmetered junctions."""
    graph = nx.Graph(list(network))
    meters = [meter for meter in sorted(readings.channels) if meter in graph]
    return sorted(fewest_hops_tree(graph, meters, preferred=[]))
