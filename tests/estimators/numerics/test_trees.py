import numpy as np
import pytest

from feederproof.estimators.numerics.linkage import merges
from feederproof.estimators.numerics.spanning import kruskal, prim
from feederproof.estimators.numerics.trees import Ancestry, depth_first, top_down

NEVER = -np.inf


def test_prim_reads_weights_as_child_and_parent_and_leaves_out_what_nothing_joins():
    weights = np.array([[0, 9, 9, 9], [1, 0, 5, 9], [0, 2, 0, 9], [NEVER, NEVER, NEVER, 0]])
    assert prim(weights, [0]).tolist() == [-1, 0, 1, -1]
    # If bus 2 must join first, it can only hang from the head, and then takes bus 1.
    assert prim(weights, [0], np.array([3, 1, 3, 1])).tolist() == [-1, 2, 0, -1]
    weights[1, 0] = np.inf
    assert prim(weights, [0], np.array([3, 1, 3, 1])).tolist() == [-1, 0, 1, -1]


def test_kruskal_drops_the_lightest_edge_of_a_loop():
    (_, _, weight), place, height = kruskal(3, (np.array([0, 1, 0]), np.array([1, 2, 2]), np.array([5.0, 3, 1])))
    assert weight.tolist() == height.tolist() == [5, 3] and place.tolist() == [0, 1, 2]


def test_walks():
    parent = np.array([2, 0, -1, 2])
    assert top_down(parent) == [2, 0, 3, 1] and depth_first(parent) == [2, 3, 0, 1]
    assert Ancestry(parent).holds(0, np.arange(4)).tolist() == [True, True, False, False]


def test_linkage_averages_by_precision():
    value, weight = np.array([[0, 9, 1], [9, 0, 5], [1, 5, 0]]), np.array([[0, 1, 3], [1, 0, 1], [3, 1, 0]])
    assert list(merges(value, weight, lambda mean, error, row: mean)) == [(0, 1, 9), (0, 2, pytest.approx(2))]
    assert len(list(merges(value, weight, lambda mean, error, row: np.where(mean > 5 * error, mean, NEVER)))) == 1
