"""The likeliest tree of a whole feeder, searched one patch at a time, and the confidence in its edges.

An edge's confidence is its posterior among the trees that are one move away:

    confidence  =  1 / ( 1 + sum of exp(gain / temperature) over the moves that change the edge )

The temperature grows with the patch's misfit, since errors that the model lacks could as well have favoured a wrong
tree.
"""

import numpy as np

from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.numerics.trees import depth_first
from feederproof.estimators.wiring.noisy.allowed_parents import AllowedParents
from feederproof.estimators.wiring.noisy.free_regression import PatchData
from feederproof.estimators.wiring.noisy.impedance_prior import ImpedancePrior
from feederproof.estimators.wiring.noisy.likelihood import TreeFit, first_prior
from feederproof.estimators.wiring.noisy.local_search import LocalSearch, RankedMoves
from feederproof.estimators.wiring.noisy.moves import MoveRules
from feederproof.estimators.wiring.noisy.normal_equations import BusSums, NormalEquations
from feederproof.estimators.wiring.noisy.patches import Patch, PatchCutter, WorkingTree
from feederproof.estimators.wiring.tree import Tree

_MAX_PASSES = 6  # over the feeder, which bounds the work where the readings leave many trees alike
_FIRST_LEARNING_STEPS = 4  # on the first patch, whose prior is a guess. Each later patch takes one.
_MIN_TEMPERATURE = 2  # The odds count only the trees one move away, and there are others.
_MAX_LOG_ODDS = 3.0  # against an edge, from one gaining move that the search did not make


class FeederSearch:
    """It improves the tree `start`. An edge that no patch can judge stays, with a confidence of 0."""

    def __init__(self, start: Tree, cutter: PatchCutter, allowed: AllowedParents) -> None:
        self._cutter = cutter
        self._allowed = allowed
        self._root = start.root
        self._tree = WorkingTree(start.parent)
        self._confidence = np.zeros(len(start.parent))
        self._runner_up = start.runner_up.copy()
        self._prior: ImpedancePrior | None = None

    def run(self) -> Tree:
        """Pass over the feeder until no bus needs another look, or the passes run out, and return the tree."""
        pending = {bus for bus, parent_bus in enumerate(self._tree.parent) if parent_bus >= 0}
        for _ in range(_MAX_PASSES):
            pending = self._make_pass(pending)
        is_judged = self._confidence > 0
        return Tree(np.array(self._tree.parent), self._confidence, self._runner_up, self._root, is_judged)

    def _make_pass(self, pending: set[int]) -> set[int]:
        """Put each of these buses in the core of a patch. Return those that need another pass."""
        pending_next: set[int] = set()
        for centre in depth_first(np.array(self._tree.parent)):
            if centre in pending:
                patch = self._cutter.patch_around(centre, pending, self._tree)
                unsettled = self._search_patch(patch)
                pending = pending.difference(patch.core)
                pending_next = pending_next.difference(patch.core) | unsettled
        return pending_next

    def _search_patch(self, patch: Patch) -> set[int]:
        """Update the tree, the confidences and the prior. Return the buses that now need another look."""
        if patch.data is None:
            return set()
        place_in_patch = {bus: k for k, bus in enumerate(patch.buses)}
        parent = np.array([place_in_patch.get(self._tree.parent[bus], -1) for bus in patch.buses])
        is_core = np.isin(patch.buses, patch.core)
        try:
            prior, fit = self._learn_and_fit(patch.buses, patch.data, parent)
            search = LocalSearch(parent, fit, self._move_rules(place_in_patch, parent))
            moves = search.run(is_core)
        except np.linalg.LinAlgError:  # The currents are too few or too alike to fit, so the patch is not judged.
            return set()
        prior.learn(search.fit.edge_posteriors(patch.buses))
        self._prior = prior
        changed = self._adopt_parents(patch.buses, search.parent)
        self._record_confidence(np.array(patch.buses), is_core, search, moves)
        if moves.is_flat(is_core):
            return set()
        neighbours = {other for bus in changed for other in self._tree.neighbours(bus)}
        unsettled = changed | neighbours.difference(patch.core)
        return {bus for bus in unsettled if self._tree.parent[bus] >= 0}

    def _learn_and_fit(self, buses: list[int], data: PatchData, parent: Ints) -> tuple[ImpedancePrior, TreeFit]:
        """Let the prior learn from the patch's tree as it stands, and then fit that tree."""
        equations = NormalEquations(BusSums.of(data, len(buses)), parent)
        prior = self._prior or first_prior(equations)
        for _ in range(_FIRST_LEARNING_STEPS if self._prior is None else 1):
            prior.learn(TreeFit(equations, prior.gaussians).edge_posteriors(buses))
        return prior, TreeFit(equations, prior.gaussians)

    def _move_rules(self, place_in_patch: dict[int, int], parent: Ints) -> MoveRules:
        allowed = self._allowed.among(list(place_in_patch))
        allowed[parent < 0] = False  # The patch's top bus keeps its parent outside.
        similarity_rank = np.full(allowed.shape, np.inf)
        for bus, row in place_in_patch.items():
            similar = [place_in_patch[other] for other in self._cutter.similar_buses[bus] if other in place_in_patch]
            similarity_rank[row, similar] = range(len(similar))
        return MoveRules(allowed, similarity_rank)

    def _adopt_parents(self, buses: list[int], patch_parent: Ints) -> set[int]:
        """Write a patch's tree into the feeder's. Return the buses at the ends of the edges that came or went."""
        parent = list(self._tree.parent)
        changed: set[int] = set()
        for bus, parent_bus in zip(buses, patch_parent.tolist(), strict=True):
            if parent_bus >= 0 and buses[parent_bus] != parent[bus]:
                changed |= {bus, parent[bus], buses[parent_bus]}
                parent[bus] = buses[parent_bus]
        if changed:
            self._tree = WorkingTree(np.array(parent))
        return changed

    def _record_confidence(self, buses: Ints, is_core: Bools, search: LocalSearch, moves: RankedMoves) -> None:
        confidence = edge_confidence(moves, search.fit.misfit())
        runner_up = next_best_parent(moves)
        # A bus outside the core keeps what its own patch found, unless this one gives it less confidence.
        is_updated = (search.parent >= 0) & (is_core | (confidence < self._confidence[buses]))
        self._confidence[buses[is_updated]] = confidence[is_updated]
        self._runner_up[buses[is_updated]] = np.where(runner_up >= 0, buses[runner_up], -1)[is_updated]


def edge_confidence(moves: RankedMoves, misfit: float) -> Floats:
    """(buses,): the probability of each one's edge to its parent, by the equation at the top of this file."""
    temperature = _MIN_TEMPERATURE * (1 + misfit)
    odds = np.exp(np.minimum(moves.gain / temperature, _MAX_LOG_ODDS))
    return 1 / (1 + odds @ moves.is_moved)


def next_best_parent(moves: RankedMoves) -> Ints:
    """(buses,): each one's parent after the best move that changes it, or -1 if none does."""
    runner_up = np.full(moves.parent.shape[1], -1)
    for bus in np.flatnonzero(moves.is_moved.any(axis=0)):
        best_move = moves.is_moved[:, bus].argmax()
        runner_up[bus] = moves.parent[best_move, bus]
    return runner_up
