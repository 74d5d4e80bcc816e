"""Find the children of a bus whose parent is not known yet, and whose edge may carry steps that no meter reads.

The children are sought under each of the likeliest parents. A capacitor or a regulator that switches spoils some of the
increments, so a poor fit is tried again by least trimmed squares (Rousseeuw 1984).
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from feederproof.estimators.contract import Complexes
from feederproof.estimators.wiring.clean.children import ChildSearch, Family
from feederproof.estimators.wiring.clean.edge_fit import CLEAR_MARGIN, CLOSE, EdgeFit, fit_edges
from feederproof.estimators.wiring.clean.forest import Forest
from feederproof.estimators.wiring.clean.parents import ParentSearch

_SWITCHING_SHOWS = 1e-4  # of the squared drop. Where less is left, no such step is worth looking for.
_OUTLIER_SHARE = 0.2  # of the increments, the most in which something may switch
_TRIMMING_ROUNDS = 3


class FamilySearch:
    """The search for a bus's parent and its children together, since its edge fits only if both are right."""

    def __init__(self, forest: Forest, parent_search: ParentSearch, child_search: ChildSearch) -> None:
        self._forest = forest
        self._parent_search = parent_search
        self._child_search = child_search

    def of_bus(self, bus: int, fits: list[EdgeFit]) -> Family | None:
        """The family that fits this bus's edge best, or None if no edge can be fitted.

        `fits` are those of its edge to its flow so far. The family's flow has gaps where something switched.
        """
        family = self._under_best_parent(bus, self._forest.flows[bus], fits)
        if family is None or family.fit.unexplained < _SWITCHING_SHOWS:
            return family
        steady_flow = self._without_switching(bus, family)
        if steady_flow is None:
            return family
        steady = self._under_best_parent(bus, steady_flow, self._parent_search.fits(bus, steady_flow))
        is_far_better = steady is not None and CLEAR_MARGIN * steady.fit.misfit < family.fit.misfit
        return steady if is_far_better else family

    def of_head(self, head: int) -> Family | None:
        """The family of a head, or None if it has one channel or too few readings.

        The source has no meter, but is balanced. So the mean of the head's channels stands for its voltage.
        """
        voltage = self._forest.voltage[head]
        source = {-1: voltage.mean(axis=0, keepdims=True)}

        def fit_edge(flow: Complexes) -> EdgeFit | None:
            return next(iter(fit_edges(voltage, flow, source)), None)

        flow = self._forest.flows[head]
        fit = fit_edge(flow) if len(voltage) > 1 else None
        if fit is None:
            return None
        return self._child_search.family(
            head, Family(flow, fit, []), fit_edge, self._forest.free_for(head), is_head=True
        )

    def _under_best_parent(self, bus: int, flow: Complexes, fits: list[EdgeFit]) -> Family | None:
        best = None
        for fit in self._likely_edges(bus, flow, fits):
            is_free = self._forest.free_for(bus)
            is_free[self._forest.top_of(fit.parent)] = False
            fit_edge = partial(self._parent_search.fit_to, bus, fit.parent)
            family = self._child_search.family(bus, Family(flow, fit, []), fit_edge, is_free, is_head=False)
            if best is None or family.fit.cost < best.fit.cost:
                best = family
            if best.fit.unexplained < CLOSE:
                break
        return best

    def _likely_edges(self, bus: int, flow: Complexes, fits: list[EdgeFit]) -> Iterator[EdgeFit]:
        """The best fit, and then those to the buses that are nearest in voltage."""
        best_parent = -1
        if fits and fits[0].is_forward:
            best_parent = fits[0].parent
            yield fits[0]
        for parent in self._parent_search.nearest_in_voltage(bus, partial(self._forest.is_allowed, bus)):
            if parent != best_parent:
                yield from self._parent_search.fits_to(bus, flow, [parent])

    def _without_switching(self, bus: int, family: Family) -> Complexes | None:
        """The bus's flow with gaps at the outliers of the family's fit, or None if it has no clear ones."""
        fit = family.fit
        is_left_out = np.zeros(fit.residual.shape[1], bool)
        for _ in range(_TRIMMING_ROUNDS):
            squares = (fit.residual**2).sum(axis=0)
            if not squares.any():
                return None
            is_left_out |= squares > np.quantile(squares[squares > 0], 1 - _OUTLIER_SHARE / _TRIMMING_ROUNDS)
            fit = self._parent_search.fit_to(bus, fit.parent, np.where(is_left_out, np.nan, family.flow)) or fit
        if CLEAR_MARGIN * fit.misfit > family.fit.misfit:
            return None
        return np.where(is_left_out, np.nan, self._forest.flows[bus])
