from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederproof.estimators.paper import information
from feederproof.estimators.paper.covariance import IncrementCovariance
from feederproof.estimators.paper.information import MutualInformation


def entropy(series):
    """Without the constant, which cancels in a mutual information."""
    return np.linalg.slogdet(np.atleast_2d(np.cov(series))).logabsdet / 2


def information_by_entropies(first, second):
    """The paper's formula, over the samples that both buses have."""
    both = np.vstack([first, second])
    is_complete = ~np.isnan(both).any(axis=0)
    return entropy(first[:, is_complete]) + entropy(second[:, is_complete]) - entropy(both[:, is_complete])


def correlated_increments(dimensions, seed, samples=200):
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(4, samples))
    return [
        rng.normal(size=(dimension, 4)) @ common + rng.normal(size=(dimension, samples)) for dimension in dimensions
    ]


def information_matrix(increments):
    return MutualInformation([series.copy() for series in increments]).matrix()


@given(st.lists(st.integers(1, 6), min_size=2, max_size=9), st.integers(0, 1000), st.sampled_from([3, 768]))
def test_the_information_equals_the_entropy_formula_at_any_block_size(dimensions, seed, block_rows):
    increments = correlated_increments(dimensions, seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(information, "_BLOCK_ROWS", block_rows)
        patch.setattr(information, "_BLOCK_COLUMNS", block_rows + 1)
        matrix = information_matrix(increments)
    for i, k in combinations(range(len(dimensions)), 2):
        assert matrix[i, k] == pytest.approx(information_by_entropies(increments[i], increments[k]), abs=1e-8)


def test_a_pair_with_gaps_is_judged_on_the_samples_that_both_have():
    first, second, third = correlated_increments([3, 2, 1], seed=0, samples=5000)
    first[:, :900] = np.nan
    second[:, 500:2000] = np.nan
    matrix = information_matrix([first, second, third])
    assert matrix[0, 1] == pytest.approx(information_by_entropies(first, second), abs=5e-3)


def test_an_invertible_map_or_a_redundant_channel_changes_nothing():
    first, second = correlated_increments([3, 2], seed=1)
    redundant = np.random.default_rng(2).normal(size=(6, 3)) @ first
    assert information_matrix([redundant, second])[0, 1] == pytest.approx(information_by_entropies(first, second))


def test_the_covariance_gives_the_same_information_and_leaves_out_a_constant_bus(readings_of):
    first, second = correlated_increments([2, 1], seed=3)
    increments = np.vstack([first, second, np.zeros_like(second)])
    voltage = np.cumsum(np.pad(increments, ((0, 0), (1, 0))), axis=1)
    from_covariance = IncrementCovariance.of(readings_of(voltage, "p.a p.b q.a constant.a")).information_among(
        [0, 1, 2]
    )
    (strip,) = from_covariance.strips()
    assert from_covariance.order.tolist() == [1, 0]
    assert strip[1, 0] == pytest.approx(information_by_entropies(first, second))
