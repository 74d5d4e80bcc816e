"""Find the children of a bus by Kirchhoff's current law: their currents are what its edge's fit still lacks.

1. The edge's residual is regressed on the flows of the buses that have no parent yet, adding the best one at a time
   (orthogonal matching pursuit).
2. The slopes of each such flow must be those of the edge's impedance, and give its connection (`current_pattern.py`).
3. A child is kept if the edge fits better with its flow added to the bus's own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from feederproof.estimators.contract import Bools, Complexes, Floats, Ints
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.rows import unit_rows
from feederproof.estimators.wiring.clean.current_pattern import Connection, connection_of
from feederproof.estimators.wiring.clean.edge_fit import (
    COMPLETE,
    MAX_UNEXPLAINED,
    EdgeFit,
    fit_edges,
    flow_with_losses,
    on_parents_channels,
    regressors,
    ridge_slopes,
)
from feederproof.estimators.wiring.clean.forest import Forest
from feederproof.estimators.wiring.clean.samples import imbalance, increments, without_gaps

_SHORTLIST = 16  # buses in one round
_MAX_ROUNDS = 6
_MIN_PURSUIT_GAIN = 0.08  # of the squared residual. The best of a thousand unrelated flows explains about this much.
_PURSUIT_PRECISION = 2e-3  # of the squared residual. The flows lack their losses, so they explain no more closely.
_MIN_NEW_SHARE = 1e-9  # of a candidate's squares. If the earlier regressors leave less, it is only rounding error.
_IMPEDANCE_FACTOR = 5  # On one edge, the drop per kW differs by a factor of about two between connections.
_ANGLE_ERROR = 3  # times the parent's imbalance in magnitude, the most that the imbalance in angle adds to a misfit
_MIN_GAIN = 0.05  # in the log misfit, for a child to be kept: over 320 increments, a log-likelihood of 8


class Child(NamedTuple):
    """A bus whose current shows on the edge above another bus, which is then taken as its parent."""

    bus: int
    connection: Connection
    flow: Complexes  # with the losses of its edge
    fits_own_edge: bool  # whether its flow explains most of the drop from the parent, so that its voltage agrees
    gain: float = 0.0  # the fall in the log misfit of the parent's edge that it brings

    @property
    def supplied(self) -> Complexes:
        """The pairs of its flow as the parent supplies it, on the parent's channels."""
        return on_parents_channels(self.flow, self.connection.shares)


class Family(NamedTuple):
    """A bus with the children that were found."""

    flow: Complexes  # with theirs
    fit: EdgeFit
    children: list[Child]


