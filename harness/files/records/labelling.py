"""Label each meter's channels by its phases on record.

A record such as AB has two meanings at a meter with two channels. Behind a transformer across two phases, they are the
legs ab1 and ab2. In an apartment they are the phases a and b.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

from feederproof.estimators.contract import MeterRecord, Readings
from feederproof.estimators.labels import DELTA, WYE, are_legs, phase_index
from feederproof.harness.files.records.phase_cells import Phases

_LABEL_OF_PAIR = {frozenset(label): label for label in DELTA}


def line_to_line_label(phases: Phases) -> str | None:
    """Return the label of the voltage between two phases, such as ca for AC, or None unless exactly two are named."""
    return _LABEL_OF_PAIR.get(frozenset("".join(phases)))


def on_line_to_line_transformers(phases: Mapping[str, Phases], records: Mapping[str, MeterRecord]) -> set[str]:
    """Return the meters of each transformer on which most records name the same pair of phases.

    The apartments of a three-phase transformer take the three pairs in turn. One or two meters cannot show that, so
    for them one pair is enough.
    """
    meters_by_transformer: dict[tuple[str | None, str], list[str]] = {}
    for meter, record in records.items():
        if record.transformer and phases.get(meter):
            meters_by_transformer.setdefault((record.feeder, record.transformer), []).append(meter)

    line_to_line_meters = set()
    for meters in meters_by_transformer.values():
        pairs = [line_to_line_label(phases[meter]) for meter in meters]
        pair_counts = Counter(pair for pair in pairs if pair)
        if not pair_counts:
            continue
        most_have_one_pair = max(pair_counts.values()) > len(meters) / 2
        if most_have_one_pair or len(meters) <= 2:
            line_to_line_meters.update(meters)
    return line_to_line_meters


def with_recorded_labels(readings: Readings, phases: Mapping[str, Phases], split_phase: Collection[str]) -> Readings:
    """Return the readings with the labels that the records give. A record that does not fit its meter changes none.

    Args:
        phases: The phases on record, by meter.
        split_phase: The meters whose two channels are legs. It counts only where the channels have no labels to tell.
    """
    labels = list(readings.labels)
    for meter, channels in readings.channels.items():
        sorted_channels = sorted(channels, key=lambda channel: readings.labels[channel])
        old_labels = [readings.labels[channel] for channel in sorted_channels]
        is_unlabelled = all(phase_index(label) < 0 for label in old_labels)  # An unknown phase has the index -1.
        has_legs = are_legs(old_labels) or (is_unlabelled and meter in split_phase)
        new_labels = _labels_of_meter(old_labels, phases.get(meter, ()), has_legs)
        for channel, label in zip(sorted_channels, new_labels, strict=True):
            labels[channel] = label
    return replace(readings, labels=tuple(labels))


def _labels_of_meter(old_labels: list[str], recorded: Phases, has_legs: bool) -> list[str]:
    """Return the label that takes the place of each old one.

    The record AB gives ab to one channel, ab1 and ab2 to two legs, and a and b to two other channels. The record A
    gives a to one channel, and a1 and a2 to two. A record with another number of phases changes nothing.
    """
    channel_count = len(old_labels)
    pair = line_to_line_label(recorded) if set(recorded) <= set(WYE) else None
    if pair and (channel_count == 1 or has_legs):
        recorded = (pair,)
    if len(recorded) == 1 and channel_count == 2:
        return [f"{recorded[0]}1", f"{recorded[0]}2"]
    if len(recorded) != channel_count:
        return old_labels
    # A meter's own labels say which channel is which. A record that lists the same phases adds nothing to them.
    if channel_count > 1 and set(map(phase_index, recorded)) == set(map(phase_index, old_labels)):
        return old_labels
    return list(recorded)
