"""Give each bus its parent pa(i), by directing the undirected edges of a tree away from the source."""

from collections.abc import Sequence

import numpy as np

from feederproof.estimators.contract import Floats, Ints, Readings
from feederproof.estimators.numerics.constraints import Constraints, Pair
from feederproof.estimators.numerics.sampling import random_subset

_NOT_REACHED = -2  # in place of a parent
_TINY = 1e-300  # A channel without readings divides by this instead of 0.


def parents_and_root(
    readings: Readings, edges: Sequence[Pair], constraints: Constraints, constant_buses: Sequence[int]
) -> tuple[Ints, int]:
    """Direct the edges away from the heads. Buses are numbered in the order of `readings.channels`.

    If no head is known, the root is the steadiest of the buses with the most channels. A head whose voltage never
    changes is the source itself, and takes that bus as its child. Any other constant bus becomes a child of the root.

    Returns:
        (buses,), the parent of each bus or -1 at a head; and the root, which is the first head.
    """
    channel_count = np.array([len(columns) for columns in readings.channels.values()])
    is_constant = np.isin(np.arange(constraints.bus_count), constant_buses)
    has_edge = np.isin(np.arange(constraints.bus_count), edges)

    heads = constraints.heads
    guessed_edges = []
    if not heads:
        heads = [_steadiest_bus(readings, channel_count, is_constant)]
    elif is_constant[heads[0]] and not has_edge[heads[0]]:
        steadiest = _steadiest_bus(readings, channel_count, is_constant)
        if steadiest not in heads:
            guessed_edges.append((heads[0], steadiest))
    root = heads[0]
    guessed_edges += [(root, bus) for bus in constant_buses if not has_edge[bus] and bus not in heads]
    allowed_guesses = [edge for edge in guessed_edges if edge not in constraints.forbidden_both_ways]

    # A part of the forest that has no head starts from its bus with the most channels.
    most_channels_first = np.argsort(-channel_count, kind="stable").tolist()
    parent = _breadth_first_parents(constraints.bus_count, [*edges, *allowed_guesses], [*heads, *most_channels_first])
    return parent, root


def _steadiest_bus(readings: Readings, channel_count: Ints, is_constant: np.ndarray) -> int:
    """Of the buses whose voltages change, and of those with the most channels, the one that varies least."""
    # lexsort sorts by its last key first.
    return int(np.lexsort((_relative_variation(readings), -channel_count, is_constant))[0])


def _relative_variation(readings: Readings) -> Floats:
    """(buses,): the mean absolute increment as a share of the voltage. It is least near the source."""
    samples = random_subset(np.arange(len(readings.voltage) - 1))
    voltage = readings.voltage[samples]
    increment = readings.voltage[samples + 1] - voltage
    is_valid = ~np.isnan(increment)
    increment_sum = np.abs(increment).sum(axis=0, where=is_valid)
    voltage_sum = np.abs(voltage).sum(axis=0, where=is_valid)
    by_channel = increment_sum / np.maximum(voltage_sum, _TINY)
    return np.array([by_channel[columns].mean() for columns in readings.channels.values()])


def _breadth_first_parents(bus_count: int, edges: list[Pair], starts: list[int]) -> Ints:
    """Each of `starts` that no earlier one reaches becomes the head of a tree."""
    neighbours: list[list[int]] = [[] for _ in range(bus_count)]
    for a, b in edges:
        neighbours[a].append(b)
        neighbours[b].append(a)
    parent = np.full(bus_count, _NOT_REACHED)
    for start in starts:
        if parent[start] != _NOT_REACHED:
            continue
        parent[start] = -1
        queue = [start]
        for bus in queue:
            for neighbour in neighbours[bus]:
                if parent[neighbour] == _NOT_REACHED:
                    parent[neighbour] = bus
                    queue.append(neighbour)
    return parent
