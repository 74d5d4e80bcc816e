"""The trees that lie one move from a given one, and the clusters in which they differ from it."""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.numerics.compiled import compiled

_MAX_SWAPPED = 4  # clusters. A move that changes more is reached in steps.
_CLOSE, _IN_REACH = 2, 3  # hops for any move, and for a plain one
_CLOSE_ALIKE = 3  # alike buses that count as close
_KINDS = 7  # of move
_MIXING = 0x2545F4914F6CDD1D  # the multiplier of Marsaglia's xorshift*, for a hash


class Swaps(NamedTuple):
    """By move. Rows of clusters end in zeros."""

    parent: Ints  # (moves, buses)
    removed: Ints
    added: Ints
    key: Ints  # the same for the same clusters, in whatever tree


class Neighbourhood:
    """Of one tree. `rank[bus, other]` is the other's place among the bus's most alike, or infinite."""

    def __init__(self, parent: Ints, rank: Floats, allowed: Bools) -> None:
        self.parent, self._rank, self._allowed, self.below = parent, rank, allowed, np.empty_like(parent)
        _fill_clusters(parent, self.below)
        holds = members_of(self.below, len(parent))
        shared = holds.T @ holds
        self._hops = shared.diagonal() + shared.diagonal()[:, None] - 2 * shared

    def around(self, other: Ints, radius: int) -> Bools:
        """The buses near the ends of the edges that are in only one of this tree and the other."""
        moved = np.flatnonzero(other != self.parent)
        return np.asarray((self._hops[np.concatenate([moved, other[moved], self.parent[moved]])] <= radius).any(axis=0))

    def swaps(self, buses: Bools) -> Swaps:
        """Each allowed move of these buses, once."""
        moving = np.flatnonzero(buses & (self.parent >= 0))
        trees = _one_move_away(self.parent, self.below, self._hops, self._rank, moving)
        removed, added, key = _differences(trees, self.parent, self.below, self._allowed)
        kept = np.flatnonzero(key)
        return Swaps(trees[kept], removed[kept], added[kept], key[kept])


def members_of(clusters: Ints, buses: int) -> Floats:
    """(clusters, buses): 1 for the buses that each one holds."""
    return (clusters[:, None] >> np.arange(buses) & 1).astype(float)


def is_tree(parent: Ints) -> bool:
    return _fill_clusters(parent, np.empty_like(parent))


@compiled
def _fill_clusters(parent: Ints, below: Ints) -> bool:
    """The bits of the buses at and below each. False if the parents close a loop."""
    for bus in range(len(parent)):
        below[bus] = 0
    for bus in range(len(parent)):
        above = bus
        while above >= 0:
            if below[above] >> bus & 1:
                return False
            below[above] |= 1 << bus
            above = parent[above]
    return True


@compiled
def _one_move_away(up: Ints, below: Ints, hops: Floats, rank: Floats, buses: Ints) -> Ints:
    """(moves, buses), the parents after each. Some are alike, and some no trees."""
    trees, count = np.empty((_KINDS * len(buses) * len(up), len(up)), np.intp), 0
    for bus in buses:
        for other in range(len(up)):
            if other == bus or (hops[bus, other] > _IN_REACH and rank[bus, other] == np.inf):
                continue
            close = hops[bus, other] <= _CLOSE or rank[bus, other] < _CLOSE_ALIKE
            outside, inner = not below[bus] >> other & 1, close and up[other] >= 0
            if outside:  # It goes under the other,
                _copied(trees[count], up)[bus], count = other, count + 1
            if close:  # or does so and leaves its children behind.
                _handed_over(trees[count], up, bus, up[bus])[bus], count = other, count + 1
            if inner:  # It goes above the other without its children,
                tree = _handed_over(trees[count], up, bus, up[bus])
                tree[bus], tree[other], count = tree[other], bus, count + 1
            if inner and outside:  # or with them.
                tree = _copied(trees[count], up)
                tree[bus], tree[other], count = tree[other], bus, count + 1
            if inner and outside and not below[other] >> bus & 1:  # It goes between the other and its children.
                _handed_over(trees[count], up, other, bus)[bus], count = other, count + 1
            if inner:  # The two trade places.
                tree = trees[count]
                for k, above in enumerate(up):
                    tree[k] = other if above == bus else bus if above == other else above
                tree[bus], tree[other], count = tree[other], tree[bus], count + 1
    # It rises above its parent, and one branch changes hands, as when two poles of a trunk are swapped.
    for bus in buses:
        above, top = up[bus], up[up[bus]]
        for branch in range(len(up) if top >= 0 else 0):
            if branch != bus and branch != above and (up[branch] == bus or up[branch] == above or up[branch] == top):
                tree = _copied(trees[count], up)
                tree[bus], tree[above], tree[branch], count = top, bus, above if up[branch] == bus else bus, count + 1
    return trees[:count]


@compiled
def _copied(tree: Ints, parent: Ints) -> Ints:
    for bus, above in enumerate(parent):
        tree[bus] = above
    return tree


@compiled
def _handed_over(tree: Ints, parent: Ints, giver: int, taker: int) -> Ints:
    """Fill `tree` with the parents after one bus has given its children to another."""
    for bus, above in enumerate(parent):
        tree[bus] = taker if above == giver else above
    return tree


@compiled
def _differences(trees: Ints, parent: Ints, present: Ints, allowed: Bools) -> tuple[Ints, Ints, Ints]:
    """The parts of `Swaps`. The key is 0 for a move that is none, a repeat, not allowed, a loop or too large."""
    clusters, key = np.zeros((2, len(trees), _MAX_SWAPPED), np.intp), np.zeros(len(trees), np.intp)
    below = np.empty(len(parent), np.intp)
    for move, tree in enumerate(trees):
        sound, total = True, 0
        for bus, above in enumerate(tree):
            sound &= above == parent[bus] or (above >= 0 and allowed[bus, above])
        if not sound or not _fill_clusters(tree, below):
            continue
        for side, (own, others) in enumerate(((present, below), (below, present))):
            count = 0
            for bus, cluster in enumerate(own):
                if cluster != others[bus] and cluster not in others:
                    clusters[side, move, count % _MAX_SWAPPED], count = cluster, count + 1
                    mixed = cluster * _MIXING
                    total += (2 * side - 1) * (mixed ^ mixed >> 29) * _MIXING
            sound &= count <= _MAX_SWAPPED
        for earlier in range(move):
            sound &= key[earlier] != total
        key[move] = total * sound
    return clusters[0], clusters[1], key
