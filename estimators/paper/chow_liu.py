"""The estimator of Liao et al.: Algorithm 1 on phasors, 2 on magnitudes, and 3 in sequence components."""

from dataclasses import dataclass
from typing import Literal

from feederproof.errors import FeederproofError, some
from feederproof.estimators.contract import Estimate, Readings
from feederproof.estimators.labels import name_phases, phase_index
from feederproof.estimators.numerics.constraints import Constraints
from feederproof.estimators.numerics.trees import named_edges
from feederproof.estimators.paper.covariance import Covariance
from feederproof.estimators.paper.increments import bus_increments
from feederproof.estimators.paper.informative import most_informative_edges, rooted
from feederproof.estimators.paper.phase_identifier import walk_phases
from feederproof.estimators.screening.signal import why_too_weak


@dataclass(frozen=True, kw_only=True)
class ChowLiu:
    """The maximum spanning tree of Gaussian mutual information, then a walk down it for the phases."""

    sequence: bool = False
    phasors: Literal["polar", "rectangular"] = "polar"  # changes in magnitude and angle, or in real and imaginary part

    def __call__(self, readings: Readings) -> Estimate:
        if self.phasors not in ("polar", "rectangular"):
            raise FeederproofError(f'chow-liu: phasors should be "polar" or "rectangular", not {self.phasors!r}.')
        limits, names = Constraints.of(readings), list(readings.channels)
        covariance = None if self.sequence else Covariance.of(readings)
        source = covariance or bus_increments(readings, sequence=self.sequence, polar=self.phasors == "polar")
        edges, still = most_informative_edges(source, limits)
        parent, root = rooted(readings, edges, limits, still)
        notes = [weak] if (weak := why_too_weak(readings)) else []
        if still:
            notes.append(f"No usable change in voltage at {some(names[bus] for bus in still)}: placed by guess.")
        if not limits.heads:
            notes.append(f"No root was given, so the labels of {names[root]}, the steadiest bus, were trusted.")
        walked = walk_phases(readings, parent, covariance.correlations if covariance else None)
        return Estimate(
            root=names[root],
            edges=named_edges(readings, parent),
            phases=name_phases(readings, list(map(phase_index, readings.labels)) if weak else walked),
            notes=notes,
        )
