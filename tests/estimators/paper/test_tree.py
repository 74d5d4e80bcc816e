"""The Chow-Liu tree and its root."""

import numpy as np

from feederproof.estimators.numerics.constraints import Constraints
from feederproof.estimators.paper.rooting import parents_and_root
from feederproof.estimators.paper.spanning_tree import chow_liu_edges


def constraints_of(bus_count, heads=(), forbidden=()):
    return Constraints(
        bus_count, known=[], forbidden=list(forbidden), heads=list(heads), parts=[list(range(bus_count))]
    )


def undirected_tree(increments, constraints):
    edges, constant_buses = chow_liu_edges([np.array([row]) for row in increments], constraints)
    return sorted(tuple(sorted(edge)) for edge in edges), constant_buses


def test_a_markov_chain_is_recovered_and_a_constant_bus_is_left_out(rng):
    chain = rng.normal(size=(3, 500)).cumsum(axis=0)
    assert undirected_tree([*chain, np.zeros(500)], constraints_of(4)) == ([(0, 1), (1, 2)], [3])


def test_a_forbidden_edge_is_replaced_by_the_next_most_informative(rng):
    chain = rng.normal(size=(3, 500)).cumsum(axis=0)
    assert undirected_tree(chain, constraints_of(3, forbidden=[(0, 1)])) == ([(0, 2), (1, 2)], [])


def test_of_identical_buses_a_head_takes_every_edge(rng):
    upstream, downstream = rng.normal(size=(2, 500)).cumsum(axis=0)
    increments = [upstream, upstream, upstream, downstream]
    assert undirected_tree(increments, constraints_of(4, heads=[1])) == ([(0, 1), (1, 2), (1, 3)], [])


def test_without_a_head_the_root_is_the_steadiest_of_the_buses_with_most_channels(readings_of):
    voltage = np.array([[1, 1.3], [1, 1.3], [1, 1.2], [1, 1.2], [1, 1.1]])
    readings = readings_of(voltage, "far.a far.b near.a near.b lateral.a")
    parent, root = parents_and_root(readings, [(0, 1), (0, 2)], constraints_of(3), constant_buses=[])
    assert root == 1
    assert parent.tolist() == [1, -1, 0]


def test_a_constant_head_feeds_the_steadiest_bus_and_any_other_constant_one(readings_of):
    readings = readings_of(np.array([[1, 1], [1, 1.2], [1, 1.1], [1, 1]]))
    parent, root = parents_and_root(readings, [(1, 2)], constraints_of(4, heads=[0]), constant_buses=[0, 3])
    assert root == 0
    assert parent.tolist() == [-1, 2, 0, 0]
