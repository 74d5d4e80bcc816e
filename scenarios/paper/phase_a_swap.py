"""The single-phase baseline under the paper's own kind of wrong label, for `labels-phase-a.toml`."""

from dataclasses import replace
from itertools import cycle

from feederproof import Estimate, Readings
from feederproof.estimators.baselines.single_phase import SinglePhase


def single_phase(readings: Readings, *, percent: float) -> Estimate:
    """Swap phase a with b or c in the labels of this share of the buses, and run the single-phase baseline."""
    return SinglePhase()(with_phase_a_swapped(readings, percent))


def with_phase_a_swapped(readings: Readings, percent: float) -> Readings:
    """The readings with phase a mislabelled on `percent` of all buses, as b and as c in turn.

    Only buses that have phase a are chosen, and never the root. Each seed assigns the meters' names at random, so the
    first buses by name are a random sample.
    """
    labels = list(readings.labels)
    candidates = []
    for bus, columns in sorted(readings.channels.items()):
        has_phase_a = any(labels[column] == "a" for column in columns)
        if has_phase_a and bus != readings.root:
            candidates.append(bus)

    swap_count = round(len(readings.channels) * percent / 100)
    for bus, other_phase in zip(candidates[:swap_count], cycle("bc")):
        new_label = {"a": other_phase, other_phase: "a"}
        for column in readings.channels[bus]:
            labels[column] = new_label.get(labels[column], labels[column])
    return replace(readings, labels=tuple(labels))
