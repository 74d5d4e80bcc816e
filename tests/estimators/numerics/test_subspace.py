import numpy as np
import pytest

from feederproof.estimators.numerics.subspace import components_of_gram, fill_gaps, truncated_svd


def test_a_spike_is_read_back_from_its_eigenvalue():
    # With c = 4 / 16, a strength of 3 shows as (1 + 3)(1 + c / 3), and the edge of the noise is 2.25.
    eigenvalues = [1, 4 * (1 + 1 / 12), 2.2, 1]
    signal = components_of_gram(16 * 0.01 * np.diag(eigenvalues), sample_count=16, noise=0.1)
    assert signal.strength == pytest.approx([3])
    assert np.abs(signal.vectors[:, 0]).tolist() == [0, 1, 0, 0]
    assert signal.squared_cosine == pytest.approx([(1 - 1 / 36) / (1 + 1 / 12)])


@pytest.mark.parametrize(("column_count", "max_error_ratio"), [(5, 0.02), (60, 1)])
def test_a_gap_is_filled_better_than_by_interpolation(rng, column_count, max_error_ratio):
    complete = rng.normal(size=(100, 1)) @ rng.normal(size=(1, column_count))
    with_gap = complete.copy()
    with_gap[7, 2] = np.nan
    interpolation_error = abs((complete[6, 2] + complete[8, 2]) / 2 - complete[7, 2])
    error = abs(fill_gaps(with_gap)[7, 2] - complete[7, 2])
    assert error <= max_error_ratio * interpolation_error


def test_the_largest_singular_values_come_first_with_their_vectors():
    singular_values, vectors = truncated_svd(np.diag([1.0, 5, 3, 0]), 2)
    assert singular_values == pytest.approx([5, 3])
    assert np.abs(vectors).argmax(axis=1).tolist() == [1, 2]
