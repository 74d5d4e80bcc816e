"""Which groups are likely on one lateral. The records do not say, but neighbours with one label usually are."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial.distance import cdist

from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.contract import Floats, Ints

_MIN_CHANCE = 0.01
_FALL_OFF = 6  # the power of the distance, with which the chance falls beyond `lateral_reach`


def same_lateral_chance(position: Floats, similarity: Floats, parameters: Parameters) -> Floats:
    """(groups, groups): the chance that two groups with one label, and no other between them, are on one lateral.

    Args:
        position: (groups, 2), NaN where it is unknown. The similarity of the voltages then stands in for it.
        similarity: (groups, groups), as in `Primary`.
    """
    chance = parameters.same_lateral_by_voltage * np.maximum(similarity, similarity.T)
    placed = np.flatnonzero(~np.isnan(position[:, 0]))
    if len(placed) > 2:
        distance = cdist(position[placed], position[placed])
        if spacing := np.median(np.partition(distance, 1)[:, 1]):
            relative_distance = distance / (parameters.lateral_reach * spacing)
            chance[np.ix_(placed, placed)] = parameters.same_lateral_by_position / (1 + relative_distance**_FALL_OFF)
    return chance


def likeliest_parents(chance: Floats) -> tuple[Ints, Ints]:
    """The spanning forest with the largest chances: each node's parent or -1, and an order with the parents first."""
    count = len(chance)
    # One more node is the root. Every other may hang from it, at a higher cost than from any neighbour.
    # An edge costs from 1 to 2, and less the likelier it is. SciPy reads a cost of 0 as no edge.
    cost = np.pad(np.where(chance > _MIN_CHANCE, 2 - chance, 0), (0, 1), constant_values=3)
    tree = minimum_spanning_tree(sparse.csr_array(np.triu(cost, 1)))
    order, parent = breadth_first_order(tree, count, directed=False)
    return np.where(parent[:count] == count, -1, parent[:count]), order[1:]
