"""An order of the buses in which children come before their parents, from their voltages alone.

Along a line the drops add up, so each bus is nearest in voltage to the next. The minimum spanning tree of those
distances may give a branch the wrong parent, but hardly ever turns a line round, and that is all that the order needs.
"""

import numpy as np

from feederproof.estimators.contract import Floats


def leaves_first(changes: dict[int, Floats], heads: list[Floats]) -> list[int]:
    """The buses, in the reverse of the order in which Prim's algorithm reaches them from the heads.

    Three-phase buses are reached first, since a lateral cannot feed the main line. Two channels may be two phases or
    the legs of one, so a single channel is counted twice and such buses are reached together.

    Args:
        changes: by bus, (channels, increments) of its voltage.
        heads: the same for the buses that the tree starts from.
    """
    changes = {
        bus: np.repeat(bus_changes, 2, axis=0) if len(bus_changes) == 1 else bus_changes
        for bus, bus_changes in changes.items()
    }
    reached = list(heads)
    order = []
    for channel_count in sorted({len(bus_changes) for bus_changes in changes.values()}, reverse=True):
        buses = [bus for bus, bus_changes in changes.items() if len(bus_changes) == channel_count]
        # (channels * buses, increments): the first channel of every bus, then the second of every bus, and so on.
        rows = np.array([changes[bus] for bus in buses]).swapaxes(0, 1).reshape(channel_count * len(buses), -1)
        squares = (rows**2).sum(axis=1)
        distance = np.full(len(buses), np.inf)
        is_waiting = np.ones(len(buses), bool)
        compared_count = 0
        for _ in buses:
            for reached_changes in reached[compared_count:]:
                # Each of a bus's channels is compared with the nearest of the other bus's.
                squared_distance = squares + (
                    (reached_changes**2).sum(axis=1, keepdims=True) - 2 * reached_changes @ rows.T
                ).min(axis=0)
                distance = np.minimum(distance, squared_distance.reshape(channel_count, -1).sum(axis=0))
            compared_count = len(reached)
            nearest = int(np.where(is_waiting, distance, np.inf).argmin())
            is_waiting[nearest] = False
            order.append(buses[nearest])
            reached.append(changes[buses[nearest]])
    return order[::-1]
