"""Hill climbing among the trees of one patch.

The search makes the best moves until none gains. It then tries to escape from that local optimum, by making one of the
moves that lose least and climbing on from there. It stops early where the likelihood is flat, since more moves would
only fit the noise. Gains are in nats.
"""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.wiring.noisy.likelihood import TreeFit
from feederproof.estimators.wiring.noisy.moves import CandidateMoves, MoveRules, Neighbourhood
from feederproof.estimators.wiring.noisy.subtrees import is_tree

_MIN_GAIN = 0.05  # A move that gains less is not worth a new fit.
_GAIN_DECIMALS = 2  # Processors differ by 1e-6, which must not decide between moves that are equally good.
_HOPELESS_LOSS = 60.0  # A move that loses more is not scored again on the same patch.
_MAX_CLIMBING_STEPS = 40  # bounds the work, since moves that are made together may fail to gain

_ESCAPE_TRIES = 3  # Each costs a few fits.
_ESCAPE_STEPS = 4  # moves in one try, the losing one included
_MAX_ESCAPE_LOSS = 25.0  # A move that loses more is not won back by a few others.

_TIE_LOSS = 1.0  # A tree that loses less is about as likely.
_CHANCE_GAIN = 3.0  # what the best of a hundred moves gains from noise alone
_FLAT_SHARE = 0.7  # of the core's buses. If more have a tie, the readings cannot settle the tree.
_MIN_FLAT_CORE = 6  # A smaller core counts as this many buses, so that a few ties do not stop the search.


class RankedMoves(NamedTuple):
    """The moves from one tree, the best first."""

    parent: Ints  # (moves, buses), after the move
    is_moved: Bools  # (moves, buses): whether the move changes that bus's parent
    gain: Floats  # (moves,)

    def is_flat(self, core: Bools) -> bool:
        """Whether most buses of the core have another parent as likely, and no move gains more than noise would."""
        has_tie = self.is_moved[self.gain > -_TIE_LOSS].any(axis=0)
        most_have_ties = np.count_nonzero(has_tie & core) > _FLAT_SHARE * max(core.sum(), _MIN_FLAT_CORE)
        return bool(most_have_ties and self.gain[0] < _CHANCE_GAIN)


class LocalSearch:
    """A search from one tree of a patch. `parent` and `fit` are those of the best tree so far."""

    def __init__(self, parent: Ints, fit: TreeFit, rules: MoveRules) -> None:
        self.fit = fit
        self._rules = rules
        self._tree = Neighbourhood(parent, rules)
        self._hopeless_gains: dict[int, float] = {}  # by the move's key

    @property
    def parent(self) -> Ints:
        """(buses,): each one's parent within the patch, or -1 at its top."""
        return self._tree.parent

    def run(self, core: Bools) -> RankedMoves:
        """Improve the tree by moving the buses of the (buses,) core, and return their moves from the final tree."""
        moves = self._climb(core)
        if moves.is_flat(core):
            return moves
        for parent, gain in zip(moves.parent[:_ESCAPE_TRIES], moves.gain[:_ESCAPE_TRIES], strict=True):
            if gain > -_MAX_ESCAPE_LOSS and self._try_escape(parent, gain):
                return self._climb(core)
        return moves

    def _climb(self, core: Bools) -> RankedMoves:
        """After a step, only the buses that it may have affected are tried. The whole core is tried at the end."""
        active = core
        for _ in range(_MAX_CLIMBING_STEPS):
            moves = self._ranked(self._tree.moves(active))
            is_flat = moves.is_flat(core)
            if not is_flat and (moves.gain > _MIN_GAIN).any():
                active = self._make_gaining_moves(moves) & core
            elif (active == core).all():
                return moves
            elif is_flat:
                break
            else:
                active = core
        return self._ranked(self._tree.moves(core))

    def _make_gaining_moves(self, moves: RankedMoves) -> Bools:
        """Make the best move, and with it any that lie apart, since those hardly affect each other.

        Return the buses to try next: those near a change, and those whose gaining move had to wait.
        """
        is_gaining = moves.gain > _MIN_GAIN
        new_parent = self.parent
        is_near_change = np.zeros(len(new_parent), bool)
        for parent, is_moved in zip(moves.parent[is_gaining], moves.is_moved[is_gaining], strict=True):
            is_near_move = self._tree.near_changes(parent, hops=1)
            combined = np.where(is_moved, parent, new_parent)
            if not (is_near_change & is_near_move).any() and is_tree(combined):
                new_parent = combined
                is_near_change |= is_near_move
        self._move_to(new_parent)
        return is_near_change | moves.is_moved[is_gaining].any(axis=0)

    def _try_escape(self, parent: Ints, gain: float) -> bool:
        """Make a losing move and climb nearby without undoing it. Keep the outcome only if it gains in all."""
        first_tree = self._tree
        first_fit = self.fit
        first_moved = np.flatnonzero(parent != self.parent)
        total_gain = 0.0
        for _ in range(_ESCAPE_STEPS):
            is_near_move = self._tree.near_changes(parent, hops=0)
            self._move_to(parent)
            total_gain += gain
            candidates = self._tree.moves(is_near_move)
            undoes = (candidates.parent[:, first_moved] == first_tree.parent[first_moved]).any(axis=1)
            moves = self._ranked(candidates.select(~undoes))
            if not (moves.gain > _MIN_GAIN).any():
                break
            parent = moves.parent[0]
            gain = moves.gain[0]
        if total_gain > _MIN_GAIN:
            return True
        self._tree = first_tree
        self.fit = first_fit
        return False

    def _ranked(self, moves: CandidateMoves) -> RankedMoves:
        gain = np.array([self._hopeless_gains.get(key, np.nan) for key in moves.key.tolist()])
        is_unknown = np.isnan(gain)
        if is_unknown.any():
            gain[is_unknown] = self.fit.gains(moves.removed[is_unknown], moves.added[is_unknown]).round(_GAIN_DECIMALS)
        is_hopeless = is_unknown & (gain < -_HOPELESS_LOSS)
        self._hopeless_gains.update(zip(moves.key[is_hopeless].tolist(), gain[is_hopeless].tolist(), strict=True))
        order = np.argsort(-gain, kind="stable")
        parent = moves.parent[order]
        return RankedMoves(parent, parent != self.parent, gain[order])

    def _move_to(self, parent: Ints) -> None:
        self._tree = Neighbourhood(parent, self._rules)
        self.fit = self.fit.for_tree(parent)
