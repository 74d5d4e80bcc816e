"""How far each transformer is from the source along the lines, as far as the coordinates show it.

Lines run from pole to pole, so the shortest tree that joins the transformers stands for them. The records do not say
where the source is. It is taken to be at the transformer from which the routes grow most like the electrical distance.
Those distances alone order the transformers poorly, since each also grows with the load of its own lateral.
"""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path
from scipy.spatial.distance import cdist

from feederproof.estimators.contract import Floats
from feederproof.estimators.numerics.division import ratio

_MIN_PLACED = 4  # transformers with both a position and an electrical distance
_SOURCE_CANDIDATES = 40  # the transformers that are electrically nearest


def route_lengths(position: Floats, electrical_distance: Floats) -> Floats:
    """(transformers,), in the unit of the coordinates. It is NaN without a position, and for all if few have one.

    Args:
        position: (transformers, 2), NaN where it is unknown.
        electrical_distance: (transformers,), NaN where it is unknown.
    """
    lengths = np.full(len(position), np.nan)
    placed = np.flatnonzero(~np.isnan(position[:, 0]))
    distance = electrical_distance[placed]
    measured = np.flatnonzero(~np.isnan(distance))
    if len(measured) < _MIN_PLACED:
        return lengths

    # SciPy reads a length of 0 as no edge, so two transformers in one place are given the least positive one.
    spans = np.maximum(cdist(position[placed], position[placed]), np.finfo(np.float32).eps)
    candidates = measured[np.argsort(distance[measured], kind="stable")[:_SOURCE_CANDIDATES]]
    routes = shortest_path(minimum_spanning_tree(spans), directed=False, indices=candidates)
    centred = routes[:, measured] - routes[:, measured].mean(axis=1, keepdims=True)
    # This is each candidate's correlation with the electrical distances, but for a factor that all have in common.
    agreement = ratio(centred @ distance[measured], np.linalg.norm(centred, axis=1))
    lengths[placed] = routes[agreement.argmax()]
    return lengths
