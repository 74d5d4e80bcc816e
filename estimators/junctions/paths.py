"""Fit a tree with resistances to the readings at its leaves. The tree and the impedance model are fitted in turn."""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.junctions.distances import (
    FIRST_SCATTER,
    LINEARISATION_ERROR,
    ImpedanceModel,
    first_impedance_model,
    refit_impedance_model,
    shared_distances,
)
from feederproof.estimators.junctions.regression import LeafSeries, LoadRegression, regress_on_loads
from feederproof.estimators.junctions.tree import LIKE, UNLIKE, JunctionTree, fit_junction_tree

_REFITS = 3  # of the impedance model, each followed by a new tree
_REFITS_ON_LARGE_TREE = 1
_LARGE_TREE = 150  # leaves
# The error in a branch's resistance, as a share of it, where X/R is not the usual one: a service drop or a transformer.
_UNUSUAL_BRANCH_ERROR = 0.5
_MIN_VARIANCE = 1e-60  # of an exact coefficient
_TINY_WEIGHT = 1e-100  # of a node without evidence


class ResistiveTree(NamedTuple):
    """A tree whose nodes are the leaves, followed by the junctions. Each array is (nodes,)."""

    parent: Ints  # -1 at the top
    resistance: Floats  # per unit per kW, up to the parent or from the top to the source


def fit_resistive_tree(series: LeafSeries, upstream_voltages: list[Floats]) -> ResistiveTree:
    """The tree that joins these leaves.

    Args:
        upstream_voltages: each (samples,), in per unit. They stand for the grid above these leaves.
    """
    regression = regress_on_loads(series, upstream_voltages)
    tree, model = _fit_tree_and_model(regression)
    return ResistiveTree(tree.parent, _branch_resistances(regression, tree, model))


def _fit_tree_and_model(regression: LoadRegression) -> tuple[JunctionTree, ImpedanceModel]:
    model = first_impedance_model(regression)
    pairs = shared_distances(regression, model)
    leaf_count = pairs.total.shape[1]
    are_different_leaves = ~np.eye(leaf_count, dtype=bool)
    weight = pairs.weight[:, are_different_leaves]
    distance = pairs.mean[:, are_different_leaves]
    has_both_kinds = weight[LIKE].any() and weight[UNLIKE].any()
    if not has_both_kinds:
        return fit_junction_tree(pairs, scatter=0), model

    # Phases are spread evenly along a feeder, so both kinds of pair share about the same path on average.
    mean_distance = np.average(distance, axis=1, weights=weight)
    model = model.with_unlike_rescaled(intercept=mean_distance[LIKE] - mean_distance[UNLIKE], slope=1)
    distance_spread = float(np.sqrt(np.average((distance - mean_distance[:, None]) ** 2, weights=weight)))

    tree = fit_junction_tree(shared_distances(regression, model), FIRST_SCATTER * distance_spread)
    for _ in range(_REFITS if leaf_count <= _LARGE_TREE else _REFITS_ON_LARGE_TREE):
        model, scatter = refit_impedance_model(regression, tree, distance_spread)
        tree = fit_junction_tree(shared_distances(regression, model), scatter)
    return tree, model


def _branch_resistances(regression: LoadRegression, tree: JunctionTree, model: ImpedanceModel) -> Floats:
    """(nodes,): the inverse-variance mean of two estimates of each branch's resistance.

    One is from the branch's electrical length, and takes its X/R to be the usual one. The other is from the
    coefficients of kW alone, and is noisier.
    """
    to_node_by_distance = model.resistance(tree.distance)
    to_node_by_kw, node_variance = _resistance_to_nodes_by_kw(regression, tree, to_node_by_distance)

    def at_parent(by_node: Floats) -> Floats:
        return np.where(tree.parent >= 0, by_node[tree.parent], 0)  # Above the top is the source.

    by_distance = to_node_by_distance - at_parent(to_node_by_distance)
    by_kw = to_node_by_kw - at_parent(to_node_by_kw)
    variance_by_distance = (_UNUSUAL_BRANCH_ERROR * by_distance) ** 2
    total_variance = variance_by_distance + node_variance + at_parent(node_variance)
    return np.maximum(by_distance + (by_kw - by_distance) * variance_by_distance / total_variance, 0)


def _resistance_to_nodes_by_kw(
    regression: LoadRegression, tree: JunctionTree, rough_resistance: Floats
) -> tuple[Floats, Floats]:
    """For each node, the mean coefficient of kW among the like-phase pairs that part there, and its variance."""
    voltage_row, load_row = np.nonzero(regression.phase_shift == 0)
    node = tree.parting_node[regression.leaf[voltage_row], regression.leaf[load_row]]
    model_variance = (LINEARISATION_ERROR * rough_resistance[node]) ** 2
    weight = 1 / (regression.kw_variance(voltage_row, load_row) + model_variance + _MIN_VARIANCE)
    coefficient = regression.coefficient[voltage_row, load_row, 0]

    node_count = len(tree.parent)
    total = np.bincount(node, weight * coefficient, minlength=node_count)
    total_weight = np.bincount(node, weight, minlength=node_count) + _TINY_WEIGHT
    return total / total_weight, 1 / total_weight
