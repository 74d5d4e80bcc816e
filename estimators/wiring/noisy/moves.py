"""The trees that lie one move from a given tree.

A move takes one bus to another that is a few edges away, or that has a similar voltage. The bus may

    - hang below the other, with or without its own children;
    - come between the other and its parent, with or without its own children;
    - come between the other and its children;
    - trade places with the other.

It may also rise above its own parent while one branch changes hands, as when two poles of a main line are swapped.
"""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.numerics.compiled import compile_loop
from feederproof.estimators.wiring.noisy.subtrees import changed_subtrees, membership, subtrees_of

_CLOSE_HOPS = 2  # Every kind of move is tried to a bus this few edges away,
_CLOSE_RANKS = 3  # and to this many buses of the most similar voltage.
_REACH_HOPS = 3  # To a bus this far, or to any other of similar voltage, only the plain move below it is tried.
_KINDS_OF_MOVE = 7  # as listed above
_HASH_MULTIPLIER = 0x2545F4914F6CDD1D  # that of Marsaglia's xorshift*
_HASH_SHIFT = 29  # brings the well-mixed high bits down


class CandidateMoves(NamedTuple):
    """Moves from one tree, before their gains are known. A subtree is a bit mask, as in `subtrees.py`."""

    parent: Ints  # (moves, buses), after the move
    removed: Ints  # (moves, 4): the subtrees that it takes away, and then zeros
    added: Ints  # (moves, 4): as many that it brings
    key: Ints  # (moves,): a hash of those subtrees, which identifies the move in another tree too

    def select(self, rows: Ints | Bools) -> "CandidateMoves":
        """The moves with these numbers, or those in this (moves,) mask."""
        return CandidateMoves(self.parent[rows], self.removed[rows], self.added[rows], self.key[rows])


class MoveRules(NamedTuple):
    """Which edges a patch's moves may make, and which distant buses are worth trying as parents."""

    allowed: Bools  # (child, parent)
    similarity_rank: Floats  # (bus, other): 0 for the other of most similar voltage, and infinite past the first few


class Neighbourhood:
    """One tree, and the moves from it."""

    def __init__(self, parent: Ints, rules: MoveRules) -> None:
        self.parent = parent
        self._rules = rules
        self._subtrees = subtrees_of(parent)
        is_below = membership(self._subtrees, len(parent))
        common_ancestors = is_below.T @ is_below
        ancestors = common_ancestors.diagonal()
        self._hops = ancestors + ancestors[:, None] - 2 * common_ancestors

    def near_changes(self, new_parent: Ints, hops: int) -> Bools:
        """(buses,): those within so many hops of a bus whose parent changes, or of its old or new parent."""
        moved = np.flatnonzero(new_parent != self.parent)
        ends = np.concatenate([moved, new_parent[moved], self.parent[moved]])
        return np.asarray((self._hops[ends] <= hops).any(axis=0))

    def moves(self, may_move: Bools) -> CandidateMoves:
        """Each allowed move of these buses, once."""
        buses = np.flatnonzero(may_move & (self.parent >= 0))
        most_moves = _KINDS_OF_MOVE * len(buses) * len(self.parent)
        trees = np.empty((most_moves, len(self.parent)), np.intp)
        count = _make_moves(trees, self.parent, buses, self._subtrees, self._hops, self._rules.similarity_rank)
        removed, added = changed_subtrees(self.parent, trees[:count], self._rules.allowed)
        key = _hash(added) - _hash(removed)
        return CandidateMoves(trees, removed, added, key).select(_distinct_changes(key))


@compile_loop
def _hash(subtrees: Ints) -> Ints:
    """Of each row, whatever its order. A row of zeros gives 0."""
    total = np.zeros(len(subtrees), np.intp)
    for row in range(len(subtrees)):
        for subtree in subtrees[row]:
            mixed = subtree * _HASH_MULTIPLIER
            total[row] += (mixed ^ (mixed >> _HASH_SHIFT)) * _HASH_MULTIPLIER
    return total


