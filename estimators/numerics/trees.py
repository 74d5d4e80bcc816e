"""Walks over a tree, which is an array of parents with -1 at a head. Buses go in the order of `Readings.channels`."""

import numpy as np

from feederproof.estimators.contract import Edge, Ints, Readings


def children_of(parent: Ints) -> list[list[int]]:
    children: list[list[int]] = [[] for _ in parent]
    for bus, above in enumerate(parent.tolist()):
        if above >= 0:
            children[above].append(bus)
    return children


def top_down(parent: Ints) -> list[int]:
    """Every bus, each after its parent."""
    children, order = children_of(parent), np.flatnonzero(parent < 0).tolist()
    for bus in order:
        order.extend(children[bus])
    return order


def depth_first(parent: Ints) -> list[int]:
    """Every bus, each followed at once by all that lie below it."""
    children, stack, order = children_of(parent), np.flatnonzero(parent < 0).tolist(), []
    while stack:
        order.append(stack.pop())
        stack += children[order[-1]]
    return order


def named_edges(readings: Readings, parent: Ints) -> list[Edge]:
    """(parent, child) pairs from the root down."""
    names = list(readings.channels)
    return [(names[parent[bus]], names[bus]) for bus in top_down(parent) if parent[bus] >= 0]


class Ancestry:
    def __init__(self, parent: Ints) -> None:
        order, size = top_down(parent), np.ones(len(parent), int)
        for bus in reversed(order):
            size[parent[bus]] += size[bus] * (parent[bus] >= 0)
        self._start, free = np.zeros(len(parent), int), np.zeros(len(parent) + 1, int)
        for bus in order:
            self._start[bus], free[bus] = free[parent[bus]], free[parent[bus]] + 1
            free[parent[bus]] += size[bus]
        self._end = self._start + size

    def holds(self, bus: int | Ints, other: int | Ints) -> np.ndarray:
        """Whether `other` is `bus` or lies below it."""
        return (self._start[bus] <= self._start[other]) & (self._start[other] < self._end[bus])