class ChildSearch:
    """The search for any bus's children, which keeps the increments of the flows of all open buses."""

    def __init__(self, forest: Forest) -> None:
        """The children are among the buses that are open now. Call `update` for one whose flow has changed."""
        self._voltage = forest.voltage
        self._flows = flows = forest.flows
        buses = forest.open_buses()
        row_counts = [2 * len(flows[bus]) for bus in buses]
        ends = np.cumsum(row_counts).tolist()
        self._rows_of = {bus: slice(end - count, end) for bus, count, end in zip(buses, row_counts, ends, strict=True)}
        self._bus_of_row = np.repeat(buses, row_counts).astype(np.intp)
        # The increments of each one's kW and kvar, at unit length. Single precision is enough to rank them.
        self._unit_rows = np.zeros((sum(row_counts), flows[0].shape[-1]), np.float32)
        self._changes: dict[int, Complexes] = {}  # (channels, increments) of its flow over its squared voltage
        self._is_loaded = np.zeros(len(self._unit_rows), bool)
        for bus in buses:
            self.update(bus)

    def update(self, bus: int) -> None:
        """Take up the present flow of this bus, if it was open when the search began."""
        if rows := self._rows_of.get(bus):
            voltage = np.where(np.isnan(self._voltage[bus]), 1, self._voltage[bus])
            self._changes[bus] = without_gaps(increments(self._flows[bus] / voltage**2))
            self._unit_rows[rows] = unit_rows(_real_rows(self._changes[bus]))
            self._is_loaded[rows] = self._unit_rows[rows].any(axis=1)

    def family(
        self, bus: int, alone: Family, fit_edge: Callable[[Complexes], EdgeFit | None], is_free: Bools, is_head: bool
    ) -> Family:
        """The bus with its children among the buses that are free.

        Args:
            alone: the bus without new children: its flow so far, and the fit of its edge to that.
            fit_edge: fits the edge above the bus to a flow.
            is_free: (buses,), whether each may become its child.
            is_head: whether the edge shows only the differences between the bus's channels.
        """
        family = alone
        is_free = is_free.copy()
        for _ in range(_MAX_ROUNDS):
            if family.fit.unexplained < COMPLETE:
                break
            proposed = self._proposed_children(bus, family, is_free, is_head)
            if not proposed:
                break
            larger = _with_useful_children(alone.flow, [*family.children, *proposed], fit_edge)
            if larger is None or np.log(family.fit.misfit / larger.fit.misfit) < _MIN_GAIN:
                break
            family = larger
            is_free[[child.bus for child in proposed]] = False
        return family

    def _shortlist(self, family: Family, is_free: Bools) -> list[int]:
        """The free buses whose flows correlate best with the residual."""
        rows = np.flatnonzero(is_free[self._bus_of_row] & self._is_loaded)
        residual = unit_rows(family.fit.residual.reshape(1, -1)).reshape(family.fit.residual.shape)
        explained = ((self._unit_rows[rows] @ residual.T.astype(np.float32)) ** 2).sum(axis=1)
        by_chance = 2 * np.log(len(rows) + 1) / len(residual.T)  # for the best of so many unrelated flows
        if explained.max(initial=0) < by_chance:
            return []
        ranked = self._bus_of_row[rows[np.argsort(-explained)[: 2 * _SHORTLIST]]]
        return list(dict.fromkeys(ranked.tolist()))[:_SHORTLIST]

    def _proposed_children(self, bus: int, family: Family, is_free: Bools, is_head: bool) -> list[Child]:
        """Steps 1 and 2 at the top of this module: the buses whose flows explain the residual of this bus's edge."""
        shortlist = self._shortlist(family, is_free)
        if not shortlist:
            return []
        residual = family.fit.residual
        is_complete = residual.any(axis=0)  # The residual is zero where a reading is missing.
        flows = {other: self._changes[other] * is_complete for other in shortlist}
        candidates = np.concatenate([_real_rows(flow) for flow in flows.values()])
        bus_of_candidate = np.repeat(shortlist, [2 * len(flow) for flow in flows.values()])
        fitted_terms = without_gaps(regressors(self._voltage[bus], family.flow)[0]) * is_complete
        chosen = matching_pursuit(residual, fitted_terms, candidates, bus_of_candidate)
        if not chosen:
            return []

        # One regression on the chosen flows and the bus's own splits the edge's drop into a part for each of them.
        rows = np.flatnonzero(np.isin(bus_of_candidate, chosen))
        all_slopes = ridge_slopes(np.concatenate([candidates[rows], fitted_terms]), residual)
        slopes, slopes_on_fitted_terms = np.hsplit(all_slopes, [len(rows)])
        drops = {
            other: slopes[:, bus_of_candidate[rows] == other] @ candidates[rows[bus_of_candidate[rows] == other]]
            for other in chosen
        }
        drops[bus] = family.fit.fitted + slopes_on_fitted_terms @ fitted_terms
        flows[bus] = without_gaps(increments(family.flow)) * is_complete

        children = []
        for other in _on_one_edge(drops, flows):
            connection = connection_of(drops[other], flows[other], is_head) if other != bus else None
            if connection and (child := self._as_child(other, bus, connection)):
                children.append(child)
        return children

    def _as_child(self, bus: int, parent: int, connection: Connection) -> Child | None:
        """None if the bus's own voltage rules this parent out."""
        flow = self._flows[bus]
        for fit in fit_edges(self._voltage[bus], flow, {parent: self._voltage[parent]}):
            if fit.follows_one_phase_each:
                windings = np.eye(len(self._voltage[parent]))[fit.match]
                connection = Connection(windings, windings.astype(complex), fit.match_margin)
        # But for the angles, a winding's voltage is this mean of the parent's.
        winding_voltage = np.tensordot(connection.shares.real, self._voltage[parent], 1)
        is_on_parents_phases = (np.count_nonzero(connection.windings, axis=1) == 1).all()
        angle_allowance = (
            0 if is_on_parents_phases else _ANGLE_ERROR * len(winding_voltage) * imbalance(self._voltage[parent])
        )
        fits_own_edge = False
        for fit in fit_edges(self._voltage[bus], flow, {parent: winding_voltage}):
            if fit.misfit > MAX_UNEXPLAINED * fit.squared_drop + angle_allowance:
                return None
            flow = flow_with_losses(self._voltage[bus], flow, winding_voltage, fit)
            fits_own_edge = fit.unexplained < MAX_UNEXPLAINED
        return Child(bus, connection, flow, fits_own_edge)


