"""Where the buses of a small graph are drawn."""

import networkx as nx

from feederproof.harness.simulation.feeder.drawing import draw_graph

GRAPH = nx.Graph([("a", "b"), ("a", "c"), ("b", "d"), ("b", "e")])


def points_of(drawing):
    return {bus: (x, y) for bus, x, y in zip(drawing.buses, drawing.x, drawing.y, strict=True)}


def test_without_positions_each_leaf_takes_a_row_and_each_bus_the_middle_of_its_leaves():
    drawing = draw_graph(GRAPH, ["a"], {})
    assert points_of(drawing) == {"a": (0, -1.5), "b": (1, -1), "c": (1, -2.5), "d": (2, -0.5), "e": (2, -1.5)}
    assert not drawing.to_scale


def test_a_bus_without_a_position_goes_to_the_first_free_point_beside_its_parent():
    drawing = draw_graph(GRAPH, ["a"], {"a": (0, 0), "b": (2000, 50)})
    assert points_of(drawing) == {"a": (0, 0), "b": (2000, 50), "c": (1, -1), "d": (2001, 49), "e": (2002, 48)}
    assert drawing.to_scale
