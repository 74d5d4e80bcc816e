"""A tree from voltages alone: each bus hangs from the one whose denoised voltage is most like its own.

With principal components v_k of strength s_k (`numerics/subspace.py`), the distance of channels i and j is

    sum over k of  a_k log(1 + s_k)^2 (v_ik - v_jk)^2

where a_k is the squared cosine between v_k and the true component. Loads that rise and fall together draw sibling
buses nearer to each other than to their parent. The logarithm flattens the strong components that such loads make,
and leaves what each edge adds on its own.
"""

from dataclasses import dataclass

import numpy as np

from feederproof.estimators.contract import Bools, Floats, Ints, Readings
from feederproof.estimators.numerics.constraints import Constraints
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.spanning import prim
from feederproof.estimators.numerics.subspace import Components
from feederproof.estimators.numerics.trees import Ancestry
from feederproof.estimators.wiring.tree import Tree

_OTHER_PHASE_PENALTY = 1000  # mean distances, so that a parent that lacks the phase is the last resort
_LAST_RESORT = 1e9  # the distance from a bus of constant voltage to a head, which exceeds any real distance
_DOWNSTREAM_FACTOR = 2


@dataclass(frozen=True, eq=False)
class ChannelDistances:
    """How unlike the voltages of each two channels are, and which of them lies further from the source."""

    between: Floats  # (channels, channels), with a mean of 1
    sensitivity: Floats  # (channels,), to the feeder's total load, on an arbitrary scale
    # A parent that is more sensitive than its child lies further out, so the distance to it is multiplied by this.
    downstream_factor: float

    @classmethod
    def of(cls, signal: Components) -> "ChannelDistances":
        """The distances by the formula at the top of this module."""
        return cls.weighted(signal.vectors, np.log1p(signal.strength) ** 2 * signal.squared_cosine, _DOWNSTREAM_FACTOR)

    @classmethod
    def weighted(cls, vectors: Floats, weight: Floats, downstream_factor: float = 1) -> "ChannelDistances":
        """The squared distances between the rows of `vectors`, with a weight on each component.

        `vectors` is (channels, components), with the strongest last, and `weight` is (components,).
        """
        products = (vectors * weight) @ vectors.T
        squares = products.diagonal()
        between = np.maximum(squares[:, None] + squares - 2 * products, 0)
        strongest = vectors[:, -1]
        return cls(ratio(between, between.mean()), strongest * np.sign(strongest.sum()), downstream_factor)

    def between_buses(self, bus_channels: list[list[int]], phase: list[int] | None) -> Floats:
        """(child, parent): the sum over the child's channels of the distance to the parent's nearest channel.

        With `phase`, which goes by channel, the nearest is sought on the same phase.
        """
        between = self.between
        if phase is not None:
            between = np.where(np.equal.outer(phase, phase), between, between + _OTHER_PHASE_PENALTY)
        each_channel = np.arange(len(between))
        channel_to_bus = np.empty((len(between), len(bus_channels)))
        extra_sensitivity = np.empty_like(channel_to_bus)
        for bus, channels in enumerate(bus_channels):
            nearest = np.array(channels)[between[:, channels].argmin(axis=1)]
            channel_to_bus[:, bus] = between[each_channel, nearest]
            extra_sensitivity[:, bus] = self.sensitivity - self.sensitivity[nearest]
        distance = _summed_by_bus(channel_to_bus, bus_channels)
        is_parent_downstream = _summed_by_bus(extra_sensitivity, bus_channels) < 0
        return np.where(is_parent_downstream, self.downstream_factor * distance, distance)


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The buses with the distances of their channels. `phase`, where it is asked for, goes by channel."""

    bus_channels: list[list[int]]
    is_constant: Bools  # (buses,): none of its voltages varies, so the readings cannot place it
    heads: list[int]
    constraints: Constraints
    distances: ChannelDistances

    @classmethod
    def among(
        cls, readings: Readings, constraints: Constraints, is_moving: Bools, distances: ChannelDistances
    ) -> "Neighbours":
        """`is_moving` is (channels,), and says whose voltage varies."""
        bus_channels = list(readings.channels.values())
        is_constant = np.array([not is_moving[channels].any() for channels in bus_channels])
        heads = constraints.heads or [_likeliest_head(bus_channels, is_constant, distances)]
        return cls(bus_channels, is_constant, heads, constraints, distances)

    def distance(self, phase: list[int] | None) -> Floats:
        """(child, parent). A bus of constant voltage can only hang from a head, and feeds none unless it is one."""
        distance = self.distances.between_buses(self.bus_channels, phase)
        is_head = np.isin(np.arange(len(distance)), self.heads)
        distance[:, self.is_constant & ~is_head] = np.inf
        distance[self.is_constant] = np.where(is_head, _LAST_RESORT, np.inf)
        return distance

    def tree(self, phase: list[int] | None, confidence: float) -> Tree:
        """The tree of nearest neighbours, with this confidence in each edge."""
        distance = self.distance(phase)
        parent = nearest_tree(distance, self._phase_counts(phase), self.heads, self.constraints)
        return Tree(parent, np.full(len(parent), confidence), second_nearest(distance, parent), self.heads[0])

    def _phase_counts(self, phase: list[int] | None) -> Ints:
        if phase is None:
            return np.array([len(channels) for channels in self.bus_channels])
        return np.array([len({phase[channel] for channel in channels}) for channels in self.bus_channels])


def _likeliest_head(bus_channels: list[list[int]], is_constant: Bools, distances: ChannelDistances) -> int:
    """Among the buses with most channels, the one that is least sensitive to the total load."""
    channel_count = np.where(is_constant, 0, [len(channels) for channels in bus_channels])
    sensitivity = [distances.sensitivity[channels].mean() for channels in bus_channels]
    return int(np.lexsort((sensitivity, -channel_count))[0])


def _summed_by_bus(rows: Floats, bus_channels: list[list[int]]) -> Floats:
    return np.array([rows[channels].sum(axis=0) for channels in bus_channels])


def nearest_tree(distance: Floats, phase_count: Ints, heads: list[int], constraints: Constraints) -> Ints:
    """Each bus's parent in Prim's tree on (child, parent) distances, or -1 at a head.

    The buses with most phases are joined first, since a lateral cannot feed the main line.
    """
    closeness = -distance
    for a, b in constraints.forbidden:
        closeness[a, b] = closeness[b, a] = -np.inf
    for a, b in constraints.known:
        closeness[a, b] = closeness[b, a] = np.inf
    return prim(closeness, heads, phase_count)


def second_nearest(distance: Floats, parent: Ints) -> Ints:
    """Each bus's nearest other parent that would close no loop, or -1 if it has none."""
    buses = np.arange(len(parent))
    is_in_subtree = Ancestry(parent).subtree_contains(buses[:, None], buses)
    distance = np.where(is_in_subtree, np.inf, distance)
    distance[buses, parent] = np.inf
    return np.where(distance.min(axis=1) < np.inf, distance.argmin(axis=1), -1)
