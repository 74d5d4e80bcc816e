"""The Chow-Liu tree, and the margin by which each of its edges won.

A *link* is any pair of buses, and its weight is the mutual information of their increments, in nats. The tree is the
spanning tree of the highest weight. Without one of its edges it falls into two parts, and

    margin      =  the edge's weight  -  the highest weight of another link between those parts
    confidence  =  expit( margin / the margin's standard error )
"""

import numpy as np
from scipy.special import expit

from feederproof.estimators.contract import Bools, Floats, Ints, Readings
from feederproof.estimators.numerics.constraints import Constraints
from feederproof.estimators.numerics.rows import largest_columns
from feederproof.estimators.numerics.trees import Ancestry
from feederproof.estimators.paper.covariance import IncrementCovariance
from feederproof.estimators.paper.increments import bus_increments
from feederproof.estimators.paper.rooting import parents_and_root
from feederproof.estimators.paper.spanning_tree import chow_liu_edges
from feederproof.estimators.wiring.tree import Tree

_DEPENDENT_LOADS = 0.03  # nats: the information between two loads that correlate by a quarter, as under one sky
_LINKS_PER_BUS = 48
_LINKS_PER_BUS_ON_LARGE_FEEDER = 12
_LARGE_FEEDER = 1000  # buses, from which memory counts


def chow_liu_tree(readings: Readings, constraints: Constraints) -> Tree:
    """The Chow-Liu tree of these readings, with each edge's confidence from its margin."""
    links = StrongestLinks(constraints.bus_count)
    increments = IncrementCovariance.of(readings) or bus_increments(readings)
    edges, constant_buses = chow_liu_edges(increments, constraints, links.add_strip)
    parent, root = parents_and_root(readings, edges, constraints, constant_buses)
    confidence = expit(edge_margins(parent, links) / margin_error(int(readings.consecutive.sum())))
    return Tree(parent, confidence, next_best_parents(parent, links), root)


def margin_error(increments: int) -> float:
    """The standard error of a margin in nats, from this number of increments.

    A difference of two informations has a variance of about 4 / N, and dependent loads bias it too.
    """
    return float(np.hypot(2 / np.sqrt(increments), _DEPENDENT_LOADS))


class StrongestLinks:
    """The links of highest weight at each bus. The matrix of all weights is too large to keep, and comes in strips.

    Attributes:
        other: (buses, links), the bus at each link's other end, the strongest first.
        weight: (buses, links), or minus infinity where a bus has fewer links.
    """

    def __init__(self, bus_count: int) -> None:
        self._per_bus = _LINKS_PER_BUS if bus_count <= _LARGE_FEEDER else _LINKS_PER_BUS_ON_LARGE_FEEDER
        self.other = np.full((bus_count, self._per_bus), -1)
        self.weight = np.full((bus_count, self._per_bus), -np.inf)

    @property
    def exists(self) -> Bools:
        """(buses, links): False for the places that a bus with few links leaves empty."""
        return self.weight > -np.inf

    def add_strip(self, buses: Ints, strip: Floats) -> None:
        """`strip` is (new buses, `buses`). The new buses are the last of `buses`, and the rest have come before."""
        earlier_count = len(buses) - len(strip)
        earlier = buses[:earlier_count]
        new = buses[earlier_count:]

        without_self = strip.copy()
        np.fill_diagonal(without_self[:, earlier_count:], -np.inf)
        self._keep_strongest(new, buses, without_self)

        # A link belongs to both of its ends, but few of the earlier buses gain one.
        weakest_kept = self.weight[earlier].min(axis=1)
        gaining = np.flatnonzero(strip[:, :earlier_count].max(axis=0) > weakest_kept)
        self._keep_strongest(earlier[gaining], new, strip[:, gaining].T)

    def _keep_strongest(self, buses: Ints, others: Ints, weight: Floats) -> None:
        """Merge the (buses, others) weights into the links that these buses have."""
        all_weights = np.hstack([self.weight[buses], weight])
        strongest = largest_columns(all_weights, self._per_bus)
        is_old = strongest < self._per_bus
        if_old = np.take_along_axis(self.other[buses], np.where(is_old, strongest, 0), axis=1)
        if_new = others[np.where(is_old, 0, strongest - self._per_bus)]
        self.other[buses] = np.where(is_old, if_old, if_new)
        self.weight[buses] = np.take_along_axis(all_weights, strongest, axis=1)


def edge_margins(parent: Ints, links: StrongestLinks) -> Floats:
    """(buses,): the margin of each one's edge to its parent, in nats. It is 0 if another link is stronger."""
    is_to_parent = links.exists & (links.other == parent[:, None])
    is_to_child = links.exists & (parent[links.other] == np.arange(len(parent))[:, None])
    # An edge may be among the strongest links of either of its ends.
    edge_weight = np.where(is_to_parent, links.weight, -np.inf).max(axis=1)
    edge_weight[links.other[is_to_child]] = links.weight[is_to_child]

    is_outside_tree = links.exists & ~is_to_parent & ~is_to_child
    strongest_stored_rival = _strongest_across_cuts(parent, links, is_outside_tree)
    rival_weight = np.maximum(strongest_stored_rival, _weight_of_dropped_links(parent, links))
    return np.maximum(edge_weight - rival_weight, 0)


def next_best_parents(parent: Ints, links: StrongestLinks) -> Ints:
    """(buses,): the other end of each one's strongest link that leads neither to its parent nor below it, or -1."""
    buses = np.arange(len(parent))
    is_below = Ancestry(parent).subtree_contains(buses[:, None], links.other)
    is_candidate = links.exists & (links.other != parent[:, None]) & ~is_below
    strongest = np.where(is_candidate, links.weight, -np.inf).argmax(axis=1)
    return np.where(is_candidate.any(axis=1), links.other[buses, strongest], -1)


def _strongest_across_cuts(parent: Ints, links: StrongestLinks, is_rival: Bools) -> Floats:
    """(buses,): the highest weight among the rival links that could replace each one's edge.

    A link can replace any edge on the path between its ends. So each end climbs until the other end lies below it.
    """
    ancestry = Ancestry(parent)
    first_end = np.nonzero(is_rival)[0]
    second_end = links.other[is_rival]
    strongest = np.full(len(parent), -np.inf)
    for bus, other_end in ((first_end, second_end), (second_end, first_end)):
        weight = links.weight[is_rival]
        while len(bus):
            is_on_path = (parent[bus] >= 0) & ~ancestry.subtree_contains(bus, other_end)
            bus = bus[is_on_path]
            other_end = other_end[is_on_path]
            weight = weight[is_on_path]
            np.maximum.at(strongest, bus, weight)
            bus = parent[bus]
    return strongest


def _weight_of_dropped_links(parent: Ints, links: StrongestLinks) -> Floats:
    """(buses,): the weakest link kept at either end of each one's edge stands in for the rivals that were not kept."""
    weakest_kept = np.where(links.exists.all(axis=1), links.weight.min(axis=1), 0.0)
    at_parent = np.where(parent >= 0, weakest_kept[parent], 0.0)
    return np.minimum(weakest_kept, at_parent)
