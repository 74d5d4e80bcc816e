"""Arithmetic on arrays that hold one series in each row: products, sums by group, and rankings."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import orth

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.threads import map_in_threads

Rows = NDArray[Any]  # (series, samples) in single precision, zero where a reading is missing

CHANNELS_PER_STRIP = 256  # channels at a time, which bounds the memory
_VALUES_IN_CACHE = 2**16  # These stay in the processor's cache.
_STRIPS_PER_TASK = 16  # So many strips of that size are worth a thread.
_FEW_VALUES = 2**14  # Fewer are summed sooner than a sparse matrix is set up.
_TILE = 256  # rows and columns, which are transposed within the cache
_COLUMNS_PER_SET = 8  # in a search for the largest values of a wide row
_CLIP = 8  # mean absolute values, or six standard deviations
_MIN_LENGTH = 1e-30  # of a row of zeros. It is still positive in single precision.
_MIN_SCALE = 1e-150  # the same in double precision, where its square is still positive


def fill_in_strips(work: Callable[[slice], np.ndarray], out: np.ndarray, sample_count: int | None = None) -> np.ndarray:
    """Fill `out` a few rows at a time, so that each pass over their samples stays in the processor's cache.

    Args:
        work: gives the values for a slice of the rows. It is called from several threads.
        out: (rows, ...), which is returned.
        sample_count: the length of the series that `work` reads. By default it is that of the rows of `out`.
    """
    sample_count = sample_count or out.shape[1]
    rows_per_strip = max(_VALUES_IN_CACHE // max(sample_count, 1), 1)
    rows_per_task = rows_per_strip * _STRIPS_PER_TASK

    def fill_task(first_row: int) -> None:
        for start in range(first_row, min(first_row + rows_per_task, len(out)), rows_per_strip):
            strip = slice(start, start + rows_per_strip)
            out[strip] = work(strip)

    map_in_threads(fill_task, range(0, len(out), rows_per_task))
    return out


def transposed_copy(matrix: np.ndarray) -> np.ndarray:
    """A row-major copy of the transpose, made in tiles. numpy's own copy of a large one misses the cache throughout."""
    row_count, column_count = matrix.shape
    transpose = np.empty((column_count, row_count), matrix.dtype)
    for i in range(0, row_count, _TILE):
        for j in range(0, column_count, _TILE):
            transpose[j : j + _TILE, i : i + _TILE] = matrix[i : i + _TILE, j : j + _TILE].T
    return transpose


def clip_outliers(rows: Rows) -> Rows:
    """The rows with their outliers clipped, since a few spikes would otherwise outweigh all the other samples."""
    limit = _CLIP * np.abs(rows).mean(axis=1, keepdims=True)
    return np.minimum(np.maximum(rows, -limit), limit)


# Products


def dot(first: Rows, second: Rows) -> Floats:
    """(rows,): the dot product of each row of one array with the same row of the other, in double precision."""
    return np.vecdot(first, second).astype(float)


def row_lengths(rows: Floats) -> Floats:
    """(rows,): the Euclidean length of each row. It is never zero, so that it can divide."""
    return np.maximum(np.sqrt(np.vecdot(rows, rows)), _MIN_LENGTH)


def unit_rows(rows: Floats) -> Floats:
    """The rows scaled to the length 1, so that their dot products are correlations. A row of zeros stays so."""
    return rows / row_lengths(rows)[..., None]


def gram_matrices(weighted_terms: Rows, terms: Rows) -> Floats:
    """The weighted Gram matrix X' W X of each of many small regressions.

    A matrix product takes nearly three times as long for so few terms.

    Args:
        weighted_terms: (regressions, terms, samples), the regressors times the weights of the samples.
        terms: the same without the weights.

    Returns:
        (regressions, terms, terms).
    """
    regression_count, term_count, _ = terms.shape
    gram = np.empty((regression_count, term_count, term_count))
    for k in range(term_count):
        with_later_terms = np.vecdot(weighted_terms[:, k, None], terms[:, k:])
        gram[:, k, k:] = with_later_terms
        gram[:, k:, k] = with_later_terms
    return gram


def as_correlation(products: Floats) -> Floats:
    """The correlation matrix, from (series, series) sums of products. A series of zeros correlates with nothing."""
    scale = np.sqrt(products.diagonal()) + _MIN_SCALE
    return products / scale / scale[:, None]


