"""Find the parent that fits a bus's own edge, among all the buses of the feeder.

To first order, the increments of log u - log v are a linear function of the flow. So the parent's voltage is the one
that is nearest to the bus's once the flow is projected out of both, and one matrix product measures that for every bus.
The nearest few are then fitted in full.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np

from feederproof.estimators.contract import Bools, Complexes, Floats, Ints
from feederproof.estimators.numerics.trees import top_down
from feederproof.estimators.wiring.clean.edge_fit import MAX_UNEXPLAINED, EdgeFit, fit_edges, parent_cost
from feederproof.estimators.wiring.clean.forest import Forest
from feederproof.estimators.wiring.clean.samples import increments, without_gaps

_SCREENING_INCREMENTS = 32  # ample, since only the parent leaves no residual
_SHORTLIST = 96  # channels that are nearest to the bus's first one. Their buses are then compared on all its channels.
_CANDIDATES = 3  # buses that are fitted in full


class ParentSearch:
    """The search for any bus's parent.

    Attributes:
        has_voltage: (buses,), whether each of the bus's channels has a reading.
    """

    def __init__(self, forest: Forest) -> None:
        self._forest = forest
        self._voltage = forest.voltage
        increment_count = forest.voltage[0].shape[-1]
        self._screened = slice(None, None, math.ceil(increment_count / _SCREENING_INCREMENTS))
        changes = [increments(np.log(pairs[..., self._screened])) for pairs in forest.voltage]
        self.has_voltage: Bools = np.array([np.isfinite(pairs).any(axis=(1, 2)).all() for pairs in forest.voltage])
        self._changes = _with_gaps_filled(changes, forest.draft_parent)

        usable = [bus for bus, bus_changes in enumerate(self._changes) if self.has_voltage[bus] and bus_changes.any()]
        self._bus_of_row = np.repeat(usable, [len(self._changes[bus]) for bus in usable]).astype(np.intp)
        # A row for each channel of those buses. The empty first part gives the array its width if there are none.
        self._rows = np.concatenate([self._changes[0][:0], *(self._changes[bus] for bus in usable)])
        self._columns = np.ascontiguousarray(self._rows.T)  # the same, for a quicker product with all of them
        self._buses = np.array(usable, np.intp)
        self._squares = (self._rows**2).sum(axis=1)
        # (buses, the most channels): each bus's rows, with its last one repeated.
        first_row = np.searchsorted(self._bus_of_row, np.arange(len(changes)))
        channel_counts = np.array([len(bus_changes) for bus_changes in changes])
        channel_within_bus = np.minimum(np.arange(channel_counts.max()), channel_counts[:, None] - 1)
        self._rows_of_bus = first_row[:, None] + channel_within_bus

    def fits(self, bus: int, flow: Complexes) -> list[EdgeFit]:
        """The fits to the likeliest parents and to the draft's, the best first. A bus without a flow has none."""
        if not self.has_voltage[bus] or not flow.any():
            return []
        is_allowed = partial(self._forest.is_allowed, bus)
        bus_changes = self._changes[bus]
        basis = _orthonormal_terms(self._voltage[bus][..., self._screened], flow[..., self._screened])
        shortlist = self._shortlist(bus_changes[0], basis)
        candidates = self._nearest(shortlist, bus_changes, bus_changes, basis, is_allowed)
        draft_parent = self._forest.drafted_parent(bus)
        if draft_parent >= 0 and self.has_voltage[draft_parent] and is_allowed(draft_parent):
            candidates.append(draft_parent)
        fits = self.fits_to(bus, flow, candidates)
        if not fits or fits[0].unexplained > MAX_UNEXPLAINED:
            return fits
        # The full fit says better than the first order what the parent's voltage must be.
        best = fits[0]
        expected_changes = self._changes[best.parent][best.match] - best.residual[:, self._screened]
        nearest = self._nearest(shortlist, expected_changes, bus_changes, basis, is_allowed)
        if nearest and nearest[0] not in candidates:
            return self.fits_to(bus, flow, [best.parent, *nearest])
        return fits

    def fits_to(self, bus: int, flow: Complexes, parents: list[int]) -> list[EdgeFit]:
        """The fits of the bus's edge, with this flow, to each of these parents, the best first."""
        if not parents:
            return []
        return fit_edges(self._voltage[bus], flow, {parent: self._voltage[parent] for parent in parents})

    def fit_to(self, bus: int, parent: int, flow: Complexes) -> EdgeFit | None:
        """The fit of the bus's edge to one parent, or None if they have too few increments in common."""
        return next(iter(self.fits_to(bus, flow, [parent])), None)

    def nearest_in_voltage(self, bus: int, is_allowed: Callable[[int], bool]) -> list[int]:
        """The few buses whose voltages are most like this one's, the nearest first."""
        bus_changes = self._changes[bus]
        empty_basis = bus_changes[:0]  # No flow is projected out.
        return self._nearest(self._buses, bus_changes, bus_changes, empty_basis, is_allowed)

    def changes_of(self, bus: int) -> Floats:
        """(channels, a few increments) of the logarithm of its voltage, without gaps."""
        return self._changes[bus]

    def _shortlist(self, change: Floats, basis: Floats) -> Ints:
        """The buses with the channels that are nearest to this series outside the basis."""
        if len(self._rows) <= _SHORTLIST:
            return self._buses
        outside = change - change @ basis.T @ basis
        # The squared distance is multiplied out, less its constant term.
        products = np.vstack([outside, basis]) @ self._columns
        distance = self._squares - 2 * products[0] - np.einsum("ic,ic->c", products[1:], products[1:])
        nearest = np.argpartition(distance, _SHORTLIST)[:_SHORTLIST]
        return np.array(sorted(set(self._bus_of_row[nearest].tolist())))

    def _nearest(
        self,
        buses: Ints,
        expected_changes: Floats,
        child_changes: Floats,
        basis: Floats,
        is_allowed: Callable[[int], bool],
    ) -> list[int]:
        """The few allowed ones of these buses that have the least `parent_cost`, the best first.

        Args:
            expected_changes: (channels, increments), what the parent's log voltage should do. A bus's misfit is its
                distance from that outside the basis.
            child_changes: the same shape, what the child's does. A bus's squared drop is its distance from that.
            basis: (terms, increments), orthonormal, which spans the drop that the flow can cause.
        """
        if not len(buses):
            return []
        rows = self._rows_of_bus[buses].T.ravel()
        expected_changes = expected_changes - expected_changes @ basis.T @ basis
        # The cost is multiplied out. It is linear in its two squares, so `parent_cost` also weighs their cross terms.
        products = np.concatenate([basis, parent_cost(expected_changes, child_changes)]) @ self._rows[rows].T
        along_basis = products[: len(basis)]
        outside_basis = self._squares[rows] - np.einsum("ic,ic->c", along_basis, along_basis)
        cost = parent_cost(outside_basis, self._squares[rows]) - 2 * products[len(basis) :]
        by_bus = cost.reshape(len(child_changes), -1, len(buses)).min(axis=1, initial=np.inf).sum(axis=0)
        return list(islice(filter(is_allowed, buses[by_bus.argsort()].tolist()), _CANDIDATES))


def _with_gaps_filled(changes: list[Floats], draft_parent: Ints) -> list[Floats]:
    """A missing increment is taken from the most similar channel of the bus's parent in the draft."""
    filled = list(changes)
    for bus in top_down(draft_parent):
        bus_changes = changes[bus]
        if np.isnan(bus_changes).any():
            parent = draft_parent[bus]
            parent_changes = filled[parent] if parent >= 0 else np.zeros_like(bus_changes)
            nearest = np.nansum((bus_changes[:, None] - parent_changes) ** 2, axis=2).argmin(axis=1)
            filled[bus] = np.where(np.isnan(bus_changes), parent_changes[nearest], bus_changes)
    return filled


def _orthonormal_terms(voltage: Floats, flow: Complexes) -> Floats:
    """(terms, increments): a basis of the first-order terms of the branch-flow equation, and of the losses."""
    first_order = flow * voltage**-2
    losses = (np.abs(first_order) ** 2).sum(axis=0, keepdims=True)
    terms = without_gaps(increments(np.concatenate([first_order.real, first_order.imag, losses])))
    return np.linalg.qr(terms[terms.any(axis=1)].T)[0].T
