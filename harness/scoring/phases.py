"""Score an estimate's `phases`. A channel between two phases is not on either: `ab` is not `a`."""

from collections.abc import Mapping
from typing import NamedTuple

from feederproof.estimators.contract import HIGH_CONFIDENCE, Estimate
from feederproof.estimators.labels import without_leg
from feederproof.harness.files.results import Bins
from feederproof.harness.scoring.calibration import calibration_bins
from feederproof.harness.scoring.shares import percentages
from feederproof.harness.simulation.meters.answer_key import AnswerKey

Phases = Mapping[str, Mapping[str, str]]  # by meter and recorded label, the estimated phase
PhaseConfidence = Mapping[str, Mapping[str, float]]  # under the same keys
PhaseByChannel = dict[tuple[str, str], str]  # by bus and recorded label, the estimated phase
WrongChannel = tuple[str, str, str | None, str]  # its bus, and its recorded, estimated and true phase


class PhaseScore(NamedTuple):
    """The score of an estimate's `phases`."""

    metrics: dict[str, float]
    wrong_channels: list[WrongChannel]
    corrected_buses: list[str]


def phase_of(label: str) -> str:
    """The phase or pair that a label names, in lower case. Both legs of a split-phase service, A1 and A2, are on a."""
    return without_leg(label.lower())


def phase_words(finding_value: str) -> list[str]:
    """The phases that a finding names, in its order. "c", "c c" and "c1 c2" all put a split-phase meter on phase c."""
    return list(dict.fromkeys(phase_of(word) for word in finding_value.split()))


def phase_by_channel(phases: Phases, key: AnswerKey) -> PhaseByChannel:
    """The estimated phases as one table, under the model's own bus names."""
    table = {}
    for meter, phase_by_label in phases.items():
        for label, phase in phase_by_label.items():
            table[key.bus_of[meter], label] = phase
    return table


def score_phases(phases: Phases, key: AnswerKey) -> PhaseScore:
    """Compare these phases with the true ones. A bus is right if every channel is, and no answer counts as wrong.

    All the metrics count buses. `labels_wrong` are those with a wrong or blank label on record, `labels_corrected`
    those of them that the estimate gets right, and `labels_broken` the other buses that it gets wrong.
    """
    estimated_phase = phase_by_channel(phases, key)
    wrong_channels = []
    mislabelled_buses = set()
    for bus, true_phase_by_label in key.phases.items():
        wrong_channels += _wrong_channels(bus, estimated_phase, key)
        has_wrong_label = any(phase_of(label) != true for label, true in true_phase_by_label.items())
        if has_wrong_label and bus not in key.unordered:
            mislabelled_buses.add(bus)

    wrong_buses = {bus for bus, *_ in wrong_channels}
    corrected_buses = mislabelled_buses - wrong_buses
    bus_count = len(key.phases)
    metrics = percentages({"phase_percent": (bus_count - len(wrong_buses), bus_count)})
    metrics["labels_wrong"] = len(mislabelled_buses)
    metrics["labels_corrected"] = len(corrected_buses)
    metrics["labels_broken"] = len(wrong_buses - mislabelled_buses)
    return PhaseScore(metrics, wrong_channels, sorted(corrected_buses))


def _wrong_channels(bus: str, estimated_phase: PhaseByChannel, key: AnswerKey) -> list[WrongChannel]:
    """The channels of a bus that have no estimated phase, or a wrong one.

    A record that says only ABC does not say which terminal is on which phase. Such a meter is in `key.unordered`. It
    is right if each terminal gets its true phase, and also if its labels are left as they are.
    """
    true_phase_by_label = key.phases[bus]
    keeps_labels = all(estimated_phase.get((bus, label)) == label for label in true_phase_by_label)
    if bus in key.unordered and keeps_labels:
        return []
    wrong_channels = []
    for label, true in sorted(true_phase_by_label.items()):
        estimated = estimated_phase.get((bus, label))
        if estimated is None or phase_of(estimated) != true:
            wrong_channels.append((bus, label, estimated, true))
    return wrong_channels


def label_calibration(phases: Phases, confidence: PhaseConfidence, key: AnswerKey) -> Bins:
    """The calibration of the labels that the estimate changes. Any change at a meter of another feeder is wrong."""
    statements = []
    for meter, confidence_by_label in confidence.items():
        bus = key.bus_of[meter]
        can_be_judged = bus in key.phases or bus in key.foreign
        true_phase_by_label = key.phases.get(bus, {})
        for label, estimated in phases.get(meter, {}).items():
            is_changed = phase_of(estimated) != phase_of(label)
            if can_be_judged and is_changed and label in confidence_by_label:
                is_right = phase_of(estimated) == true_phase_by_label.get(label)
                statements.append((is_right, confidence_by_label[label]))
    return calibration_bins(statements)


def confidently_broken_label_count(estimate: Estimate, key: AnswerKey) -> int:
    """The number of correct labels that the estimate changes with high confidence.

    A change without a confidence of its own has that of its meter's phase finding, or else counts as certain.
    """
    phase_findings = [finding for finding in estimate.findings or () if finding.kind == "phase"]
    finding_confidence = {finding.subject: finding.confidence for finding in phase_findings}
    count = 0
    for meter, phase_by_label in (estimate.phases or {}).items():
        true_phase_by_label = key.phases.get(key.bus_of[meter], {})
        confidence_by_label = (estimate.phase_confidence or {}).get(meter, {})
        for label, estimated in phase_by_label.items():
            is_correct_label = phase_of(label) == true_phase_by_label.get(label)
            is_changed = phase_of(estimated) != phase_of(label)
            confidence = confidence_by_label.get(label, finding_confidence.get(meter, HIGH_CONFIDENCE))
            if is_correct_label and is_changed and confidence >= HIGH_CONFIDENCE:
                count += 1
    return count