@compile_loop
def _distinct_changes(key: Ints) -> Ints:
    """The first row with each key, but for the key 0 of a move that is invalid or changes nothing."""
    rows = np.empty(len(key), np.intp)
    count = 0
    for row in range(len(key)):
        if key[row] != 0 and key[row] not in key[:row]:
            rows[count] = row
            count += 1
    return rows[:count]


@compile_loop
def _make_moves(trees: Ints, parent: Ints, buses: Ints, subtrees: Ints, hops: Floats, similarity_rank: Floats) -> int:
    """Write the parents after each move into a row of `trees`, and return the number of rows used.

    Some of the results are repeats, and some have loops.
    """
    count = 0
    for bus in buses:
        for other in range(len(parent)):
            rank = similarity_rank[bus, other]
            is_in_reach = hops[bus, other] <= _REACH_HOPS or rank < np.inf
            if other != bus and is_in_reach:
                is_close = hops[bus, other] <= _CLOSE_HOPS or rank < _CLOSE_RANKS
                count = _make_moves_to(other, bus, is_close, parent, subtrees, trees, count)
    for bus in buses:
        count = _make_rises(bus, parent, trees, count)
    return count


@compile_loop
def _make_moves_to(other: int, bus: int, is_close: bool, parent: Ints, subtrees: Ints, trees: Ints, row: int) -> int:
    """Write the moves that take the bus to the other into `trees` from this row on. Return the next free row."""
    is_descendant = (subtrees[bus] >> other) & 1
    is_ancestor = (subtrees[other] >> bus) & 1
    if not is_descendant:
        # The bus hangs below the other, with its children.
        tree = _copy_into(trees[row], parent)
        tree[bus] = other
        row += 1
    if not is_close:
        return row

    # The same, but its children stay with its old parent.
    tree = _copy_into(trees[row], parent)
    _hand_over_children(tree, bus, parent[bus])
    tree[bus] = other
    row += 1
    if parent[other] < 0:  # The top bus stays where it is.
        return row

    # It comes between the other and the other's parent, without its children.
    tree = _copy_into(trees[row], parent)
    _hand_over_children(tree, bus, parent[bus])
    _insert_above(tree, bus, other)
    row += 1
    if not is_descendant:
        # The same, with its children.
        tree = _copy_into(trees[row], parent)
        _insert_above(tree, bus, other)
        row += 1
    if not is_descendant and not is_ancestor:
        # It comes between the other and the other's children.
        tree = _copy_into(trees[row], parent)
        _hand_over_children(tree, other, bus)
        tree[bus] = other
        row += 1
    tree = _copy_into(trees[row], parent)
    _trade_places(tree, bus, other)
    return row + 1


@compile_loop
def _make_rises(bus: int, parent: Ints, trees: Ints, row: int) -> int:
    """The bus rises above its parent, and gives it a child, or takes a child of its parent or grandparent."""
    parent_bus = parent[bus]
    grandparent = parent[parent_bus]
    if grandparent < 0:
        return row
    for branch, owner in enumerate(parent):
        if branch not in (bus, parent_bus) and owner in (bus, parent_bus, grandparent):
            tree = _copy_into(trees[row], parent)
            tree[bus] = grandparent
            tree[parent_bus] = bus
            tree[branch] = parent_bus if owner == bus else bus
            row += 1
    return row


@compile_loop
def _copy_into(tree: Ints, parent: Ints) -> Ints:
    for bus, parent_bus in enumerate(parent):
        tree[bus] = parent_bus
    return tree


@compile_loop
def _hand_over_children(parent: Ints, giver: int, taker: int) -> None:
    for child in range(len(parent)):
        if parent[child] == giver:
            parent[child] = taker


@compile_loop
def _insert_above(parent: Ints, bus: int, other: int) -> None:
    parent[bus] = parent[other]
    parent[other] = bus


@compile_loop
def _trade_places(parent: Ints, bus: int, other: int) -> None:
    for child in range(len(parent)):
        if parent[child] == bus:
            parent[child] = other
        elif parent[child] == other:
            parent[child] = bus
    parent[bus], parent[other] = parent[other], parent[bus]
