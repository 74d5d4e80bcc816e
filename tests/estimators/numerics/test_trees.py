import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederproof.estimators.numerics.linkage import merges
from feederproof.estimators.numerics.spanning import WeightedEdges, kruskal, maximum_tree, prim
from feederproof.estimators.numerics.trees import Ancestry, depth_first, top_down

NEVER = -np.inf
WEIGHTS = np.array([[0, 9, 9, 9], [1, 0, 5, 9], [0, 2, 0, 9], [NEVER, NEVER, NEVER, 0]])  # (child, parent)
PRIORITY = np.array([3, 1, 3, 1])
PARENT = np.array([2, 0, -1, 2])


def test_prim_reads_weights_as_child_and_parent_and_leaves_out_what_nothing_joins():
    assert prim(WEIGHTS, heads=[0]).tolist() == [-1, 0, 1, -1]


def test_prim_joins_the_nodes_of_highest_priority_first():
    # If bus 2 must join first, it can only hang from the head, and then takes bus 1.
    assert prim(WEIGHTS, heads=[0], priority=PRIORITY).tolist() == [-1, 2, 0, -1]


def test_prim_takes_an_infinite_weight_before_any_priority():
    weights = WEIGHTS.copy()
    weights[1, 0] = np.inf
    assert prim(weights, heads=[0], priority=PRIORITY).tolist() == [-1, 0, 1, -1]


def test_kruskal_drops_the_lightest_edge_of_a_loop():
    forest = kruskal(3, WeightedEdges(np.array([0, 1, 0]), np.array([1, 2, 2]), np.array([5.0, 3, 1])))
    assert forest.edges.weight.tolist() == [5, 3]
    assert forest.gap_weight.tolist() == [5, 3]
    assert forest.position.tolist() == [0, 1, 2]
    assert forest.lightest_on_paths_from(0).tolist() == [np.inf, 5, 3]


@given(st.integers(2, 40), st.integers(1, 12), st.integers(0, 1000))
def test_the_tree_from_strips_is_the_maximum_one(node_count, strip_height, seed):
    weights = np.random.default_rng(seed).integers(1, 30, (node_count, node_count)).astype(float)
    weights += weights.T
    starts = range(0, node_count, strip_height)
    tree = maximum_tree(weights[start : start + strip_height, : start + strip_height] for start in starts)
    assert nx.is_tree(nx.Graph(tree.pairs()))
    assert len(tree.weight) == node_count - 1
    assert tree.weight.sum() == nx.maximum_spanning_tree(nx.from_numpy_array(weights)).size("weight")


def test_the_orders_of_the_two_walks():
    assert top_down(PARENT) == [2, 0, 3, 1]
    assert depth_first(PARENT) == [2, 3, 0, 1]


def test_a_subtree_is_a_bus_and_those_below_it():
    assert Ancestry(PARENT).subtree_contains(0, np.arange(4)).tolist() == [True, True, False, False]


PAIR_VALUE = np.array([[0, 9, 1], [9, 0, 5], [1, 5, 0]])
PAIR_WEIGHT = np.array([[0, 1, 3], [1, 0, 1], [3, 1, 0]])


def test_linkage_averages_by_precision():
    steps = merges(PAIR_VALUE, PAIR_WEIGHT, lambda mean, error: mean)
    assert list(steps) == [(0, 1, 9), (0, 2, pytest.approx(2))]


def test_linkage_stops_when_every_join_is_ruled_out():
    steps = merges(PAIR_VALUE, PAIR_WEIGHT, lambda mean, error: np.where(mean > 5 * error, mean, NEVER))
    assert len(list(steps)) == 1
