"""Attach the children that were found by their currents.

Every edge between a bus and the source carries its current. So a child that was found on one bus's edge hangs either
from that bus or from one further down, and its parent is the last bus whose edge carries the current.
"""

import numpy as np
from scipy.special import expit

from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.wiring.clean.children import Child, Family
from feederproof.estimators.wiring.clean.current_pattern import Connection
from feederproof.estimators.wiring.clean.edge_fit import CLEAR_MARGIN, MAX_UNEXPLAINED, PLAUSIBLE, EdgeFit, is_clear
from feederproof.estimators.wiring.clean.forest import CLEAR_CONNECTION, EdgeEvidence, Forest
from feederproof.estimators.wiring.clean.parents import ParentSearch

_ODDS_PER_GAIN = 30  # log odds for each unit of log misfit: far under the 160 of white residuals, which these are not


def adopt(forest: Forest, parent_search: ParentSearch, bus: int, family: Family) -> None:
    """Attach each child of this bus's family in the forest, unless the family fits too poorly.

    A child hangs from this bus, from an open bus between the two that also carries its current, or from a bus of the
    same subtree that its own edge fits.
    """
    if family.fit.unexplained > MAX_UNEXPLAINED:
        return
    # The gaps where something switched are passed up with the flow, since the same step would spoil each edge above.
    forest.flows[bus] = np.where(np.isnan(family.flow), np.nan, forest.flows[bus])
    may_be_between = forest.free_for(bus)
    may_be_between[[child.bus for child in family.children]] = False
    if family.fit.parent >= 0:
        may_be_between[forest.top_of(family.fit.parent)] = False

    for child in family.children:
        child_edge_fits = parent_search.fits(child.bus, forest.flows[child.bus])
        parent = bus
        while step := _next_to_carry(forest, parent_search, parent, child, child_edge_fits, may_be_between):
            parent, fit, child = step
            forest.attach_by_fit(parent, [fit])
            may_be_between[parent] = False
        if child_edge_fits and _is_better_parent(forest, child_edge_fits[0], parent):
            forest.attach_by_fit(child.bus, child_edge_fits)
            continue
        connection = child.connection
        # The phases of a whole branch must not rest on the pattern of one current alone.
        has_children = child.bus in forest.parent
        is_confirmed = child.fits_own_edge or not has_children
        forest.evidence[child.bus] = EdgeEvidence(
            is_exact=family.fit.unexplained < PLAUSIBLE,
            confidence=expit(_ODDS_PER_GAIN * child.gain) * (1 - family.fit.unexplained),
            runner_up=family.fit.parent,
            windings=connection.windings if is_confirmed and connection.margin > CLEAR_CONNECTION else None,
        )
        forest.attach(child.bus, parent, connection.shares, child.flow)


def _next_to_carry(
    forest: Forest,
    parent_search: ParentSearch,
    bus: int,
    child: Child,
    child_edge_fits: list[EdgeFit],
    is_candidate: Bools,
) -> tuple[int, EdgeFit, Child] | None:
    """An open bus whose edge carries the child's current on from this one, if there is any.

    A bus without a load of its own has had nothing to fit its edge to, so it may well be open still.

    Returns:
        That bus, the fit of its edge, and the child with its connection to that bus's channels.
    """
    candidates = [fit.parent for fit in child_edge_fits[:1] if is_candidate[fit.parent]]
    candidates += parent_search.nearest_in_voltage(bus, is_candidate.__getitem__)
    windings, shares, margin = child.connection
    for other in candidates:
        if not forest.is_allowed(other, bus) or not forest.is_allowed(child.bus, other):
            continue
        fit_without_child = parent_search.fit_to(other, bus, forest.flows[other])
        if fit_without_child is None or not _continues_phases(fit_without_child.match, windings):
            continue
        child_of_other = child._replace(
            connection=Connection(windings[:, fit_without_child.match], shares[:, fit_without_child.match], margin)
        )
        fit = parent_search.fit_to(other, bus, forest.flows[other] + child_of_other.supplied)
        if fit and is_clear([fit], PLAUSIBLE) and CLEAR_MARGIN * fit.misfit < fit_without_child.misfit:
            return other, fit, child_of_other
    return None


def _continues_phases(match: Ints, windings: Floats) -> bool:
    """Whether an edge with this `EdgeFit.match` has each phase at most once, and each one that the windings use."""
    phases = set(match.tolist())
    used = set(np.flatnonzero(windings.any(axis=0)).tolist())
    return len(phases) == len(match) and used <= phases


def _is_better_parent(forest: Forest, fit: EdgeFit, parent: int) -> bool:
    """Whether a child's own edge fits another bus of this parent's subtree, and surely on that bus's phases."""
    if fit.parent == parent or forest.top_of(fit.parent) != forest.top_of(parent):
        return False
    has_one_phase = len(forest.voltage[parent]) == 1
    return fit.unexplained < MAX_UNEXPLAINED and (has_one_phase or fit.is_on_parents_phases)
