"""Which edges the search may make."""

from dataclasses import dataclass

import numpy as np

from feederproof.estimators.contract import Bools, Ints
from feederproof.estimators.wiring.noisy.nearest_neighbours import Neighbours


@dataclass(frozen=True, eq=False)
class AllowedParents:
    """A parent needs every phase of its child. Known edges stay, and a bus of constant voltage takes no part."""

    may_move: Bools  # (buses,)
    may_feed: Bools  # (buses,)
    phase_bits: Ints  # (buses,): a bit for each phase, of which an unknown phase is a fourth
    forbidden: set[tuple[int, int]]

    @classmethod
    def of(cls, neighbours: Neighbours, phase: list[int], parent: Ints) -> "AllowedParents":
        """`phase` goes by channel, with -1 for unknown. `parent` is a tree that has the known edges."""
        has_known_parent = np.isin(np.arange(len(parent)), list(neighbours.constraints.buses_with_known_parent(parent)))
        phase_bits = np.zeros(len(parent), int)
        for bus, channels in enumerate(neighbours.bus_channels):
            for channel in channels:
                phase_bits[bus] |= 1 << (phase[channel] + 1)
        varies = ~neighbours.is_constant
        return cls(varies & ~has_known_parent, varies, phase_bits, neighbours.constraints.forbidden_both_ways)

    def among(self, buses: list[int]) -> Bools:
        """(child, parent), in the order of `buses`."""
        phase_bits = self.phase_bits[buses]
        has_childs_phases = (phase_bits[:, None] & ~phase_bits) == 0
        allowed = np.outer(self.may_move[buses], self.may_feed[buses]) & has_childs_phases
        if self.forbidden:
            allowed &= [[(child, parent) not in self.forbidden for parent in buses] for child in buses]
        return allowed
