import numpy as np
import pytest

from feederproof.estimators.numerics.rows import (
    as_correlation,
    clip_outliers,
    gram_matrices,
    largest_columns,
    regression_residual,
    row_quantiles,
    same_group,
    sum_by_group,
    sum_unit_rows_by_group,
    transposed_copy,
)


def test_a_spike_is_clipped_to_eight_mean_absolute_values():
    row = np.zeros((1, 100))
    row[0, 0] = 100
    assert clip_outliers(row)[0, 0] == 8


def test_a_median_leaves_out_missing_values():
    assert row_quantiles(np.array([[3, np.nan, 1, 2]])).tolist() == [[2]]


def test_the_residual_on_a_repeated_constant_is_the_row_less_its_mean():
    residual = regression_residual(np.array([[1.0, 2, 6]]), [np.ones(3), 2 * np.ones(3)])
    assert residual == pytest.approx(np.array([[-2, -1, 3]]))


def test_sums_of_products_give_correlations():
    assert as_correlation(np.array([[4.0, 3], [3, 9]])) == pytest.approx(np.array([[1, 0.5], [0.5, 1]]))


def test_a_gram_matrix_holds_the_weighted_products_of_the_terms():
    terms = np.array([[[1, 2, 3], [0, 1, -1]]], np.float32)
    weights = np.float32([1, 2, 0])
    assert gram_matrices(terms * weights, terms).tolist() == [[[9, 4], [4, 2]]]


def test_of_two_equal_scores_the_first_column_comes_first():
    assert largest_columns(np.array([[1, 7, 0, 7, 9]]), 3).tolist() == [[4, 1, 3]]


@pytest.mark.parametrize("shape", [(1003,), (5, 1003), (5, 4000)])
def test_the_largest_of_a_wide_row_are_those_of_a_full_sort(rng, shape):
    scores = rng.normal(size=shape)
    scores[..., [-1, 3, 128]] = [7, 8, 9]  # past the last whole set, and two of one set
    assert (largest_columns(scores, 6) == np.argsort(-scores)[..., :6]).all()


def test_rows_are_summed_by_group():
    assert sum_by_group(np.array([1, 0, 1]), np.array([[1.0], [2], [4]])).tolist() == [[2], [5]]


@pytest.mark.parametrize("width", [3, 700], ids=["few values", "many"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_sums_by_group_keep_their_precision_and_empty_groups(width, order):
    rows = np.asarray(np.arange(300 * width).reshape(300, width) % 7, np.float32, order)
    group = np.tile([0, 2], 150)
    sums = sum_by_group(group, rows)
    assert sums.dtype == np.float32
    assert np.array_equal(sums, [rows[::2].sum(axis=0), np.zeros(width), rows[1::2].sum(axis=0)])


def test_rows_of_any_size_count_the_same_in_their_group():
    rows = np.array([[3.0, 4], [0, 7], [0, 0], [-2, 0]])
    assert sum_unit_rows_by_group(np.array([2, 2, 0, 0]), rows) == pytest.approx(
        np.array([[-1, 0], [0, 0], [0.6, 1.8]])
    )


def test_the_pairs_of_a_group_come_in_order():
    first, second = same_group(np.array([4, 0, 4])).nonzero()
    assert first.tolist() == [0, 0, 1, 2, 2]
    assert second.tolist() == [0, 2, 1, 0, 2]


def test_a_transpose_is_whole_across_its_tiles():
    matrix = np.arange(300 * 513).reshape(300, 513)
    transpose = transposed_copy(matrix)
    assert np.array_equal(transpose, matrix.T)
    assert transpose.flags.c_contiguous
