"""Subtrees as bit masks, and the subtrees in which two trees differ.

The subtree of a bus is that bus and all below it. It is held as an integer with bit b set for bus b, so a tree can have
at most 63 buses. In the chain 0 - 1 - 2, the subtrees are 0b111, 0b110 and 0b100. A tree is an array of parents, with
-1 at its top.
"""

import numpy as np

from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.numerics.compiled import compile_loop

_MAX_CHANGED_SUBTREES = 4  # by one move. A larger change is reached in steps.


def subtrees_of(parent: Ints) -> Ints:
    """(buses,): the subtree of each."""
    subtrees = np.empty_like(parent)
    _fill_subtrees(parent, subtrees)
    return subtrees


def is_tree(parent: Ints) -> bool:
    """Whether these (buses,) parents close no loop."""
    return _fill_subtrees(parent, np.empty_like(parent))


def membership(subtrees: Ints, bus_count: int) -> Floats:
    """(subtrees, buses): 1 for the buses that each one holds, and otherwise 0."""
    return ((subtrees[:, None] >> np.arange(bus_count)) & 1).astype(float)


@compile_loop
def changed_subtrees(parent: Ints, others: Ints, allowed: Bools) -> tuple[Ints, Ints]:
    """The subtrees that a tree loses, and those that it gains, in becoming each of some others.

    Args:
        parent: (buses,).
        others: (others, buses), the parents in each.
        allowed: (child, parent), the new edges that may be made.

    Returns:
        Two arrays of (others, 4), whose rows end in zeros. A row is all zeros if the other has an edge that is not
        allowed, has a loop, or differs in more subtrees than fit.
    """
    removed = np.zeros((len(others), _MAX_CHANGED_SUBTREES), np.intp)
    added = np.zeros((len(others), _MAX_CHANGED_SUBTREES), np.intp)
    before = np.empty(len(parent), np.intp)
    after = np.empty(len(parent), np.intp)
    _fill_subtrees(parent, before)
    for row, other in enumerate(others):
        if _are_new_edges_allowed(parent, other, allowed) and _fill_subtrees(other, after):
            _fill_difference(before, after, removed[row])
            _fill_difference(after, before, added[row])
    return removed, added


@compile_loop
def _fill_subtrees(parent: Ints, subtrees: Ints) -> bool:
    """Return False, with the work unfinished, if the parents close a loop."""
    subtrees.fill(0)
    for bus in range(len(parent)):
        bit = 1 << bus
        ancestor = bus
        while ancestor >= 0:
            if subtrees[ancestor] & bit:
                return False
            subtrees[ancestor] |= bit
            ancestor = parent[ancestor]
    return True


@compile_loop
def _are_new_edges_allowed(parent: Ints, new_parent: Ints, allowed: Bools) -> bool:
    for bus, parent_bus in enumerate(new_parent):
        if parent_bus != parent[bus] and (parent_bus < 0 or not allowed[bus, parent_bus]):
            return False
    return True


@compile_loop
def _fill_difference(subtrees: Ints, others: Ints, difference: Ints) -> None:
    """List the subtrees that are not among the others, or none if they are too many."""
    count = 0
    for bus, subtree in enumerate(subtrees):
        if subtree == others[bus] or subtree in others:  # The first test is quicker, and settles most.
            continue
        if count == len(difference):
            difference.fill(0)
            return
        difference[count] = subtree
        count += 1
