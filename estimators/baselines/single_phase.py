"""The paper's first baseline: single-phase Chow-Liu on each recorded phase, merged."""

from dataclasses import dataclass, replace

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import Edge, Estimate, Prior, Readings
from feederproof.estimators.labels import phase_index
from feederproof.estimators.numerics.constraints import Constraints
from feederproof.estimators.paper.increments import bus_increments
from feederproof.estimators.paper.informative import most_informative_edges


@dataclass(frozen=True)
class SinglePhase:
    """The union of the three trees, which may hold loops. It believes the labels and answers no phases."""

    def __call__(self, readings: Readings) -> Estimate:
        if max(map(phase_index, readings.labels)) < 0:
            raise FeederproofError("single-phase needs recorded phase labels, and every label is unknown.")
        edges: set[Edge] = set()
        for phase in range(3):
            columns = [k for k, label in enumerate(readings.labels) if phase_index(label) == phase]
            if len(columns) < 2:
                continue
            one = replace(
                readings,
                buses=tuple(readings.buses[k] for k in columns),
                labels=tuple(readings.labels[k] for k in columns),
                voltage=readings.voltage[:, columns],
                angle=None if readings.angle is None else readings.angle[:, columns],
                kw=None,
                kvar=None,
                root=None,
                prior=Prior(),
            )
            names = list(one.channels)
            found, _ = most_informative_edges(bus_increments(one), Constraints.of(one))
            edges.update((min(names[a], names[b]), max(names[a], names[b])) for a, b in found)
        return Estimate(root=readings.root, edges=sorted(edges))
