"""The normal equations of the regression of a patch's drops y on the regressors X of one tree.

They are the Gram matrix X' W X and the products X' W y, where W is the errors' precision. `regressors.py` gives the
formula. Edges are numbered in the order of their lower buses.
"""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.wiring.noisy.free_regression import PatchData
from feederproof.estimators.wiring.noisy.impedance_prior import CURRENT_SLOTS, PARAMETER_COUNTS, PATTERNS, PHASES
from feederproof.estimators.wiring.noisy.regressors import (
    EdgeRegressors,
    PairSums,
    SparsePatterns,
    edge_kinds,
    edge_regressors,
    gram_with_present,
    grams_within_moves,
    signed_sums,
)
from feederproof.estimators.wiring.noisy.subtrees import membership, subtrees_of

_SPARSE_PATTERNS = SparsePatterns.of(PATTERNS)


class BusSums(NamedTuple):
    """A patch's data, summed by bus. They are the same for every tree."""

    data: PatchData
    pairs: PairSums
    buses_on_phase: Ints  # (3,), bit masks

    @classmethod
    def of(cls, data: PatchData, bus_count: int) -> "BusSums":
        """Sum the products of a patch's currents, weights and drops for each pair of its buses."""
        currents = _Places(data.current_bus, data.current_slot, CURRENT_SLOTS)
        drops = _Places(data.drop_bus, data.drop_phase, PHASES)
        weighted_cross = _by_bus_pair(data.regression.cross_products @ data.weights, currents, drops, bus_count)
        pairs = PairSums(
            currents=_by_bus_pair(data.regression.current_products, currents, currents, bus_count),
            weights=_by_bus_pair(data.weights, drops, drops, bus_count),
            drops=weighted_cross @ PATTERNS.reshape(len(PATTERNS), -1).T,
        )
        buses_on_phase = np.zeros(PHASES, np.intp)
        np.bitwise_or.at(buses_on_phase, data.current_slot % PHASES, 1 << data.current_bus)
        np.bitwise_or.at(buses_on_phase, data.drop_phase, 1 << data.drop_bus)
        return cls(data, pairs, buses_on_phase)


class _Places(NamedTuple):
    """For each of some series, its bus and its slot there.

    A drop's slot is its phase. A current's is 0 to 2 for the real current on each phase, and 3 to 5 for the reactive.
    """

    bus: Ints
    slot: Ints
    slot_count: int


def _by_bus_pair(matrix: Floats, rows: _Places, columns: _Places, bus_count: int) -> Floats:
    """(buses, buses, row slots * column slots): the sum of the entries that fall in each place."""
    shape = (bus_count, bus_count, rows.slot_count, columns.slot_count)
    row_offset = np.ravel_multi_index((rows.bus, 0, rows.slot, 0), shape)
    column_offset = np.ravel_multi_index((0, columns.bus, 0, columns.slot), shape)
    place = row_offset[:, None] + column_offset
    sums = np.bincount(place.ravel(), matrix.ravel(), np.prod(shape))
    return np.asarray(sums, float).reshape(bus_count, bus_count, -1)


def _by_subtree_pair(by_bus_pair: Floats, is_member: Floats) -> Floats:
    edge_count, bus_count = is_member.shape
    by_subtree_and_bus = (is_member @ by_bus_pair.reshape(bus_count, -1)).reshape(edge_count, bus_count, -1)
    return is_member @ by_subtree_and_bus


class NormalEquations:
    """Of the tree with these parents. Those of an `earlier` tree of the patch spare most of the work.

    Attributes:
        lower_bus: (edges,).
        subtrees: (edges,), bit masks.
        regressors: the numbering of the parameters, and X' W y.
        gram: (parameters, parameters), X' W X.
    """

    def __init__(self, bus_sums: BusSums, parent: Ints, earlier: "NormalEquations | None" = None) -> None:
        self.bus_sums = bus_sums
        self.lower_bus = np.flatnonzero(parent >= 0)
        self.subtrees: Ints = subtrees_of(parent)[self.lower_bus]
        self._top_down = np.argsort(-self.subtrees)  # A subtree's bits make a larger number than any within it.
        is_member = membership(self.subtrees, len(parent))
        self._sums = PairSums(*(_by_subtree_pair(table, is_member) for table in bus_sums.pairs))
        self.regressors: EdgeRegressors = self.regressors_of(self.subtrees)
        self.gram: Floats = self.gram_with(self.regressors) if earlier is None else self._gram_from(earlier)

    def regressors_of(self, subtrees: Ints) -> EdgeRegressors:
        """Of edges with these subtrees, in this tree or another."""
        terms = signed_sums(subtrees, self.subtrees, self.lower_bus, self._top_down)
        kind = edge_kinds(subtrees, self.bus_sums.buses_on_phase)
        return edge_regressors(terms, kind, PARAMETER_COUNTS, self._sums)

    def gram_with(self, edges: EdgeRegressors) -> Floats:
        """(their parameters, this tree's parameters)."""
        return gram_with_present(_SPARSE_PATTERNS, self._sums, edges, self.regressors.start)

    def grams_within(self, edges: EdgeRegressors, added: Ints) -> Floats:
        """See `regressors.grams_within_moves`."""
        return grams_within_moves(_SPARSE_PATTERNS, self._sums, edges, added)

    def _gram_from(self, earlier: "NormalEquations") -> Floats:
        """Copy the products among the subtrees that both trees have, and compute those of the new ones."""
        edge = self.regressors.edge
        is_same = self.subtrees[:, None] == earlier.subtrees
        is_new = ~is_same.any(axis=1)
        is_new_parameter = is_new[edge]
        earlier_start = earlier.regressors.start[is_same.argmax(axis=1)]
        earlier_parameter = np.where(is_new_parameter, 0, earlier_start[edge] + self.regressors.pattern)
        gram = earlier.gram.take(earlier_parameter, axis=0).take(earlier_parameter, axis=1)

        new_rows = self.gram_with(self.regressors_of(self.subtrees[is_new]))
        gram[is_new_parameter] = new_rows
        gram[:, is_new_parameter] = new_rows.T
        return gram
