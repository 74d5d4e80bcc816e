"""Walks over a tree, which is a (buses,) array of parents with -1 at each head.

The buses are numbered in the order of `Readings.channels`.
"""

import numpy as np

from feederproof.estimators.contract import Edge, Ints, Readings


def children_of(parent: Ints) -> list[list[int]]:
    """The children of each bus, in rising order."""
    children: list[list[int]] = [[] for _ in parent]
    for bus, parent_bus in enumerate(parent.tolist()):
        if parent_bus >= 0:
            children[parent_bus].append(bus)
    return children


def top_down(parent: Ints) -> list[int]:
    """Every bus in breadth-first order, so that each comes after its parent."""
    children = children_of(parent)
    order = np.flatnonzero(parent < 0).tolist()
    for bus in order:
        order.extend(children[bus])
    return order


def depth_first(parent: Ints) -> list[int]:
    """Every bus in depth-first order, so that each is followed at once by all that lie below it."""
    children = children_of(parent)
    stack = np.flatnonzero(parent < 0).tolist()
    order = []
    while stack:
        bus = stack.pop()
        order.append(bus)
        stack.extend(children[bus])
    return order


def named_edges(readings: Readings, parent: Ints) -> list[Edge]:
    """The tree as the `edges` of an `Estimate`: (parent, child) pairs of names, from the root down."""
    names = list(readings.channels)
    return [(names[parent[bus]], names[bus]) for bus in top_down(parent) if parent[bus] >= 0]


class Ancestry:
    """Tells at once whether one bus lies below another. In depth-first order, every subtree is an interval."""

    def __init__(self, parent: Ints) -> None:
        order = depth_first(parent)
        subtree_size = np.ones(len(parent), int)
        for bus in reversed(order):
            if parent[bus] >= 0:
                subtree_size[parent[bus]] += subtree_size[bus]
        self._start = np.zeros(len(parent), int)
        self._start[order] = np.arange(len(order))
        self._stop = self._start + subtree_size

    def subtree_contains(self, bus: int | Ints, other: int | Ints) -> np.ndarray:
        """Whether `other` is `bus` or lies below it. Arrays of buses are broadcast against each other."""
        return (self._start[bus] <= self._start[other]) & (self._start[other] < self._stop[bus])
