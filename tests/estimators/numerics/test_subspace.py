import numpy as np
import pytest

from feederproof.estimators.numerics.subspace import components, filled, leading


def test_a_spike_is_read_back_from_its_eigenvalue():
    # With c = 4 / 16, a strength of 3 shows as (1 + 3)(1 + c / 3), and the edge of the noise is 2.25.
    found = components(16 * 0.01 * np.diag([1, 4 * (1 + 1 / 12), 2.2, 1]), 16, 0.1)
    assert found.strength == pytest.approx([3]) and np.abs(found.vectors[:, 0]).tolist() == [0, 1, 0, 0]
    assert found.squared_cosine == pytest.approx([(1 - 1 / 36) / (1 + 1 / 12)])


@pytest.mark.parametrize("columns", [5, 60])
def test_a_gap_is_filled_from_the_other_columns(rng, columns):
    whole = rng.normal(size=(100, 1)) @ rng.normal(size=(1, columns))
    gapped = whole.copy()
    gapped[7, 2] = np.nan
    interpolated = (whole[6, 2] + whole[8, 2]) / 2
    assert abs(filled(gapped)[7, 2] - whole[7, 2]) <= (0.02 if columns == 5 else 1) * abs(interpolated - whole[7, 2])


def test_leading_singular_values():
    sizes, vectors = leading(np.diag([1.0, 5, 3, 0]), 2)
    assert sizes == pytest.approx([5, 3]) and np.abs(vectors).argmax(axis=1).tolist() == [1, 2]
