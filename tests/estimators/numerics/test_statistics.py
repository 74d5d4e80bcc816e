import numpy as np
import pytest

from feederproof.estimators.numerics.rows import dot, unit_rows
from feederproof.estimators.numerics.statistics import (
    MAD_TO_SD,
    correlation_error,
    largest_by_chance,
    tempered_probability,
)


def test_the_constants_agree_with_samples_of_white_noise(rng):
    first = unit_rows(np.diff(rng.normal(size=(4000, 401))))
    second = unit_rows(np.diff(rng.normal(size=(4000, 401))))
    assert dot(first, second).std() == pytest.approx(correlation_error(400), rel=0.03)
    assert MAD_TO_SD * np.median(np.abs(rng.normal(size=40_000))) == pytest.approx(1, rel=0.02)


def test_the_largest_of_a_thousand_normal_variables():
    assert largest_by_chance(1000) == pytest.approx(3.717, abs=1e-3)


def test_odds_past_100_to_1_grow_only_with_their_logarithm():
    odds = np.array([1, 100, 100 * np.e])
    assert tempered_probability(odds / (1 + odds)) == pytest.approx([1 / 2, 100 / 101, 200 / 201], abs=1e-4)