def regression_residual(rows: Rows, regressors: Sequence[Rows] | Rows) -> Rows:
    """The residual of each row after a least-squares regression on these (regressors, samples) series."""
    basis = orth(unit_rows(np.array(regressors)).T)
    return rows - rows @ basis @ basis.T


# Groups of rows


def sum_by_group(group: Ints, rows: np.ndarray, weights: Floats | None = None) -> np.ndarray:
    """The sum of the rows in each group.

    Args:
        group: (rows,), the number of each row's group, from 0.
        rows: (rows, samples).
        weights: (rows,), a factor for each row.

    Returns:
        (groups, samples). A group without rows has zeros.
    """
    if weights is None and rows.dtype.kind == "f" and 0 < rows.size < _FEW_VALUES:
        width = rows.size // len(rows)
        place_in_sums = width * group[:, None] + np.arange(width)
        sums = np.bincount(place_in_sums.ravel(), rows.ravel())
        return sums.reshape(-1, *rows.shape[1:]).astype(rows.dtype, copy=False)

    if rows.ndim == 2 and np.isfortran(rows):
        rows = transposed_copy(rows.T)  # the same values in row-major order, which the sparse product needs
    if weights is None:
        weights = np.ones(len(group), rows.dtype)
    group_sizes = np.bincount(group)
    group_starts = np.append(0, group_sizes.cumsum())
    order = np.argsort(group, kind="stable")
    membership = sparse.csr_array((weights[order], order, group_starts), shape=(len(group_sizes), len(group)))
    return membership @ rows


def sum_unit_rows_by_group(group: Ints, rows: Rows) -> Rows:
    """(groups, samples): the sum of the rows in each group, after each row is scaled to the length 1."""
    return sum_by_group(group, rows, 1 / row_lengths(rows))


def same_group(group: Ints) -> sparse.csr_array:
    """(rows, rows): whether two rows are in one group. The diagonal is True."""
    membership = sparse.csr_array((np.ones(len(group), bool), group, np.arange(len(group) + 1)))
    return sparse.csr_array(membership @ membership.T).sorted_indices()


# Rankings


def row_quantiles(rows: Floats, share: float = 0.5) -> Floats:
    """(rows, 1): a quantile of each row, without its NaNs. On short rows it is far quicker than `np.nanquantile`."""
    valid_count = (~np.isnan(rows)).sum(axis=1, keepdims=True)
    position = (share * valid_count).astype(int)
    return np.take_along_axis(np.sort(rows), position, axis=1)  # NaNs sort last.


def largest_columns(scores: np.ndarray, count: int) -> Ints:
    """(..., count): the columns of each row's largest scores, the largest first, alike on every processor."""
    set_count = scores.shape[-1] // _COLUMNS_PER_SET
    if count > 0 and set_count > _COLUMNS_PER_SET * count:
        candidates = _candidate_columns(scores, count, set_count)
        order = largest_columns(np.take_along_axis(scores, candidates, axis=-1), count)
    else:
        candidates = _largest_in_column_order(scores, count)
        order = np.argsort(-np.take_along_axis(scores, candidates, axis=-1), kind="stable")
    return np.take_along_axis(candidates, order, axis=-1)


def _largest_in_column_order(scores: np.ndarray, count: int) -> Ints:
    return np.sort(np.argpartition(scores, -count)[..., -count:])


def _candidate_columns(scores: np.ndarray, count: int, set_count: int) -> Ints:
    """A few columns of each wide row, among which are its `count` largest scores.

    Column k belongs to the set k % set_count. The largest scores lie in the sets with the largest maxima, and maxima
    are far quicker to find than ranks.
    """
    *row_shape, width = scores.shape
    width_in_sets = set_count * _COLUMNS_PER_SET
    set_maxima = scores[..., :width_in_sets].reshape(*row_shape, _COLUMNS_PER_SET, set_count).max(axis=-2)
    best_sets = _largest_in_column_order(set_maxima, count)
    in_best_sets = [best_sets + k * set_count for k in range(_COLUMNS_PER_SET)]
    in_no_set = np.broadcast_to(np.arange(width_in_sets, width), (*row_shape, width - width_in_sets))
    return np.concatenate([*in_best_sets, in_no_set], axis=-1)
