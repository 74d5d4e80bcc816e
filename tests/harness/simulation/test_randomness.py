import numpy as np
import pytest

from feederproof.harness.simulation.randomness import autoregression, random_share, random_stream, share_of


@pytest.mark.parametrize(
    ("count", "percent", "share"), [(10, 0, 0), (10, 0.1, 1), (10, 26, 3), (10, 100, 10), (0, 50, 0)]
)
def test_a_share_is_rounded_but_is_at_least_one(count, percent, share):
    assert share_of(count, percent) == share


def test_a_larger_random_share_keeps_the_items_of_a_smaller_one():
    smaller = random_share("abcdefghij", 30, random_stream(0, "test"))
    larger = random_share("abcdefghij", 60, random_stream(0, "test"))
    assert len(set(larger)) == 6
    assert smaller == larger[:3]


@pytest.mark.parametrize(
    ("shocks", "correlation", "series"),
    [([1, 2, -1], 0.6, [1, 2.2, 0.52]), ([1, 2, -1], 0, [1, 2, -1]), ([1, 2, -1], 1, [1, 1, 1]), ([3], 0.6, [3])],
)
def test_an_autoregression_follows_its_equation(shocks, correlation, series):
    assert autoregression(np.array(shocks, float), correlation) == pytest.approx(series, abs=1e-15)


def test_an_autoregression_has_unit_variance_and_its_correlation():
    series = autoregression(random_stream(0, "test").standard_normal(100_000), 0.8)
    assert series.var() == pytest.approx(1, abs=0.03)
    assert np.corrcoef(series[1:], series[:-1])[0, 1] == pytest.approx(0.8, abs=0.01)
