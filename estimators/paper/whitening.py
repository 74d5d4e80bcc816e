"""Whiten a bus's increments: replace them by orthonormal series with the same span.

An invertible linear map of a bus's increments changes no mutual information. After this one, each bus's own covariance
is the identity, so the information of a pair follows from the products between the two buses alone.
"""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Bools, Floats

RANK_TOLERANCE = 1e-12  # A smaller eigenvalue of a bus's correlation matrix is rounding error.
_WELL_CONDITIONED = 0.01  # If every eigenvalue is larger, one pass leaves the series orthonormal.


class Whitened(NamedTuple):
    """The whitened increments of one bus."""

    series: Floats  # (rank, increments), zero where a reading is missing. A constant voltage has the rank 0.
    is_valid: Bools | None  # (increments,); None if no bus of the feeder has a gap


def whiten(increments: Floats, feeder_has_gaps: bool) -> Whitened:
    """Whiten one bus's (dimensions, increments) array. It is overwritten, unless the feeder has gaps."""
    if feeder_has_gaps:
        # No centring here: means taken over different samples differ by more than neighbouring buses do.
        series, is_valid = _with_zeros_in_gaps(increments)
        return Whitened(_orthonormalise(series), is_valid)
    if increments.shape[1]:
        increments -= increments.mean(axis=1, keepdims=True)
    return Whitened(_orthonormalise(increments), None)


def inverse_lengths(squared_lengths: Floats) -> Floats:
    """The factors that give some series the length 1, from their sums of squares. A series of zeros gets 0."""
    length = np.sqrt(squared_lengths)
    return np.divide(1.0, length, out=np.zeros_like(length), where=length > 0)


def _with_zeros_in_gaps(increments: Floats) -> tuple[Floats, Bools]:
    """The series of the bus's live channels, and the increments that all of those have."""
    is_read = ~np.isnan(increments)
    read_count = is_read.sum(axis=1)
    # One dead channel should not silence the rest of its meter.
    is_live = read_count >= read_count.max() / 2
    is_valid = is_read[is_live].all(axis=0)
    series = np.where(is_valid, increments[is_live], 0.0)
    # The covariance of two such buses needs more increments than they have dimensions. With fewer, the rank is 0.
    if is_valid.sum() <= 2 * len(increments) + 1:
        series[:] = 0
    return series, is_valid


def _orthonormalise(series: Floats) -> Floats:
    """Overwrite the first rows with an orthonormal basis of all the rows, and return a view of those."""
    # A Gram matrix squares the condition number, so nearly dependent channels need a second pass.
    for _ in range(2):
        gram = series @ series.T
        scale = inverse_lengths(gram.diagonal())
        if len(series) == 1:
            series *= scale[0]
            return series if gram[0, 0] > 0 else series[:0]
        eigenvalues, eigenvectors = np.linalg.eigh(gram * scale * scale[:, None])
        is_spanned = eigenvalues > RANK_TOLERANCE
        transform = (eigenvectors[:, is_spanned] / np.sqrt(eigenvalues[is_spanned])).T * scale
        rank = len(transform)
        series[:rank] = transform @ series
        series = series[:rank]
        if rank == 0 or eigenvalues[is_spanned].min() > _WELL_CONDITIONED:
            break
    return series
