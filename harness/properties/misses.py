"""Shrink a feeder that an estimator misses, and say what it got wrong there."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from feederproof.errors import FeederproofError, counted
from feederproof.harness.properties.drawn import DrawnFeeder
from feederproof.harness.simulation.feeder.sketch import Sketch

_MOST_TRIES = 60  # simulations for one miss, about ten seconds


def missed(feeder: DrawnFeeder, estimator: str) -> bool:
    metrics = feeder.metrics(estimator)
    return metrics["error_percent"] > 0 or metrics["phase_percent"] < 100


def shrunk(feeder: DrawnFeeder, estimator: str) -> DrawnFeeder:
    """Cut off branches, the largest first, for as long as the estimator still misses."""
    tried: set[Sketch] = set()
    while len(tried) < _MOST_TRIES and (sketch := next((s for s in _pruned(feeder.sketch) if s not in tried), None)):
        tried.add(sketch)
        try:
            feeder = smaller if missed(smaller := replace(feeder, sketch=sketch), estimator) else feeder
        except FeederproofError:  # What is left has no tree to find.
            continue
    return feeder


def _pruned(sketch: Sketch) -> Iterator[Sketch]:
    below = [{bus} for bus in range(len(sketch.spans))]
    for bus in reversed(range(1, len(below))):
        below[sketch.spans[bus].parent] |= below[bus]
    for branch in sorted(below[1:], key=len, reverse=True):
        kept = [bus for bus in range(len(below)) if bus not in branch]
        yield replace(
            sketch,
            spans=tuple(sketch.spans[k]._replace(parent=kept.index(sketch.spans[k].parent) if k else -1) for k in kept),
        )


def explained(feeder: DrawnFeeder, estimator: str) -> str:
    """Each bus that was misplaced, and how little the voltages of the two parents differ."""
    mistakes, true_parent = feeder.mistakes(estimator), {child: parent for parent, child in feeder.edges}
    remarks = []
    for edge in mistakes.false_edges:
        bus, found = sorted(edge, key=lambda name: -int(name[1:]))
        if (true := true_parent.get(bus)) in (None, found):
            continue
        apart = min(np.std(a - b) for a in feeder.voltage_at(str(true)) for b in feeder.voltage_at(found))
        span = feeder.sketch.spans[int(bus[1:])]
        fed = f"a {span.unit} transformer" if span.unit else f"{span.metres:g} m of {span.conductor}"
        remarks.append(
            f"{bus}, fed by {fed} from {true}, was hung from {found}, whose voltage differs by {apart:.1g} per unit."
        )
    if mistakes.wrong_labels:
        wrong = counted(len(mistakes.wrong_labels), "label is", "labels are")
        remarks.append(f"{wrong} wrong, the first at {mistakes.wrong_labels[0][0]}.")
    return " ".join(remarks)