def matching_pursuit(residual: Floats, known: Floats, candidates: Floats, owner: Ints) -> list[int]:
    """The owners of the candidates that explain the residual, in the order in which they are chosen.

    Args:
        residual: (series, samples), already orthogonal to what is known.
        known: (terms, samples), the regressors that it has been fitted on.
        candidates: (candidates, samples), further regressors.
        owner: (candidates,), the bus whose kW or kvar each one is. The candidates of one bus enter the fit together.
    """
    full_squares = (candidates**2).sum(axis=1)
    basis = _basis_of(known)
    candidates = candidates - candidates @ basis.T @ basis
    enough = _PURSUIT_PRECISION * (residual**2).sum()
    chosen: list[int] = []
    while (remaining := (residual**2).sum()) > enough:
        squares = (candidates**2).sum(axis=1)
        is_new = squares > _MIN_NEW_SHARE * full_squares
        gain = ratio(((candidates @ residual.T) ** 2).sum(axis=1), squares) * is_new
        best = int(gain.argmax())
        if gain[best] < _MIN_PURSUIT_GAIN * remaining:
            break
        chosen.append(int(owner[best]))
        basis = _basis_of(candidates[(owner == owner[best]) & is_new])
        residual = residual - residual @ basis.T @ basis
        candidates = candidates - candidates @ basis.T @ basis
    return chosen


def _on_one_edge(drops: dict[int, Floats], flows: dict[int, Complexes]) -> list[int]:
    """The buses whose flows cause about the same drop per kW as the one that causes the most drop."""
    size = {bus: np.linalg.norm(drop) for bus, drop in drops.items()}
    impedance = {bus: ratio(size[bus], np.linalg.norm(flows[bus])) for bus in drops}
    usual = impedance[max(size, key=size.__getitem__)]
    return [
        bus
        for bus, drop_per_kw in impedance.items()
        if usual / _IMPEDANCE_FACTOR < drop_per_kw < usual * _IMPEDANCE_FACTOR
    ]


def _real_rows(flow: Complexes) -> Floats:
    return np.concatenate([flow.real, flow.imag])


def _basis_of(rows: Floats) -> Floats:
    sizes = np.linalg.norm(rows, axis=1)
    rows = rows[sizes > 0] / sizes[sizes > 0, None]
    return orth(rows.T, rcond=1e-6).T if len(rows) else rows


def _with_useful_children(
    flow: Complexes, children: list[Child], fit_edge: Callable[[Complexes], EdgeFit | None]
) -> Family | None:
    """Drop the child that gains least, until each one that is left gains enough."""
    while children:
        total = sum((child.supplied for child in children), flow)
        fit = fit_edge(total)
        if fit is None:
            return None
        gains = []
        for child in children:
            without = fit_edge(sum((other.supplied for other in children if other is not child), flow))
            gains.append(float(np.log(without.misfit / fit.misfit)) if without else 0.0)
        if min(gains) >= _MIN_GAIN:
            return Family(total, fit, [child._replace(gain=gain) for child, gain in zip(children, gains, strict=True)])
        weakest = int(np.argmin(gains))
        children = children[:weakest] + children[weakest + 1 :]
    return None
