"""Phase labels, and the phase indices with which estimators compute.

A label is a phase (a, b, c), a pair of phases (ab, bc, ca), a leg of a split-phase service on either (a1, ab2), or
unknown (?, ?1). Its *phase index* is 0 for a and ab, 1 for b and bc, 2 for c and ca, and -1 if it is unknown.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from feederproof.estimators.contract import Finding, Floats, Ints, MeterRecord, Readings, Records

WYE = ("a", "b", "c")
DELTA = ("ab", "bc", "ca")
UNKNOWN = "?"
_LEG_NUMBERS = "12"


def phase_index(label: str) -> int:
    """The phase index of a label: 0, 1 or 2, or -1 if the label is unknown."""
    return "abc".find(label[0]) if label else -1


def recorded_phases(readings: Readings) -> Ints:
    """(channels,): the phase index of each channel's label."""
    return np.array([phase_index(label) for label in readings.labels])


def without_leg(label: str) -> str:
    """The phase or pair of phases that a label names. The legs a1 and a2 are both on phase a."""
    return label.rstrip(_LEG_NUMBERS)


def is_line_to_line(label: str) -> bool:
    """Whether the label names two phases, as ab and its legs ab1 and ab2 do."""
    return without_leg(label) in DELTA


def are_legs(labels: Sequence[str]) -> bool:
    """Whether a bus's labels say that it is a split-phase service."""
    return len(labels) == 2 and all(label[:-1] in WYE + DELTA and label[-1] in _LEG_NUMBERS for label in labels)


def name_phases(readings: Readings, phase: Sequence[int]) -> dict[str, dict[str, str]]:
    """Turn phase indices into the `phases` of an `Estimate`.

    Args:
        phase: the estimated phase index of each channel. A channel with -1 gets no answer.
    """
    line_to_line = _line_to_line_meters(readings, phase)
    phases = {}
    for bus, columns in readings.channels.items():
        names = DELTA if bus in line_to_line else WYE
        name_by_label = {readings.labels[column]: names[phase[column]] for column in columns if phase[column] >= 0}
        phases[bus] = dict(sorted(name_by_label.items()))
    return phases


def phase_findings(readings: Readings, phase: Ints, confidence: Floats) -> list[Finding]:
    """A finding for each meter with a known label that differs from its estimated phase.

    Args:
        phase: (channels,), the estimated phase index, or -1 for no answer.
        confidence: (channels,). A finding has the least confidence among the meter's wrong channels.
    """
    phases = name_phases(readings, phase.tolist())
    recorded_phase = recorded_phases(readings)
    is_wrong = (phase >= 0) & (recorded_phase >= 0) & (phase != recorded_phase)
    findings = []
    for meter, columns in readings.channels.items():
        wrong_columns = [column for column in columns if is_wrong[column]]
        if wrong_columns:
            labels = [readings.labels[column] for column in columns]
            recorded, estimated = _finding_words(labels, phases[meter])
            least_confidence = float(confidence[wrong_columns].min())
            findings.append(Finding("phase", meter, recorded, estimated, round(least_confidence, 4)))
    return findings


def _finding_words(labels: list[str], phase_by_label: dict[str, str]) -> tuple[str, str]:
    """A meter's recorded and estimated phases as a `Finding` spells them, such as "a b c" and "a c b"."""
    pairs: list[tuple[str, str]] = []
    for label in sorted(labels):
        recorded = label if label.startswith(UNKNOWN) else without_leg(label)
        pair = (recorded, phase_by_label.get(label, UNKNOWN))
        if pair not in pairs:  # The two legs of a split-phase service are one phase.
            pairs.append(pair)
    recorded_words, estimated_words = zip(*pairs, strict=True)
    return " ".join(recorded_words), " ".join(estimated_words)


def _line_to_line_meters(readings: Readings, phase: Sequence[int]) -> set[str]:
    """The meters whose labels name pairs of phases. A meter without labels follows the majority of similar meters."""
    records = (readings.records or Records()).meters
    line_to_line = set()
    votes = defaultdict[Hashable, list[bool]](list)
    group_keys_of_unlabelled = {}
    for meter, columns in readings.channels.items():
        labels = [readings.labels[column] for column in columns]
        transformer = records.get(meter, MeterRecord()).transformer
        group_keys = _similarity_groups([phase[column] for column in columns], transformer)
        if all(phase_index(label) < 0 for label in labels):
            group_keys_of_unlabelled[meter] = group_keys
            continue
        if any(is_line_to_line(label) for label in labels):
            line_to_line.add(meter)
        for group in group_keys:
            votes[group].append(meter in line_to_line)

    for meter, group_keys in group_keys_of_unlabelled.items():
        votes_of_most_similar = next((votes[group] for group in group_keys if group in votes), [])
        if sum(votes_of_most_similar) > len(votes_of_most_similar) / 2:
            line_to_line.add(meter)
    return line_to_line


def _similarity_groups(phases: list[int], transformer: str | None) -> list[Hashable]:
    """The keys of the groups of similar meters to which a meter belongs, the most similar first.

    They are the meters with as many channels and phases on its transformer, then those anywhere, and then all meters.
    """
    meter_type = (len(phases), len(set(phases)))
    if transformer:
        return [(meter_type, transformer), meter_type, "all"]
    return [meter_type, "all"]
