"""The tree while it is being built from the leaves up.

A bus is *open* until it has a parent. Each open bus is the top of a subtree, and its flow is all that
this subtree draws.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from feederproof.estimators.contract import Bools, Complexes, Floats, Ints
from feederproof.estimators.numerics.constraints import Constraints
from feederproof.estimators.wiring.clean.edge_fit import CLOSE, EdgeFit, flow_with_losses, on_parents_channels, rivals
from feederproof.estimators.wiring.clean.samples import Samples

CLEAR_CONNECTION = 2  # times the misfit, for another connection to be ruled out


class EdgeEvidence(NamedTuple):
    """What the branch-flow equations have shown of the edge from one bus to its parent."""

    is_exact: bool = False  # whether the equations confirm the edge
    confidence: float = 0.0
    runner_up: int = -1
    windings: Floats | None = None  # (the bus's channels, the parent's) as in `connections.py`, if beyond doubt


class Forest:
    """The subtrees that have been built so far. Its lists go by bus, and `attach` changes them in place."""

    def __init__(self, samples: Samples, draft_parent: Ints, constraints: Constraints) -> None:
        self.voltage = samples.voltage
        self.flows = list(samples.load)  # by bus, the pairs of its own load and that of all buses below it
        self.parent = [-1] * constraints.bus_count
        self.is_open: Bools = np.ones(constraints.bus_count, bool)
        self.evidence: dict[int, EdgeEvidence] = {}
        self.heads = constraints.heads
        self.draft_parent = draft_parent

        self._banned = constraints.forbidden_both_ways
        self._known_parent = {bus: int(draft_parent[bus]) for bus in constraints.buses_with_known_parent(draft_parent)}
        # A bus at or above each. `top_of` follows these to the top of a subtree and shortens them, as in union-find.
        self._top = list(range(constraints.bus_count))
        self._shares: dict[int, Floats | Complexes] = {}

    def attach(self, bus: int, parent: int, shares: Floats | Complexes, flow: Complexes) -> None:
        """Give the bus its parent, and add this flow to that of each bus above it.

        Args:
            shares: (the bus's channels, the parent's), the part of each channel's flow that each of those supplies.
            flow: the bus's, with the losses of its edge.
        """
        self.parent[bus] = parent
        self._top[bus] = parent
        self.is_open[bus] = False
        self._shares[bus] = shares
        while (parent := self.parent[bus]) >= 0:
            flow = on_parents_channels(flow, self._shares[bus])
            self.flows[parent] = self.flows[parent] + flow
            bus = parent

    def attach_on_matched_phases(self, bus: int, fit: EdgeFit) -> None:
        """Attach the bus to this fit's parent, with each channel on the one that it matches. No evidence is kept."""
        parent_voltage = self.voltage[fit.parent]
        flow = flow_with_losses(self.voltage[bus], self.flows[bus], parent_voltage, fit)
        self.attach(bus, fit.parent, np.eye(len(parent_voltage))[fit.match], flow)

    def attach_by_fit(self, bus: int, fits: list[EdgeFit]) -> None:
        """Attach the bus to the parent of the first of these fits, which are the best first, and keep the evidence.

        The odds of the edge against its best rival are the square of the ratio of their misfits.
        """
        best = fits[0]
        rival_fits = rivals(fits)
        has_clear_phases = best.is_on_parents_phases and best.match_margin > CLEAR_CONNECTION
        self.evidence[bus] = EdgeEvidence(
            is_exact=best.unexplained < CLOSE and best.is_on_parents_phases,
            confidence=expit(2 * np.log(rival_fits[0].misfit / best.misfit)) if rival_fits else 1,
            runner_up=fits[1].parent if len(fits) > 1 else -1,
            windings=np.eye(len(self.voltage[best.parent]))[best.match] if has_clear_phases else None,
        )
        self.attach_on_matched_phases(bus, best)

    def top_of(self, bus: int) -> int:
        """The open bus at or above this one."""
        top = self._top
        while top[bus] != bus:
            top[bus] = top[top[bus]]
            bus = top[bus]
        return bus

    def open_buses(self) -> list[int]:
        """The buses that still need a parent, which the heads do not."""
        heads = set(self.heads)
        return [bus for bus, parent in enumerate(self.parent) if parent < 0 and bus not in heads]

    def free_for(self, parent: int) -> Bools:
        """By bus, whether it may still become a child of this one."""
        is_free = self.is_open.copy()
        is_free[[self.top_of(parent), *self.heads]] = False
        is_free[[bus for bus, known_parent in self._known_parent.items() if known_parent != parent]] = False
        is_free[[bus for bus, other in self._banned if other == parent]] = False
        return is_free

    def is_allowed(self, bus: int, parent: int) -> bool:
        """Whether the edge agrees with the prior, and closes no loop."""
        if self._known_parent.get(bus, parent) != parent or (bus, parent) in self._banned:
            return False
        return self.top_of(parent) != bus

    def drafted_parent(self, bus: int) -> int:
        """The nearest bus above it in the draft that is allowed, or -1. A draft may put a bus below its own child."""
        ancestor = int(self.draft_parent[bus])
        while ancestor >= 0 and (self.top_of(ancestor) == bus or (bus, ancestor) in self._banned):
            ancestor = int(self.draft_parent[ancestor])
        return ancestor
