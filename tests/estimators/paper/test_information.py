from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederproof.estimators.numerics.spanning import maximum_tree
from feederproof.estimators.paper import information
from feederproof.estimators.paper.information import Information


def by_entropies(first, second):
    whole = ~np.isnan(np.vstack([first, second])).any(axis=0)
    first, second = first[:, whole], second[:, whole]
    entropy = [np.linalg.slogdet(np.atleast_2d(np.cov(x)))[1] / 2 for x in (first, second, np.vstack([first, second]))]
    return entropy[0] + entropy[1] - entropy[2]


def mixed(widths, seed, samples=200):
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(4, samples))
    return [rng.normal(size=(width, 4)) @ shared + rng.normal(size=(width, samples)) for width in widths]


@given(st.lists(st.integers(1, 6), min_size=2, max_size=9), st.integers(0, 1000), st.sampled_from([3, 768]))
def test_equals_the_entropy_formula_at_any_block_size(widths, seed, rows):
    series = mixed(widths, seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(information, "_BLOCK_ROWS", rows)
        patch.setattr(information, "_BLOCK_COLUMNS", rows + 1)
        fast = Information([own.copy() for own in series]).matrix()
    for i, k in combinations(range(len(widths)), 2):
        assert fast[i, k] == pytest.approx(by_entropies(series[i], series[k]), abs=1e-8)


def test_a_pair_with_gaps_is_judged_on_the_samples_that_both_have():
    series = mixed([3, 2, 1], 0, 5000)
    series[0][:, :900], series[1][:, 500:2000] = np.nan, np.nan
    fast = Information([own.copy() for own in series]).matrix()
    assert fast[0, 1] == pytest.approx(by_entropies(series[0], series[1]), abs=5e-3)


def test_an_invertible_map_or_a_redundant_channel_changes_nothing():
    first, second = mixed([3, 2], 1)
    wider = np.random.default_rng(2).normal(size=(6, 3)) @ first
    assert Information([wider, second.copy()]).matrix()[0, 1] == pytest.approx(by_entropies(first, second))


@given(st.integers(2, 40), st.integers(1, 12), st.integers(0, 1000))
def test_the_tree_from_strips_is_the_maximum_one(count, height, seed):
    weights = np.random.default_rng(seed).integers(1, 30, (count, count)).astype(float)
    weights += weights.T
    first, second, weight = maximum_tree(weights[k : k + height, : k + height] for k in range(0, count, height))
    assert nx.is_tree(nx.Graph(zip(first, second, strict=True))) and len(weight) == count - 1
    assert weight.sum() == nx.maximum_spanning_tree(nx.from_numpy_array(weights)).size("weight")
